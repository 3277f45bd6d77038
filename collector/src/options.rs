//! The options of `collector record`.

use anyhow::{Context, Result, ensure};
use forecache_formats::{Bytes, Layer};
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

/// Records a command, a running process, a cgroup or a device, or the whole machine if none is given
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("rotation").multiple(true))]
#[command(after_help = "Examples:
  sudo collector record -o build.trace.zst -- make
  sudo collector record --device /dev/sda --duration 10min --rotate-size 100MiB --keep 5")]
pub struct RecordOptions {
    /// The trace file to write
    #[arg(long, short, value_name = "FILE", default_value = "recording.trace.zst")]
    pub output: PathBuf,
    /// Overwrite the trace file if it exists
    #[arg(long, short)]
    pub force: bool,
    /// Stop after this long, such as 30s
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub duration: Option<Duration>,
    /// Record this process and its descendants until it exits
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..1 << 30))]
    pub pid: Option<u32>,
    /// Record the processes in this version 2 cgroup and its descendants
    #[arg(long, value_name = "PATH")]
    pub cgroup: Option<PathBuf>,
    /// Record all requests to this device, and none to other devices. May be repeated
    #[arg(long, value_name = "DEV")]
    pub device: Vec<PathBuf>,
    /// The layers to record [default: both, or only block if --device is the only filter]
    #[arg(long, value_name = "LAYER,...", value_delimiter = ',', value_parser = ["syscall", "block"])]
    layers: Vec<String>,
    /// Do not record why threads waited. This lowers the overhead, but replay then keeps each wait at
    /// its recorded length
    #[arg(long)]
    pub no_waits: bool,
    /// Stop before the trace exceeds this size, such as 2GiB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub max_size: Option<Bytes>,
    /// Replace path components and process names with a keyed hash
    #[arg(long)]
    pub anonymize: bool,
    /// Start a new part, named like x.part3.trace.zst, when the current one reaches this size
    #[arg(long, value_name = "SIZE", value_parser = size, group = "rotation")]
    pub rotate_size: Option<Bytes>,
    /// Start a new part after this long
    #[arg(long, value_name = "TIME", value_parser = duration, group = "rotation")]
    pub rotate_time: Option<Duration>,
    /// Keep only this many parts, deleting the oldest
    #[arg(long, value_name = "N", requires = "rotation", value_parser = clap::value_parser!(u32).range(1..))]
    pub keep: Option<u32>,
    /// The size of the ring buffer between the kernel and the collector. Increase it if events are lost
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = size)]
    pub buffer_size: Bytes,
    /// A command to run and record. The collector exits when it does, with the same exit status
    #[arg(last = true)]
    pub command: Vec<OsString>,
}

pub fn size(text: &str) -> Result<Bytes> {
    let size = text.parse::<bytesize::ByteSize>().ok().context("expected a size such as 64MiB")?;
    ensure!(size.0 >= 4096, "the minimum is 4KiB");
    Ok(Bytes(size.0))
}

fn duration(text: &str) -> Result<Duration> {
    let duration = humantime::parse_duration(text).ok().filter(|duration| !duration.is_zero());
    duration.context("expected a time such as 30s")
}

impl RecordOptions {
    pub fn filters_processes(&self) -> bool {
        !self.command.is_empty() || self.pid.is_some() || self.cgroup.is_some()
    }

    pub fn records(&self, layer: Layer) -> bool {
        match self.layers[..] {
            [] => layer == Layer::Block || self.filters_processes() || self.device.is_empty(),
            _ => self.layers.iter().any(|name| name == layer.name()),
        }
    }

    /// Whether it is an error, and not just a warning, if the kernel cannot record this layer.
    pub fn requires(&self, layer: Layer) -> bool {
        self.records(layer)
            && (layer == Layer::Syscall || !self.layers.is_empty() || !self.device.is_empty())
    }

    pub fn rotates(&self) -> bool {
        self.rotate_size.is_some() || self.rotate_time.is_some()
    }
}
