//! Batching: a disk takes up to B prefetches when it goes idle, and then no more until they are done.
//!
//! Other processes' misses can keep a disk from ever going idle. So a block within the horizon needs
//! only the last batch to be done.

use crate::base::Result;
use crate::base::spec::{Param, Params, param};
use crate::cache::{Cache, Order};
use crate::workload::BlockId;

pub const BATCHING: &[Param] = &[
    param("batch", "16", "the most prefetches in a batch, B"),
    param("batch-of", "operations", "what a batch counts: merged operations, or blocks"),
];

/// Section 4.4 of Tomkins et al. has TIP2 gain by sorting a horizon's requests, where the others sort
/// 16. That gain is small on their disk and large on today's, so by default it is not left to TIP2.
pub const AS_DEEP_AS_HORIZON: Param = param(
    "batch",
    "auto",
    "the most prefetches in a batch; auto is 16, or a horizon of blocks if that is more",
);
const PAPERS_SIZE: usize = 16;

/// How large a batch may be.
#[derive(Clone, Copy)]
pub struct Limit {
    size: usize,
    /// It is not full with fewer blocks. `None` until the horizon is known.
    least_blocks: Option<usize>,
    merges: bool,
}

impl Limit {
    pub fn new(params: &Params) -> Result<Self> {
        let merges = params.choice("batch-of", &[("operations", true), ("blocks", false)])?;
        let size = params.unless("batch", "auto", |params, name| params.number(name, 1..=65536))?;
        Ok(Self { size: size.unwrap_or(PAPERS_SIZE), least_blocks: size.map(|_| 0), merges })
    }

    pub fn know_horizon(&mut self, blocks: u64) {
        self.least_blocks.get_or_insert(blocks as usize);
    }
}

/// Prefetches that were issued together, and may still be outstanding.
#[derive(Default)]
pub struct Batch {
    blocks: Vec<BlockId>,
    /// What it counts as, and the blocks in its last operation.
    size: usize,
    run: u32,
}

impl Batch {
    #[inline]
    fn extends(&self, block: BlockId, limit: Limit, cache: &Cache) -> bool {
        let disks = cache.disks();
        limit.merges
            && self.run < disks.most_blocks()
            && self.blocks.last().is_some_and(|&last| disks.adjoin(last, block))
    }

    #[inline]
    pub fn takes(&self, block: BlockId, limit: Limit, cache: &Cache) -> bool {
        !self.is_full(limit) || self.extends(block, limit, cache)
    }

    #[inline]
    fn is_full(&self, limit: Limit) -> bool {
        self.size >= limit.size && self.blocks.len() >= limit.least_blocks.unwrap_or(0)
    }

    #[inline]
    pub fn add(&mut self, block: BlockId, limit: Limit, cache: &Cache) {
        (self.size, self.run) = match self.extends(block, limit, cache) {
            true => (self.size, self.run + 1),
            false => (self.size + 1, 1),
        };
        self.blocks.push(block);
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Forgets blocks that have landed. It is empty once all have.
    #[inline]
    pub fn note_landed(&mut self, cache: &Cache) {
        while self.blocks.pop_if(|block| !cache.is_filling(*block)).is_some() {}
        if self.blocks.is_empty() {
            self.size = 0;
        }
    }
}

/// A batch for each disk.
pub struct Batches {
    pub limit: Limit,
    /// The disks that were opened in this round.
    open: Vec<usize>,
    outstanding: Vec<Batch>,
}

impl Batches {
    pub fn new(params: &Params) -> Result<Self> {
        Ok(Self { limit: Limit::new(params)?, open: Vec::new(), outstanding: Vec::new() })
    }

    /// Starts a round.
    #[inline]
    pub fn note_landed(&mut self, cache: &Cache) {
        self.outstanding.iter_mut().for_each(|batch| batch.note_landed(cache));
    }

    #[inline]
    pub fn accepts(
        &self,
        disk: usize,
        block: BlockId,
        within_horizon: bool,
        cache: &Cache,
    ) -> bool {
        if self.open.contains(&disk) {
            return self.outstanding[disk].takes(block, self.limit, cache);
        }
        match self.outstanding.get(disk).is_none_or(Batch::is_empty) {
            true => within_horizon || cache.disks().is_idle(disk),
            false => cache.disks().channels() > 1 && cache.disks().is_idle(disk),
        }
    }

    /// Whether the block would join the last operation of this round.
    #[inline]
    pub fn merge(&self, disk: usize, block: BlockId, cache: &Cache) -> bool {
        self.open.contains(&disk) && self.outstanding[disk].extends(block, self.limit, cache)
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    #[inline]
    pub fn add(&mut self, disk: usize, block: BlockId, cache: &Cache) {
        if disk >= self.outstanding.len() {
            self.outstanding.resize_with(disk + 1, Batch::default);
        }
        if !self.open.contains(&disk) {
            self.open.push(disk);
            // On a drive with several channels, only the latest batch is followed.
            self.outstanding[disk] = Batch::default();
        }
        self.outstanding[disk].add(block, self.limit, cache);
    }

    /// Ends a round. Returns whether a disk with several channels could take another batch.
    pub fn submit(&mut self, order: Order, cache: &mut Cache) -> bool {
        cache.end_prefetch(order);
        // A batch of holes needs no disk, so it leaves no channel to fill.
        let fills = |batch: &Batch| {
            batch.is_full(self.limit) && batch.blocks.iter().any(|&block| cache.is_filling(block))
        };
        self.open
            .drain(..)
            .any(|disk| cache.disks().is_idle(disk) && fills(&self.outstanding[disk]))
    }
}
