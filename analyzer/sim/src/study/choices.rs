//! The options of a comparison, as the command line and the libraries take them alike.

use super::{Drives, Named, Plan};
use crate::base::quantity::{self, Size};
use crate::base::{Pattern, Result, SavedTable, SharedListener, format_err, read_toml, require};
use crate::cache::WritePolicy;
use crate::disk::{Arrangement, Model, Raid};
use crate::replay::{Costs, Initial, Settings};
use crate::workload::{self, Filter, Hints, OPERATIONS, Replay, Source};
use forecache_formats::{Bytes, Layer, Nanos, ReadOptions};
use std::path::PathBuf;
use std::sync::Arc;

pub const LAYERS: &[(&str, Layer)] = &[("syscall", Layer::Syscall), ("block", Layer::Block)];
pub const REPLAYS: &[(&str, Replay)] = &[("open", Replay::Open), ("closed", Replay::Closed)];
pub const VOLUMES: &[(&str, bool)] = &[("shared", false), ("separate", true)];
pub const TIME_UNITS: &[(&str, Nanos)] = &[
    ("ns", Nanos(1)),
    ("us", Nanos::MICROSECOND),
    ("ms", Nanos::MILLISECOND),
    ("s", Nanos::SECOND),
];

/// How to read a trace. `analyzer compare --help` explains each field, here and below.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub from: Option<String>,
    pub columns: Option<String>,
    pub time_unit: Option<Nanos>,
    pub skip_bad: bool,
    pub filter: Filter,
}

/// How to replay it.
#[derive(Clone, Debug)]
pub struct Simulation {
    pub disk: Option<String>,
    pub disks: Option<usize>,
    pub raid: Raid,
    pub stripe: Option<Bytes>,
    pub arrays: usize,
    pub separate_volumes: bool,
    pub write_policy: String,
    pub write_buffer: Option<Bytes>,
    pub replay: Option<Replay>,
    pub think: Option<Nanos>,
    pub load: f64,
    pub cpus: Option<usize>,
    pub initial: Option<Initial>,
    pub machine: bool,
    pub hit_time: Nanos,
    pub driver_time: Nanos,
    pub warmup: String,
    pub charge_metadata: bool,
    pub hints: String,
    pub rules: Option<PathBuf>,
    pub load_table: Option<PathBuf>,
    pub seed: u64,
    pub block_size: Bytes,
    pub layer: Option<Layer>,
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            disk: None,
            disks: None,
            raid: Raid::Striped,
            stripe: None,
            arrays: 1,
            separate_volumes: false,
            write_policy: "back".into(),
            write_buffer: None,
            replay: None,
            think: None,
            load: 1.0,
            cpus: None,
            initial: None,
            machine: false,
            hit_time: Nanos::ZERO,
            driver_time: Nanos::ZERO,
            warmup: "0".into(),
            charge_metadata: false,
            hints: Hints::DEFAULT.into(),
            rules: None,
            load_table: None,
            seed: 1,
            block_size: workload::WorkloadOptions::default().block_size,
            layer: None,
        }
    }
}

pub fn count(text: &str) -> Result<usize> {
    let count = text.parse().ok().filter(|count| (1..=4096).contains(count));
    count.ok_or_else(|| format_err!(Setting, "give a number from 1 to 4096"))
}

pub fn block_size(text: &str) -> Result<Bytes> {
    let size = quantity::bytes(text)?;
    let fits = size.0.is_multiple_of(Bytes::SECTOR.0) && (1..=1 << 30).contains(&size.0);
    require!(fits, Setting, "a block is a multiple of 512 bytes, such as 4KiB, up to 1GiB");
    Ok(size)
}

pub fn one_of<T: Copy>(text: &str, words: &[(&str, T)]) -> Result<T> {
    let found = words.iter().find(|(word, _)| *word == text).map(|(_, value)| *value);
    found.ok_or_else(|| {
        format_err!(
            Setting,
            "{text:?} is not {}",
            Vec::from_iter(words.iter().map(|(word, _)| *word)).join(" or ")
        )
    })
}

pub fn switch(text: &str) -> Result<bool> {
    one_of(text, &[("true", true), ("false", false)])
}

fn number<T: std::str::FromStr>(text: &str) -> Result<T> {
    text.parse().map_err(|_| format_err!(Setting, "{text:?} is not a number of that kind"))
}

