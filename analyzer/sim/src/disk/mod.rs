//! Simulated storage: how long a drive takes, the queue before it, and arrays of drives.

mod array;
mod fit;
mod flash;
mod measured;
mod mechanical;
mod queue;
mod simple;
mod storage;

pub use array::{Arrangement, Raid};
pub use fit::{Fit, Fitter};
pub use storage::Storage;

use crate::base::spec::{self, Entry, Param, Params, Registry, param};
use crate::base::{Result, format_err};
use forecache_formats::{Bytes, Nanos};
use queue::Discipline;
use std::sync::Arc;

pub static DISKS: Registry<Build> = Registry::new(BUILT_IN);

const BUILT_IN: &[Entry<Build>] = &[
    simple::NONE,
    simple::FIXED,
    simple::PARALLEL,
    mechanical::HP97560,
    mechanical::RZ56,
    mechanical::RZ26,
    mechanical::HDD,
    flash::SSD,
    flash::NVME,
    measured::MEASURED,
];

/// `None` for the disk that drops time altogether.
pub type Build = fn(&Params) -> Result<Option<Device>>;

const MAX_TRANSFER: Param = param("max-transfer", "1MiB", "the largest single operation");
pub const QUEUEING: &[Param] = &[
    MAX_TRANSFER,
    param("queue", "fifo", "the order of waiting operations: fifo, cscan or sstf"),
    param("demand-first", "off", "serve everything else before any waiting prefetch"),
    param(
        "deadline",
        "500ms",
        "cscan and sstf turn to an operation that has waited this long, or off",
    ),
    param("background-deadline", "5s", "the same for background writes, which yield until then"),
];

/// One operation on one drive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Job {
    pub disk: usize,
    pub offset: Bytes,
    /// A write of no size is a flush.
    pub size: Bytes,
    pub write: bool,
    pub prefetch: bool,
    /// A write that nobody waits for yet, which an elevator serves when it has nothing else to do.
    pub background: bool,
    /// It was already queued when the drive finished the operation before it.
    pub was_queued: bool,
    /// The engine's number for the transfer that this is part of.
    pub transfer: usize,
}

/// The state of one drive.
pub trait Drive {
    /// How long `job` takes if it starts at `now`.
    fn service(&mut self, now: Nanos, job: &Job) -> Nanos;
}

/// A kind of drive.
#[derive(Clone)]
pub struct Device {
    new_drive: Arc<dyn Fn() -> Box<dyn Drive> + Send + Sync>,
    /// How many operations it serves at once.
    channels: usize,
    capacity: Option<Bytes>,
    /// The mean time of a small random read.
    pub typical_access: Nanos,
    /// The time of a flush. A drive whose writes end on the medium needs none.
    flush: Nanos,
    /// What a request and the wake-up after it cost the processor, where that was measured too.
    pub driver: Option<Nanos>,
    pub wake: Option<Nanos>,
}

impl Device {
    /// For a drive that cannot be cloned.
    pub fn made_by(
        new_drive: impl Fn() -> Box<dyn Drive> + Send + Sync + 'static,
        channels: usize,
        typical_access: Nanos,
    ) -> Self {
        Self {
            new_drive: Arc::new(new_drive),
            channels,
            capacity: None,
            typical_access,
            flush: Nanos::ZERO,
            driver: None,
            wake: None,
        }
    }

    fn new(
        drive: impl Drive + Clone + Send + Sync + 'static,
        channels: usize,
        typical_access: Nanos,
    ) -> Self {
        Self::made_by(move || Box::new(drive.clone()), channels, typical_access)
    }
}

/// A parsed `--disk`.
#[derive(Clone)]
pub struct Model {
    /// As the user gave it.
    pub text: String,
    pub params: Params,
    /// `None` if there is no clock.
    pub device: Option<Device>,
    pub max_transfer: Bytes,
    discipline: Discipline,
    deadline: Option<Nanos>,
    background_deadline: Option<Nanos>,
    demand_first: bool,
}

