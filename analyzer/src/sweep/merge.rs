//! Gathers the cells, and sums them up across traces.

use super::{Job, SavedCell, Sweep, store};
use crate::report::{Column, Frame, Show, column, geometric_mean};
use anyhow::Result;
use serde::Serialize;

pub const SUMMARY_COLUMNS: &[Column] = &[
    column("options", "options", Show::Text),
    column("size", "size", Show::Text),
    column("policy", "policy", Show::Text),
    column("knowledge", "knows", Show::Text),
    column("traces", "traces", Show::Number),
    column("misses", "misses", Show::Times),
    column("stall", "stall", Show::Times),
    column("elapsed", "elapsed", Show::Times),
    column("mean_response", "mean response", Show::Times),
    column("io_overhead", "I/O overhead", Show::Times),
    column("byte_overhead", "byte overhead", Show::Times),
    column("saturated", "saturated", Show::Number),
];

const OPERATIONS: &[&str] = &["disk_reads", "disk_writes"];
const BYTES: &[&str] = &["disk_read_bytes", "disk_write_bytes"];

/// One policy at one size under one set of options: its figures over LRU's, across the traces.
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

impl Sweep {
    /// Returns the cell of each of all the jobs, and the summary.
    pub fn merge(&self, jobs: &[Job]) -> Result<(Vec<SavedCell>, Vec<SummaryRow>)> {
        let mut cells =
            jobs.iter().map(|job| store::load(&job.path)).collect::<Result<Vec<_>>>()?;
        let is_lru = |job: &Job| self.groups[job.group].policies[job.policy].is_plain_lru();
        let lru: Vec<&SavedCell> =
            jobs.iter().zip(&cells).filter_map(|(job, cell)| is_lru(job).then_some(cell)).collect();
        let runs = Frame::of(&cells)?
            .beside_lru(&Frame::of(&lru)?, &["trace_sha256", "options", "size"])?;
        let (operations, bytes) = (runs.ratios(OPERATIONS, 0.0)?, runs.ratios(BYTES, 0.0)?);
        for (cell, overheads) in cells.iter_mut().zip(operations.iter().zip(bytes.iter())) {
            (cell.run.io_overhead, cell.run.byte_overhead) = overheads;
        }
        let groups = runs.groups(&["options", "size", "policy"])?;
        Ok((cells, groups.iter().map(summarise).collect::<Result<_>>()?))
    }
}

fn summarise(runs: &Frame) -> Result<SummaryRow> {
    let time = |field| if runs.is_saturated()? { Ok(None) } else { runs.over_lru(field, 0.0) };
    Ok(SummaryRow {
        options: runs.first_text("options")?.filter(|options| !options.is_empty()),
        size: runs.first_text("size")?,
        policy: runs.first_text("policy")?,
        knowledge: runs.first_text("knowledge")?,
        traces: runs.height(),
        misses: runs.over_lru("misses", 0.0)?,
        stall: time("stall_s")?,
        elapsed: time("elapsed_s")?,
        mean_response: time("mean_response_ms")?,
        io_overhead: geometric_mean(&runs.ratios(OPERATIONS, 0.0)?),
        byte_overhead: geometric_mean(&runs.ratios(BYTES, 0.0)?),
        saturated: runs.count("saturated")?,
    })
}
