//! Detects an open-loop replay whose drives could not keep up. Its latencies then measure the backlog
//! rather than the policy.

use crate::cache::Cache;
use forecache_formats::Nanos;

/// A wait of more service times than this counts as spent in a backlog. For comparison, random
/// arrivals at a drive that is 95% busy wait for about ten.
const BACKLOG_SERVICE_TIMES: u64 = 50;

#[derive(Default)]
pub struct Saturation {
    /// How many requests had to wait, their total wait, and the part of it that was in backlogs.
    waiters: u64,
    total_wait: Nanos,
    backlog_wait: Nanos,
    pub last_arrival: Nanos,
}

impl Saturation {
    /// Notes the wait of a request of this many blocks.
    pub fn add(&mut self, wait: Nanos, blocks: u32, cache: &Cache) {
        if wait == Nanos::ZERO {
            return;
        }
        self.waiters += 1;
        self.total_wait += wait;

        let drives = cache.drives();
        let own_requests = u64::from(blocks / drives.max_read_blocks());
        let exceeds = |service: Nanos| wait > service * (BACKLOG_SERVICE_TIMES + own_requests);
        if exceeds(drives.typical_access()) && exceeds(drives.mean_service_time()) {
            self.backlog_wait += wait;
        }
    }

    /// Returns whether the drives were overloaded throughout, at the end, or in bursts that caused most
    /// of the waiting. `max_busy` is the busy time of the busiest drive.
    pub fn is_saturated(&self, cache: &Cache, max_busy: Nanos, elapsed: Nanos) -> bool {
        let service = cache.drives().mean_service_time();
        let was_always_busy = max_busy.0 as f64 >= 0.95 * elapsed.0 as f64;
        let had_queues = self.total_wait > service * 3 * self.waiters;
        let lag = cache.now() - self.last_arrival;
        let fell_behind = lag > service * 100 && lag * 20 > self.last_arrival;
        (was_always_busy && had_queues) || fell_behind || self.backlog_wait * 2 > self.total_wait
    }
}
