//! `analyzer compare`

use super::args::{self, FormatArg, GridArgs, TraceArgs, one_of};
use super::outputs::{self, OutputKind};
use super::usage::UsageError;
use crate::report::{
    BestPolicy, Column, Document, Frame, Unit, Verdict, column, console, introduction, notes,
    rankings, run_table, write_atomically,
};
use anyhow::{Context, Result, ensure};
use forecache_formats::Bytes;
use forecache_sim::RunResult;
use forecache_sim::unstable::{
    Cell, FitResult, ModelError, OptionValues, Plan, ProcessResult, Replay, RunSettings, Source,
    Spec, Study, TimelinePoint, UserOverrides, Verification, disk_to_save,
};
use indexmap::IndexMap;
use serde::Serialize;
use std::path::PathBuf;

/// Compares cache policies and cache sizes by replaying traces on a simulated disk
#[derive(clap::Args)]
#[command(after_help = "Examples:
  analyzer compare build.trace.zst
  analyzer compare build.trace.zst --policy lru,arc+readahead --cache-size 64MiB,10% --disk ssd")]
pub struct CompareArgs {
    #[command(flatten)]
    grid: GridArgs,
    /// Replay the traces concurrently, sharing one cache and one disk array
    #[arg(long, conflicts_with = "merge")]
    together: bool,
    /// Read the files as parts of one trace, merged by time
    #[arg(long)]
    merge: bool,
    /// Also break the results down by process, with each one's gain or loss relative to LRU
    #[arg(long, value_parser = one_of(&[("process", ())]))]
    by: Option<()>,
    /// Write each policy's internal state over time, as CSV
    #[arg(long, value_name = "FILE")]
    timeline: Option<PathBuf>,
    /// Write the prediction table that the adaptive policy has learned, for --load-table
    #[arg(long, value_name = "FILE")]
    save_table: Option<PathBuf>,
    /// Write the disk model as a TOML file for --disk
    #[arg(long, value_name = "FILE")]
    save_disk: Option<PathBuf>,
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

const PROCESS_COLUMNS: &[Column] = &[
    column("policy", "policy", Unit::Text),
    column("cache_bytes", "cache", Unit::Bytes),
    column("trace", "trace", Unit::Text),
    column("comm", "process", Unit::Text),
    column("pid", "pid", Unit::Number),
    column("hit_ratio", "hit ratio", Unit::Percent),
    column("compute_s", "compute", Unit::Seconds),
    column("driver_s", "driver", Unit::Seconds),
    column("stall_s", "stall", Unit::Seconds),
    column("finished_s", "finished", Unit::Seconds),
    column("misses_saved", "misses saved vs LRU", Unit::Number),
    column("stall_saved_s", "stall saved vs LRU", Unit::Seconds),
];

/// The JSON output.
#[derive(Default, Serialize)]
struct Comparison {
    results: Vec<DetailedResult>,
    best: Vec<BestPolicy>,
    traces: Vec<TraceDetails>,
}

#[derive(Serialize)]
struct DetailedResult {
    #[serde(flatten)]
    run: RunResult,
    #[serde(skip_serializing_if = "Option::is_none")]
    processes: Option<Vec<ProcessResult>>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    distributions: IndexMap<&'static str, Vec<(f64, u64)>>,
}

#[derive(Serialize)]
struct TraceDetails {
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

fn process_rows(results: &[DetailedResult]) -> Vec<ProcessRow<'_>> {
    let rows = results.iter().flat_map(|DetailedResult { run, processes, .. }| {
        let row =
            |process| ProcessRow { policy: &run.policy, cache_bytes: run.cache_bytes, process };
        processes.iter().flatten().map(row)
    });
    rows.collect()
}

pub fn run(args: &CompareArgs, options: &OptionValues) -> Result<()> {
    let mut plan = Plan::new(options)?;
    plan.settings.by_process = args.by.is_some() || args.together;
    plan.settings.timeline = args.timeline.is_some();
    plan.settings.save_table = args.save_table.is_some();
    let policies = args::policies(&args.grid.policy, &plan)?;

    let source = args.traces.source(options)?;
    for path in [&args.timeline, &args.save_table, &args.save_disk].into_iter().flatten() {
        outputs::check(path, OutputKind::Other, &source.paths)?;
    }
    let traces = if args.merge { vec![source] } else { source.split() };
    let studies: Vec<&[Source]> =
        traces.chunks(if args.together { traces.len() } else { 1 }).collect();
    check(args, &plan, &policies, studies.len())?;

    let mut all = Comparison::default();
    let mut document = Document::default();
    let mut timeline = Vec::new();
    // For the progress bar, replaying is taken to be eight times as long as reading one trace.
    console::expect_tasks(studies.iter().flat_map(|sources| sources.iter().map(|_| 1).chain([8])));
    for sources in studies {
        let mut study = Study::load(sources, &plan)?;
        let verification = Verification::of(&mut study, None).ok();
        let cells = args.grid.grid(&policies, &plan, &study, options)?.run(&mut study)?;
        all.add(args, &plan, &study, &cells, verification.as_ref(), &mut document)?;
        timeline.extend(cells.iter().flat_map(|cell| TimelinePoint::all(&study, cell)));

        if let Some(path) = &args.save_disk {
            let model = disk_to_save(&study)?.to_toml();
            write_atomically(path, |out| Ok(out.write_all(model.as_bytes())?))?;
        }
        if let Some(path) = &args.save_table {
            let table = cells.iter().find_map(|cell| cell.outcome.table.as_ref());
            let table = table.context("no run produced a table")?;
            write_atomically(path, |out| Ok(serde_json::to_writer(out, table)?))?;
        }
    }

    if let Some(path) = &args.timeline {
        write_atomically(path, |out| {
            Ok(out.write_all(Frame::from_rows(&timeline)?.to_csv()?.as_bytes())?)
        })?;
    }
    match args.by {
        Some(()) => document.print(args.output.format, &all, &process_rows(&all.results)),
        None => document.print(args.output.format, &all, &all.results),
    }
}

fn check(args: &CompareArgs, plan: &Plan, policies: &[Spec], studies: usize) -> Result<()> {
    let refuse = |message: &str| UsageError(message.into());
    let tables = studies
        * args.grid.cache_size.len()
        * policies.iter().filter(|policy| policy.uses("adaptive")).count();
    ensure!(
        args.save_table.is_none() || tables == 1,
        refuse("--save-table needs one trace, one --cache-size and one adaptive --policy")
    );
    ensure!(args.save_disk.is_none() || studies == 1, refuse("--save-disk needs one trace"));
    let interleaves = plan.settings.is_timed() && plan.options.replay != Some(Replay::Open);
    ensure!(
        !args.together || interleaves,
        refuse("--together needs closed-loop replay and a --disk other than none")
    );
    Ok(())
}

/// Whether the runs simulate the recorded machine with nothing changed.
fn is_as_recorded(plan: &Plan) -> bool {
    plan.recorded == Some(UserOverrides::default())
        && plan.settings.load == 1.0
        && plan.settings.cpus.is_none()
        && plan.settings.writes.buffer.is_none()
}

impl Comparison {
    fn add(
        &mut self,
        args: &CompareArgs,
        plan: &Plan,
        study: &Study,
        cells: &[Cell],
        verification: Option<&Verification>,
        document: &mut Document,
    ) -> Result<()> {
        let earlier = self.results.len();
        for cell in cells {
            let distributions = cell.outcome.distributions.iter();
            self.results.push(DetailedResult {
                run: study.result(cell),
                processes: study.settings.by_process.then(|| ProcessResult::all(study, cell)),
                distributions: distributions.map(|each| (each.name, each.bins.clone())).collect(),
            });
        }

        let warnings = study.run_warnings(cells);
        warnings.iter().for_each(|warning| console::warn(warning));
        let metadata = &study.workload.metadata;
        self.traces.push(TraceDetails {
            trace: study.workload.name(),
            references: study.workload.references,
            footprint_bytes: metadata.block_size * metadata.footprint.blocks(),
            settings: RunSettings::of(study),
            disk_fit: study.fit.as_ref().map(|fit| fit.result.clone()),
            model_error: verification.map(Verification::errors),
            warnings: [study.trace_warnings(), warnings].concat(),
        });

        document.text(introduction(study));
        if args.grid.policy.is_empty() {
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

        // The model's error is printed only next to the replay that it was measured on.
        let shown =
            verification.filter(|_| is_as_recorded(plan) && args.grid.cache_size.is_empty());
        let notes = notes(study, cells).into_iter().chain(shown.map(Verification::sentence));
        notes.for_each(|note| document.text(note));
        if let Some(Verdict { best, sentence }) = Verdict::of(study, cells)? {
            document.text(sentence);
            self.best.extend(best);
        }
        Ok(())
    }
}
