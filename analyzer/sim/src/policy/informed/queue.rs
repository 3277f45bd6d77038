//! An LRU queue with ghosts, and TIP2's estimate of what its last buffer is worth.
//!
//! Hits are counted for each segment of the queue, and a segment takes the best rate of any that
//! is at least as deep, so a loop that would fit in a larger queue makes the queue grow.

use crate::policy::structures::{LinkedList, ListNodes, RecencyStack};
use crate::workload::BlockId;

#[derive(Clone, Copy, Default, PartialEq)]
enum Member {
    #[default]
    No,
    Valued,
    /// It was put in as the next to go.
    Worthless,
}

pub struct Queue {
    links: ListNodes<BlockId, Member>,
    resident: LinkedList,
    /// Members and ghosts.
    stack: RecencyStack,
    most: usize,
    segment: usize,
    /// The time that each segment's hits have saved.
    hits: Vec<f64>,
    best_hits: Vec<f64>,
    /// Hits since `best_hits` was brought up to date.
    unsorted: usize,
}

impl Queue {
    pub fn new(capacity: usize, segment: usize) -> Self {
        let (links, resident, stack, hits, best_hits) = Default::default();
        Self { links, resident, stack, most: capacity, segment, hits, best_hits, unsorted: 0 }
    }

    pub fn len(&self) -> usize {
        self.resident.len()
    }

    #[inline]
    pub fn holds(&self, block: BlockId) -> bool {
        self.links[block] != Member::No
    }

    #[inline]
    pub fn oldest(&self) -> Option<BlockId> {
        self.resident.oldest()
    }

    #[inline]
    pub fn push(&mut self, block: BlockId) {
        self.links.push(&mut self.resident, block);
        self.links[block] = Member::Valued;
        self.stack.push(block);
        if self.stack.len() > self.most {
            self.stack.pop_oldest();
        }
    }

    /// Adds a block as the next to go. It leaves no ghost.
    pub fn push_oldest(&mut self, block: BlockId) {
        self.links.push_oldest(&mut self.resident, block);
        self.links[block] = Member::Worthless;
    }

    /// The block's ghost stays.
    #[inline]
    pub fn release(&mut self, block: BlockId) {
        if self.holds(block) {
            self.links.remove(&mut self.resident, block);
            self.links[block] = Member::No;
        }
    }

    /// Takes out a block or its ghost, and if that is a hit, notes how deep it was and the time `saved`.
    #[inline]
    pub fn take(&mut self, block: BlockId, saved: Option<f64>) {
        self.release(block);
        if let Some(saved) = saved
            && let Some(depth) = self.stack.depth(block)
        {
            let segment = depth / self.segment;
            self.hits.resize(self.hits.len().max(segment + 1), 0.0);
            self.hits[segment] += saved;
            self.unsorted += 1;
            if self.unsorted >= self.hits.len() / 4 {
                self.find_best();
            }
        }
        self.stack.remove(block);
    }

    fn find_best(&mut self) {
        self.best_hits.clone_from(&self.hits);
        let mut best = 0.0;
        for hits in self.best_hits.iter_mut().rev() {
            best = hits.max(best);
            *hits = best;
        }
        self.unsorted = 0;
    }

    pub fn age(&mut self) {
        self.hits.iter_mut().for_each(|hits| *hits /= 2.0);
        self.find_best();
    }

    /// The time saved so far that its last buffer stands for.
    #[inline]
    pub fn marginal_saving(&self) -> f64 {
        if self.oldest().is_some_and(|block| self.links[block] == Member::Worthless) {
            return 0.0;
        }
        let segment = self.len().saturating_sub(1) / self.segment;
        self.best_hits.get(segment).map_or(0.0, |hits| hits / self.segment as f64)
    }
}
