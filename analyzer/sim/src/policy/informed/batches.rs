//! Batching: a disk takes up to B prefetches when it goes idle, and then no more until they are done.
//!
//! Other processes' misses can keep a disk from ever going idle. So a block within the horizon needs
//! only the last batch to be done.

use crate::cache::{Cache, Order};
use crate::workload::BlockId;

/// Prefetches that were issued together, and may still be outstanding.
#[derive(Default)]
pub struct Batch(Vec<BlockId>);

impl Batch {
    #[inline]
    pub fn add(&mut self, block: BlockId) {
        self.0.push(block);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Forgets blocks that have landed. It is empty once all have.
    #[inline]
    pub fn note_landed(&mut self, cache: &Cache) {
        while self.0.pop_if(|block| !cache.is_filling(*block)).is_some() {}
    }
}

/// A batch for each disk.
pub struct Batches {
    size: usize,
    /// The disks that were opened in this round, and how many each has taken.
    open: Vec<(usize, usize)>,
    outstanding: Vec<Batch>,
}

impl Batches {
    pub fn new(size: usize) -> Self {
        Self { size, open: Vec::new(), outstanding: Vec::new() }
    }

    /// Starts a round.
    #[inline]
    pub fn note_landed(&mut self, cache: &Cache) {
        self.outstanding.iter_mut().for_each(|batch| batch.note_landed(cache));
    }

    #[inline]
    pub fn accepts(&self, disk: usize, within_horizon: bool, cache: &Cache) -> bool {
        if let Some((_, taken)) = self.open.iter().find(|(open, _)| *open == disk) {
            return *taken < self.size;
        }
        match self.outstanding.get(disk).is_none_or(Batch::is_empty) {
            true => within_horizon || cache.disks().is_idle(disk),
            false => cache.disks().channels() > 1 && cache.disks().is_idle(disk),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    #[inline]
    pub fn add(&mut self, disk: usize, block: BlockId) {
        if disk >= self.outstanding.len() {
            self.outstanding.resize_with(disk + 1, Batch::default);
        }
        match self.open.iter_mut().find(|(open, _)| *open == disk) {
            Some((_, taken)) => *taken += 1,
            None => {
                self.open.push((disk, 1));
                // On a drive with several channels, only the latest batch is followed.
                self.outstanding[disk] = Batch::default();
            }
        }
        self.outstanding[disk].add(block);
    }

    /// Ends a round. Returns whether a disk with several channels could take another batch.
    pub fn submit(&mut self, order: Order, cache: &mut Cache) -> bool {
        cache.end_prefetch(order);
        self.open.drain(..).any(|(disk, taken)| taken == self.size && cache.disks().is_idle(disk))
    }
}
