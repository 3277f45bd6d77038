//! Options that several commands share, and what they resolve to.

use super::usage::usage;
use crate::report::{self, console};
use anyhow::{Context, Result, anyhow, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forecache_formats::{Bytes, Layer, Nanos, ReadOptions};
use forecache_sim::base::quantity::{self, Size};
use forecache_sim::base::{Listener, Pattern, read_toml};
use forecache_sim::cache::{Table, WritePolicy};
use forecache_sim::disk::{Arrangement, Model, Raid};
use forecache_sim::policy::Spec;
use forecache_sim::replay::{Costs, Initial, Settings};
use forecache_sim::study::{AMPLE, Drives, Grid, Named, Plan, Study};
use forecache_sim::workload::{self, Filter, Hints, OPERATIONS, Replay, Source};
use std::path::PathBuf;
use std::sync::Arc;

/// A parser for one of a few words, which help and completions list.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    words: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let value = |word: String| {
        words.iter().find(|(known, _)| *known == word).expect("clap has checked it").1
    };
    PossibleValuesParser::new(words.iter().map(|(word, _)| *word)).map(value)
}

pub fn at_least_one(text: &str) -> Result<usize> {
    text.parse()
        .ok()
        .filter(|count| (1..=4096).contains(count))
        .context("give a number from 1 to 4096")
}

#[derive(clap::Args)]
pub struct Output {
    /// How to print the results
    #[arg(long, default_value = "table", value_parser = one_of(FORMATS))]
    pub format: report::Format,
}

const FORMATS: &[(&str, report::Format)] = {
    use report::Format::*;
    &[("table", Table), ("json", Json), ("csv", Csv), ("md", Markdown)]
};

