//! Results under the names that programs rely on.

use super::{Cell, Study};
use crate::base::quantity::ratio;
use crate::disk::Fit;
use crate::policy::Knowledge;
use crate::replay::{Outcome, ProcessOutcome, Response, Timing};
use crate::workload::Replay;
use forecache_formats::{Bytes, Nanos};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// One policy at one size, with the fields of `analyzer compare --format json`.
///
/// A time is absent if there was no clock, and a ratio if there was nothing to divide by.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunResult {
    /// The name of the trace.
    pub trace: String,
    /// The policy, as it was given.
    pub policy: String,
    /// `online`, `hinted` or `oracle`.
    pub knowledge: String,
    /// The size of the cache.
    pub cache_bytes: Bytes,
    /// The size of a block.
    pub block_bytes: Bytes,
    /// The disk, as it was given.
    pub disk: String,
    /// `open` or `closed`.
    pub replay: String,
    /// `syscall` or `block`.
    pub layer: String,
    /// Where blocks were taken to lie: `recorded`, `extents`, `seeded` or `mixed`.
    pub layout: String,
    /// The drives in each array.
    pub disks: usize,
    /// Where a hinted policy got its hints.
    pub hints: Option<String>,
    /// What the result rests on that the trace does not show.
    pub assumption: Option<String>,
    /// One for each block of each request: the hits, late hits and misses together.
    pub references: u64,
    /// References to a block that was there.
    pub hits: u64,
    /// References to a block that was still on its way.
    pub late_hits: u64,
    /// References to a block that was absent.
    pub misses: u64,
    /// Hits over references.
    pub hit_ratio: Option<f64>,
    /// The same for reads alone.
    pub read_hit_ratio: Option<f64>,
    /// The memory of the policy's predictor tables.
    pub metadata_bytes: Bytes,
    /// Blocks that were fetched ahead of any request.
    pub prefetched: u64,
    /// Those of them that were referenced.
    pub prefetch_used: u64,
    /// Those that were evicted unused.
    pub prefetch_wasted: u64,
    /// Those that were neither, at the end.
    pub prefetch_resident: u64,
    /// Used prefetches over all prefetches.
    pub prefetch_accuracy: Option<f64>,
    /// Used prefetches over themselves and the misses.
    pub prefetch_coverage: Option<f64>,
    /// Read operations on single drives.
    pub disk_reads: u64,
    /// Write operations on single drives.
    pub disk_writes: u64,
    /// What the reads moved.
    pub disk_read_bytes: Bytes,
    /// What the writes moved.
    pub disk_write_bytes: Bytes,
    /// The share of the time for which a drive was busy.
    pub utilization: Option<f64>,
    /// Whether the disk could not keep up, so that the times measure its backlog.
    pub saturated: bool,
    /// Disk operations over those of plain LRU at the same size.
    pub io_overhead: Option<f64>,
    /// The same for bytes.
    pub byte_overhead: Option<f64>,
    /// In closed replay, the time in which a thread waited for storage and none ran. In open replay, the sum of the waits.
    pub stall_s: Option<f64>,
    /// In closed replay, the threads' own part of the elapsed time.
    pub compute_s: Option<f64>,
    /// Processor time for disk operations.
    pub driver_s: Option<f64>,
    /// The time until the last call ended.
    pub elapsed_s: Option<f64>,
    /// The waits for storage, summed over the threads.
    pub io_wait_s: Option<f64>,
    /// The final write-back after the elapsed time.
    pub drain_s: Option<f64>,
    /// The mean response time, hits included.
    pub mean_response_ms: Option<f64>,
    /// Its 99th percentile.
    pub p99_response_ms: Option<f64>,
    /// The mean for reads.
    pub mean_read_response_ms: Option<f64>,
    /// The 99th percentile for reads.
    pub p99_read_response_ms: Option<f64>,
    /// The mean for writes.
    pub mean_write_response_ms: Option<f64>,
    /// The 99th percentile for writes.
    pub p99_write_response_ms: Option<f64>,
    #[doc(hidden)]
    pub state: IndexMap<String, f64>,
}

