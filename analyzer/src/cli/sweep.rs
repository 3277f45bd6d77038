//! `analyzer sweep`

use super::args::{self, FormatArg, one_of};
use super::flags;
use crate::report::{Document, Frame, console, write_atomically};
use crate::sweep::{
    CellGroup, CellStore, PlanFile, SUMMARY_COLUMNS, SavedCell, Shard, SlurmOptions, SummaryRow,
    Sweep, check_size, merge, remove_outdated, run_locally, run_on_slurm,
};
use anyhow::{Context, Result, anyhow, ensure};
use forecache_sim::unstable::{OptionValues, Plan, Size, Spec, read_toml};
use serde::Serialize;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// Runs a grid of traces, policies, sizes, disks and loads. An interrupted sweep resumes where it stopped
#[derive(clap::Args)]
#[command(after_help = r#"Example:
  analyzer sweep plan.toml

where plan.toml contains the following, with paths relative to its own directory:
  traces = ["build.trace.zst", "hm_0.csv.gz"]
  policies = ["arc", "adaptive:levels={1,2,4}"]
  sizes = ["64MiB", "10%"]
  disks = ["hdd", "ssd"]
  loads = [1, 2]
  [options]                  # options of compare; each list adds an axis to the grid
  warmup = "10%""#)]
pub struct SweepArgs {
    /// The plan file, in TOML
    plan: PathBuf,
    /// The Parquet file to write [default: the plan's `output`, or its name with .parquet]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Only check the plan and count the cells that have yet to run. A cell is one run of the grid
    #[arg(long)]
    dry_run: bool,
    /// Where the cells run
    #[arg(long, default_value = "local", value_parser = one_of(EXECUTORS))]
    executor: Executor,
    /// Run only part I of N of the cells. Afterwards, run the command without --shard to merge the parts
    #[arg(long, value_name = "I/N", value_parser = Shard::parse, conflicts_with = "executor")]
    shard: Option<Shard>,
    /// How many times a failed Slurm task is resubmitted
    #[arg(long, value_name = "N", default_value = "2")]
    retries: u8,
    /// Pass an option to sbatch, as in --sbatch=--partition=long
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,
    #[command(flatten)]
    summary: FormatArg,
}

#[derive(Clone, Copy)]
enum Executor {
    Local,
    Slurm,
}

const EXECUTORS: &[(&str, Executor)] = &[("local", Executor::Local), ("slurm", Executor::Slurm)];

pub fn run(args: &SweepArgs, options: &OptionValues) -> Result<()> {
    let file: PlanFile = read_toml(&args.plan)?;
    let plan = std::path::absolute(&args.plan)?;
    let directory = plan.parent().unwrap_or(Path::new("/"));
    let output = match (&args.output, &file.output) {
        (Some(path), _) => std::path::absolute(path)?,
        (None, Some(name)) => directory.join(name),
        (None, None) => plan.with_extension("parquet"),
    };

    std::env::set_current_dir(directory)?;
    // An error in the plan is bad input, even where the same option as a flag would be a usage error.
    let sweep = resolve(&file, CellStore::for_output(&output))
        .map_err(|error| anyhow!("{}: {error:#}", args.plan.display()))?;

    let hashed_at = SystemTime::now();
    let cells = sweep.cells(args.shard.unwrap_or(Shard::ALL))?;
    let total = cells.len();
    let mut to_run = cells.iter().filter(|cell| !cell.is_done()).count();
    let mut document = Document::default();
    if args.dry_run {
        let counts = CellCounts { cells: total, already_done: total - to_run, ran: 0 };
        document.text(format!("{total} cells: {} already done, {to_run} to run.", total - to_run));
        return document.print(args.summary.format, &counts, &[counts]);
    }

    sweep.store.create()?;
    let slurm = SlurmOptions {
        plan: &plan,
        output: &output,
        threads: options.jobs.unwrap_or(1),
        memory: options.memory,
        retries: args.retries.into(),
        sbatch_options: &args.sbatch,
    };
    let run_remaining = || match args.executor {
        Executor::Local => run_locally(&sweep, &cells, hashed_at, options),
        Executor::Slurm => run_on_slurm(&sweep, &cells, &slurm),
    };
    run_remaining()?;
    let outdated = if args.shard.is_none() { remove_outdated(&sweep, &cells)? } else { 0 };
    if outdated > 0 {
        run_remaining()?;
        to_run += outdated;
    }

    let counts = CellCounts { cells: total, already_done: total - to_run, ran: to_run };
    document.text(format!("{total} cells: {} already done, {to_run} run now.", total - to_run));
    if args.shard.is_some() {
        return document.print(args.summary.format, &counts, &[counts]);
    }

    let (results, summary) = merge(&sweep, &cells)?;
    super::outputs::check(&output, super::outputs::OutputKind::Other, &[])?;
    write_atomically(&output, |out| Frame::from_rows(&results)?.write_parquet(out))?;
    if let warned @ 1.. = results.iter().filter(|cell| !cell.warnings.is_empty()).count() {
        console::warn(&format!(
            "{warned} of {total} cells have warnings; see the `warnings` column of the results"
        ));
    }
    document.table(&summary, SUMMARY_COLUMNS)?;
    document.text(format!(
        "Each figure is a ratio to LRU, as a geometric mean over the traces. The results of all cells are in {}.",
        output.display()
    ));
    let merged = SweepOutput { counts, output: output.to_string_lossy().into(), summary, results };
    document.print(args.summary.format, &merged, &merged.summary)
}

#[derive(Clone, Copy, Serialize)]
struct CellCounts {
    cells: usize,
    already_done: usize,
    ran: usize,
}

#[derive(Serialize)]
struct SweepOutput {
    #[serde(flatten)]
    counts: CellCounts,
    output: String,
    summary: Vec<SummaryRow>,
    results: Vec<SavedCell>,
}

/// Validates the plan, and expands it into one group for each trace and combination of options.
fn resolve(file: &PlanFile, store: CellStore) -> Result<Sweep> {
    ensure!(
        !file.traces.is_empty() && !file.sizes.is_empty(),
        "it needs at least one trace and one size"
    );
    let sizes = file.sizes.iter().map(|text| Ok((text.clone(), Size::parse(text)?)));
    let sizes = sizes.collect::<Result<Vec<_>>>()?;
    let variants = file.variants()?;
    let policies = file.policies()?;
    check_size([file.traces.len(), variants.len(), sizes.len(), policies.len().max(1)])?;

    let mut groups = Vec::new();
    for paths in file.traces.iter().map(|trace| trace.paths()) {
        ensure!(!paths.is_empty(), "a trace has no parts");
        for path in &paths {
            let metadata =
                path.metadata().with_context(|| format!("{} cannot be read", path.display()))?;
            ensure!(
                metadata.is_file(),
                "{} is not a file, so it cannot be hashed and read again",
                path.display()
            );
        }

        for flags in &variants {
            let options = flags::parse_plan_options(flags)?;
            let plan = Plan::new(&options)?;
            let mut policies = args::policies(&policies, &plan)?;
            if policies.iter().all(|policy| !policy.is_plain_lru()) {
                policies.insert(0, Spec::known("lru"));
            }
            let source = options.source(paths.clone(), args::listener())?;
            let files = args::settings_files(&options);
            groups.push(CellGroup { source, plan, options: flags.clone(), files, policies });
        }
    }
    Ok(Sweep { groups, sizes, store })
}
