//! Decides which dirty blocks to write in the background, and when, like Linux's flusher threads.
//! The page cache and the write buffer each have one.
//!
//! It works in passes. A pass selects the blocks that are too old or too many, oldest first, and
//! writes them in ascending offset order, a few requests at a time.

use super::DeviceInfo;
use crate::base::{DenseKey, QueueSet};
use forecache_formats::Nanos;

/// The one list in `Flusher::flushable`.
const BY_AGE: usize = 0;

/// When a flusher writes. Fractions are of the memory that holds the dirty blocks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FlusherRules {
    /// Blocks that have been dirty this long are written.
    pub age: Option<Nanos>,
    /// How often it looks for such blocks.
    pub interval: Nanos,
    /// The dirty fraction above which it writes regardless of age.
    pub background: f64,
    /// The fraction, dirty or under writeback, above which writers wait.
    pub limit: Option<f64>,
    /// How many requests it keeps in flight for each drive.
    pub queue_depth: usize,
}

/// What a flusher needs to know about a block.
#[derive(Clone, Copy)]
pub struct DirtyState {
    /// The block is dirty or under writeback.
    pub is_dirty_or_writeback: bool,
    /// The block is dirty and has no I/O in flight.
    pub is_flushable: bool,
}

/// `K` identifies a block.
pub struct Flusher<K> {
    rules: FlusherRules,
    /// The two fractions of the rules, in blocks.
    background: usize,
    limit: Option<usize>,
    /// The flushable blocks, oldest first, each with the time at which it became flushable.
    flushable: QueueSet<1, Nanos, K>,
    dirty_or_writeback: usize,
    /// Blocks to write before any other, because their memory is needed.
    urgent: Vec<K>,
    /// What is left of the pass over urgent blocks and of the regular pass. The next block is last.
    passes: [Vec<K>; 2],
    /// Both count requests on individual drives.
    in_flight: usize,
    max_in_flight: usize,
}

impl<K: DenseKey> Flusher<K> {
    /// Creates the flusher for a memory of `capacity` blocks in front of `device`.
    pub fn new(rules: FlusherRules, capacity: usize, device: &DeviceInfo) -> Self {
        let blocks = |fraction: f64| (capacity as f64 * fraction) as usize;
        // A drive that serves several requests in parallel needs that many more to stay busy.
        let per_drive = (rules.queue_depth - 1).saturating_add(device.queue_depth);
        Self {
            rules,
            background: blocks(rules.background),
            limit: rules.limit.map(blocks),
            flushable: QueueSet::default(),
            dirty_or_writeback: 0,
            urgent: Vec::new(),
            passes: Default::default(),
            in_flight: 0,
            max_in_flight: per_drive.saturating_mul(device.drives),
        }
    }

    /// Returns the number of dirty or writeback blocks above which writers wait.
    pub fn limit(&self) -> Option<usize> {
        self.limit
    }

    /// Returns how many blocks are dirty and have no I/O in flight.
    pub fn flushable(&self) -> usize {
        self.flushable.len(BY_AGE)
    }

    /// Returns how many blocks are dirty or under writeback.
    pub fn dirty_or_writeback(&self) -> usize {
        self.dirty_or_writeback
    }

    /// Returns whether nothing is dirty and none of its requests is in flight.
    pub fn is_finished(&self) -> bool {
        self.dirty_or_writeback + self.in_flight == 0
    }

    /// Must be called whenever the state of a block changes.
    #[inline(always)]
    pub fn update(&mut self, block: K, before: DirtyState, after: DirtyState, now: Nanos) {
        self.dirty_or_writeback += usize::from(after.is_dirty_or_writeback);
        self.dirty_or_writeback -= usize::from(before.is_dirty_or_writeback);
        match (before.is_flushable, after.is_flushable) {
            (false, true) => *self.flushable.add(BY_AGE, block) = now,
            (true, false) => _ = self.flushable.remove(block),
            _ => {}
        }
    }

    /// Asks for a dirty block to be written before any other.
    pub fn write_first(&mut self, block: K) {
        self.urgent.push(block);
    }

    /// Counts drive requests that were submitted for the blocks that it chose.
    pub fn requests_started(&mut self, count: usize) {
        self.in_flight += count;
    }

    /// Counts such requests that have completed.
    pub fn requests_completed(&mut self, count: usize) {
        self.in_flight -= count;
    }

    /// Returns when it will next find a block too old. If one already is, the flusher is waiting for
    /// a completion instead.
    pub fn next_wakeup(&self, now: Nanos) -> Option<Nanos> {
        let interval = self.rules.interval;
        Some(interval * self.first_expiry()?.0.div_ceil(interval.0)).filter(|&time| time > now)
    }

    /// Returns the next block to write, if any is due and the queue depth allows it. With
    /// `under_pressure`, a program is waiting for any block to be cleaned. `sort` puts the blocks of
    /// a new pass in descending offset order.
    pub fn next_block(
        &mut self,
        now: Nanos,
        under_pressure: bool,
        sort: impl Fn(&mut Vec<K>),
    ) -> Option<K> {
        if self.in_flight >= self.max_in_flight || !self.may_have_work(now, under_pressure) {
            return None;
        }
        (0..self.passes.len()).find_map(|pass| {
            self.next_in_pass(pass).or_else(|| {
                self.passes[pass] = match pass {
                    0 => std::mem::take(&mut self.urgent),
                    _ => self.due(now, under_pressure),
                };
                sort(&mut self.passes[pass]);
                self.next_in_pass(pass)
            })
        })
    }

    /// A cheap test for the most common case, in which nothing is due.
    fn may_have_work(&self, now: Nanos, under_pressure: bool) -> bool {
        under_pressure
            || self.flushable() > self.background
            || !(self.urgent.is_empty() && self.passes.iter().all(Vec::is_empty))
            || self.first_expiry().is_some_and(|expiry| expiry <= now)
    }

    fn first_expiry(&self) -> Option<Nanos> {
        Some(self.flushable[self.flushable.oldest(BY_AGE)?] + self.rules.age?)
    }

    /// Skips the blocks that have already been written as the neighbours of others.
    fn next_in_pass(&mut self, pass: usize) -> Option<K> {
        std::iter::from_fn(|| self.passes[pass].pop())
            .find(|&block| self.flushable.list_of(block).is_some())
    }

    fn due(&self, now: Nanos, under_pressure: bool) -> Vec<K> {
        let excess = self.flushable().saturating_sub(self.background).max(under_pressure.into());
        let last_wakeup = Nanos(now.0 - now.0 % self.rules.interval.0);
        let is_due = |&(rank, block): &(usize, K)| {
            rank < excess
                || self.rules.age.is_some_and(|age| self.flushable[block] + age <= last_wakeup)
        };
        // The blocks beyond the limit belong to writers that are still throttled.
        let admitted = self.flushable.members(BY_AGE).take(self.limit.unwrap_or(usize::MAX).max(1));
        admitted.enumerate().take_while(is_due).map(|(_, block)| block).collect()
    }
}
