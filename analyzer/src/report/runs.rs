//! Presents the runs of a study: a line on what was simulated, tables of results, and notes.

use super::table::{BEST_ROW_NOTE, Column, Table, column};
use super::unit::Unit;
use anyhow::Result;
use forecache_sim::RunResult;
use forecache_sim::unstable::{Cell, Knowledge, Replay, SERVER_NOTE, Study, ratio, show_bytes};
use serde::Serialize;

const COLUMNS: &[Column] = &[
    column("policy", "policy", Unit::Text),
    column("knowledge", "class", Unit::Text),
    column("cache_bytes", "cache", Unit::Bytes),
    column("hit_ratio", "hit ratio", Unit::Percent),
    column("late_ratio", "late hits", Unit::Percent),
    column("stall_s", "stall", Unit::Seconds),
    column("elapsed_s", "elapsed", Unit::Seconds),
    column("mean_response_ms", "mean latency", Unit::Milliseconds),
    column("mean_read_response_ms", "read latency", Unit::Milliseconds),
    column("mean_write_response_ms", "write latency", Unit::Milliseconds),
    column("p99_response_ms", "p99 latency", Unit::Milliseconds),
    column("io_overhead", "I/Os vs LRU", Unit::Ratio),
    column("byte_overhead", "bytes vs LRU", Unit::Ratio),
    column("prefetch_accuracy", "prefetch accuracy", Unit::Percent),
    column("prefetch_coverage", "prefetch coverage", Unit::Percent),
    column("note", "note", Unit::Text),
];

/// The columns that a narrow terminal drops after a closed-loop replay, least important first.
const OPTIONAL_IN_CLOSED_LOOP: &[&str] =
    &["prefetch_coverage", "prefetch_accuracy", "byte_overhead", "late_ratio", "stall_s"];
/// Likewise after an open-loop replay.
const OPTIONAL_IN_OPEN_LOOP: &[&str] = &[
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

#[derive(Serialize)]
struct RunRow {
    #[serde(flatten)]
    run: RunResult,
    late_ratio: Option<f64>,
    note: Option<&'static str>,
}

/// Lists the runs by cache size, and then by policy class: online, hinted or oracle.
pub fn run_table(study: &Study, cells: &[Cell]) -> Result<Table> {
    let mut cells: Vec<&Cell> = cells.iter().collect();
    cells.sort_by_key(|cell| (cell.capacity, cell.policy.knowledge() as u8));
    build_table(study, &cells, false)
}

/// Returns a heading and a table for each cache size. Each policy class is sorted best first.
pub fn rankings(study: &Study, cells: &[Cell]) -> Result<Vec<(String, Table)>> {
    let metric = study.metric();
    let mut cells: Vec<&Cell> = cells.iter().collect();
    cells.sort_by(|a, b| metric.of(&a.outcome).total_cmp(&metric.of(&b.outcome)));
    cells.sort_by_key(|cell| {
        (cell.capacity, cell.policy.knowledge() as u8, cell.outcome.is_saturated())
    });

    let ranking = |cells: &[&Cell]| {
        Ok((ranking_heading(study, cells[0].capacity), build_table(study, cells, true)?))
    };
    cells.chunk_by(|a, b| a.capacity == b.capacity).map(ranking).collect()
}

fn ranking_heading(study: &Study, capacity: u64) -> String {
    let metadata = &study.workload.metadata;
    let fraction = capacity as f64 / metadata.footprint.blocks() as f64;
    let relative_size = if fraction <= 1.0 {
        format!(" ({:.0}% of the footprint)", fraction * 100.0)
    } else {
        String::new()
    };
    format!(
        "With {} of cache{relative_size}, ranked by {}:",
        show_bytes(metadata.block_size * capacity),
        study.metric().names().1
    )
}

/// If `is_ranked`, the cells have one cache size and are sorted best first within each class.
fn build_table(study: &Study, cells: &[&Cell], is_ranked: bool) -> Result<Table> {
    let is_open_loop = study.workload.replay == Replay::Open;
    let has_reads_and_writes = cells
        .iter()
        .map(|cell| cell.outcome.counts)
        .any(|counts| (1..counts.references()).contains(&counts.read_references));
    let mut columns = COLUMNS.to_vec();
    columns.retain(|column| match column.field {
        "mean_response_ms" | "p99_response_ms" => is_open_loop,
        "mean_read_response_ms" | "mean_write_response_ms" => is_open_loop && has_reads_and_writes,
        "cache_bytes" => !is_ranked,
        _ => true,
    });

    let score = |cell: &Cell| study.metric().of(&cell.outcome);
    let is_best_of_class = |cell: &Cell| {
        let mut class =
            cells.iter().filter(|other| other.policy.knowledge() == cell.policy.knowledge());
        class.clone().count() > 1 && class.next().is_some_and(|best| score(best) == score(cell))
    };
    let row = |cell: &&Cell| {
        let run = study.result(cell);
        let late_ratio = ratio(run.late_hits, run.references).filter(|_| study.settings.is_timed());
        let note = if run.saturated {
            Some("saturated")
        } else {
            (is_ranked && is_best_of_class(cell)).then_some(BEST_ROW_NOTE)
        };
        RunRow { run, late_ratio, note }
    };

    let rows: Vec<RunRow> = cells.iter().map(row).collect();
    let optional = if is_open_loop { OPTIONAL_IN_OPEN_LOOP } else { OPTIONAL_IN_CLOSED_LOOP };
    Ok(Table::new(&rows, &columns)?.with_optional_fields(optional))
}

/// Describes the workload and the simulated storage in one line, with no full stop.
pub fn introduction(study: &Study) -> String {
    let workload = &study.workload;
    let settings = &study.settings;
    let metadata = &workload.metadata;

    let replay = if workload.replay == Replay::Open { "open-loop" } else { "closed-loop" };
    let storage = match settings.array.total_disks() {
        _ if !settings.is_timed() => "untimed replay with no disk".into(),
        1 => format!("{replay} replay on {}", settings.disk.text),
        disks => format!("{replay} replay on {disks} x {}", settings.disk.text),
    };
    format!(
        "{}{}: {} block references to {} of data at the {} layer; {storage}; {} disk layout",
        workload.name(),
        if workload.is_synthetic() { " (synthetic)" } else { "" },
        workload.references,
        show_bytes(metadata.block_size * metadata.footprint.blocks()),
        workload.layer.name(),
        metadata.layout.kind,
    )
}

/// Lists the assumptions that a reader needs to know in order to interpret the results.
pub fn notes(study: &Study, cells: &[Cell]) -> Vec<String> {
    let mut notes = Vec::new();
    if cells.iter().any(|cell| cell.policy.knowledge() == Knowledge::Hinted) {
        notes.push(format!(
            "Hinted policies are told about future reads in advance (--hints {}).",
            study.settings.hints.text
        ));
    }
    if study.settings.is_timed()
        && study.workload.sources.iter().any(|(_, header, _)| header.untimed)
    {
        notes.push(
            "The trace has no timestamps, so the time between requests is taken from --think."
                .into(),
        );
    }
    if study.workload.coarse_times.are_spread() {
        notes.push(
            "The trace's timestamps are whole seconds, so the requests of each second are spread \
             evenly across it."
                .into(),
        );
    }
    if let Some(assumption) = cells.iter().find_map(|cell| cell.policy.assumption()) {
        notes.push(format!("These results assume {assumption}."));
    }
    notes.extend(study.workload.waits.is_server.then(|| SERVER_NOTE.into()));
    notes.extend(study.fit.as_ref().map(|fit| fit.result.sentence()));
    notes
}
