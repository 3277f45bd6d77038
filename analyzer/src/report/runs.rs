//! The runs of a study as people read them: what was replayed, a table, and notes.

use super::{Column, Show, Table, column};
use anyhow::Result;
use forecache_sim::base::quantity::{ratio, show_bytes};
use forecache_sim::policy::Knowledge;
use forecache_sim::study::{Cell, RunResult, Study};
use forecache_sim::workload::Replay;
use serde::Serialize;

const COLUMNS: &[Column] = &[
    column("policy", "policy", Show::Text),
    column("knowledge", "knows", Show::Text),
    column("cache_bytes", "cache", Show::Bytes),
    column("hit_ratio", "hit ratio", Show::Percent),
    column("late_ratio", "late", Show::Percent),
    column("stall_s", "stall", Show::Seconds),
    column("elapsed_s", "elapsed", Show::Seconds),
    column("mean_response_ms", "mean response", Show::Milliseconds),
    column("mean_read_response_ms", "read", Show::Milliseconds),
    column("mean_write_response_ms", "write", Show::Milliseconds),
    column("p99_response_ms", "p99", Show::Milliseconds),
    column("io_overhead", "I/O overhead", Show::Times),
    column("byte_overhead", "byte overhead", Show::Times),
    column("prefetch_accuracy", "accuracy", Show::Percent),
    column("prefetch_coverage", "coverage", Show::Percent),
    column("note", "note", Show::Text),
];

/// The note on the best run of its class.
pub(super) const BEST: &str = "best";

#[derive(Serialize)]
struct Row {
    #[serde(flatten)]
    run: RunResult,
    late_ratio: Option<f64>,
    note: Option<&'static str>,
}

/// In the order in which a narrow terminal goes without them.
const SPARE_CLOSED: &[&str] =
    &["prefetch_coverage", "prefetch_accuracy", "byte_overhead", "late_ratio", "stall_s"];
const SPARE_OPEN: &[&str] = &[
    "elapsed_s",
    "stall_s",
    "prefetch_coverage",
    "prefetch_accuracy",
    "byte_overhead",
    "mean_write_response_ms",
    "mean_read_response_ms",
    "late_ratio",
    "p99_response_ms",
];

/// Lists the runs by size, and within a size with the classes of knowledge apart.
pub fn run_table(study: &Study, cells: &[Cell]) -> Result<Table> {
    let mut cells: Vec<&Cell> = cells.iter().collect();
    cells.sort_by_key(|cell| (cell.capacity, cell.policy.knowledge() as u8));
    table_of(study, &cells, false)
}

/// A heading and a table for each size, in which each class of knowledge has its best run first.
pub fn rankings(study: &Study, cells: &[Cell]) -> Result<Vec<(String, Table)>> {
    let (metric, world, mut cells) =
        (study.metric(), &study.workload.metadata, cells.iter().collect::<Vec<_>>());
    cells.sort_by(|one, other| metric.of(&one.outcome).total_cmp(&metric.of(&other.outcome)));
    cells.sort_by_key(|cell| {
        (cell.capacity, cell.policy.knowledge() as u8, cell.outcome.is_saturated())
    });
    let ranking = |cells: &[&Cell]| {
        let (size, share) =
            (cells[0].capacity, cells[0].capacity as f64 / world.footprint.blocks() as f64);
        let share = if share <= 1.0 {
            format!(" ({:.0}% of the footprint)", share * 100.0)
        } else {
            String::new()
        };
        let heading = format!(
            "With {} of cache{share}, by {}:",
            show_bytes(world.block_size * size),
            metric.names().1
        );
        Ok((heading, table_of(study, cells, true)?))
    };
    cells.chunk_by(|one, next| one.capacity == next.capacity).map(ranking).collect()
}

fn table_of(study: &Study, cells: &[&Cell], is_ranked: bool) -> Result<Table> {
    let (timed, open) = (study.settings.is_timed(), study.workload.replay == Replay::Open);
    let mixed = cells
        .iter()
        .map(|cell| cell.outcome.counts)
        .any(|counts| (1..counts.references()).contains(&counts.read_references));
    let mut columns = COLUMNS.to_vec();
    columns.retain(|column| match column.field {
        "mean_response_ms" | "p99_response_ms" => open,
        "mean_read_response_ms" | "mean_write_response_ms" => open && mixed,
        "cache_bytes" => !is_ranked,
        _ => true,
    });
    let figure = |cell: &Cell| study.metric().of(&cell.outcome);
    let is_best = |cell: &Cell| {
        let mut class =
            cells.iter().filter(|other| other.policy.knowledge() == cell.policy.knowledge());
        is_ranked
            && class.clone().count() > 1
            && class.next().is_some_and(|first| figure(first) == figure(cell))
    };
    let row = |cell: &&Cell| {
        let run = study.result(cell);
        let note = if run.saturated { Some("saturated") } else { is_best(cell).then_some(BEST) };
        Row { late_ratio: ratio(run.late_hits, run.references).filter(|_| timed), note, run }
    };
    Ok(Table::of(&cells.iter().map(row).collect::<Vec<_>>(), &columns)?.sparing(if open {
        SPARE_OPEN
    } else {
        SPARE_CLOSED
    }))
}

pub fn introduction(study: &Study) -> String {
    let (workload, settings) = (&study.workload, &study.settings);
    let (world, disks) =
        (&workload.metadata, settings.arrangement.disks * settings.arrangement.arrays);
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
    if study.workload.coarse_times.are_spread() {
        notes.push(
            "Times are whole seconds, so each second's requests are spread evenly over it.".into(),
        );
    }
    if let Some(assumption) = cells.iter().find_map(|cell| cell.policy.assumption()) {
        notes.push(format!("Assumed: {assumption}."));
    }
    notes.extend(study.workload.waits.is_server.then(|| forecache_sim::study::SERVER_NOTE.into()));
    notes.extend(study.fit.as_ref().map(|fit| forecache_sim::study::FitResult::of(fit).sentence()));
    notes
}
