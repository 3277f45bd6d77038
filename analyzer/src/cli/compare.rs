//! `analyzer compare`

use super::options::{Choice, Output, Simulation, Traces, one_of};
use crate::base::quantity::{Usage, show_bytes};
use crate::cache::Knowledge;
use crate::policy::Spec;
use crate::report::{Column, Document, Frame, Record, Show, column, console, record, write_whole};
use crate::study::{Cell, Plan, Study};
use crate::workload::{Replay, Source};
use anyhow::{Context, Result, ensure};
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

pub const COLUMNS: &[Column] = &[
    column("policy", "policy", Show::Text),
    column("knowledge", "knows", Show::Text),
    column("cache_bytes", "cache", Show::Bytes),
    column("hit_ratio", "hit ratio", Show::Percent),
    column("late_ratio", "late", Show::Percent),
    column("stall_s", "stall", Show::Seconds),
    column("elapsed_s", "elapsed", Show::Seconds),
    column("open_mean_ms", "mean response", Show::Milliseconds),
    column("open_read_ms", "read", Show::Milliseconds),
    column("open_write_ms", "write", Show::Milliseconds),
    column("open_p99_ms", "p99", Show::Milliseconds),
    column("io_overhead", "I/O overhead", Show::Times),
    column("byte_overhead", "byte overhead", Show::Times),
    column("prefetch_accuracy", "accuracy", Show::Percent),
    column("prefetch_coverage", "coverage", Show::Percent),
    column("note", "note", Show::Text),
];