#[derive(clap::Args)]
pub struct Traces {
    /// Trace files in any supported format, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

impl Traces {
    pub fn source(&self) -> Result<Source> {
        self.reading.source(self.paths.clone())
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// The input's format, in place of detection
    #[arg(long, value_name = "FORMAT", value_parser = forecache_formats::format_names())]
    from: Option<String>,
    /// For --from csv: time=COLUMN:us,op=COLUMN,offset=COLUMN:sectors,size=COLUMN and so on
    #[arg(long, value_name = "MAP", required_if_eq("from", "csv"))]
    columns: Option<String>,
    /// For disksim: the unit of its times [default: ms if they have fractions, else ns]
    #[arg(long, value_name = "UNIT", value_parser = one_of(TIME_UNITS))]
    time_unit: Option<Nanos>,
    /// Count bad lines and go on
    #[arg(long)]
    skip_bad: bool,
    /// Keep events from this long after the trace's start
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    start: Option<Nanos>,
    /// Keep events before this long after the trace's start
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    end: Option<Nanos>,
    /// Keep these volumes: shell patterns parted by |
    #[arg(long, value_name = "PATTERN", value_parser = Pattern::parse)]
    volume: Option<Pattern>,
    /// Keep these processes, by name or pid
    #[arg(long, value_name = "PATTERN", value_parser = Pattern::parse)]
    process: Option<Pattern>,
    /// Keep these files
    #[arg(long, value_name = "PATTERN", value_parser = Pattern::parse)]
    path: Option<Pattern>,
    /// Keep these operations
    #[arg(long, value_name = "OP,...", value_delimiter = ',', value_parser = OPERATIONS.to_vec())]
    op: Vec<String>,
}

const TIME_UNITS: &[(&str, Nanos)] = &[
    ("ns", Nanos(1)),
    ("us", Nanos::MICROSECOND),
    ("ms", Nanos::MILLISECOND),
    ("s", Nanos::SECOND),
];

impl Reading {
    pub fn source(&self, paths: Vec<PathBuf>) -> Result<Source> {
        let mut options = ReadOptions::default();
        (options.format, options.skip_bad) = (self.from.clone(), self.skip_bad);
        options.time_unit = self.time_unit;
        let Self { start, end, volume, process, path, op, .. } = self;
        let filter = Filter {
            start: *start,
            end: *end,
            volume: volume.clone(),
            process: process.clone(),
            path: path.clone(),
            operations: op.clone(),
        };
        let mut check = || {
            ensure!(
                end.is_none_or(|end| end > start.unwrap_or_default()),
                "--end is not after --start"
            );
            ensure!(
                paths.iter().filter(|path| *path == "-").count() <= 1,
                "standard input can be read only once"
            );
            if let Some(columns) = &self.columns {
                ensure!(
                    self.from.as_deref().is_none_or(|from| from == "csv"),
                    "--columns is for --from csv"
                );
                options.columns =
                    Some(columns.parse().map_err(|cause| anyhow!("--columns: {cause}"))?);
            }
            Ok(())
        };
        check().map_err(usage)?;
        Ok(Source { paths, options, filter, listener: Listener::new(console::Console) })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Blocks")]
pub struct Blocks {
    /// The unit of caching
    #[arg(long, value_name = "SIZE", default_value = "4KiB", value_parser = block_size)]
    block_size: Bytes,
    /// The layer to replay [default: syscall where the trace has it]
    #[arg(long, value_parser = one_of(LAYERS))]
    layer: Option<Layer>,
}

pub const LAYERS: &[(&str, Layer)] = &[("syscall", Layer::Syscall), ("block", Layer::Block)];

/// Parses a size, and remarks on one that may have been meant in powers of two.
pub fn bytes(text: &str) -> Result<Bytes> {
    quantity::remark_on_decimal(text).iter().for_each(|remark| console::say("note", remark));
    Ok(quantity::bytes(text)?)
}

/// Likewise for an amount of cache.
pub fn size(text: &str) -> Result<Size> {
    quantity::remark_on_decimal(text).iter().for_each(|remark| console::say("note", remark));
    Ok(Size::parse(text)?)
}

fn block_size(text: &str) -> Result<Bytes> {
    let size = bytes(text)?;
    let fits = size.0.is_multiple_of(Bytes::SECTOR.0) && (1..=1 << 30).contains(&size.0);
    ensure!(fits, "a block is a multiple of 512 bytes, such as 4KiB, up to 1GiB");
    Ok(size)
}

impl Blocks {
    /// A plan with no clock.
    pub fn untimed(&self) -> Result<Plan> {
        let mut plan = Plan::on("none")?;
        (plan.options.block_size, plan.options.layer) = (self.block_size, self.layer);
        Ok(plan)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Simulation")]
pub struct Simulation {
    /// A disk of `analyzer disks`, with parameters as in fixed:access=19ms, or a TOML file [default: hdd]
    #[arg(long, value_name = "MODEL")]
    disk: Option<String>,
    /// Disks in each array [default: 1; without --disk, the fewest that LRU does not saturate]
    #[arg(long, value_name = "N")]
    disks: Option<usize>,
    /// 0 for striping, 5 for striping with parity, 10 for striping over mirrored pairs
    #[arg(long, default_value = "0", value_parser = one_of(Raid::LEVELS))]
    raid: Raid,
    /// The stripe unit [default: 64KiB, or fitted along with --disks]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    stripe: Option<Bytes>,
    /// Arrays, which take whole stripes in turn
    #[arg(long, value_name = "N", default_value = "1")]
    arrays: usize,
    /// Whether the trace's volumes share the disks or each have their own
    #[arg(long, default_value = "shared", action = clap::ArgAction::Set, value_parser = one_of(&[("shared", false), ("separate", true)]))]
    volumes: bool,
    /// back or through, with parameters as in back:age=10s:limit=20%; `analyzer policies` lists them
    #[arg(long, value_name = "SPEC", default_value = "back")]
    write_policy: String,
    /// A controller's non-volatile memory: a write is done once it is there
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    write_buffer: Option<Bytes>,
    /// Keep arrival times, or think times [default: open for block traces with times, else closed]
    #[arg(long, value_parser = one_of(&[("open", Replay::Open), ("closed", Replay::Closed)]))]
    replay: Option<Replay>,
    /// The time before each request, in place of the recorded one [default: 100us without times]
    #[arg(long, value_name = "TIME", value_parser = quantity::duration)]
    think: Option<Nanos>,
    /// Divide the times between requests by this
    #[arg(long, value_name = "FACTOR", default_value = "1")]
    load: f64,
    /// Processors that the threads of a closed replay share [default: as recorded, or one for each thread]
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    cpus: Option<usize>,
    /// What is cached at the start [default: cold, or recorded with --machine]
    #[arg(long, value_parser = one_of(Initial::NAMES))]
    initial: Option<Initial>,
    /// Take the disk, the memory, the costs and the start from the recording, unless they are named
    #[arg(long, value_parser = one_of(&[("recorded", ())]))]
    machine: Option<()>,
    /// Processor time for each block referenced
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = quantity::duration)]
    hit_time: Nanos,
    /// Processor time for each disk operation
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = quantity::duration)]
    driver_time: Nanos,
    /// Leave this many references out of the results: 10%, 1000blocks or 1GiB
    #[arg(long, value_name = "SIZE", default_value = "0")]
    warmup: String,
    /// Take predictor tables out of the cache's budget
    #[arg(long)]
    charge_metadata: bool,
    /// Where hinted policies get their hints; `analyzer policies` lists the choices
    #[arg(long, value_name = "SOURCE", default_value = Hints::DEFAULT)]
    hints: String,
    /// Priorities for acfs and the lrusp policies
    #[arg(long, value_name = "FILE")]
    rules: Option<PathBuf>,
    /// Start adaptive from a table that --save-table wrote
    #[arg(long, value_name = "FILE")]
    load_table: Option<PathBuf>,
    /// For the places of files without extents, and for imperfect hints
    #[arg(long, default_value = "1")]
    seed: u64,
    #[command(flatten)]
    blocks: Blocks,
}

impl Simulation {
    pub fn plan(&self) -> Result<Plan> {
        self.resolve().map_err(usage)
    }