/// Every setting that bears on the results, with the defaults written out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSettings {
    pub disk_settings: String,
    pub drives_fitted: bool,
    pub arrays: usize,
    pub raid: String,
    pub stripe_bytes: Bytes,
    pub volumes: String,
    pub write_policy: String,
    pub write_settings: String,
    pub write_buffer_bytes: Option<Bytes>,
    pub hit_time_ns: Nanos,
    pub driver_time_ns: Nanos,
    pub cpus: Option<usize>,
    #[serde(default)]
    pub initial: String,
    pub load: f64,
    pub spread_over_seconds: bool,
    pub charge_metadata: bool,
    pub warmup_references: u64,
    pub seed: u64,
}

/// One process's part of a run, with its gain over plain LRU.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ProcessResult {
    pub trace: String,
    pub pid: u32,
    pub comm: String,
    pub references: u64,
    pub hits: u64,
    pub late_hits: u64,
    pub misses: u64,
    pub hit_ratio: Option<f64>,
    pub compute_s: Option<f64>,
    pub driver_s: Option<f64>,
    pub stall_s: Option<f64>,
    pub finished_s: Option<f64>,
    pub misses_saved: i64,
    pub stall_saved_s: Option<f64>,
}

/// One value of a policy's inner state at one moment.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct TimelinePoint {
    pub trace: String,
    pub policy: String,
    pub cache_bytes: Bytes,
    pub references: u64,
    pub time_s: Option<f64>,
    pub series: &'static str,
    pub value: f64,
}

/// How well a fitted disk predicts the requests that were kept back.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FitResult {
    pub device: String,
    pub fitted_requests: usize,
    pub held_out_requests: usize,
    pub median_error: f64,
    pub total_error: f64,
}

impl Study {
    pub fn result(&self, cell: &Cell) -> RunResult {
        let (workload, settings) = (&self.workload, &self.settings);
        let Outcome { counts, traffic, timing, .. } = &*cell.outcome;
        let timed = |of: fn(&Timing) -> Nanos| timing.as_ref().map(|timing| of(timing).as_secs());
        let mean = |of: fn(&Timing) -> Option<Response>| Some(of(timing.as_ref()?)?.mean_ms);
        let p99 = |of: fn(&Timing) -> Option<Response>| Some(of(timing.as_ref()?)?.p99.as_millis());
        let closed = workload.replay == Replay::Closed;
        let hinted = cell.policy.knowledge() == Knowledge::Hinted;
        let state = cell.outcome.gauges.iter().map(|&(name, value)| (name.into(), value)).collect();
        RunResult {
            trace: workload.name(),
            policy: cell.policy.text.clone(),
            knowledge: cell.policy.knowledge().name().into(),
            cache_bytes: workload.metadata.block_size * cell.capacity,
            block_bytes: workload.metadata.block_size,
            disk: settings.disk.text.clone(),
            replay: workload.replay.name().into(),
            layer: workload.layer.name().into(),
            layout: workload.metadata.layout.kind.into(),
            disks: settings.arrangement.disks,
            hints: hinted.then_some(&settings.hints.text).cloned(),
            assumption: cell.policy.assumption().map(String::from),
            references: counts.references(),
            hits: counts.hits,
            late_hits: counts.late_hits,
            misses: counts.misses,
            hit_ratio: ratio(counts.hits, counts.references()),
            read_hit_ratio: ratio(counts.read_hits, counts.read_references),
            metadata_bytes: cell.outcome.metadata,
            prefetched: counts.prefetched,
            prefetch_used: counts.prefetch_used,
            prefetch_wasted: counts.prefetch_wasted,
            prefetch_resident: cell.outcome.prefetch_resident,
            prefetch_accuracy: ratio(counts.prefetch_used, counts.prefetched),
            prefetch_coverage: ratio(counts.prefetch_used, counts.prefetch_used + counts.misses)
                .filter(|_| cell.policy.prefetches()),
            disk_reads: traffic.reads,
            disk_writes: traffic.writes,
            disk_read_bytes: traffic.read_bytes,
            disk_write_bytes: traffic.write_bytes,
            utilization: timing.as_ref().and_then(|timing| ratio(timing.busy.0, timing.elapsed.0)),
            saturated: cell.outcome.is_saturated(),
            io_overhead: ratio(traffic.operations(), cell.lru.traffic.operations()),
            byte_overhead: ratio(traffic.bytes().0, cell.lru.traffic.bytes().0),
            stall_s: timed(|timing| timing.times.stall),
            compute_s: timed(|timing| timing.times.compute).filter(|_| closed),
            driver_s: timed(|timing| timing.times.driver),
            elapsed_s: timed(|timing| timing.elapsed),
            io_wait_s: timed(|timing| timing.io_wait),
            drain_s: timed(|timing| timing.drain),
            mean_response_ms: mean(|timing| timing.response),
            p99_response_ms: p99(|timing| timing.response),
            mean_read_response_ms: mean(|timing| timing.read_response),
            p99_read_response_ms: p99(|timing| timing.read_response),
            mean_write_response_ms: mean(|timing| timing.write_response),
            p99_write_response_ms: p99(|timing| timing.write_response),
            state,
        }
    }

