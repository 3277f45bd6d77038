//! The response times of a run's requests.

use forecache_formats::Nanos;
use hdrhistogram::Histogram;

/// The mean and the 99th percentile over some requests, hits included.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Response {
    pub mean_ms: f64,
    pub p99: Nanos,
}

#[derive(Clone)]
pub struct Responses {
    histogram: Histogram<u64>,
    /// Responses of no time at all are the most common, and stay out of the histogram until the end.
    instant: u64,
    sum: u128,
}

impl Default for Responses {
    fn default() -> Self {
        Self { histogram: Histogram::new(3).expect("three digits are allowed"), instant: 0, sum: 0 }
    }
}

impl Responses {
    #[inline]
    pub fn add(&mut self, response: Nanos) {
        self.add_many(response, 1);
    }

    #[inline]
    pub fn add_many(&mut self, response: Nanos, count: u64) {
        if response == Nanos::ZERO || count == 0 {
            return self.instant += count;
        }
        self.sum += u128::from(response.0) * u128::from(count);
        if self.histogram.record_n(response.0, count).is_err() {
            self.histogram.saturating_record_n(response.0, count);
        }
    }

    pub fn count(kinds: &[Self]) -> u64 {
        kinds.iter().map(|kind| kind.histogram.len() + kind.instant).sum()
    }

    /// Over all of these kinds of request; `None` if there was none.
    pub fn mean_ms(kinds: &[Self]) -> Option<f64> {
        let (sum, count) = (kinds.iter().map(|kind| kind.sum).sum::<u128>(), Self::count(kinds));
        (count > 0).then(|| sum as f64 / count as f64 / 1e6)
    }

    pub fn summary(kinds: &[Self]) -> Option<Response> {
        let mut all = Self::default().histogram;
        for kind in kinds {
            all.add(&kind.histogram).expect("a histogram grows to hold another");
            all.saturating_record_n(0, kind.instant);
        }
        Some(Response { mean_ms: Self::mean_ms(kinds)?, p99: Nanos(all.value_at_quantile(0.99)) })
    }
}
