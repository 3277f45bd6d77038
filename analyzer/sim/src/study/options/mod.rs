//! The options that the commands, sweep plans, the Rust API and the Python package share.
//!
//! Each option is declared once, below. The declaration `block_size` gives the field
//! `OptionValues::block_size`, the flag `--block-size` with the comment as its help text, the sweep
//! key `block_size` and the Python keyword `block_size`. It has this form:
//!
//! ```text
//! /// Help text
//! name: Type = "default", parser, short 'n', also [more, commands];
//! ```
//!
//! The default, the short flag and the extra commands are optional. Commands are named as on the
//! command line, and each Python function takes the options of its command. `sweep_plan` stands
//! for the `[options]` table of a sweep's plan file.

mod declaration;
mod parsers;

pub use declaration::{OptionDeclaration, OptionSyntax};

use crate::base::quantity::Size;
use crate::base::{Pattern, Result, SharedListener, format_err, require};
use crate::device::RaidLevel;
use crate::replay::InitialCache;
use crate::workload::{Filter, Hints, OPERATIONS, Replay, Source};
use declaration::declare_options;
use forecache_formats::{Bytes, Layer, Nanos, ReadOptions, format_names};
use parsers::*;
use std::path::PathBuf;

declare_options! {
    "Reading" for [
        compare, report, sweep_plan, predict, advise, verify, mrc, stats, info, dump, import, export
    ] {
        /// The trace format [default: detected from the content]
        from: Option<String>, word(&format_names());
        /// The column mapping for --from csv: time=COLUMN:us,op=COLUMN,offset=COLUMN:sectors,size=COLUMN and so on
        columns: Option<String>, text("MAP");
        /// The time unit of a disksim trace [default: ms if the times have fractions, otherwise ns]
        time_unit: Option<Nanos>, choice(TIME_UNITS);
        /// Skip and count lines that cannot be parsed, instead of failing
        skip_bad: bool, switch();
        /// Keep only events at or after this time, measured from the start of the trace
        start: Option<Nanos>, duration();
        /// Keep only events before this time, measured from the start of the trace
        end: Option<Nanos>, duration();
        /// Keep only matching volumes. A pattern is one or more shell globs separated by |
        volume: Option<Pattern>, value("PATTERN", Pattern::parse);
        /// Keep only processes whose name or pid matches
        process: Option<Pattern>, value("PATTERN", Pattern::parse);
        /// Keep only files whose path matches
        path: Option<Pattern>, value("PATTERN", Pattern::parse);
        /// Keep only these operations
        op: Vec<String>, word_list(OPERATIONS);
    }
    "Simulation" for [compare, report, sweep_plan] {
        /// A model from `analyzer disks`, with parameters as in fixed:access=19ms, or a TOML file
        /// [default: hdd; for mrc, none; for predict and advise, the recorded disk]
        disk: Option<String>, text("MODEL"), also [predict, advise, mrc];
        /// The number of drives in each array [default: 1; without --disk, the fewest that LRU does not saturate]
        disks: Option<usize>, value("N", number::<usize>);
        /// The RAID level: 0 for striping, 5 for striping with parity, 10 for striping over mirrored pairs
        raid: RaidLevel = "0", choice(RaidLevel::LEVELS);
        /// The stripe unit [default: 64KiB, or chosen together with the number of drives]
        stripe: Option<Bytes>, bytes();
        /// The number of arrays. Whole stripes are distributed across them round-robin
        arrays: usize = "1", value("N", number::<usize>);
        /// Whether the trace's volumes share the drives, or each volume has its own
        volumes: String = "shared", word(&["shared", "separate"]);
        /// back or through, with parameters as in back:age=10s:limit=20%; `analyzer policies` lists them
        write_policy: String = "back", text("SPEC");
        /// The size of the controller's non-volatile write buffer. A write completes once it is in the buffer
        write_buffer: Option<Bytes>, bytes();
        /// Open-loop replay keeps the recorded arrival times, and closed-loop replay keeps the think
        /// times between requests [default: open for block traces with timestamps, otherwise closed]
        replay: Option<Replay>, choice(&[("open", Replay::Open), ("closed", Replay::Closed)]);
        /// The think time before each request, replacing the recorded one [default: 100us for traces without timestamps]
        think: Option<Nanos>, duration();
        /// Scale the load: the times between requests are divided by this factor
        load: f64 = "1", value("FACTOR", number::<f64>);
        /// The number of CPUs in closed-loop replay [default: as recorded, or one for each thread]
        cpus: Option<usize>, count(), also [predict];
        /// The contents of the cache at the start [default: cold; with --machine and for predict, recorded]
        initial: Option<InitialCache>, choice(InitialCache::NAMES), also [predict];
        /// Take the disk, cache size, CPU costs and initial cache contents from the recording, unless other options set them
        machine: Option<String>, word(&["recorded"]);
        /// The CPU time for each block referenced
        hit_time: Nanos = "0", duration();
        /// The CPU time for each disk operation
        driver_time: Nanos = "0", duration();
        /// Exclude this many initial references from the results: 10%, 1000blocks or 1GiB
        warmup: Option<Size> = "0", value("SIZE", size_or_zero);
        /// Subtract the size of a policy's predictor tables from the cache size
        charge_metadata: bool, switch();
        /// The source of hints for hinted policies; `analyzer policies` lists the choices
        hints: String = Hints::DEFAULT, text("SOURCE");
        /// A TOML file of caching rules and priorities, for acfs and the lrusp policies
        rules: Option<PathBuf>, file();
        /// Start the adaptive policy from a table that --save-table wrote
        load_table: Option<PathBuf>, file();
        /// The random seed, for placing files that have no recorded extents and for imperfect hints
        seed: u64 = "1", value("SEED", number::<u64>);
    }
    "Simulation" for [predict] {
        /// The page cache size, such as 64MiB or 50% of the footprint [default: as recorded]
        cache_size: Option<Size>, value("SIZE", Size::parse), short 'c', also [advise, verify];
        /// The kernel's maximum read-ahead window, or 0 for no read-ahead [default: as recorded]
        read_ahead: Option<Bytes>, bytes();
        /// Simulate running the program under `collector preload`
        preload: bool, switch();
    }
    "Blocks" for [compare, report, sweep_plan, mrc, stats, export] {
        /// The cache block size
        block_size: Bytes = "4KiB", value("SIZE", block_size);
        /// The layer of the trace to use [default: syscall if the trace has it; a list of events has both]
        layer: Option<Layer>, choice(LAYERS), also [dump];
    }
    "Resources" for [compare, report, sweep, mrc] {
        /// The number of simulations to run in parallel [default: one for each core]
        jobs: Option<usize>, count(), short 'j';
        /// Run only as many simulations in parallel as fit in this much memory [default: what rlimits and cgroups allow]
        memory: Option<Bytes>, bytes();
    }
}

