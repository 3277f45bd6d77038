//! Names the best online policy, and its gain over LRU.

use super::{Cell, Study};
use crate::cache::Knowledge;
use crate::replay::Outcome;
use crate::report::{Record, record};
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

pub struct Verdict {
    pub policy: String,
    pub metric: Metric,
    /// The share of LRU's figure that it saves: by the geometric mean of the ratios over the sizes.
    pub gain: f64,
    sizes: usize,
    /// Some run was saturated, and played no part.
    is_partial: bool,
}

/// Response times are compared as if they were at least this many milliseconds, so that one size at
/// which a policy never waits does not outweigh all the others.
const LEAST: f64 = 1e-3;

/// A smaller gain would be shown as 0.0%.
const LEAST_GAIN: f64 = 0.0005;

impl Study {
    pub fn metric(&self) -> Metric {
        match self.workload.replay {
            _ if !self.settings.is_timed() => Metric::Misses,
            Replay::Closed => Metric::Elapsed,
            Replay::Open => Metric::MeanResponse,
        }
    }

    /// The verdict in a sentence, or why there is none.
    pub fn conclusion(&self, cells: &[Cell]) -> Option<String> {
        let none = "No best policy is named: the disk is saturated under LRU at every size.";
        let verdict = self.verdict(cells).map(|verdict| verdict.sentence());
        verdict.or_else(|| cells.iter().any(is_rival).then(|| none.into()))
    }

    /// `None` unless some online policy besides LRU ran, at a size where LRU is not saturated. Only
    /// those sizes count, and a policy that is saturated at any of them is out.
    pub fn verdict(&self, cells: &[Cell]) -> Option<Verdict> {
        let metric = self.metric();
        let least = if metric == Metric::MeanResponse { LEAST } else { 1e-12 };
        let rivals: Vec<&Cell> = cells.iter().filter(|cell| is_rival(cell)).collect();
        let is_partial =
            rivals.iter().any(|cell| cell.outcome.is_saturated() || cell.lru.is_saturated());
        let judged = || rivals.iter().filter(|cell| !cell.lru.is_saturated());
        let runs_of =
            |policy: &str| judged().filter(|cell| cell.policy.text == policy).collect::<Vec<_>>();
        let sizes = runs_of(&judged().next()?.policy.text).len();
        let mut best = Verdict { policy: "lru".into(), metric, gain: 0.0, sizes, is_partial };
        for policy in judged().map(|cell| &cell.policy.text) {
            let runs = runs_of(policy);
            let log = |outcome: &Outcome| metric.of(outcome).max(least).ln();
            let logs: f64 = runs.iter().map(|cell| log(&cell.outcome) - log(&cell.lru)).sum();
            let gain = 1.0 - (logs / sizes as f64).exp();
            if gain > best.gain.max(LEAST_GAIN)
                && !runs.iter().any(|cell| cell.outcome.is_saturated())
            {
                (best.policy, best.gain) = (policy.clone(), gain);
            }
        }
        Some(best)
    }
}

fn is_rival(cell: &Cell) -> bool {
    cell.policy.knowledge() == Knowledge::Online && !cell.policy.is_plain_lru()
}

impl Verdict {
    fn sentence(&self) -> String {
        let (policy, (_, metric)) = (&self.policy, self.metric.names());
        let over = if self.sizes > 1 {
            format!(", as a geometric mean over {} sizes", self.sizes)
        } else {
            String::new()
        };
        let caveat = match self.metric {
            _ if self.is_partial => " Saturated runs are left out.",
            Metric::Misses => " Without a disk, prefetches cost nothing.",
            _ => "",
        };
        if self.gain > 0.0 {
            format!(
                "Best online policy: {policy}, with {metric} {:.1}% below LRU's{over}.{caveat}",
                self.gain * 100.0
            )
        } else {
            format!("Best online policy: lru. No other lowers its {metric}{over}.{caveat}")
        }
    }

    pub fn record(&self, trace: &str) -> Record {
        record!({
            "trace": trace, "policy": self.policy, "metric": self.metric.names().0,
            "gain_over_lru": self.gain, "saturated": false, "sizes": self.sizes,
        })
    }
}
