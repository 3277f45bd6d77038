//! The latencies of a run's requests.

use forecache_formats::Nanos;
use hdrhistogram::Histogram;

/// The mean and the 99th percentile over some requests, including those that hit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LatencySummary {
    /// The mean, in milliseconds.
    pub mean_ms: f64,
    /// The smallest latency that at least 99% of the requests did not exceed, to three digits.
    pub p99: Nanos,
}

#[derive(Clone)]
pub struct Latencies {
    histogram: Histogram<u64>,
    /// Requests that took no time. They are the most common, so they skip the histogram until the end.
    instant: u64,
    sum: u128,
}

impl Default for Latencies {
    fn default() -> Self {
        Self { histogram: Histogram::new(3).expect("three digits are allowed"), instant: 0, sum: 0 }
    }
}

impl Latencies {
    pub fn add(&mut self, latency: Nanos) {
        if latency == Nanos::ZERO {
            return self.instant += 1;
        }
        self.sum += u128::from(latency.0);
        if self.histogram.record(latency.0).is_err() {
            self.histogram.saturating_record(latency.0);
        }
    }

    pub fn count(groups: &[Self]) -> u64 {
        groups.iter().map(|group| group.histogram.len() + group.instant).sum()
    }

    /// Returns the mean over all of these groups, or `None` if they are empty.
    pub fn mean_ms(groups: &[Self]) -> Option<f64> {
        let sum: u128 = groups.iter().map(|group| group.sum).sum();
        let count = Self::count(groups);
        (count > 0).then(|| sum as f64 / count as f64 / 1e6)
    }

    pub fn summary(groups: &[Self]) -> Option<LatencySummary> {
        let mut all = Self::default().histogram;
        for group in groups {
            all.add(&group.histogram).expect("a histogram grows to hold another");
            all.saturating_record_n(0, group.instant);
        }
        let p99 = Nanos(all.value_at_quantile(0.99));
        Some(LatencySummary { mean_ms: Self::mean_ms(groups)?, p99 })
    }
}
