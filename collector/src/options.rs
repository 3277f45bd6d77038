//! The options of `collector record`.

use anyhow::{Context, Result, ensure};
use forecache_formats::{Bytes, Layer};
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

/// Records a command, running processes, a cgroup, a device, or with no filter the whole machine
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("rotation").multiple(true))]
#[command(after_help = "Examples:
  sudo collector record -o build.trace.zst -- make
  sudo collector record --device /dev/sda --duration 10min --rotate-size 100MiB --keep 5")]
pub struct Options {
    /// The trace to write
    #[arg(long, short, value_name = "FILE", default_value = "recording.trace.zst")]
    pub output: PathBuf,
    /// Replace it if it exists
    #[arg(long, short)]
    pub force: bool,
    /// Stop after this long, such as 30s
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub duration: Option<Duration>,
    /// Keep this process and its descendants, until it ends
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..1 << 30))]
    pub pid: Option<u32>,
    /// Keep the processes of this version 2 cgroup and those below it
    #[arg(long, value_name = "PATH")]
    pub cgroup: Option<PathBuf>,
    /// Keep all of this device's requests, and no other's. May be repeated
    #[arg(long, value_name = "DEV")]
    pub device: Vec<PathBuf>,
    /// What to record [default: both, but block for --device alone]
    #[arg(long, value_name = "LAYER,...", value_delimiter = ',', value_parser = ["syscall", "block"])]
    layers: Vec<String>,
    /// Leave out why threads waited. It is cheaper, but their waits then replay as they were
    #[arg(long)]
    pub no_waits: bool,
    /// Stop before the trace outgrows this, such as 2GiB
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub max_size: Option<Bytes>,
    /// Replace path parts and names by a keyed hash
    #[arg(long)]
    pub anonymize: bool,
    /// Start a new part, named as in x.part3.trace.zst, after this much
    #[arg(long, value_name = "SIZE", value_parser = size, group = "rotation")]
    pub rotate_size: Option<Bytes>,
    /// Start a new part after this long
    #[arg(long, value_name = "TIME", value_parser = duration, group = "rotation")]
    pub rotate_time: Option<Duration>,
    /// Delete the oldest parts beyond this many
    #[arg(long, value_name = "N", requires = "rotation", value_parser = clap::value_parser!(u32).range(1..))]
    pub keep: Option<u32>,
    /// The ring buffer between the kernel and the collector. Enlarge it if events are lost
    #[arg(long, value_name = "SIZE", default_value = "32MiB", value_parser = size)]
    pub buffer_size: Bytes,
    /// A command to run and record. The collector ends with it, and returns its status
    #[arg(last = true)]
    pub command: Vec<OsString>,
}

pub fn size(text: &str) -> Result<Bytes> {
    let size = text.parse::<bytesize::ByteSize>().ok().context("give a size such as 64MiB")?;
    ensure!(size.0 >= 4096, "the least is 4KiB");
    Ok(Bytes(size.0))
}

fn duration(text: &str) -> Result<Duration> {
    let duration = humantime::parse_duration(text).ok().filter(|duration| !duration.is_zero());
    duration.context("give a time such as 30s")
}

impl Options {
    pub fn chooses_processes(&self) -> bool {
        !self.command.is_empty() || self.pid.is_some() || self.cgroup.is_some()
    }

    pub fn records(&self, layer: Layer) -> bool {
        match self.layers[..] {
            [] => layer == Layer::Block || self.chooses_processes() || self.device.is_empty(),
            _ => self.layers.iter().any(|name| name == layer.name()),
        }
    }

    /// Whether the user named the layer, so that doing without it would be wrong.
    pub fn insists_on(&self, layer: Layer) -> bool {
        self.records(layer)
            && (layer == Layer::Syscall || !self.layers.is_empty() || !self.device.is_empty())
    }

    pub fn rotates(&self) -> bool {
        self.rotate_size.is_some() || self.rotate_time.is_some()
    }
}
