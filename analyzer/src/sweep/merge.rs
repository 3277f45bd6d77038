//! Gathers the cells, and sums them up across traces.

use super::{Job, Sweep, store};
use crate::base::quantity::ratio;
use crate::report::{Column, Record, Show, column, record};
use anyhow::Result;
use rustc_hash::FxHashMap;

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

/// A cell's result, and plain LRU's at its size.
type Pair<'a> = (&'a Record, &'a Record);

impl Sweep {
    /// One result for each of all the jobs, and the summary.
    pub fn merge(&self, jobs: &[Job]) -> Result<(Vec<Record>, Vec<Record>)> {
        let mut results =
            jobs.iter().map(|job| store::load(&job.path)).collect::<Result<Vec<_>>>()?;
        let baseline = |(index, job): (usize, &Job)| {
            let lru =
                self.groups[job.group].policies.iter().position(|policy| policy.is_plain_lru());
            index - job.policy + lru.expect("every group runs LRU")
        };
        let baselines: Vec<usize> = jobs.iter().enumerate().map(baseline).collect();
        for (index, &lru) in baselines.iter().enumerate() {
            let sum = |index: usize, fields: [&str; 2]| {
                fields.iter().filter_map(|field| results[index].get(*field)?.as_u64()).sum()
            };
            let overhead = |fields| ratio(sum(index, fields), sum(lru, fields));
            let overheads = record!({
                "io_overhead": overhead(["disk_reads", "disk_writes"]),
                "byte_overhead": overhead(["disk_read_bytes", "disk_write_bytes"]),
            });
            results[index].extend(overheads);
        }

        let (mut rows, mut places) = (Vec::<Vec<Pair>>::new(), FxHashMap::default());
        for ((job, result), lru) in jobs.iter().zip(&results).zip(baselines) {
            let place = *places
                .entry((&self.groups[job.group].options, job.size, job.policy))
                .or_insert(rows.len());
            rows.resize_with(places.len(), Vec::new);
            rows[place].push((result, &results[lru]));
        }
        let summary = rows.iter().map(|pairs| summarise(pairs)).collect();
        Ok((results, summary))
    }
}

fn summarise(pairs: &[Pair]) -> Record {
    let first = pairs[0].0;
    // Absent unless every trace has the ratio, so that all rows are over the same traces.
    let mean = |ratio: &dyn Fn(&Pair) -> Option<f64>| {
        let logs: Option<f64> = pairs.iter().map(|pair| ratio(pair).map(f64::ln)).sum();
        logs.map(|sum| (sum / pairs.len() as f64).exp())
    };
    let over_lru = |field: &str| {
        mean(&|(own, lru)| {
            Some(own.get(field)?.as_f64()? / lru.get(field)?.as_f64().filter(|&base| base > 0.0)?)
        })
    };
    let is_saturated = |cell: &Record| cell.get("saturated").is_some_and(|flag| flag == true);
    let is_backlog = pairs.iter().any(|(own, lru)| is_saturated(own) || is_saturated(lru));
    let time_over_lru = |field| over_lru(field).filter(|_| !is_backlog);
    record!({
        "options": first.get("options").filter(|options| *options != ""),
        "size": first.get("size"),
        "policy": first.get("policy"),
        "knowledge": first.get("knowledge"),
        "traces": pairs.len(),
        "misses": over_lru("misses"),
        "stall": time_over_lru("stall_s"),
        "elapsed": time_over_lru("elapsed_s"),
        "mean_response": time_over_lru("mean_response_ms"),
        "io_overhead": mean(&|(own, _)| own.get("io_overhead")?.as_f64()),
        "byte_overhead": mean(&|(own, _)| own.get("byte_overhead")?.as_f64()),
        "saturated": pairs.iter().filter(|(own, _)| is_saturated(own)).count(),
    })
}