    /// Whether the runs are on the recorded machine with nothing changed.
    pub fn is_as_recorded(&self) -> bool {
        let is_plain = |plan: Plan| {
            let Settings { load, cpus, writes, .. } = plan.settings;
            plan.recorded == Some(Named::default())
                && load == 1.0
                && cpus.is_none()
                && writes.buffer.is_none()
        };
        self.resolve().is_ok_and(is_plain)
    }

    /// The files that the options name.
    pub fn files(&self) -> Vec<PathBuf> {
        let hints = Hints::path(&self.hints);
        let disk = self.disk.as_ref().filter(|disk| disk.ends_with(".toml")).map(PathBuf::from);
        [self.rules.clone(), self.load_table.clone(), hints, disk].into_iter().flatten().collect()
    }

    fn resolve(&self) -> Result<Plan> {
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
            separate_volumes: self.volumes,
        };
        arrangement.check()?;
        ensure!((1e-6..=1e6).contains(&load), "--load must be from 0.000001 to 1000000");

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
            table: self.load_table.as_deref().map(Table::load).transpose()?.map(Arc::new),
            seed,
            ..Settings::new(Model::load(self.disk.as_deref().unwrap_or("hdd"))?)
        };
        let timed = settings.is_timed();
        ensure!(timed || disks * arrays == 1, "--disk none has no disks to put in an array");
        if let Some(size) = self.write_buffer {
            ensure!(timed, "--write-buffer needs a --disk with a clock");
            ensure!(size >= self.blocks.block_size, "--write-buffer must hold at least one block");
        }
        ensure!(cpus.is_none() || replay != Some(Replay::Open), "--cpus needs closed replay");
        let replay = replay.or(cpus.map(|_| Replay::Closed));
        let is_nothing = matches!(self.warmup.as_str(), "0" | "0%" | "0blocks");
        let warmup =
            (!is_nothing).then(|| Size::parse(&self.warmup)).transpose().context("--warmup")?;
        let options =
            workload::Options { replay, think, seed, timed, ..self.blocks.untimed()?.options };
        let recorded = self.machine.map(|()| Named {
            disk: self.disk.is_some(),
            arrangement: self.disks.is_some() || arrays > 1,
            writes: self.write_policy != "back",
            costs: self.hit_time + self.driver_time > Nanos::ZERO,
            initial: self.initial.is_some(),
        });
        Ok(Plan { options, settings, drives, warmup, recorded })
    }
}

