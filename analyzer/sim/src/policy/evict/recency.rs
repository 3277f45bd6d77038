//! LRU, FIFO and MRU. Each keeps one queue. They differ in whether a hit moves a block to the
//! newest end, and in which end is evicted.

use crate::base::spec::Entry;
use crate::base::{KeyQueue, UpcomingBlock};
use crate::cache::FillReason;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const LRU: Entry<PolicyFactory> = Entry {
    name: "lru",
    summary: "Evicts the least recently used block",
    source: "",
    params: &[],
    build: PolicyFactory::Evictor(|_, _| Ok(BoxedEvictor::new(Recency::<true, false>::default()))),
};

pub const FIFO: Entry<PolicyFactory> = Entry {
    name: "fifo",
    summary: "Evicts the block fetched longest ago",
    source: "",
    params: &[],
    build: PolicyFactory::Evictor(|_, _| Ok(BoxedEvictor::new(Recency::<false, false>::default()))),
};

pub const MRU: Entry<PolicyFactory> = Entry {
    name: "mru",
    summary: "Evicts the most recently used block, which suits loops",
    source: "",
    params: &[],
    build: PolicyFactory::Evictor(|_, _| Ok(BoxedEvictor::new(Recency::<true, true>::default()))),
};

#[derive(Default)]
struct Recency<const HITS_MOVE: bool, const EVICTS_MRU: bool> {
    queue: KeyQueue<BlockId>,
}

impl<const HITS_MOVE: bool, const EVICTS_MRU: bool> EvictionPolicy
    for Recency<HITS_MOVE, EVICTS_MRU>
{
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.queue.cpu_prefetch(upcoming);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, reason: FillReason) {
        // A prefetched block has not been used, so to MRU it is the least recently used.
        if EVICTS_MRU && reason == FillReason::Prefetch {
            self.queue.push_oldest(block);
        } else {
            self.queue.push(block);
        }
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        if HITS_MOVE {
            self.queue.remove(block);
            self.queue.push(block);
        }
    }

    fn first_use(&mut self, block: BlockId) {
        self.hit(block);
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        if EVICTS_MRU { self.queue.pop_newest() } else { self.queue.pop_oldest() }
    }

    fn forget(&mut self, block: BlockId) {
        self.queue.remove(block);
    }
}
