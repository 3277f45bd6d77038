//! `analyzer sweep`

use super::options::{self, Limits, Output, Reading, Simulation, one_of};
use crate::report::{Document, Frame, console, write_whole};
use crate::sweep::{
    Group, PlanFile, SUMMARY_COLUMNS, SavedCell, Shard, Store, Submission, SummaryRow, Sweep,
    check_size,
};
use anyhow::{Context, Result, anyhow, ensure};
use clap::Parser;
use forecache_sim::base::quantity::Size;
use forecache_sim::base::read_toml;
use forecache_sim::policy::Spec;
use serde::Serialize;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// Runs a grid of traces, policies, sizes, disks and loads, and resumes where it stopped
#[derive(clap::Args)]
#[command(after_help = r#"Example:
  analyzer sweep plan.toml

where plan.toml holds, with paths from its own folder:
  traces = ["build.trace.zst", "hm_0.csv.gz"]
  policies = ["arc", "adaptive:levels={1,2,4}"]
  sizes = ["64MiB", "10%"]
  disks = ["hdd", "ssd"]
  loads = [1, 2]
  [options]                  # of compare; each list is one more axis
  warmup = "10%""#)]
pub struct Args {
    /// The plan, in TOML
    plan: PathBuf,
    /// The Parquet file to write [default: the plan's `output`, or its name with .parquet]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Check the plan and count what is left to do
    #[arg(long)]
    dry_run: bool,
    /// Where the cells run
    #[arg(long, default_value = "local", action = clap::ArgAction::Set, value_parser = one_of(&[("local", false), ("slurm", true)]))]
    executor: bool,
    /// Run only this share of the cells. The same command without it merges them
    #[arg(long, value_name = "I/N", value_parser = Shard::parse, conflicts_with = "executor")]
    shard: Option<Shard>,
    /// How often a failed Slurm task is submitted again
    #[arg(long, value_name = "N", default_value = "2")]
    retries: u8,
    /// Pass an option on, as in --sbatch=--partition=long
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    summary: Output,
}

/// What a plan's options can set.
#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Variant {
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    simulation: Simulation,
}

pub fn run(args: &Args) -> Result<()> {
    let (file, plan): (PlanFile, _) = (read_toml(&args.plan)?, std::path::absolute(&args.plan)?);
    let folder = plan.parent().unwrap_or(Path::new("/"));
    let named = args
        .output
        .as_deref()
        .map(std::path::absolute)
        .transpose()?
        .or(file.output.as_ref().map(|name| folder.join(name)));
    let output = named.unwrap_or_else(|| plan.with_extension("parquet"));
    std::env::set_current_dir(folder)?;
    // A fault in the plan is bad input, even where the same option would be bad usage.
    let sweep = resolve(&file, Store::beside(&output))
        .map_err(|error| anyhow!("{}: {error:#}", args.plan.display()))?;

    let hashed = SystemTime::now();
    let jobs = sweep.jobs(args.shard.unwrap_or(Shard::ALL))?;
    let (cells, left) = (jobs.len(), jobs.iter().filter(|job| !job.is_done()).count());
    if args.dry_run {
        let (document, tally) = tally(cells, left, "to run", 0);
        return document.print(args.summary.format, &tally, &[tally]);
    }

    sweep.store.create()?;
    let Limits { jobs: threads, memory } = args.limits;
    let submission = Submission {
        plan: &plan,
        output: &output,
        threads: threads.unwrap_or(1),
        memory,
        retries: args.retries.into(),
        sbatch_options: &args.sbatch,
    };
    let run_what_is_left = || match args.executor {
        true => sweep.run_on_slurm(&jobs, &submission),
        false => sweep.run_here(&jobs, hashed, threads, memory),
    };
    run_what_is_left()?;
    let outdated = if args.shard.is_none() { sweep.drop_outdated(&jobs)? } else { 0 };
    if outdated > 0 {
        run_what_is_left()?;
    }
    let (mut document, tally) = tally(cells, left + outdated, "run now", left + outdated);
    if args.shard.is_some() {
        return document.print(args.summary.format, &tally, &[tally]);
    }
    let (results, summary) = sweep.merge(&jobs)?;
    super::outputs::check(&output, super::outputs::Content::Other, &[])?;
    write_whole(&output, |out| Frame::of(&results)?.write_parquet(out))?;
    if let warned @ 1.. = results.iter().filter(|cell| !cell.warnings.is_empty()).count() {
        console::warn(&format!(
            "{warned} of {cells} cells have warnings; read that column of the results"
        ));
    }
    document.table(&summary, SUMMARY_COLUMNS)?;
    document.text(format!(
        "Each figure is over LRU's, as a geometric mean across the traces. Every cell is in {}.",
        output.display()
    ));
    let merged = Merged { tally, output: output.to_string_lossy().into(), summary, results };
    document.print(args.summary.format, &merged, &merged.summary)
}

#[derive(Clone, Copy, Serialize)]
struct Tally {
    cells: usize,
    already_done: usize,
    ran: usize,
}

#[derive(Serialize)]
struct Merged {
    #[serde(flatten)]
    tally: Tally,
    output: String,
    summary: Vec<SummaryRow>,
    results: Vec<SavedCell>,
}

fn tally(cells: usize, left: usize, fate: &str, ran: usize) -> (Document, Tally) {
    let (mut document, already_done) = (Document::default(), cells - left);
    document.text(format!("{cells} cells: {already_done} already done, {left} {fate}."));
    (document, Tally { cells, already_done, ran })
}

fn resolve(file: &PlanFile, store: Store) -> Result<Sweep> {
    ensure!(
        !file.traces.is_empty() && !file.sizes.is_empty(),
        "it needs at least one trace and one size"
    );
    let sizes = file
        .sizes
        .iter()
        .map(|text| Ok((text.clone(), Size::parse(text)?)))
        .collect::<Result<Vec<_>>>()?;
    let (variants, policies) = (file.variants()?, file.policies()?);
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
        for options in &variants {
            let variant = Variant::try_parse_from(options).map_err(|error| {
                anyhow!(
                    "{}",
                    error
                        .to_string()
                        .lines()
                        .next()
                        .unwrap_or_default()
                        .trim_start_matches("error: ")
                )
            })?;
            let plan = variant.simulation.plan()?;
            let mut policies = options::policies(&policies, &plan)?;
            if policies.iter().all(|policy| !policy.is_plain_lru()) {
                policies.insert(0, Spec::known("lru"));
            }
            let (source, files) =
                (variant.reading.source(paths.clone())?, variant.simulation.files());
            groups.push(Group { source, plan, options: options.clone(), files, policies });
        }
    }
    Ok(Sweep { groups, sizes, store })
}
