//! Tells whether an open replay's response times measure the disk, or only its backlog.

use crate::disk::Storage;
use forecache_formats::Nanos;

/// A wait of more service times than this is spent in a backlog. Random arrivals at a disk that
/// is 95% busy wait about ten.
const BACKLOG: u64 = 50;

#[derive(Default)]
pub struct Saturation {
    /// How many requests had to wait, their waits together, and the part of that in backlogs.
    waiters: u64,
    waited: Nanos,
    in_backlogs: Nanos,
    pub last_arrival: Nanos,
}

impl Saturation {
    /// A request that is `operations` long on its own has waited.
    #[inline]
    pub fn add(&mut self, wait: Nanos, operations: u64, storage: &Storage) {
        (self.waiters, self.waited) = (self.waiters + 1, self.waited + wait);
        let exceeds = |service: Nanos| wait > service * (BACKLOG + operations);
        if exceeds(storage.typical_access()) && exceeds(storage.mean_service()) {
            self.in_backlogs += wait;
        }
    }

    /// Whether the disks were overloaded throughout, at the end, or in bursts that made most of the
    /// waiting.
    pub fn is_found(&self, storage: &Storage, now: Nanos, elapsed: Nanos) -> bool {
        let service = storage.mean_service();
        let always_busy = storage.usage(now).most_busy.0 as f64 >= 0.95 * elapsed.0 as f64;
        let queues = self.waited > service * 3 * self.waiters;
        let lag = now - self.last_arrival;
        let fell_behind = lag > service * 100 && lag * 20 > self.last_arrival;
        (always_busy && queues) || fell_behind || self.in_backlogs * 2 > self.waited
    }
}