const LAYERS: &[(&str, Layer)] = &[("syscall", Layer::Syscall), ("block", Layer::Block)];
const TIME_UNITS: &[(&str, Nanos)] = &[
    ("ns", Nanos(1)),
    ("us", Nanos::MICROSECOND),
    ("ms", Nanos::MILLISECOND),
    ("s", Nanos::SECOND),
];

impl OptionValues {
    /// Sets one of `command`'s options from text. The name may use hyphens or underscores.
    pub fn set(&mut self, command: &str, name: &str, text: &str) -> Result<()> {
        let flag = name.replace('_', "-");
        let Some(option) = OptionDeclaration::of(command).find(|option| option.name == flag) else {
            let hint = format!("`analyzer {command} --help` lists them");
            return Err(format_err!(Setting, "{name}: there is no such option; {hint}"));
        };
        (option.set)(self, text.as_ref()).map_err(|error| error.context(name))
    }

    /// Describes the trace in `paths`, to be read with the options under "Reading".
    pub fn source(&self, paths: Vec<PathBuf>, listener: SharedListener) -> Result<Source> {
        let is_in_order = self.end.is_none_or(|end| end > self.start.unwrap_or_default());
        let stdin_uses = paths.iter().filter(|path| *path == "-").count();
        let has_columns = self.columns.is_some();
        let is_paired = self.from.as_ref().is_none_or(|from| (from == "csv") == has_columns);
        require!(!paths.is_empty(), Setting, "no trace was given");
        require!(is_in_order, Setting, "--end is not after --start");
        require!(stdin_uses <= 1, Setting, "standard input can be read only once");
        require!(is_paired, Setting, "--from csv needs --columns, and no other format takes it");

        let columns = self.columns.as_deref().map(str::parse).transpose();
        let mut options = ReadOptions::default();
        options.format = self.from.clone();
        options.columns = columns.map_err(|cause| format_err!(Setting, "--columns: {cause}"))?;
        options.skip_bad = self.skip_bad;
        options.time_unit = self.time_unit;

        let filter = Filter {
            start: self.start,
            end: self.end,
            volume: self.volume.clone(),
            process: self.process.clone(),
            path: self.path.clone(),
            operations: self.op.clone(),
        };
        Ok(Source { paths, options, filter, listener })
    }
}
