//! `analyzer compare`

use super::options::{Choice, Output, Simulation, Traces, one_of};
use super::outputs::{self, Content};
use super::usage::Usage;
use crate::report::{
    Best, Column, Document, Frame, Show, Verdict, column, console, introduction, notes, rankings,
    run_table, write_whole,
};
use anyhow::{Context, Result, ensure};
use forecache_formats::Bytes;
use forecache_sim::policy::Spec;
use forecache_sim::study::{
    Cell, FitResult, ModelError, Plan, ProcessResult, RunResult, RunSettings, Study, Verification,
};
use forecache_sim::workload::{Replay, Source};
use indexmap::IndexMap;
use serde::Serialize;
use std::path::PathBuf;

/// Replays traces through policies and cache sizes on a simulated disk
#[derive(clap::Args)]
#[command(after_help = "Examples:
  analyzer compare build.trace.zst
  analyzer compare build.trace.zst --policy lru,arc+readahead --cache-size 64MiB,10% --disk ssd")]
pub struct Args {
    #[command(flatten)]
    choice: Choice,
    /// Run the traces at the same time, against one cache and one array
    #[arg(long, conflicts_with = "merge")]
    together: bool,
    /// Read the files as parts of one trace, merged by time
    #[arg(long)]
    merge: bool,
    /// Also show who gained and who paid
    #[arg(long, value_parser = one_of(&[("process", ())]))]
    by: Option<()>,
    /// Write each run's inner state over time, as CSV
    #[arg(long, value_name = "FILE")]
    timeline: Option<PathBuf>,
    /// Write the table that adaptive has learnt
    #[arg(long, value_name = "FILE")]
    save_table: Option<PathBuf>,
    /// Write the disk model as a TOML file for --disk
    #[arg(long, value_name = "FILE")]
    save_disk: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
    #[command(flatten)]
    simulation: Simulation,
}

const PROCESS_COLUMNS: &[Column] = &[
    column("policy", "policy", Show::Text),
    column("cache_bytes", "cache", Show::Bytes),
    column("trace", "trace", Show::Text),
    column("comm", "process", Show::Text),
    column("pid", "pid", Show::Number),
    column("hit_ratio", "hit ratio", Show::Percent),
    column("compute_s", "compute", Show::Seconds),
    column("driver_s", "driver", Show::Seconds),
    column("stall_s", "stall", Show::Seconds),
    column("finished_s", "finished", Show::Seconds),
    column("misses_saved", "misses saved on LRU", Show::Number),
    column("stall_saved_s", "stall saved on LRU", Show::Seconds),
];

/// What the JSON holds.
#[derive(Default, Serialize)]
struct Comparison {
    results: Vec<Detailed>,
    best: Vec<Best>,
    traces: Vec<Described>,
}

#[derive(Serialize)]
struct Detailed {
    #[serde(flatten)]
    run: RunResult,
    #[serde(skip_serializing_if = "Option::is_none")]
    processes: Option<Vec<ProcessResult>>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    distributions: IndexMap<&'static str, Vec<(f64, u64)>>,
}

#[derive(Serialize)]
struct Described {
    trace: String,
    references: u64,
    footprint_bytes: Bytes,
    settings: RunSettings,
    disk_fit: Option<FitResult>,
    model_error: Option<ModelError>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct ProcessRow<'a> {
    policy: &'a str,
    cache_bytes: Bytes,
    #[serde(flatten)]
    process: &'a ProcessResult,
}

fn process_rows(results: &[Detailed]) -> Vec<ProcessRow<'_>> {
    let rows = results.iter().flat_map(|Detailed { run, processes, .. }| {
        let (policy, cache_bytes) = (&run.policy, run.cache_bytes);
        processes.iter().flatten().map(move |process| ProcessRow { policy, cache_bytes, process })
    });
    rows.collect()
}

