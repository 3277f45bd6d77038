//! How a replay takes its measurements of a machine.

use super::residency::State;
use super::{Cache, Call, Counts, Inspect, Policy, Traffic};
use crate::disk::Storage;
use crate::workload::{Step, ThreadId};
use forecache_formats::Nanos;

/// Is told what a [`super::Machine`] does, and changes none of it.
pub trait Monitor {
    /// Sees a step that is about to start.
    fn before(&mut self, step: &Step, probe: Probe);
    /// Returns how many references may start before it must see a step again.
    fn until_mark(&self) -> u64;
    /// Counts references that started without `before`.
    fn pass(&mut self, references: u64);
    /// Says whether it wants `attribute` to be called.
    fn by_process(&self) -> bool;
    /// Sees the counts before and after one request of a thread.
    fn attribute(&mut self, thread: ThreadId, before: Counts, after: Counts);
    /// Says whether the warm-up is over.
    fn is_warm(&self) -> bool;
    /// Notes driver time that an open replay adds to a thread's response.
    fn drove(&mut self, thread: ThreadId, time: Nanos);
    /// Sees a call that has ended, unless it started in the warm-up.
    fn ended(&mut self, call: &Call, probe: Probe);
    /// Stands for `ended`, for reads of one block in open replay that did not wait.
    fn hit_alone(&mut self, reads: u64);
    /// Likewise for one that did. `largest_read` is in blocks.
    fn missed_alone(&mut self, wait: Nanos, storage: &Storage, largest_read: u32);
}

/// The readings of a machine at one moment.
pub struct Probe<'a> {
    pub(super) cache: &'a mut Cache,
    pub(super) policy: &'a mut dyn Policy,
}

impl Probe<'_> {
    #[inline]
    pub fn cache(&self) -> &Cache {
        self.cache
    }

    pub fn policy(&self) -> &dyn Inspect {
        self.policy
    }

    pub fn counts(&self) -> Counts {
        self.cache.counts
    }

    pub fn traffic(&self) -> Traffic {
        self.cache.io.traffic
    }

    /// Returns the disks, unless there is no clock.
    #[inline]
    pub fn storage(&self) -> Option<&Storage> {
        self.cache.storage()
    }

    /// Returns how many blocks were prefetched, and have been neither used nor evicted.
    pub fn unread(&self) -> u64 {
        self.cache.count(State::UNREAD)
    }

    /// Returns how many blocks the largest read holds.
    #[inline]
    pub fn largest_read(&self) -> u32 {
        self.cache.io.read_cuts.most
    }

    /// Starts every count afresh. Unread prefetches will end as used or wasted, so they count as
    /// made from now.
    pub fn restart(&mut self) {
        self.cache.counts = Counts { prefetched: self.unread(), ..Counts::default() };
        self.cache.io.traffic = Traffic::default();
        if let Some(transfers) = &mut self.cache.io.transfers {
            transfers.storage.reset_usage(self.cache.now);
        }
        self.policy.warmed_up();
    }
}
