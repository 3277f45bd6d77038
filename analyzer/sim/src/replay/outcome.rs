//! What one run has measured.

use super::LatencySummary;
use crate::base::{DenseMap, SavedTable};
use crate::cache::CacheCounts;
use crate::device::Traffic;
use crate::policy::{Distribution, Gauges};
use crate::workload::ProcessId;
use forecache_formats::{Bytes, Nanos};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Times {
    pub compute: Nanos,
    pub driver: Nanos,
    pub stall: Nanos,
}

/// Where the elapsed time of a closed replay went. Any thread's computing hides the others' waits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Split {
    pub computing: Nanos,
    /// By [`Stall`].
    pub stalled: [Nanos; 3],
    /// Timers, wake-ups and the unrecorded world.
    pub other: Nanos,
}

/// What a thread waits for at the storage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stall {
    Data,
    Metadata,
    #[default]
    Writes,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timing {
    pub elapsed: Nanos,
    /// In closed replay the parts of `elapsed`. In open replay sums over the requests.
    pub times: Times,
    pub split: Split,
    /// Summed over the threads.
    pub io_wait: Nanos,
    /// Over all requests, over the reads and over the writes; `None` where there was none.
    pub response: Option<LatencySummary>,
    pub read_response: Option<LatencySummary>,
    pub write_response: Option<LatencySummary>,
    /// The mean over the disks.
    pub busy: Nanos,
    pub saturated: bool,
    /// From the last step until the last dirty block was written.
    pub drain: Nanos,
    /// Some operation lay past the end of its drive.
    pub wrapped: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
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
    pub times: Times,
    pub finished: Option<Nanos>,
}

#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub counts: CacheCounts,
    /// Prefetched blocks that were neither used nor evicted.
    pub prefetch_resident: u64,
    pub traffic: Traffic,
    /// `None` if there was no clock.
    pub timing: Option<Timing>,
    pub metadata: Bytes,
    /// The policy's inner state at the end.
    pub gauges: Gauges,
    pub distributions: Vec<Distribution>,
    pub table: Option<SavedTable>,
    pub timeline: Vec<Sample>,
    pub processes: DenseMap<ProcessId, ProcessOutcome>,
    /// How many references took the read fast path.
    pub fast_path_references: u64,
}

impl Outcome {
    /// In seconds; 0 without a clock.
    pub fn elapsed(&self) -> f64 {
        self.timing.as_ref().map_or(0.0, |timing| timing.elapsed.as_secs())
    }

    /// The threads' waits for storage together, in seconds; 0 without a clock.
    pub fn io_wait(&self) -> f64 {
        self.timing.as_ref().map_or(0.0, |timing| timing.io_wait.as_secs())
    }

    /// In milliseconds; 0 without a clock.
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

impl Sample {
    pub fn gauge(&self, name: &str) -> Option<f64> {
        gauge(&self.gauges, name)
    }
}

fn gauge(gauges: &Gauges, name: &str) -> Option<f64> {
    gauges.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
}
