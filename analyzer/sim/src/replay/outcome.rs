//! The measurements of one run.

use super::LatencySummary;
use crate::base::{DenseMap, SavedTable};
use crate::cache::CacheCounts;
use crate::device::Traffic;
use crate::policy::{Distribution, Gauges};
use crate::workload::ProcessId;
use forecache_formats::{Bytes, Nanos};

/// Time spent in the program itself, in drivers, and waiting for storage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TimeTotals {
    pub compute: Nanos,
    pub driver: Nanos,
    pub stall: Nanos,
}

/// Where the elapsed time of a closed-loop replay went. While any thread runs, time counts as computing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ElapsedBreakdown {
    pub computing: Nanos,
    /// By [`StallKind`].
    pub stalled: [Nanos; 3],
    /// Timers, wake-up latency, and waits for anything that was not recorded.
    pub other: Nanos,
}

/// What kind of I/O a thread is waiting for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StallKind {
    Data,
    Metadata,
    #[default]
    Writes,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timing {
    pub elapsed: Nanos,
    /// In closed-loop replay, the parts of `elapsed`. In open-loop replay, sums over the requests.
    pub times: TimeTotals,
    pub breakdown: ElapsedBreakdown,
    /// The time waiting for storage, summed over the threads.
    pub io_wait: Nanos,
    /// The latency of all requests, of the reads and of the writes; `None` if there were none.
    pub response: Option<LatencySummary>,
    pub read_response: Option<LatencySummary>,
    pub write_response: Option<LatencySummary>,
    /// The mean over the drives of the time with a request in service.
    pub busy: Nanos,
    pub saturated: bool,
    /// From the last step until the last dirty block was written.
    pub drain: Nanos,
    /// Whether some request lay past the end of its drive and was wrapped around.
    pub wrapped: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TimelineSample {
    pub references: u64,
    pub time: Option<Nanos>,
    pub gauges: Gauges,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ProcessOutcome {
    pub hits: u64,
    pub late_hits: u64,
    pub misses: u64,
    /// Summed over its threads.
    pub times: TimeTotals,
    /// When its last thread exited.
    pub finished: Option<Nanos>,
}

#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub counts: CacheCounts,
    /// Prefetched blocks that were neither used nor evicted.
    pub prefetch_resident: u64,
    pub traffic: Traffic,
    /// `None` in an untimed run.
    pub timing: Option<Timing>,
    /// The size of the policy's predictor tables.
    pub metadata: Bytes,
    /// The policy's internal state at the end.
    pub gauges: Gauges,
    pub distributions: Vec<Distribution>,
    pub table: Option<SavedTable>,
    pub timeline: Vec<TimelineSample>,
    pub processes: DenseMap<ProcessId, ProcessOutcome>,
    /// How many references took the read fast path.
    pub fast_path_references: u64,
}

impl Outcome {
    /// Returns the elapsed time in seconds, or 0 in an untimed run.
    pub fn elapsed(&self) -> f64 {
        self.timing.as_ref().map_or(0.0, |timing| timing.elapsed.as_secs())
    }

    /// Returns the total wait for storage in seconds, or 0 in an untimed run.
    pub fn io_wait(&self) -> f64 {
        self.timing.as_ref().map_or(0.0, |timing| timing.io_wait.as_secs())
    }

    /// Returns the mean latency in milliseconds, or 0 in an untimed run.
    pub fn mean_response(&self) -> f64 {
        self.timing.as_ref().and_then(|timing| timing.response).map_or(0.0, |all| all.mean_ms)
    }

    pub fn is_saturated(&self) -> bool {
        self.timing.as_ref().is_some_and(|timing| timing.saturated)
    }

    pub fn gauge(&self, name: &str) -> Option<f64> {
        gauge(&self.gauges, name)
    }
}

impl TimelineSample {
    pub fn gauge(&self, name: &str) -> Option<f64> {
        gauge(&self.gauges, name)
    }
}

fn gauge(gauges: &Gauges, name: &str) -> Option<f64> {
    gauges.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
}
