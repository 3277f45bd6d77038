//! The figure by which the runs of a study are ranked.

use super::Study;
use crate::replay::Outcome;
use crate::workload::Replay;

/// What policies are ranked by. Less is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    Elapsed,
    MeanResponse,
    Misses,
}

impl Metric {
    /// Its field in the results, and its name in prose.
    pub fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Elapsed => ("elapsed_s", "elapsed time"),
            Self::MeanResponse => ("mean_response_ms", "mean response time"),
            Self::Misses => ("misses", "misses"),
        }
    }

    pub fn of(self, outcome: &Outcome) -> f64 {
        match (self, &outcome.timing) {
            (Self::Elapsed, Some(timing)) => timing.elapsed.as_secs(),
            (Self::MeanResponse, Some(_)) => outcome.mean_response(),
            _ => outcome.counts.misses as f64,
        }
    }
}

impl Study {
    pub fn metric(&self) -> Metric {
        match self.workload.replay {
            _ if !self.settings.is_timed() => Metric::Misses,
            Replay::Closed => Metric::Elapsed,
            Replay::Open => Metric::MeanResponse,
        }
    }
}
