//! Every disk model by name, and the parsing of `--disk`.

use super::drive::BuildDrive;
use super::scheduler::SchedulerConfig;
use super::{DiskFit, DriveModel, fixed, flash, hdd, measured};
use crate::base::spec::{self, Entry, Params, Registry};
use crate::base::{Result, format_err};
use forecache_formats::{Bytes, Nanos};

/// The built-in disk models and those that plugins have registered.
pub static DISKS: Registry<BuildDrive> = Registry::new(BUILT_IN);

const BUILT_IN: &[Entry<BuildDrive>] = &[
    fixed::NONE,
    fixed::FIXED,
    fixed::PARALLEL,
    hdd::HP97560,
    hdd::RZ56,
    hdd::RZ26,
    hdd::HDD,
    flash::SSD,
    flash::NVME,
    measured::MEASURED,
];

/// A parsed `--disk`.
#[derive(Clone)]
pub struct DiskSpec {
    /// The text that the user gave.
    pub text: String,
    /// Every parameter, including the defaults.
    pub params: Params,
    /// `None` for `--disk none`, which simulates no time.
    pub drive: Option<DriveModel>,
    /// The size of the largest request.
    pub max_transfer: Bytes,
    pub(super) scheduler: SchedulerConfig,
}

impl DiskSpec {
    /// Parses `NAME[:key=value]...`.
    pub fn parse(text: &str) -> Result<Self> {
        let (entry, params) = spec::parse(text, "disk", DISKS.entries())?;
        let has_queue = entry.params().iter().any(|param| param.name == "queue");
        let scheduler = has_queue.then(|| SchedulerConfig::parse(&params)).transpose()?;
        Ok(Self {
            text: text.to_owned(),
            drive: (entry.build)(&params)?,
            max_transfer: params.bytes("max-transfer")?,
            scheduler: scheduler.unwrap_or_default(),
            params,
        })
    }

    /// Parses a spec, or reads one from a TOML file if `text` ends in `.toml`.
    pub fn load(text: &str) -> Result<Self> {
        if !text.ends_with(".toml") {
            return Self::parse(text);
        }
        let table = crate::base::read_toml(text.as_ref())?;
        let parsed = Self::from_toml(table).map_err(|error| error.in_file(text))?;
        Ok(Self { text: text.to_owned(), ..parsed })
    }

    fn from_toml(mut table: toml::Table) -> Result<Self> {
        let unquoted =
            |value: &toml::Value| value.as_str().map_or_else(|| value.to_string(), String::from);
        let model = table
            .remove("model")
            .ok_or_else(|| format_err!(Setting, "it needs a line such as model = \"hdd\""))?;
        let settings = table.iter().map(|(key, value)| format!(":{key}={}", unquoted(value)));
        Self::parse(&(unquoted(&model) + &settings.collect::<String>()))
    }

    /// Returns the contents of a file that [`DiskSpec::load`] reads.
    pub fn to_toml(&self) -> String {
        let settings = self.params.pairs().map(|(key, value)| format!("{key} = {value:?}\n"));
        format!("model = {:?}\n{}", self.params.owner, settings.collect::<String>())
    }

    /// Returns whether this is a `measured` disk that has yet to be fitted to a trace.
    pub fn needs_fit(&self) -> bool {
        self.params.owner == measured::MEASURED.name
            && self.params.text("read") == measured::UNFITTED
    }

    /// Takes from `fit` each parameter that the user did not give.
    pub fn fitted(&self, fit: &DiskFit) -> Result<Self> {
        let mut params = self.params.clone();
        for (key, value) in fit.params() {
            params.set_default(key, value);
        }
        Ok(Self { text: self.text.clone(), ..Self::parse(&params.full_spec())? })
    }

    /// A `measured` disk has the highest queue depth that the trace reached, though the real one may
    /// support more. If that is below `queue_depth`, returns the same disk with that depth.
    pub fn with_queue_depth(&self, queue_depth: usize) -> Option<Self> {
        let is_measured = self.params.owner == measured::MEASURED.name;
        let drive =
            self.drive.clone().filter(|drive| is_measured && drive.queue_depth < queue_depth)?;
        Some(Self { drive: Some(DriveModel { queue_depth, ..drive }), ..self.clone() })
    }

    /// Sets the driver time and the wake-up latency of a `measured` disk, unless the user has given them.
    pub fn with_cpu_costs(&self, driver: Nanos, wake: Nanos) -> Result<Self> {
        let setting = |(key, value): (&str, &str)| match (key, value) {
            ("driver", measured::UNFITTED) => format!(":{key}={}ns", driver.0),
            ("wake", measured::UNFITTED) => format!(":{key}={}ns", wake.0),
            _ => format!(":{key}={value}"),
        };
        let settings: String = self.params.pairs().map(setting).collect();
        let parsed = Self::parse(&format!("{}{settings}", self.params.owner))?;
        Ok(Self { text: self.text.clone(), ..parsed })
    }
}
