//! All the statistics of one workload, and their summary tables.

use super::blocks::BlockStats;
use super::requests::{IoCounters, RequestStats, SystemLoad};
use super::{LruCurve, StackDistances, StatsCollector};
use crate::base::quantity::ratio;
use crate::base::{MemoryHeadroom, Result};
use crate::workload::Workload;
use forecache_formats::{Bytes, Nanos};
use serde::Serialize;

const MAX_LISTED: usize = 10;

pub struct Stats<'w> {
    pub workload: &'w Workload,
    pub requests: RequestStats,
    pub system_load: SystemLoad,
    pub blocks: BlockStats,
    pub distances: StackDistances,
}

/// A workload's headline statistics. Those that its trace cannot provide are `None`.
#[derive(Clone, Debug, Serialize)]
pub struct WorkloadSummary {
    pub layer: &'static str,
    pub requests: u64,
    pub read_share: Option<f64>,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    pub mean_request_bytes: Option<f64>,
    pub duration_s: Option<f64>,
    pub requests_per_s: Option<f64>,
    pub mean_gap_ms: Option<f64>,
    pub mean_run_bytes: Option<f64>,
    pub references: u64,
    pub footprint_bytes: Bytes,
    pub reuse_share: Option<f64>,
    pub largest_working_set_bytes: Bytes,
    pub busiest_tenth_share: Option<f64>,
    pub successor_next_share: f64,
    pub successor_within_128_share: f64,
    pub read_latency_p50_ms: Option<f64>,
    pub read_latency_p99_ms: Option<f64>,
    pub write_latency_p50_ms: Option<f64>,
    pub write_latency_p99_ms: Option<f64>,
}

/// The fractions of all requests that have one access pattern.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct PatternShares {
    pub pattern: &'static str,
    pub read: Option<f64>,
    pub write: Option<f64>,
    pub all: Option<f64>,
}

/// The total I/O of one process, file or volume.
#[derive(Clone, Debug, Serialize)]
pub struct IoTotals {
    pub name: String,
    pub pid: Option<u32>,
    pub reads: u64,
    pub read_bytes: Bytes,
    pub writes: u64,
    pub write_bytes: Bytes,
    pub latency_s: Option<f64>,
}

fn busiest<'a>(all: impl Iterator<Item = &'a IoCounters>) -> Vec<IoTotals> {
    let mut all: Vec<&IoCounters> = all.collect();
    all.sort_by_key(|each| {
        (std::cmp::Reverse(each.bytes[0] + each.bytes[1]), &each.name, each.pid)
    });
    let totals = |counters: &IoCounters| IoTotals {
        name: counters.name.clone(),
        pid: counters.pid,
        reads: counters.requests[0],
        read_bytes: counters.bytes[0],
        writes: counters.requests[1],
        write_bytes: counters.bytes[1],
        latency_s: counters.latency.map(Nanos::as_secs),
    };
    all.into_iter().take(MAX_LISTED).map(totals).collect()
}

impl<'w> Stats<'w> {
    /// `collector` must have been given the events from which the workload was built.
    pub fn new(workload: &'w Workload, collector: StatsCollector) -> Result<Self> {
        let needed = Bytes(96) * workload.metadata.footprint.blocks();
        MemoryHeadroom::require(needed, "counting the references to each block")?;

        let (requests, system_load) = collector.finish(workload.layer);
        let (blocks, distances) =
            rayon::join(|| BlockStats::of(workload, &requests), || StackDistances::of(workload));
        Ok(Self { workload, requests, system_load, blocks: blocks?, distances: distances? })
    }

    /// Whether the trace has timestamps.
    pub fn is_timed(&self) -> bool {
        !self.workload.sources[0].1.untimed
    }

    pub fn bytes(&self, blocks: u64) -> Bytes {
        self.workload.metadata.block_size * blocks
    }

    pub fn summary(&self) -> WorkloadSummary {
        let Self { requests, blocks, .. } = self;
        let references = self.workload.references;
        let count = requests.total.requests.iter().sum::<u64>();
        let moved = requests.total.bytes[0] + requests.total.bytes[1];
        let duration = requests.span.filter(|_| self.is_timed()).map(|(first, last)| last - first);
        let footprint = self.distances.footprint();
        let within = |limit: f64| {
            let shares = blocks.successor_waits.cumulative(references);
            shares.take_while(|(wait, _)| *wait <= limit).last().map_or(0.0, |(_, share)| share)
        };
        let latency = |kind: usize, quantile| {
            Some(Nanos(requests.latencies[kind].as_ref()?.value_at_quantile(quantile)).as_millis())
        };
        let busiest_tenth = blocks.references_by_rank[footprint.div_ceil(10) as usize - 1];
        let largest_set = blocks.working_sets.1.iter().max().copied().unwrap_or(0);
        WorkloadSummary {
            layer: self.workload.layer.name(),
            requests: count,
            read_share: ratio(requests.total.requests[0], count),
            read_bytes: requests.total.bytes[0],
            write_bytes: requests.total.bytes[1],
            mean_request_bytes: ratio(moved.0, count),
            duration_s: duration.map(Nanos::as_secs),
            requests_per_s: duration.and_then(|time| Some(ratio(count, time.0)? * 1e9)),
            mean_gap_ms: duration.and_then(|time| Some(ratio(time.0, count - 1)? / 1e6)),
            mean_run_bytes: ratio(moved.0, requests.run_bytes.total()),
            references,
            footprint_bytes: self.bytes(footprint),
            reuse_share: ratio(self.distances.hits(footprint), references),
            largest_working_set_bytes: self.bytes(largest_set),
            busiest_tenth_share: ratio(busiest_tenth, references),
            successor_next_share: within(1.0),
            successor_within_128_share: within(128.0),
            read_latency_p50_ms: latency(0, 0.5),
            read_latency_p99_ms: latency(0, 0.99),
            write_latency_p50_ms: latency(1, 0.5),
            write_latency_p99_ms: latency(1, 0.99),
        }
    }

    /// Splits the requests by access pattern and direction, as Gill and Modha (2005) do for SPC-1.
    pub fn matrix(&self) -> [PatternShares; 3] {
        let all = self.requests.total.requests;
        let sequential = self.requests.sequential;
        let rows = [
            ("random", [all[0] - sequential[0], all[1] - sequential[1]]),
            ("sequential", sequential),
            ("all", all),
        ];
        let of = |count| ratio(count, all[0] + all[1]);
        rows.map(|(pattern, [read, write])| PatternShares {
            pattern,
            read: of(read),
            write: of(write),
            all: of(read + write),
        })
    }

    pub fn busiest_processes(&self) -> Vec<IoTotals> {
        busiest(self.requests.processes.values())
    }

    pub fn busiest_files(&self) -> Vec<IoTotals> {
        busiest(self.requests.spaces.values())
    }
}