pub fn run(args: &Args) -> Result<()> {
    let mut plan = args.simulation.plan()?;
    plan.settings.by_process = args.by.is_some() || args.together;
    plan.settings.timeline = args.timeline.is_some();
    plan.settings.save_table = args.save_table.is_some();
    let (policies, source) = (args.choice.policies(&plan)?, args.traces.source()?);
    for path in [&args.timeline, &args.save_table, &args.save_disk].into_iter().flatten() {
        outputs::check(path, Content::Other, &source.paths)?;
    }
    let traces = if args.merge { vec![source] } else { source.split() };
    let studies: Vec<&[Source]> =
        traces.chunks(if args.together { traces.len() } else { 1 }).collect();
    check(args, &plan, &policies, studies.len())?;

    let (mut all, mut document, mut timeline) =
        (Comparison::default(), Document::default(), Vec::new());
    console::expect_tasks(studies.iter().flat_map(|sources| sources.iter().map(|_| 1).chain([8])));
    for sources in studies {
        let mut study = Study::load(sources, &plan)?;
        let accuracy = study.verify(None).ok();
        let cells = study.run(&args.choice.grid(&policies, &plan, &study)?)?;
        all.add(args, &study, &cells, accuracy.as_ref(), &mut document)?;
        timeline.extend(cells.iter().flat_map(|cell| study.timeline(cell)));
        if let Some(path) = &args.save_disk {
            write_whole(
                path,
                |out| Ok(out.write_all(study.disk_to_save()?.to_toml().as_bytes())?),
            )?;
        }
        if let Some(path) = &args.save_table {
            let table = cells
                .iter()
                .find_map(|cell| cell.outcome.table.as_ref())
                .context("no run kept a table")?;
            write_whole(path, |out| Ok(serde_json::to_writer(out, table)?))?;
        }
    }
    if let Some(path) = &args.timeline {
        write_whole(path, |out| Ok(out.write_all(Frame::of(&timeline)?.to_csv()?.as_bytes())?))?;
    }
    match args.by {
        Some(()) => document.print(args.output.format, &all, &process_rows(&all.results)),
        None => document.print(args.output.format, &all, &all.results),
    }
}

fn check(args: &Args, plan: &Plan, policies: &[Spec], studies: usize) -> Result<()> {
    let refuse = |message: &str| Usage(message.into());
    let tables = studies
        * args.choice.cache_size.len()
        * policies.iter().filter(|policy| policy.uses("adaptive")).count();
    ensure!(
        args.save_table.is_none() || tables == 1,
        refuse("--save-table needs one trace, one --cache-size and one adaptive --policy")
    );
    ensure!(args.save_disk.is_none() || studies == 1, refuse("--save-disk needs one trace"));
    let interleaves = plan.settings.is_timed() && plan.options.replay != Some(Replay::Open);
    ensure!(
        !args.together || interleaves,
        refuse("--together needs closed replay on a disk with a clock")
    );
    Ok(())
}

impl Comparison {
    fn add(
        &mut self,
        args: &Args,
        study: &Study,
        cells: &[Cell],
        accuracy: Option<&Verification>,
        document: &mut Document,
    ) -> Result<()> {
        let earlier = self.results.len();
        self.results.extend(cells.iter().map(|cell| {
            Detailed {
                run: study.result(cell),
                processes: study.settings.by_process.then(|| study.process_results(cell)),
                distributions: cell
                    .outcome
                    .distributions
                    .iter()
                    .map(|each| (each.name, each.bins.clone()))
                    .collect(),
            }
        }));
        let cautions = study.cautions(cells);
        cautions.iter().for_each(|caution| console::warn(caution));
        let world = &study.workload.metadata;
        self.traces.push(Described {
            trace: study.workload.name(),
            references: study.workload.references,
            footprint_bytes: world.block_size * world.footprint.blocks(),
            settings: study.run_settings(),
            disk_fit: study.fit.as_ref().map(|fit| fit.result()),
            model_error: accuracy.map(Verification::errors),
            warnings: [study.warnings(), cautions].concat(),
        });

        document.text(introduction(study));
        if args.choice.policy.is_empty() {
            for (heading, table) in rankings(study, cells)? {
                document.text(heading);
                document.add(table);
            }
        } else {
            document.add(run_table(study, cells)?);
        }
        if args.by.is_some() {
            let mut columns = PROCESS_COLUMNS.to_vec();
            columns.retain(|column| args.together || column.field != "trace");
            document.table(&process_rows(&self.results[earlier..]), &columns)?;
        }
        let shown = accuracy
            .filter(|_| args.simulation.is_as_recorded() && args.choice.cache_size.is_empty());
        let notes = notes(study, cells).into_iter().chain(shown.map(Verification::sentence));
        notes.for_each(|note| document.text(note));
        if let Some(Verdict { best, sentence }) = Verdict::of(study, cells)? {
            document.text(sentence);
            self.best.extend(best);
        }
        Ok(())
    }
}
