//! Result records. Their field names are the stable JSON fields and CSV columns.

use super::{Cell, DriveCount, Study};
use crate::base::quantity::ratio;
use crate::policy::Knowledge;
use crate::replay::{LatencySummary, Outcome, ProcessOutcome, Timing};
use crate::workload::Replay;
use forecache_formats::{Bytes, Nanos};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The result of one policy at one cache size, with the fields of `analyzer compare --format json`.
///
/// Times are `None` with `--disk none`, and a ratio is `None` if its denominator is zero.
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
    /// `open` for open-loop replay, or `closed` for closed-loop replay.
    pub replay: String,
    /// `syscall` or `block`.
    pub layer: String,
    /// The source of the blocks' disk offsets: `recorded`, `extents`, `seeded` or `mixed`.
    pub layout: String,
    /// The number of drives in each array.
    pub disks: usize,
    /// Where a hinted policy got its hints.
    pub hints: Option<String>,
    /// Any assumption that the policy makes beyond what the trace shows.
    pub assumption: Option<String>,
    /// Block references, one for each block of each request: hits + late hits + misses.
    pub references: u64,
    /// References to a cached block.
    pub hits: u64,
    /// References to a block that was still being read from disk.
    pub late_hits: u64,
    /// References to a block that was neither cached nor being read.
    pub misses: u64,
    /// Hits divided by references.
    pub hit_ratio: Option<f64>,
    /// The hit ratio of reads only.
    pub read_hit_ratio: Option<f64>,
    /// The size of the policy's predictor tables.
    pub metadata_bytes: Bytes,
    /// Blocks that were prefetched.
    pub prefetched: u64,
    /// Prefetched blocks that were later referenced.
    pub prefetch_used: u64,
    /// Prefetched blocks that were evicted without being referenced.
    pub prefetch_wasted: u64,
    /// Prefetched blocks that were still cached and unreferenced at the end.
    pub prefetch_resident: u64,
    /// `prefetch_used / prefetched`.
    pub prefetch_accuracy: Option<f64>,
    /// `prefetch_used / (prefetch_used + misses)`.
    pub prefetch_coverage: Option<f64>,
    /// Read operations, counted at the individual drives.
    pub disk_reads: u64,
    /// Write operations, counted at the individual drives.
    pub disk_writes: u64,
    /// The bytes that those reads transferred.
    pub disk_read_bytes: Bytes,
    /// The bytes that those writes transferred.
    pub disk_write_bytes: Bytes,
    /// The fraction of the elapsed time for which a drive was busy.
    pub utilization: Option<f64>,
    /// Whether the disk could not keep up, so that the times measure its backlog.
    pub saturated: bool,
    /// Disk operations divided by those of plain LRU at the same size.
    pub io_overhead: Option<f64>,
    /// Bytes transferred divided by those of plain LRU at the same size.
    pub byte_overhead: Option<f64>,
    /// In closed-loop replay, the time in which a thread waited for storage and no thread ran.
    /// In open-loop replay, the sum of all waits.
    pub stall_s: Option<f64>,
    /// In closed-loop replay, the part of the elapsed time that the threads spent on their own work.
    pub compute_s: Option<f64>,
    /// CPU time spent on disk operations.
    pub driver_s: Option<f64>,
    /// The time until the last call ended.
    pub elapsed_s: Option<f64>,
    /// The waits for storage, summed over the threads.
    pub io_wait_s: Option<f64>,
    /// The time to write back the remaining dirty blocks, after the elapsed time.
    pub drain_s: Option<f64>,
    /// The mean response time, hits included.
    pub mean_response_ms: Option<f64>,
    /// The 99th percentile of the response time.
    pub p99_response_ms: Option<f64>,
    /// The mean response time of reads.
    pub mean_read_response_ms: Option<f64>,
    /// The 99th percentile for reads.
    pub p99_read_response_ms: Option<f64>,
    /// The mean response time of writes.
    pub mean_write_response_ms: Option<f64>,
    /// The 99th percentile for writes.
    pub p99_write_response_ms: Option<f64>,
    #[doc(hidden)]
    pub state: IndexMap<String, f64>,
}