const PROCESS_COLUMNS: &[Column] = &[
    column("policy", "policy", Show::Text),
    column("cache_bytes", "cache", Show::Bytes),
    column("shown_trace", "trace", Show::Text),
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

#[derive(Default)]
struct Gathered {
    document: Document,
    results: Vec<Record>,
    processes: Vec<Record>,
    traces: Vec<Record>,
    best: Vec<Record>,
    timeline: Vec<Record>,
}

pub fn run(args: &Args) -> Result<()> {
    let mut plan = args.simulation.plan()?;
    plan.settings.by_process = args.by.is_some() || args.together;
    plan.settings.timeline = args.timeline.is_some();
    plan.settings.save_table = args.save_table.is_some();
    let (policies, source) = (args.choice.policies(&plan)?, args.traces.source()?);
    let traces = if args.merge { vec![source] } else { source.split() };
    let studies: Vec<&[Source]> =
        traces.chunks(if args.together { traces.len() } else { 1 }).collect();
    check(args, &plan, &policies, studies.len())?;

    let mut all = Gathered::default();
    for sources in studies {
        let (mut study, accuracy) = crate::accuracy::load(sources, &plan)?;
        let cells = study.run(&args.choice.grid(&policies, &study)?)?;
        all.add(args, &study, &cells, accuracy.as_ref())?;
        if let Some(path) = &args.save_disk {
            write_whole(path, |out| Ok(out.write_all(study.settings.disk.to_toml().as_bytes())?))?;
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
        write_whole(path, |out| Frame::new(&all.timeline)?.write_csv(out))?;
    }
    let fields = record!({ "results": all.results, "best": all.best, "traces": all.traces });
    all.document.set(fields, if args.by.is_some() { all.processes } else { all.results });
    all.document.print(args.output.format)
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

impl Gathered {
    fn add(
        &mut self,
        args: &Args,
        study: &Study,
        cells: &[Cell],
        accuracy: Option<&crate::accuracy::Verification>,
    ) -> Result<()> {
        let (name, mut shown_processes) = (study.workload.name(), Vec::new());
        for cell in cells {
            let mut result = study.record(cell);
            if study.settings.by_process {
                let processes = study.process_records(cell);
                for process in &processes {
                    let mut row = record!({ "policy": cell.policy.text, "cache_bytes": result["cache_bytes"] });
                    row.extend(process.clone());
                    self.processes.push(row.clone());
                    row.extend(
                        record!({ "shown_trace": args.together.then_some(&process["trace"]) }),
                    );
                    shown_processes.push(row);
                }
                result.extend(record!({ "processes": processes }));
            }
            if !cell.outcome.distributions.is_empty() {
                result.extend(record!({ "distributions": cell.distributions() }));
            }
            self.results.push(result);
            self.timeline.extend(study.timeline_records(cell));
        }
        let cautions = study.cautions(cells);
        cautions.iter().for_each(|caution| console::warn(caution));
        let warnings = [study.warnings(), cautions].concat();
        self.traces.push(record!({
            "trace": name,
            "references": study.workload.references,
            "footprint_bytes": study.workload.world.block_size * study.workload.world.footprint.blocks(),
            "settings": study.settings_record(),
            "disk_fit": study.fit.as_ref().map(|fit| fit.record()),
            "model_error": accuracy.map(|verification| verification.errors()),
            "warnings": warnings,
        }));

        self.document.text(introduction(study));
        self.document.table(&shown(study, cells), COLUMNS)?;
        if args.by.is_some() {
            self.document.table(&shown_processes, PROCESS_COLUMNS)?;
        }
        notes(study, cells)
            .into_iter()
            .chain(accuracy.map(|known| known.sentence()))
            .for_each(|note| self.document.text(note));
        study.conclusion(cells).into_iter().for_each(|sentence| self.document.text(sentence));
        self.best.extend(study.verdict(cells).map(|verdict| verdict.record(&name)));
        Ok(())
    }
}

pub fn introduction(study: &Study) -> String {
    let (workload, settings) = (&study.workload, &study.settings);
    let (world, disks) =
        (&workload.world, settings.arrangement.disks * settings.arrangement.arrays);
    let storage = match (settings.is_timed(), disks) {
        (false, _) => "no clock".into(),
        (_, 1) => format!("{} replay on {}", workload.replay.name(), settings.disk.text),
        _ => format!("{} replay on {disks} x {}", workload.replay.name(), settings.disk.text),
    };
    format!(
        "{}{}: {} references to {} at the {} layer; {storage}; {} layout",
        workload.name(),
        if workload.is_synthetic() { " (synthetic)" } else { "" },
        workload.references,
        show_bytes(world.block_size * world.footprint.blocks()),
        workload.layer.name(),
        world.layout.kind,
    )
}

/// For each size, the classes of knowledge apart.
pub fn shown(study: &Study, cells: &[Cell]) -> Vec<Record> {
    let mut cells: Vec<&Cell> = cells.iter().collect();
    cells.sort_by_key(|cell| (cell.capacity, cell.policy.knowledge() as u8));
    let (timed, open) = (study.settings.is_timed(), study.workload.replay == Replay::Open);
    let row = |cell: &Cell| {
        let (mut row, counts) = (study.record(cell), cell.outcome.counts);
        let mixed = open && (1..counts.references()).contains(&counts.read_references);
        let added = record!({
            "late_ratio": crate::base::quantity::ratio(counts.late_hits, counts.references()).filter(|_| timed),
            "open_mean_ms": open.then_some(&row["mean_response_ms"]),
            "open_read_ms": mixed.then_some(&row["mean_read_response_ms"]),
            "open_write_ms": mixed.then_some(&row["mean_write_response_ms"]),
            "open_p99_ms": open.then_some(&row["p99_response_ms"]),
            "note": (row["saturated"] == true).then_some("saturated"),
        });
        row.extend(added);
        row
    };
    cells.into_iter().map(row).collect()
}

pub fn notes(study: &Study, cells: &[Cell]) -> Vec<String> {
    let knows = |knowledge| cells.iter().any(|cell| cell.policy.knowledge() == knowledge);
    let mut notes = Vec::new();
    if knows(Knowledge::Hinted) {
        notes.push(format!(
            "Hinted policies are told of future reads, by --hints {}.",
            study.settings.hints.text
        ));
    }
    if study.settings.is_timed()
        && study.workload.sources.iter().any(|(_, header, _)| header.untimed)
    {
        notes.push(
            "The trace has no times, so the time between its requests is assumed, by --think."
                .into(),
        );
    }
    if study.workload.seconds.are_spread() {
        notes.push(
            "Times are whole seconds, so each second's requests are spread evenly over it.".into(),
        );
    }
    if let Some(assumption) = cells.iter().find_map(|cell| cell.policy.assumption()) {
        notes.push(format!("Assumed: {assumption}."));
    }
    notes.extend(study.fit.as_ref().map(|fit| fit.sentence()));
    notes
}
