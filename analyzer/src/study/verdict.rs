//! Names the best online policy, and its gain over LRU.

use super::{Cell, Study};
use crate::engine::Outcome;
use crate::policy::Knowledge;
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
    saturated: bool,
}

impl Study {
    pub fn metric(&self) -> Metric {
        match self.workload.replay {
            _ if !self.settings.is_timed() => Metric::Misses,
            Replay::Closed => Metric::Elapsed,
            Replay::Open => Metric::MeanResponse,
        }
    }

    /// `None` unless some online policy besides LRU ran.
    pub fn verdict(&self, cells: &[Cell]) -> Option<Verdict> {
        let metric = self.metric();
        let online = cells.iter().filter(|cell| {
            cell.policy.knowledge() == Knowledge::Online && !cell.policy.is_plain_lru()
        });
        let judge = |cell: &Cell| {
            let own: Vec<&Cell> =
                cells.iter().filter(|other| other.policy.text == cell.policy.text).collect();
            let pairs = own.iter().map(|cell| {
                [&cell.outcome, &cell.lru].map(|outcome| metric.of(outcome).max(1e-12))
            });
            let mean_log = pairs.map(|[own, lru]| (own / lru).ln()).sum::<f64>() / own.len() as f64;
            let mut timings =
                own.iter().flat_map(|cell| [&cell.outcome.timing, &cell.lru.timing]).flatten();
            let saturated = timings.any(|timing| timing.saturated);
            Verdict {
                policy: cell.policy.text.clone(),
                metric,
                gain: 1.0 - mean_log.exp(),
                sizes: own.len(),
                saturated,
            }
        };
        let best = online
            .map(judge)
            .reduce(|best, other| if other.gain > best.gain { other } else { best })?;
        Some(if best.gain > 0.0 {
            best
        } else {
            Verdict { policy: "lru".into(), gain: 0.0, ..best }
        })
    }
}

impl Verdict {
    pub fn sentence(&self) -> String {
        let (policy, (_, metric)) = (&self.policy, self.metric.names());
        let over = if self.sizes > 1 {
            format!(", as a geometric mean over {} sizes", self.sizes)
        } else {
            String::new()
        };
        let caveat = match self.metric {
            _ if self.saturated => " The disk is saturated, so do not rely on this.",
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
            "gain_over_lru": self.gain, "saturated": self.saturated,
        })
    }
}
