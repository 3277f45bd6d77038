//! An LRU queue with ghosts, and TIP2's estimate of the marginal value of its last buffer.
//!
//! Hits are counted for each segment of the queue, ghosts included. A segment is valued at the best
//! rate of any segment at least as deep, so a loop that would fit in a larger queue makes it grow.

use crate::policy::structures::{BlockQueues, RecencyStack};
use crate::workload::BlockId;

#[derive(Default)]
pub struct GhostQueue {
    /// The resident blocks. Each has a flag that is set if it was inserted at the eviction end, so
    /// that its buffer has no value.
    resident: BlockQueues<1, bool>,
    /// The resident blocks and the ghosts, in LRU order.
    stack: RecencyStack,
    capacity: usize,
    segment: usize,
    /// The time that each segment's hits have saved.
    hits: Vec<f64>,
    /// For each segment, the maximum of `hits` over it and all deeper segments.
    best_hits: Vec<f64>,
    /// The number of hits since `best_hits` was updated.
    hits_since_update: usize,
}

impl GhostQueue {
    pub fn new(capacity: usize, segment: usize) -> Self {
        Self { capacity, segment, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.resident.len(0)
    }

    pub fn holds(&self, block: BlockId) -> bool {
        self.resident.list_of(block).is_some()
    }

    pub fn oldest(&self) -> Option<BlockId> {
        self.resident.oldest(0)
    }

    pub fn push(&mut self, block: BlockId) {
        *self.resident.add(0, block) = false;
        self.stack.push(block);
        if self.stack.len() > self.capacity {
            self.stack.pop_oldest();
        }
    }

    /// Adds a block as the next victim. It leaves no ghost.
    pub fn push_oldest(&mut self, block: BlockId) {
        self.resident.push_oldest(0, block);
        self.resident[block] = true;
    }

    /// Removes a resident block, but keeps its ghost.
    pub fn release(&mut self, block: BlockId) {
        self.resident.remove(block);
    }

    /// Removes a block or its ghost. If this is a hit, `saved` is the time that it saved, which is
    /// credited to the block's segment.
    pub fn take(&mut self, block: BlockId, saved: Option<f64>) {
        self.release(block);
        if let Some(saved) = saved
            && let Some(depth) = self.stack.depth(block)
        {
            let segment = depth / self.segment;
            self.hits.resize(self.hits.len().max(segment + 1), 0.0);
            self.hits[segment] += saved;
            self.hits_since_update += 1;
            if self.hits_since_update >= self.hits.len() / 4 {
                self.update_best_hits();
            }
        }
        self.stack.remove(block);
    }

    fn update_best_hits(&mut self) {
        self.best_hits.clone_from(&self.hits);
        let mut best = 0.0;
        for hits in self.best_hits.iter_mut().rev() {
            best = hits.max(best);
            *hits = best;
        }
        self.hits_since_update = 0;
    }

    pub fn age(&mut self) {
        self.hits.iter_mut().for_each(|hits| *hits /= 2.0);
        self.update_best_hits();
    }

    /// Estimates the time that the queue's last buffer has saved so far.
    pub fn marginal_saving(&self) -> f64 {
        if self.oldest().is_some_and(|block| self.resident[block]) {
            return 0.0;
        }
        let segment = self.len().saturating_sub(1) / self.segment;
        self.best_hits.get(segment).map_or(0.0, |hits| hits / self.segment as f64)
    }
}
