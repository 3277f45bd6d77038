//! S3-FIFO (Yang et al. 2023): new blocks go through a small FIFO, and most leave only a ghost.
//! Those hit there, or back while their ghost lasts, enter a main FIFO that reinserts hit blocks.
//!
//! libCacheSim differs from the paper in two ways, which `as=libcachesim` follows: until the first
//! eviction the small queue overflows into the main one, and promotions may overfill the main one.

use crate::base::UpcomingBlock;
use crate::base::spec::{Entry, param};
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::policy::structures::BlockQueues;
use crate::workload::BlockId;

pub const S3FIFO: Entry<Build> = Entry {
    name: "s3fifo",
    summary: "Three FIFO queues that drop one-time blocks early",
    source: "Yang et al. 2023",
    params: &[&[
        param("small", "10%", "the small queue's share of the cache"),
        param("ghosts", "90%", "ghosts, as a share of the cache"),
        param("promote", "2", "hits in the small queue that earn a place in the main one"),
        param("as", "paper", "paper, or libcachesim for that program's variant"),
    ]],
    build: Build::Evictor(|params, setup| {
        let small_size = setup.share(params.share("small")?);
        Ok(Box::new(S3Fifo {
            hits: BlockQueues::default(),
            small_size,
            as_peer: params.choice("as", &[("paper", false), ("libcachesim", true)])?,
            has_evicted: false,
            main_size: setup.capacity - small_size,
            ghosts: setup.share(params.share("ghosts")?),
            promote: params.number("promote", 1..=MOST_HITS)?,
            returning: false,
        }))
    }),
};

const SMALL: usize = 0;
const MAIN: usize = 1;
const GHOST: usize = 2;
const MOST_HITS: u8 = 3;

struct S3Fifo {
    hits: BlockQueues<3, u8>,
    small_size: usize,
    main_size: usize,
    as_peer: bool,
    has_evicted: bool,
    ghosts: usize,
    promote: u8,
    /// The block to be admitted had a ghost.
    returning: bool,
}

impl Evictor for S3Fifo {
    #[inline(always)]
    fn cpu_prefetch(&self, soon: UpcomingBlock) {
        self.hits.cpu_prefetch(soon);
    }

    #[inline(always)]
    fn expect(&mut self, block: BlockId, _: Arrival) {
        self.returning = self.hits.remove(block).is_some();
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, arrival: Arrival) {
        let overflows =
            self.as_peer && !self.has_evicted && self.hits.len(SMALL) >= self.small_size;
        let returns = self.returning && arrival == Arrival::Demand;
        self.hits.push(if returns || overflows { MAIN } else { SMALL }, block);
        self.hits[block] = 0;
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        let hits = &mut self.hits[block];
        *hits = (*hits + 1).min(MOST_HITS);
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        self.has_evicted = true;
        let goes_on = self.as_peer && self.hits.len(MAIN) <= self.main_size;
        while (goes_on || self.hits.len(MAIN) <= self.main_size)
            && let Some(block) = self.hits.pop_oldest(SMALL)
        {
            if self.hits[block] < self.promote {
                self.hits.add(GHOST, block);
                self.hits.trim(GHOST, self.ghosts);
                return Some(block);
            }
            *self.hits.add(MAIN, block) = 0;
        }
        loop {
            let block = self.hits.pop_oldest(MAIN)?;
            let Some(fewer) = self.hits[block].checked_sub(1) else { return Some(block) };
            *self.hits.add(MAIN, block) = fewer;
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.hits.remove(block);
    }
}
