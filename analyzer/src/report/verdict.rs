//! Names the best online policy, and its gain over LRU.

use super::Frame;
use anyhow::Result;
use forecache_sim::policy::Knowledge;
use forecache_sim::study::{Cell, Metric, Study};
use serde::Serialize;

/// Response times are compared as if they were at least this many milliseconds, so that one size at
/// which a policy never waits does not outweigh all the others.
const LEAST_RESPONSE: f64 = 1e-3;
/// A smaller gain would be shown as 0.0%.
const LEAST_GAIN: f64 = 0.0005;

#[derive(Serialize)]
pub struct Best {
    trace: String,
    policy: String,
    metric: &'static str,
    /// The share of LRU's figure that it saves: by the geometric mean of the ratios over the sizes.
    gain_over_lru: f64,
    /// Always false, since no saturated run can be the best.
    saturated: bool,
    sizes: usize,
}

pub struct Verdict {
    /// Absent if LRU is saturated at every size.
    pub best: Option<Best>,
    pub sentence: String,
}

impl Verdict {
    /// Returns `None` unless some online policy besides LRU ran. Only the sizes at which LRU is not
    /// saturated count, and a policy that is saturated at any of them is out.
    pub fn of(study: &Study, cells: &[Cell]) -> Result<Option<Self>> {
        let is_rival = |cell: &&Cell| {
            cell.policy.knowledge() == Knowledge::Online && !cell.policy.is_plain_lru()
        };
        let both = |cell: &Cell| (study.result(cell), study.result(&cell.baseline()));
        let (rivals, lru): (Vec<_>, Vec<_>) = cells.iter().filter(is_rival).map(both).unzip();
        if rivals.is_empty() {
            return Ok(None);
        }
        let runs = Frame::of(&rivals)?.beside_lru(&Frame::of(&lru)?, &["cache_bytes"])?;
        let judged = runs.without("lru.saturated")?;
        if judged.height() == 0 {
            let sentence =
                "No best policy is named: the disk is saturated under LRU at every size.";
            return Ok(Some(Self { best: None, sentence: sentence.into() }));
        }
        let (metric, by_policy) = (study.metric(), judged.groups(&["policy"])?);
        let least = if metric == Metric::MeanResponse { LEAST_RESPONSE } else { 1e-12 };
        let mut best = Best {
            trace: study.workload.name(),
            policy: "lru".into(),
            metric: metric.names().0,
            gain_over_lru: 0.0,
            saturated: false,
            sizes: by_policy[0].height(),
        };
        for own in by_policy {
            let gain = 1.0 - own.over_lru(best.metric, least)?.unwrap_or(1.0);
            if gain > best.gain_over_lru.max(LEAST_GAIN) && own.count("saturated")? == 0 {
                (best.policy, best.gain_over_lru) =
                    (own.first_text("policy")?.unwrap_or_default(), gain);
            }
        }
        let caveat = match metric {
            _ if runs.is_saturated()? => " Saturated runs are left out.",
            Metric::Misses => " Without a disk, prefetches cost nothing.",
            _ => "",
        };
        Ok(Some(Self { sentence: best.sentence(metric.names().1) + caveat, best: Some(best) }))
    }
}

impl Best {
    fn sentence(&self, metric: &str) -> String {
        let (policy, percent) = (&self.policy, self.gain_over_lru * 100.0);
        let over = match self.sizes {
            1 => String::new(),
            sizes => format!(", as a geometric mean over {sizes} sizes"),
        };
        if percent > 0.0 {
            format!("Best online policy: {policy}, with {metric} {percent:.1}% below LRU's{over}.")
        } else {
            format!("Best online policy: lru. No other lowers its {metric}{over}.")
        }
    }
}