/// Every setting that affects the results, with the defaults written out.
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

/// One process's share of a run, with its savings relative to plain LRU.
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

/// One sample of one of a policy's internal variables.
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

impl RunResult {
    pub(super) fn new(study: &Study, cell: &Cell) -> Self {
        let Study { workload, settings, .. } = study;
        let Outcome { counts, traffic, timing, .. } = &*cell.outcome;
        let timed = |of: fn(&Timing) -> Nanos| timing.as_ref().map(|timing| of(timing).as_secs());
        let mean = |of: fn(&Timing) -> Option<LatencySummary>| Some(of(timing.as_ref()?)?.mean_ms);
        let p99 =
            |of: fn(&Timing) -> Option<LatencySummary>| Some(of(timing.as_ref()?)?.p99.as_millis());
        let closed = workload.replay == Replay::Closed;
        let hinted = cell.policy.knowledge() == Knowledge::Hinted;
        let state = cell.outcome.gauges.iter().map(|&(name, value)| (name.into(), value)).collect();

        Self {
            trace: workload.name(),
            policy: cell.policy.text.clone(),
            knowledge: cell.policy.knowledge().name().into(),
            cache_bytes: workload.metadata.block_size * cell.capacity,
            block_bytes: workload.metadata.block_size,
            disk: settings.disk.text.clone(),
            replay: workload.replay.name().into(),
            layer: workload.layer.name().into(),
            layout: workload.metadata.layout.kind.into(),
            disks: settings.array.disks,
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
}

impl RunSettings {
    pub fn of(study: &Study) -> Self {
        let settings = &study.settings;
        let array = settings.array;
        Self {
            disk_settings: settings.disk.params.full_spec(),
            drives_fitted: study.drives == DriveCount::Fitted,
            arrays: array.arrays,
            raid: array.raid.level().into(),
            stripe_bytes: array.stripe_unit,
            volumes: if array.separate_volumes { "separate" } else { "shared" }.into(),
            write_policy: settings.writes.params.owner.into(),
            write_settings: settings.writes.params.full_spec(),
            write_buffer_bytes: settings.writes.buffer,
            hit_time_ns: settings.costs.overheads().hit,
            driver_time_ns: settings.costs.driver,
            cpus: settings.cpus.or(study.workload.waits.cpus),
            initial: settings.initial.name().into(),
            load: settings.load,
            spread_over_seconds: study.workload.coarse_times.are_spread(),
            charge_metadata: settings.charge_metadata,
            warmup_references: study.warmup,
            seed: settings.seed,
        }
    }
}

impl ProcessResult {
    /// Returns a record for each process that referenced at least one block.
    pub fn all(study: &Study, cell: &Cell) -> Vec<Self> {
        let timed = study.settings.is_timed();
        let closed = study.workload.replay == Replay::Closed;
        let references =
            |outcome: &ProcessOutcome| outcome.hits + outcome.late_hits + outcome.misses;
        let active = cell.outcome.processes.iter().filter(|(_, outcome)| references(outcome) > 0);
        let records = active.map(|(id, outcome)| {
            let process = &study.workload.metadata.processes[id];
            let lru = &cell.lru.processes[id];
            let seconds = |time: Nanos| timed.then_some(time.as_secs());
            Self {
                trace: study.workload.sources[process.source].0.clone(),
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
}

impl TimelinePoint {
    /// Returns one point for each series at each sample.
    pub fn all(study: &Study, cell: &Cell) -> Vec<Self> {
        let points = cell.outcome.timeline.iter().flat_map(|sample| {
            sample.gauges.iter().map(|&(series, value)| Self {
                trace: study.workload.name(),
                policy: cell.policy.text.clone(),
                cache_bytes: study.workload.metadata.block_size * cell.capacity,
                references: sample.references,
                time_s: sample.time.map(Nanos::as_secs),
                series,
                value,
            })
        });
        points.collect()
    }
}
