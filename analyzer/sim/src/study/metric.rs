//! The metric by which the runs of a study are ranked.

use crate::replay::Outcome;

/// What policies are ranked by. Lower is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    Elapsed,
    MeanResponse,
    Misses,
}

impl Metric {
    /// Returns the name of its field in the results, and its name in prose.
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