impl Reading {
    /// Returns false if it has no option of that name.
    pub fn set(&mut self, name: &str, text: &str) -> Result<bool> {
        let (filter, operations) =
            (&mut self.filter, Vec::from_iter(OPERATIONS.iter().map(|&name| (name, name))));
        match name {
            "from" => self.from = Some(text.into()),
            "columns" => self.columns = Some(text.into()),
            "time-unit" => self.time_unit = Some(one_of(text, TIME_UNITS)?),
            "skip-bad" => self.skip_bad = switch(text)?,
            "start" => filter.start = Some(quantity::duration(text)?),
            "end" => filter.end = Some(quantity::duration(text)?),
            "volume" => filter.volume = Some(Pattern::parse(text)?),
            "process" => filter.process = Some(Pattern::parse(text)?),
            "path" => filter.path = Some(Pattern::parse(text)?),
            "op" => {
                filter.operations = text
                    .split(',')
                    .map(|op| one_of(op, &operations).map(String::from))
                    .collect::<Result<_>>()?
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn source(&self, paths: Vec<PathBuf>, listener: SharedListener) -> Result<Source> {
        let (mut options, start, end) =
            (ReadOptions::default(), self.filter.start, self.filter.end);
        (options.format, options.skip_bad, options.time_unit) =
            (self.from.clone(), self.skip_bad, self.time_unit);
        require!(!paths.is_empty(), Setting, "no trace was given");
        require!(
            end.is_none_or(|end| end > start.unwrap_or_default()),
            Setting,
            "--end is not after --start"
        );
        require!(
            paths.iter().filter(|path| *path == "-").count() <= 1,
            Setting,
            "standard input can be read only once"
        );
        if let Some(columns) = &self.columns {
            require!(
                self.from.as_deref().is_none_or(|from| from == "csv"),
                Setting,
                "--columns is for --from csv"
            );
            options.columns =
                Some(columns.parse().map_err(|cause| format_err!(Setting, "--columns: {cause}"))?);
        }
        Ok(Source { paths, options, filter: self.filter.clone(), listener })
    }
}

impl Simulation {
    /// Returns false if it has no option of that name.
    pub fn set(&mut self, name: &str, text: &str) -> Result<bool> {
        match name {
            "disk" => self.disk = Some(text.into()),
            "disks" => self.disks = Some(number(text)?),
            "raid" => self.raid = one_of(text, Raid::LEVELS)?,
            "stripe" => self.stripe = Some(quantity::bytes(text)?),
            "arrays" => self.arrays = number(text)?,
            "volumes" => self.separate_volumes = one_of(text, VOLUMES)?,
            "write-policy" => self.write_policy = text.into(),
            "write-buffer" => self.write_buffer = Some(quantity::bytes(text)?),
            "replay" => self.replay = Some(one_of(text, REPLAYS)?),
            "think" => self.think = Some(quantity::duration(text)?),
            "load" => self.load = number(text)?,
            "cpus" => self.cpus = Some(count(text)?),
            "initial" => self.initial = Some(one_of(text, Initial::NAMES)?),
            "machine" => self.machine = one_of(text, &[("recorded", true)])?,
            "hit-time" => self.hit_time = quantity::duration(text)?,
            "driver-time" => self.driver_time = quantity::duration(text)?,
            "warmup" => self.warmup = text.into(),
            "charge-metadata" => self.charge_metadata = switch(text)?,
            "hints" => self.hints = text.into(),
            "rules" => self.rules = Some(text.into()),
            "load-table" => self.load_table = Some(text.into()),
            "seed" => self.seed = number(text)?,
            "block-size" => self.block_size = block_size(text)?,
            "layer" => self.layer = Some(one_of(text, LAYERS)?),
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn plan(&self) -> Result<Plan> {
        let Self { raid, arrays, replay, think, load, cpus, seed, .. } = *self;
        let is_named = self.disk.is_some() || self.disks.is_some() || arrays > 1;
        let to_fit = Drives::ToFit { keeps_stripe: self.stripe.is_some() };
        let (disks, drives) =
            (self.disks.unwrap_or(1), if is_named { Drives::Given } else { to_fit });
        let arrangement = Arrangement {
            disks,
            stripe_unit: self.stripe.unwrap_or(Arrangement::default().stripe_unit),
            raid,
            arrays,
            separate_volumes: self.separate_volumes,
        };
        arrangement.check()?;
        require!((1e-6..=1e6).contains(&load), Setting, "--load must be from 0.000001 to 1000000");

        let settings = Settings {
            arrangement,
            writes: WritePolicy {
                buffer: self.write_buffer,
                ..WritePolicy::parse(&self.write_policy)?
            },
            costs: Costs::new(self.hit_time, self.driver_time),
            cpus,
            initial: self.initial.unwrap_or_default(),
            load,
            charge_metadata: self.charge_metadata,
            hints: Hints::parse(&self.hints)?,
            rules: Arc::new(self.rules.as_deref().map(read_toml).transpose()?.unwrap_or_default()),
            table: self.load_table.as_deref().map(SavedTable::load).transpose()?.map(Arc::new),
            seed,
            ..Settings::new(Model::load(self.disk.as_deref().unwrap_or("hdd"))?)
        };
        let timed = settings.is_timed();
        require!(
            timed || disks * arrays == 1,
            Setting,
            "--disk none has no disks to put in an array"
        );
        if let Some(size) = self.write_buffer {
            require!(timed, Setting, "--write-buffer needs a --disk with a clock");
            require!(
                size >= self.block_size,
                Setting,
                "--write-buffer must hold at least one block"
            );
        }
        require!(
            cpus.is_none() || replay != Some(Replay::Open),
            Setting,
            "--cpus needs closed replay"
        );
        let replay = replay.or(cpus.map(|_| Replay::Closed));
        let is_nothing = matches!(self.warmup.as_str(), "0" | "0%" | "0blocks");
        let warmup = (!is_nothing)
            .then(|| Size::parse(&self.warmup))
            .transpose()
            .map_err(|error| error.context("--warmup"))?;
        let options = workload::WorkloadOptions {
            replay,
            think,
            seed,
            timed,
            block_size: self.block_size,
            layer: self.layer,
            ..Default::default()
        };
        let recorded = self.machine.then(|| Named {
            disk: self.disk.is_some(),
            arrangement: self.disks.is_some() || arrays > 1,
            writes: self.write_policy != "back",
            costs: self.hit_time + self.driver_time > Nanos::ZERO,
            initial: self.initial.is_some(),
        });
        Ok(Plan { options, settings, drives, warmup, recorded })
    }
}
