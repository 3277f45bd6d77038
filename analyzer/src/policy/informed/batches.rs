//! Batching: a disk that is idle takes up to B prefetches, and then no more until it is idle again.

use crate::engine::{Cache, Order};

pub struct Batches {
    size: usize,
    /// The disks that were idle in this round, and how many each has taken.
    open: Vec<(usize, usize)>,
}

impl Batches {
    pub fn new(size: usize) -> Self {
        Self { size, open: Vec::new() }
    }

    #[inline]
    pub fn accepts(&self, disk: usize, cache: &Cache) -> bool {
        match self.open.iter().find(|(open, _)| *open == disk) {
            Some((_, taken)) => *taken < self.size,
            None => cache.disk_is_idle(disk),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    #[inline]
    pub fn add(&mut self, disk: usize) {
        match self.open.iter_mut().find(|(open, _)| *open == disk) {
            Some((_, taken)) => *taken += 1,
            None => self.open.push((disk, 1)),
        }
    }

    /// Ends a round. Returns whether a disk with several channels could take another batch.
    pub fn submit(&mut self, order: Order, cache: &mut Cache) -> bool {
        cache.end_prefetch(order);
        self.open.drain(..).any(|(disk, taken)| taken == self.size && cache.disk_is_idle(disk))
    }
}
