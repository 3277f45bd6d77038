//! Segmented LRU (Karedla, Love and Wherry 1994): a missed block enters the probationary segment, and
//! a hit moves it to the protected segment. When that overflows, its least recent block returns to
//! the most recent end of the probationary segment.
//!
//! `as=libcachesim` follows libCacheSim instead: there are four equal segments, a hit moves a block up
//! by one, and until the cache is full a missed block enters the lowest segment that has room.

use crate::base::UpcomingBlock;
use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const SLRU: Entry<PolicyFactory> = Entry {
    name: "slru",
    summary: "LRU with a protected segment for blocks that were hit",
    source: "Karedla, Love and Wherry 1994",
    params: &[&[
        param("protected", "80%", "the protected segment's share of the cache"),
        param("as", "paper", "paper, or libcachesim for that program's four segments"),
    ]],
    build: PolicyFactory::Evictor(|params, setup| {
        let mut slru = Slru::new(setup.share(params.share("protected")?));
        if params.choice("as", &[("paper", false), ("libcachesim", true)])? {
            slru.limits = vec![setup.capacity / MAX_SEGMENTS; MAX_SEGMENTS];
        }
        Ok(BoxedEvictor::new(slru))
    }),
};

const MAX_SEGMENTS: usize = 4;

pub(super) struct Slru {
    lists: BlockQueues<MAX_SEGMENTS>,
    /// How many blocks each segment may hold, the probationary one first.
    limits: Vec<usize>,
}

impl Slru {
    pub(super) fn new(protected: usize) -> Self {
        Self { lists: BlockQueues::default(), limits: vec![usize::MAX, protected] }
    }

    pub(super) fn next_victim(&self) -> Option<BlockId> {
        (0..self.limits.len()).find_map(|segment| self.lists.oldest(segment))
    }
}

impl EvictionPolicy for Slru {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.lists.cpu_prefetch(upcoming);
    }

    fn admit(&mut self, block: BlockId, _: FillReason) {
        let with_room =
            (0..self.limits.len()).find(|&segment| self.lists.len(segment) < self.limits[segment]);
        self.lists.push(with_room.unwrap_or(0), block);
    }

    fn hit(&mut self, block: BlockId) {
        let mut segment =
            self.lists.list_of(block).map_or(0, |own| own + 1).min(self.limits.len() - 1);
        self.lists.push(segment, block);
        while segment > 0
            && self.lists.len(segment) > self.limits[segment]
            && let Some(oldest) = self.lists.oldest(segment)
        {
            segment -= 1;
            self.lists.push(segment, oldest);
        }
    }

    fn victim(&mut self) -> Option<BlockId> {
        self.next_victim().inspect(|&block| self.forget(block))
    }

    fn forget(&mut self, block: BlockId) {
        self.lists.remove(block);
    }
}
