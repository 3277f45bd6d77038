//! Batching of prefetches: when a disk becomes idle it is given up to B prefetches, and no more until
//! those have completed.
//!
//! Other processes' misses can keep a disk permanently busy. A block within the prefetch horizon
//! therefore waits only for the previous batch, not for an idle disk.

use crate::base::Result;
use crate::base::spec::{Param, Params, param};
use crate::cache::{Cache, SubmitOrder};
use crate::workload::BlockId;

pub const BATCHING: &[Param] = &[
    param("batch", "16", "the maximum number of prefetches in a batch, B"),
    param("batch-of", "operations", "what a batch counts: merged operations, or blocks"),
];

/// In section 4.4 of Tomkins et al., TIP2 benefits from sorting a whole horizon of requests, while
/// the other policies sort only 16. That advantage is small on their disk but large on modern ones,
/// so by default every policy's batch may hold a horizon of blocks.
pub const AUTO_BATCH: Param = param(
    "batch",
    "auto",
    "the maximum prefetches in a batch; auto is 16, or the horizon's blocks if more",
);
const PAPER_BATCH_SIZE: usize = 16;

/// The maximum size of a batch.
#[derive(Clone, Copy)]
pub struct BatchLimit {
    size: usize,
    /// A batch with fewer blocks than this is never full. `None` until the horizon is known.
    min_blocks: Option<usize>,
    merges: bool,
}

/// Prefetches that were issued together, and may still be in flight.
#[derive(Default)]
pub struct PrefetchBatch {
    blocks: Vec<BlockId>,
    /// The size that counts against the limit, and the number of blocks in the last merged I/O.
    size: usize,
    run: u32,
}

impl PrefetchBatch {
    fn extends(&self, block: BlockId, limit: BatchLimit, cache: &Cache) -> bool {
        let disks = cache.drives();
        limit.merges
            && self.run < disks.max_read_blocks()
            && self.blocks.last().is_some_and(|&last| disks.are_contiguous(last, block))
    }

    pub fn has_room_for(&self, block: BlockId, limit: BatchLimit, cache: &Cache) -> bool {
        !self.is_full(limit) || self.extends(block, limit, cache)
    }

    fn is_full(&self, limit: BatchLimit) -> bool {
        self.size >= limit.size && self.blocks.len() >= limit.min_blocks.unwrap_or(0)
    }

    pub fn add(&mut self, block: BlockId, limit: BatchLimit, cache: &Cache) {
        let extends = self.extends(block, limit, cache);
        self.size += usize::from(!extends);
        self.run = if extends { self.run + 1 } else { 1 };
        self.blocks.push(block);
    }

    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Drops completed blocks from the end, so the batch is empty once all have completed.
    pub fn drop_completed(&mut self, cache: &Cache) {
        while self.blocks.pop_if(|block| !cache.is_filling(*block)).is_some() {}
        if self.blocks.is_empty() {
            self.size = 0;
        }
    }
}

/// A batch for each disk.
pub struct DiskBatches {
    pub limit: BatchLimit,
    /// The disks whose batches were started in the current round.
    open: Vec<usize>,
    in_flight: Vec<PrefetchBatch>,
}

impl DiskBatches {
    pub fn new(params: &Params) -> Result<Self> {
        let merges = params.choice("batch-of", &[("operations", true), ("blocks", false)])?;
        let size = params.unless("batch", "auto", |params, name| params.number(name, 1..=65536))?;
        let min_blocks = size.map(|_| 0);
        let limit = BatchLimit { size: size.unwrap_or(PAPER_BATCH_SIZE), min_blocks, merges };
        Ok(Self { limit, open: Vec::new(), in_flight: Vec::new() })
    }

    pub fn set_horizon(&mut self, blocks: u64) {
        self.limit.min_blocks.get_or_insert(blocks as usize);
    }

    /// Starts a round of prefetching.
    pub fn drop_completed(&mut self, cache: &Cache) {
        self.in_flight.iter_mut().for_each(|batch| batch.drop_completed(cache));
    }

    pub fn accepts(
        &self,
        disk: usize,
        block: BlockId,
        within_horizon: bool,
        cache: &Cache,
    ) -> bool {
        if self.open.contains(&disk) {
            return self.in_flight[disk].has_room_for(block, self.limit, cache);
        }
        match self.in_flight.get(disk).is_none_or(PrefetchBatch::is_empty) {
            true => within_horizon || cache.drives().is_idle(disk),
            false => cache.drives().queue_depth() > 1 && cache.drives().is_idle(disk),
        }
    }

    /// Returns whether the block would merge into the disk's last I/O of this round.
    pub fn would_merge(&self, disk: usize, block: BlockId, cache: &Cache) -> bool {
        self.open.contains(&disk) && self.in_flight[disk].extends(block, self.limit, cache)
    }

    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub fn add(&mut self, disk: usize, block: BlockId, cache: &Cache) {
        if disk >= self.in_flight.len() {
            self.in_flight.resize_with(disk + 1, PrefetchBatch::default);
        }
        if !self.open.contains(&disk) {
            self.open.push(disk);
            // On a drive with several channels, only the latest batch is tracked.
            self.in_flight[disk] = PrefetchBatch::default();
        }
        self.in_flight[disk].add(block, self.limit, cache);
    }

    /// Ends a round by issuing its prefetches. Returns whether a disk with several channels could
    /// take another batch.
    pub fn submit(&mut self, order: SubmitOrder, cache: &mut Cache) -> bool {
        cache.submit_prefetches(order);
        // A batch that only covers holes in sparse files needs no I/O, so an idle disk does not
        // imply a spare channel.
        let fills = |batch: &PrefetchBatch| {
            batch.is_full(self.limit) && batch.blocks.iter().any(|&block| cache.is_filling(block))
        };
        self.open.drain(..).any(|disk| cache.drives().is_idle(disk) && fills(&self.in_flight[disk]))
    }
}
