//! Finds the best online policy in a comparison, and its gain over LRU.

use super::frame::Frame;
use super::runs_with_lru::RunsWithLru;
use anyhow::Result;
use forecache_sim::unstable::{Cell, Knowledge, Metric, Study};
use serde::Serialize;

/// Shorter response times are raised to this value. Otherwise, one cache size at which a policy
/// never waits would dominate the geometric mean.
const MIN_RESPONSE_MS: f64 = 1e-3;
/// A smaller gain would be displayed as 0.0%.
const MIN_GAIN: f64 = 0.0005;

#[derive(Serialize)]
pub struct BestPolicy {
    trace: String,
    policy: String,
    metric: &'static str,
    /// One minus the geometric mean, over the cache sizes, of the policy's metric divided by LRU's.
    gain_over_lru: f64,
    /// Always false, because a saturated run cannot be the best.
    saturated: bool,
    /// The number of cache sizes that were compared.
    sizes: usize,
}

/// The conclusion of a comparison.
pub struct Verdict {
    /// `None` if LRU saturates the disk at every cache size.
    pub best: Option<BestPolicy>,
    pub sentence: String,
}

impl Verdict {
    /// Returns `None` if no online policy other than LRU was run.
    ///
    /// Only the cache sizes at which LRU does not saturate the disk are compared. A policy that
    /// saturates it at any of those sizes is disqualified.
    pub fn of(study: &Study, cells: &[Cell]) -> Result<Option<Self>> {
        let is_candidate = |cell: &&Cell| {
            cell.policy.knowledge() == Knowledge::Online && !cell.policy.is_plain_lru()
        };
        let with_baseline = |cell: &Cell| (study.result(cell), study.result(&cell.baseline()));
        let (candidates, lru): (Vec<_>, Vec<_>) =
            cells.iter().filter(is_candidate).map(with_baseline).unzip();
        if candidates.is_empty() {
            return Ok(None);
        }

        let candidates = Frame::from_rows(&candidates)?;
        let runs = RunsWithLru::join(&candidates, &Frame::from_rows(&lru)?, &["cache_bytes"])?;
        let comparable = runs.without("lru.saturated")?;
        if comparable.height() == 0 {
            let sentence =
                "No best policy can be chosen, because LRU saturates the disk at every cache size.";
            return Ok(Some(Self { best: None, sentence: sentence.into() }));
        }

        let best = BestPolicy::among(study, &comparable)?;
        let caveat = match study.metric() {
            _ if runs.any_saturated()? => " Runs that saturate the disk are excluded.",
            Metric::Misses => " No disk was simulated, so prefetches cost nothing.",
            _ => "",
        };
        let sentence = best.sentence(study.metric().names().1) + caveat;
        Ok(Some(Self { best: Some(best), sentence }))
    }
}

impl BestPolicy {
    /// `runs` must not be empty.
    fn among(study: &Study, runs: &RunsWithLru) -> Result<Self> {
        let metric = study.metric();
        let floor = if metric == Metric::MeanResponse { MIN_RESPONSE_MS } else { 1e-12 };
        let by_policy = runs.group_by(&["policy"])?;

        let mut best = Self {
            trace: study.workload.name(),
            policy: "lru".into(),
            metric: metric.names().0,
            gain_over_lru: 0.0,
            saturated: false,
            sizes: by_policy[0].height(),
        };
        for policy_runs in by_policy {
            let gain = 1.0 - policy_runs.mean_ratio(best.metric, floor)?.unwrap_or(1.0);
            if gain > best.gain_over_lru.max(MIN_GAIN) && policy_runs.count("saturated")? == 0 {
                best.policy = policy_runs.first_text("policy")?.unwrap_or_default();
                best.gain_over_lru = gain;
            }
        }
        Ok(best)
    }

    fn sentence(&self, metric: &str) -> String {
        let policy = &self.policy;
        let percent = self.gain_over_lru * 100.0;
        let scope = match self.sizes {
            1 => String::new(),
            sizes => format!(" (geometric mean over {sizes} cache sizes)"),
        };

        if percent > 0.0 {
            format!("Best online policy: {policy}, with {metric} {percent:.1}% below LRU's{scope}.")
        } else {
            format!("Best online policy: lru. No other online policy reduces the {metric}{scope}.")
        }
    }
}