impl Model {
    /// Takes a spec, or the path of a TOML file that holds one.
    pub fn load(text: &str) -> Result<Self> {
        if !text.ends_with(".toml") {
            return Self::parse(text);
        }
        let mut table: toml::Table = crate::base::read_toml(text.as_ref())?;
        let plain =
            |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        let model = table
            .remove("model")
            .ok_or_else(|| format_err!(Setting, "it needs a line such as model = \"hdd\""));
        let settings = table.iter().map(|(key, value)| format!(":{key}={}", plain(value)));
        let parsed =
            model.and_then(|model| Self::parse(&(plain(&model) + &settings.collect::<String>())));
        let parsed = parsed.map_err(|error| error.in_file(text))?;
        Ok(Self { text: text.to_owned(), ..parsed })
    }

    /// As a file that [`Model::load`] reads.
    pub fn to_toml(&self) -> String {
        let settings = self.params.pairs().map(|(key, value)| format!("{key} = {value:?}\n"));
        format!("model = {:?}\n{}", self.params.owner, settings.collect::<String>())
    }

    /// Whether it is a `measured` disk that has yet to be fitted to a trace.
    pub fn needs_fit(&self) -> bool {
        self.params.owner == measured::MEASURED.name
            && self.params.text("read") == measured::UNFITTED
    }

    /// Takes from `fit` each parameter that the user left open.
    pub fn fitted(&self, fit: &Fit) -> Result<Self> {
        let mut params = self.params.clone();
        for (key, value) in fit.params() {
            params.set_default(key, value);
        }
        Ok(Self { text: self.text.clone(), ..Self::parse(&params.full_spec())? })
    }

    /// A `measured` disk has as many channels as were seen in use. If that is under `wanted`, this is
    /// the same disk as it may be, with that many.
    pub fn at_best_with(&self, wanted: usize) -> Option<Self> {
        let is_measured = self.params.owner == measured::MEASURED.name;
        let device =
            self.device.clone().filter(|device| is_measured && device.channels < wanted)?;
        Some(Self { device: Some(Device { channels: wanted, ..device }), ..self.clone() })
    }

    /// Adds the processor's part to a `measured` disk, unless the user has given it.
    pub fn costing(&self, driver: Nanos, wake: Nanos) -> Result<Self> {
        let setting = |(key, value): (&str, &str)| match (key, value) {
            ("driver", measured::UNFITTED) => format!(":{key}={}ns", driver.0),
            ("wake", measured::UNFITTED) => format!(":{key}={}ns", wake.0),
            _ => format!(":{key}={value}"),
        };
        let settings: String = self.params.pairs().map(setting).collect();
        Ok(Self {
            text: self.text.clone(),
            ..Self::parse(&format!("{}{settings}", self.params.owner))?
        })
    }

    pub fn parse(text: &str) -> Result<Self> {
        let (entry, params) = spec::parse(text, "disk", DISKS.entries())?;
        let queues = entry.params().iter().any(|param| param.name == "queue");
        let disciplines =
            [("fifo", Discipline::Fifo), ("cscan", Discipline::Cscan), ("sstf", Discipline::Sstf)];
        let deadline = |name| match queues {
            true => params.unless(name, "off", Params::duration),
            false => Ok(None),
        };
        Ok(Self {
            text: text.to_owned(),
            deadline: deadline("deadline")?,
            background_deadline: deadline("background-deadline")?,
            device: (entry.build)(&params)?,
            max_transfer: params.bytes("max-transfer")?,
            discipline: if queues {
                params.choice("queue", &disciplines)?
            } else {
                Discipline::Fifo
            },
            demand_first: queues && params.switch("demand-first")?,
            params,
        })
    }
}

/// The time to move `size` at `rate` bytes a second.
fn time_to_move(size: Bytes, rate: Bytes) -> Nanos {
    nearest(size.0 as f64 * 1e9 / rate.0 as f64)
}

/// Rounds as `f64::round` does, which is a call into the C library on x86-64.
#[inline]
fn nearest(nanos: f64) -> Nanos {
    let whole = nanos as u64;
    Nanos(whole.saturating_add((nanos - whole as f64 >= 0.5).into()))
}

#[cfg(test)]
mod tests;
