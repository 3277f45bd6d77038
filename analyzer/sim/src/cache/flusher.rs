//! Chooses which dirty blocks to write in the background, and when.
//!
//! It works in passes. A pass takes the blocks that are too old or too many, oldest first, and
//! goes through them in the order of their places, a few operations at a time.

use super::ids::Ids;
use super::residency::State;
use super::write_policy::Flushing;
use crate::base::QueueSet;
use crate::workload::BlockId;
use forecache_formats::Nanos;
use std::cmp::Reverse;

const READY: usize = 0;

pub struct Flusher {
    age: Option<Nanos>,
    interval: Nanos,
    /// The shares of [`Flushing`], in blocks.
    background: usize,
    pub limit: Option<usize>,
    /// The blocks that are dirty and not in flight, each with the time since which it has been.
    since: QueueSet<1, Nanos, BlockId>,
    /// How many blocks are dirty or being written.
    pub unwritten: usize,
    /// Dirty blocks that the policy has given up. They go before any other.
    pub victims: Vec<BlockId>,
    /// What is left of the pass over victims and of the ordinary pass, the next block last.
    passes: [Vec<BlockId>; 2],
    /// How many operations on single drives it has under way, and may have.
    pub under_way: usize,
    depth: usize,
}

impl Flusher {
    /// `blocks` is what the shares are of, and `depth` is for all the drives together.
    pub fn new(rules: Flushing, blocks: usize, depth: usize) -> Self {
        let share = |share: f64| (blocks as f64 * share) as usize;
        Self {
            age: rules.age,
            interval: rules.interval,
            background: share(rules.background),
            limit: rules.limit.map(share),
            since: QueueSet::default(),
            unwritten: 0,
            victims: Vec::new(),
            passes: Default::default(),
            under_way: 0,
            depth,
        }
    }

    /// How many blocks are dirty and not in flight.
    #[inline]
    pub fn ready(&self) -> usize {
        self.since.len(READY)
    }

    /// Follows a block from one state to another.
    #[inline(always)]
    pub fn note(&mut self, block: BlockId, before: State, after: State, now: Nanos) {
        self.unwritten += usize::from(after.intersects(State::UNWRITTEN));
        self.unwritten -= usize::from(before.intersects(State::UNWRITTEN));
        match (before.is_ready(), after.is_ready()) {
            (false, true) => *self.since.add(READY, block) = now,
            (true, false) => _ = self.since.remove(block),
            _ => {}
        }
    }

    /// When it must next be woken, to find a block too old. For those that are already, it is waiting for the disk.
    pub fn wakes_at(&self, now: Nanos) -> Option<Nanos> {
        let old = self.since[self.since.oldest(READY)?] + self.age?;
        Some(self.interval * old.0.div_ceil(self.interval.0)).filter(|&time| time > now)
    }

    /// The next block to write. While it is `pressed`, somebody waits for any block to be cleaned.
    pub fn next(&mut self, ids: &Ids, now: Nanos, pressed: bool) -> Option<BlockId> {
        if self.under_way >= self.depth {
            return None;
        }
        for pass in 0..self.passes.len() {
            if let Some(block) = self.next_of(pass) {
                return Some(block);
            }
            let due =
                if pass == 0 { std::mem::take(&mut self.victims) } else { self.due(now, pressed) };
            self.passes[pass] = due;
            if ids.world.is_one_volume() {
                self.passes[pass].sort_by_key(|&block| Reverse(block));
            } else {
                self.passes[pass].sort_by_cached_key(|&block| Reverse(ids.place(block)));
            }
            if let Some(block) = self.next_of(pass) {
                return Some(block);
            }
        }
        None
    }

    /// Some of a pass's blocks have gone out already, as the neighbours of others.
    fn next_of(&mut self, pass: usize) -> Option<BlockId> {
        std::iter::from_fn(|| self.passes[pass].pop())
            .find(|&block| self.since.list_of(block).is_some())
    }

    fn due(&self, now: Nanos, pressed: bool) -> Vec<BlockId> {
        let excess = self.ready().saturating_sub(self.background).max(usize::from(pressed));
        let woke = Nanos(now.0 - now.0 % self.interval.0);
        let is_due = |&(rank, block): &(usize, BlockId)| {
            rank < excess || self.age.is_some_and(|age| self.since[block] + age <= woke)
        };
        // The blocks past the limit are those of writers that are still waiting to be let in.
        let admitted = self.since.members(READY).take(self.limit.unwrap_or(usize::MAX).max(1));
        admitted.enumerate().take_while(is_due).map(|(_, block)| block).collect()
    }
}
