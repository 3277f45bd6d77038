//! S3-FIFO (Yang et al. 2023): new blocks enter a small FIFO queue, and most are evicted from it,
//! leaving only a ghost entry. A block that is hit often enough in the small queue, or missed while
//! its ghost remains, enters the main FIFO queue. The main queue reinserts blocks that were hit.
//!
//! Departures from the paper:
//! - When a promotion overfills the main queue, a block is evicted from there and the eviction
//!   ends, because the cache asks for one victim at a time.
//! - The paper has no prefetching. Here a prefetch never counts as a ghost hit.
//!
//! libCacheSim differs from the paper in two ways, which `as=libcachesim` reproduces:
//! - Until the first eviction, new blocks enter the main queue once the small one is full.
//! - An eviction from the small queue continues even when its promotions overfill the main queue.

use crate::base::UpcomingBlock;
use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const S3FIFO: Entry<PolicyFactory> = Entry {
    name: "s3fifo",
    summary: "Three FIFO queues that quickly evict blocks used only once",
    source: "Yang et al. 2023",
    params: &[&[
        param("small", "10%", "the small queue's share of the cache"),
        param("ghosts", "90%", "evicted blocks remembered, as a share of the cache"),
        param("promote", "2", "hits in the small queue needed to move to the main queue"),
        param("as", "paper", "paper, or libcachesim for that program's variant"),
    ]],
    build: PolicyFactory::Evictor(|params, setup| {
        let small_size = setup.share(params.share("small")?);
        Ok(BoxedEvictor::new(S3Fifo {
            small_size,
            as_libcachesim: params.choice("as", &[("paper", false), ("libcachesim", true)])?,
            main_size: setup.capacity - small_size,
            max_ghosts: setup.share(params.share("ghosts")?),
            promote_at: params.number("promote", 1..=MAX_HITS)?,
            ..S3Fifo::default()
        }))
    }),
};

const SMALL: usize = 0;
const MAIN: usize = 1;
const GHOST: usize = 2;
const MAX_HITS: u8 = 3;

#[derive(Default)]
struct S3Fifo {
    /// The three queues, with each block's hit count.
    queues: BlockQueues<3, u8>,
    small_size: usize,
    main_size: usize,
    as_libcachesim: bool,
    has_evicted: bool,
    max_ghosts: usize,
    promote_at: u8,
    /// Whether the block about to be admitted had a ghost.
    had_ghost: bool,
}

impl EvictionPolicy for S3Fifo {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.queues.cpu_prefetch(upcoming);
    }

    #[inline(always)]
    fn before_admit(&mut self, block: BlockId, _: FillReason) {
        self.had_ghost = self.queues.remove(block).is_some();
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, reason: FillReason) {
        let overflows =
            self.as_libcachesim && !self.has_evicted && self.queues.len(SMALL) >= self.small_size;
        let is_ghost_hit = self.had_ghost && reason == FillReason::Demand;
        self.queues.push(if is_ghost_hit || overflows { MAIN } else { SMALL }, block);
        self.queues[block] = 0;
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        let hits = &mut self.queues[block];
        *hits = (*hits + 1).min(MAX_HITS);
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        self.has_evicted = true;
        let may_overfill = self.as_libcachesim && self.queues.len(MAIN) <= self.main_size;
        while (may_overfill || self.queues.len(MAIN) <= self.main_size)
            && let Some(block) = self.queues.pop_oldest(SMALL)
        {
            if self.queues[block] < self.promote_at {
                self.queues.add(GHOST, block);
                self.queues.trim(GHOST, self.max_ghosts);
                return Some(block);
            }
            *self.queues.add(MAIN, block) = 0;
        }
        loop {
            let block = self.queues.pop_oldest(MAIN)?;
            let Some(fewer) = self.queues[block].checked_sub(1) else { return Some(block) };
            *self.queues.add(MAIN, block) = fewer;
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.queues.remove(block);
    }
}
