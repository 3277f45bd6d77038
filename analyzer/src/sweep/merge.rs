//! Loads the saved cells (one run each) of a sweep, and summarises them across traces.

use super::{SavedCell, Sweep, SweepCell, store};
use crate::report::{Column, Frame, RunsWithLru, Unit, column, geometric_mean};
use anyhow::Result;
use serde::Serialize;

pub const SUMMARY_COLUMNS: &[Column] = &[
    column("options", "options", Unit::Text),
    column("size", "size", Unit::Text),
    column("policy", "policy", Unit::Text),
    column("knowledge", "knowledge", Unit::Text),
    column("traces", "traces", Unit::Number),
    column("misses", "misses", Unit::Ratio),
    column("stall", "stall", Unit::Ratio),
    column("elapsed", "elapsed", Unit::Ratio),
    column("mean_response", "mean latency", Unit::Ratio),
    column("io_overhead", "I/Os vs LRU", Unit::Ratio),
    column("byte_overhead", "bytes vs LRU", Unit::Ratio),
    column("saturated", "saturated", Unit::Number),
];

const OPERATIONS: &[&str] = &["disk_reads", "disk_writes"];
const BYTES: &[&str] = &["disk_read_bytes", "disk_write_bytes"];

/// One policy at one size under one set of options: its ratios to LRU, over all traces.
#[derive(Serialize)]
pub struct SummaryRow {
    options: Option<String>,
    size: Option<String>,
    policy: Option<String>,
    knowledge: Option<String>,
    traces: usize,
    misses: Option<f64>,
    stall: Option<f64>,
    elapsed: Option<f64>,
    mean_response: Option<f64>,
    io_overhead: Option<f64>,
    byte_overhead: Option<f64>,
    saturated: usize,
}

fn load_all(cells: &[SweepCell]) -> Result<Vec<SavedCell>> {
    cells.iter().map(|cell| store::load(&cell.path)).collect()
}

/// Deletes the cells that an earlier plan ran with a different number of drives, and returns how
/// many there were. The number that `fit_drives` chooses depends on the plan's cache sizes.
pub fn remove_outdated(sweep: &Sweep, cells: &[SweepCell]) -> Result<usize> {
    let sizes = sweep.size_list();
    let mut removed = 0;
    for cells in cells.chunk_by(|one, next| one.group == next.group) {
        let saved = load_all(cells)?;
        let Some(current) = saved.iter().find(|saved| saved.plan_sizes == sizes) else { continue };
        for (cell, saved) in cells.iter().zip(&saved) {
            if saved.run.disks != current.run.disks {
                std::fs::remove_file(&cell.path)?;
                removed += 1;
            }
        }
    }
    Ok(removed)
}

/// Returns the result of every cell, with its overheads relative to LRU filled in, and the summary.
pub fn merge(sweep: &Sweep, all: &[SweepCell]) -> Result<(Vec<SavedCell>, Vec<SummaryRow>)> {
    let mut cells = load_all(all)?;
    let is_lru = |cell: &SweepCell| sweep.groups[cell.group].policies[cell.policy].is_plain_lru();
    let lru: Vec<&SavedCell> =
        all.iter().zip(&cells).filter_map(|(cell, saved)| is_lru(cell).then_some(saved)).collect();
    let runs = RunsWithLru::join(
        &Frame::from_rows(&cells)?,
        &Frame::from_rows(&lru)?,
        &["trace_sha256", "options", "size"],
    )?;

    let operations = runs.ratios(OPERATIONS, 0.0)?;
    let bytes = runs.ratios(BYTES, 0.0)?;
    for ((cell, operations), bytes) in cells.iter_mut().zip(operations.iter()).zip(bytes.iter()) {
        cell.run.io_overhead = operations;
        cell.run.byte_overhead = bytes;
    }

    let groups = runs.group_by(&["options", "size", "policy"])?;
    Ok((cells, groups.iter().map(summarise).collect::<Result<_>>()?))
}

fn summarise(runs: &RunsWithLru) -> Result<SummaryRow> {
    let time = |field| if runs.any_saturated()? { Ok(None) } else { runs.mean_ratio(field, 0.0) };
    Ok(SummaryRow {
        options: runs.first_text("options")?.filter(|options| !options.is_empty()),
        size: runs.first_text("size")?,
        policy: runs.first_text("policy")?,
        knowledge: runs.first_text("knowledge")?,
        traces: runs.height(),
        misses: runs.mean_ratio("misses", 0.0)?,
        stall: time("stall_s")?,
        elapsed: time("elapsed_s")?,
        mean_response: time("mean_response_ms")?,
        io_overhead: geometric_mean(&runs.ratios(OPERATIONS, 0.0)?),
        byte_overhead: geometric_mean(&runs.ratios(BYTES, 0.0)?),
        saturated: runs.count("saturated")?,
    })
}
