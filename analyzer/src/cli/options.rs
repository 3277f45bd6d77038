//! Options that several commands share, and what they resolve to.

use crate::report::{self, console};
use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forecache_formats::{Bytes, Layer, Nanos};
use forecache_sim::base::quantity::{self, Size};
use forecache_sim::base::{Pattern, SharedListener};
use forecache_sim::disk::Raid;
use forecache_sim::policy::Spec;
use forecache_sim::replay::{Initial, Settings};
use forecache_sim::study::choices::{self, REPLAYS, TIME_UNITS, VOLUMES};
use forecache_sim::study::{Grid, Named, Plan, Study};
use forecache_sim::workload::{Filter, Hints, OPERATIONS, Replay, Source};
use std::path::PathBuf;

pub use forecache_sim::study::choices::{LAYERS, count as at_least_one};

/// A parser for one of a few words, which help and completions list.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    words: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let value = |word: String| {
        words.iter().find(|(known, _)| *known == word).expect("clap has checked it").1
    };
    PossibleValuesParser::new(words.iter().map(|(word, _)| *word)).map(value)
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

impl Reading {
    pub fn source(&self, paths: Vec<PathBuf>) -> Result<Source> {
        let Self { start, end, volume, process, path, op, .. } = self;
        let filter = Filter {
            start: *start,
            end: *end,
            volume: volume.clone(),
            process: process.clone(),
            path: path.clone(),
            operations: op.clone(),
        };
        let Self { time_unit, skip_bad, .. } = *self;
        let reading = choices::Reading {
            from: self.from.clone(),
            columns: self.columns.clone(),
            time_unit,
            skip_bad,
            filter,
        };
        Ok(reading.source(paths, SharedListener::new(console::Console))?)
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

/// Parses a size, and remarks on one that may have been meant in powers of two.
pub fn bytes(text: &str) -> Result<Bytes> {
    quantity::decimal_unit_note(text).iter().for_each(|remark| console::say("note", remark));
    Ok(quantity::bytes(text)?)
}

/// Likewise for an amount of cache.
pub fn size(text: &str) -> Result<Size> {
    quantity::decimal_unit_note(text).iter().for_each(|remark| console::say("note", remark));
    Ok(Size::parse(text)?)
}

fn block_size(text: &str) -> Result<Bytes> {
    bytes(text)?;
    Ok(choices::block_size(text)?)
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
    #[arg(long, default_value = "shared", action = clap::ArgAction::Set, value_parser = one_of(VOLUMES))]
    volumes: bool,
    /// back or through, with parameters as in back:age=10s:limit=20%; `analyzer policies` lists them
    #[arg(long, value_name = "SPEC", default_value = "back")]
    write_policy: String,
    /// A controller's non-volatile memory: a write is done once it is there
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    write_buffer: Option<Bytes>,
    /// Keep arrival times, or think times [default: open for block traces with times, else closed]
    #[arg(long, value_parser = one_of(REPLAYS))]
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
        Ok(self.resolve()?)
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

    fn resolve(&self) -> forecache_sim::Result<Plan> {
        let Self {
            disks,
            raid,
            stripe,
            arrays,
            write_buffer,
            replay,
            think,
            load,
            cpus,
            initial,
            hit_time,
            driver_time,
            charge_metadata,
            seed,
            ..
        } = *self;
        let simulation = choices::Simulation {
            disk: self.disk.clone(),
            disks,
            raid,
            stripe,
            arrays,
            separate_volumes: self.volumes,
            write_policy: self.write_policy.clone(),
            write_buffer,
            replay,
            think,
            load,
            cpus,
            initial,
            machine: self.machine.is_some(),
            hit_time,
            driver_time,
            warmup: self.warmup.clone(),
            charge_metadata,
            hints: self.hints.clone(),
            rules: self.rules.clone(),
            load_table: self.load_table.clone(),
            seed,
            block_size: self.blocks.block_size,
            layer: self.blocks.layer,
        };
        simulation.plan()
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
        let capacities = study.capacities_or_usual(&self.cache_size, plan)?;
        Ok(self.limits.grid(policies.to_vec(), capacities))
    }
}

/// With no texts, every policy that can run.
pub fn policies(texts: &[String], plan: &Plan) -> Result<Vec<Spec>> {
    let given = texts.iter().map(|text| Spec::parse(text)).collect::<Result<_, _>>()?;
    Ok(plan.runnable(given, &SharedListener::new(console::Console))?)
}
