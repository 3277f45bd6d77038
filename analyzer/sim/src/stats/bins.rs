//! A histogram and a time series that use bounded memory for values of unknown range.

use forecache_formats::Nanos;

/// A histogram whose bins end at powers of two: 0, 1, 2, 3-4, 5-8 and so on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Log2Histogram(Vec<u64>);

impl Log2Histogram {
    pub fn add(&mut self, value: u64, times: u64) {
        let bin = value.checked_sub(1).map_or(0, |below| 65 - below.leading_zeros() as usize);
        if bin >= self.0.len() {
            self.0.resize(bin + 1, 0);
        }
        self.0[bin] += times;
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Returns each bin's upper bound and its count as a fraction of `whole`, from the first
    /// non-empty bin.
    pub fn shares(&self, whole: u64) -> impl Iterator<Item = (f64, f64)> {
        let bound = |bin: usize| bin.checked_sub(1).map_or(0.0, |power| (power as f64).exp2());
        let bins = self.0.iter().enumerate().skip_while(|(_, count)| **count == 0);
        bins.map(move |(bin, &count)| (bound(bin), count as f64 / whole as f64))
    }

    pub fn cumulative(&self, whole: u64) -> impl Iterator<Item = (f64, f64)> {
        self.shares(whole).scan(0.0, |sum, (bound, share)| {
            *sum += share;
            Some((bound, *sum))
        })
    }
}

/// `N` sums for each time interval. The interval length doubles whenever there would be too many.
#[derive(Clone, Debug)]
pub struct TimeSeries<const N: usize> {
    pub interval: Nanos,
    pub sums: Vec<[u64; N]>,
}

impl<const N: usize> Default for TimeSeries<N> {
    fn default() -> Self {
        Self { interval: Nanos::MICROSECOND, sums: Vec::new() }
    }
}

impl<const N: usize> TimeSeries<N> {
    const MAX_INTERVALS: u64 = 128;

    pub fn add(&mut self, time: Nanos, values: [u64; N]) {
        let sum = |one: [u64; N], other: &[u64; N]| {
            std::array::from_fn(|index| one[index].saturating_add(other[index]))
        };
        while time.0 / self.interval.0 >= Self::MAX_INTERVALS {
            self.sums = self.sums.chunks(2).map(|pair| pair.iter().fold([0; N], sum)).collect();
            self.interval = self.interval * 2;
        }
        let bin = (time.0 / self.interval.0) as usize;
        self.sums.resize(self.sums.len().max(bin + 1), [0; N]);
        self.sums[bin] = sum(values, &self.sums[bin]);
    }

    /// Returns each interval's start in seconds, and its sums.
    pub fn iter(&self) -> impl Iterator<Item = (f64, [u64; N])> {
        (0..).zip(&self.sums).map(|(bin, sums)| ((self.interval * bin).as_secs(), *sums))
    }
}