#[derive(clap::Args)]
pub struct Choice {
    /// Policies of `analyzer policies`, such as lru,arc+adaptive:levels=3 [default: all]
    #[arg(long, short, value_name = "SPEC,...", value_delimiter = ',')]
    pub policy: Vec<String>,
    /// Sizes such as 64MiB, 1000blocks, or 10% of the footprint [default: 5%,20%,50%, or the recorded memory with --machine]
    #[arg(long, short, value_name = "SIZE,...", value_delimiter = ',', value_parser = size)]
    pub cache_size: Vec<Size>,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Clone, Copy, clap::Args)]
pub struct Limits {
    /// Runs at once [default: one for each core]
    #[arg(long, short, value_name = "N", value_parser = at_least_one)]
    pub jobs: Option<usize>,
    /// Run in waves that fit in this much memory [default: what limits and cgroups leave]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    pub memory: Option<Bytes>,
}

impl Limits {
    pub fn grid(self, policies: Vec<Spec>, capacities: Vec<u64>) -> Grid {
        Grid { jobs: self.jobs, memory: self.memory, ..Grid::new(policies, capacities) }
    }
}

impl Choice {
    pub fn policies(&self, plan: &Plan) -> Result<Vec<Spec>> {
        policies(&self.policy, plan)
    }

    pub fn grid(&self, policies: &[Spec], plan: &Plan, study: &Study) -> Result<Grid> {
        let capacities = match self.cache_size[..] {
            [] if plan.recorded.is_some() => vec![study.recorded_memory().unwrap_or(AMPLE)],
            [] => {
                study.capacities(&[Size::parse("5%")?, Size::parse("20%")?, Size::parse("50%")?])?
            }
            _ => study.capacities(&self.cache_size)?,
        };
        Ok(self.limits.grid(policies.to_vec(), capacities))
    }
}

/// With no texts, every policy that can run.
pub fn policies(texts: &[String], plan: &Plan) -> Result<Vec<Spec>> {
    if texts.is_empty() {
        let fits = |policy: &Spec| plan.settings.is_timed() || !policy.needs_clock;
        let (kept, refused): (Vec<Spec>, Vec<Spec>) = Spec::all().into_iter().partition(fits);
        if !refused.is_empty() {
            console::warn(&needs_clock(refused.iter()));
        }
        return Ok(kept);
    }
    let parse = || {
        let mut policies: Vec<Spec> = Vec::new();
        for text in texts {
            if policies.iter().all(|known| known.text != *text) {
                policies.push(Spec::parse(text)?);
            }
        }
        let mut refused = policies.iter().filter(|policy| policy.needs_clock).peekable();
        ensure!(plan.settings.is_timed() || refused.peek().is_none(), needs_clock(refused));
        let uses_table = policies.iter().any(|policy| policy.uses("adaptive"));
        ensure!(
            plan.settings.table.is_none() || uses_table,
            "--load-table is for the adaptive policy"
        );
        Ok(policies)
    };
    parse().map_err(usage)
}

fn needs_clock<'a>(policies: impl Iterator<Item = &'a Spec>) -> String {
    let names: Vec<&str> = policies.map(|policy| policy.text.as_str()).collect();
    format!("these need a clock, and cannot run on --disk none: {}", names.join(", "))
}