    pub fn run_settings(&self) -> RunSettings {
        let (settings, shape) = (&self.settings, self.settings.arrangement);
        RunSettings {
            disk_settings: settings.disk.params.full_spec(),
            drives_fitted: self.drives == super::Drives::Fitted,
            arrays: shape.arrays,
            raid: shape.raid.level().into(),
            stripe_bytes: shape.stripe_unit,
            volumes: if shape.separate_volumes { "separate" } else { "shared" }.into(),
            write_policy: settings.writes.params.owner.into(),
            write_settings: settings.writes.params.full_spec(),
            write_buffer_bytes: settings.writes.buffer,
            hit_time_ns: settings.costs.overheads().hit,
            driver_time_ns: settings.costs.driver,
            cpus: settings.cpus.or(self.workload.waits.cpus),
            initial: settings.initial.name().into(),
            load: settings.load,
            spread_over_seconds: self.workload.coarse_times.are_spread(),
            charge_metadata: settings.charge_metadata,
            warmup_references: self.warmup,
            seed: settings.seed,
        }
    }

    /// Returns one for each process that referenced anything.
    pub fn process_results(&self, cell: &Cell) -> Vec<ProcessResult> {
        let (timed, closed) = (self.settings.is_timed(), self.workload.replay == Replay::Closed);
        let references =
            |outcome: &ProcessOutcome| outcome.hits + outcome.late_hits + outcome.misses;
        let active = cell.outcome.processes.iter().filter(|(_, outcome)| references(outcome) > 0);
        let records = active.map(|(id, outcome)| {
            let (process, lru) = (&self.workload.metadata.processes[id], &cell.lru.processes[id]);
            let seconds = |time: Nanos| timed.then_some(time.as_secs());
            ProcessResult {
                trace: self.workload.sources[process.source].0.clone(),
                pid: process.pid,
                comm: process.comm.to_string(),
                references: references(outcome),
                hits: outcome.hits,
                late_hits: outcome.late_hits,
                misses: outcome.misses,
                hit_ratio: ratio(outcome.hits, references(outcome)),
                compute_s: seconds(outcome.times.compute).filter(|_| closed),
                driver_s: seconds(outcome.times.driver),
                stall_s: seconds(outcome.times.stall),
                finished_s: outcome.finished.map(Nanos::as_secs),
                misses_saved: lru.misses as i64 - outcome.misses as i64,
                stall_saved_s: timed
                    .then_some(lru.times.stall.as_secs() - outcome.times.stall.as_secs()),
            }
        });
        records.collect()
    }

    /// Returns one point for each series at each sample.
    pub fn timeline(&self, cell: &Cell) -> Vec<TimelinePoint> {
        let (name, size) =
            (self.workload.name(), self.workload.metadata.block_size * cell.capacity);
        let points = cell
            .outcome
            .timeline
            .iter()
            .flat_map(|sample| sample.gauges.iter().map(move |gauge| (sample, gauge)));
        let record = |(sample, (series, value)): (&crate::replay::Sample, &(&'static str, f64))| {
            TimelinePoint {
                trace: name.clone(),
                policy: cell.policy.text.clone(),
                cache_bytes: size,
                references: sample.references,
                time_s: sample.time.map(Nanos::as_secs),
                series,
                value: *value,
            }
        };
        points.map(record).collect()
    }
}

impl Fit {
    pub fn result(&self) -> FitResult {
        FitResult {
            device: self.device.clone(),
            fitted_requests: self.fitted_requests,
            held_out_requests: self.held_out_requests,
            median_error: self.median_error,
            total_error: self.total_error,
        }
    }

    pub fn sentence(&self) -> String {
        format!(
            "The disk was fitted to {} requests of {}. On {} others, its median error is {:.0}% and its error in total time {:+.0}%.",
            self.fitted_requests,
            self.device,
            self.held_out_requests,
            self.median_error * 100.0,
            self.total_error * 100.0
        )
    }
}
