//! LRU, FIFO and MRU: one list, which differ in whether a hit moves a block and which end goes.

use crate::base::KeyQueue;
use crate::base::UpcomingBlock;
use crate::base::spec::Entry;
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::workload::BlockId;

pub const LRU: Entry<Build> = Entry {
    name: "lru",
    summary: "Evicts the block used longest ago",
    source: "",
    params: &[],
    build: Build::Evictor(|_, _| Ok(Box::new(Recency::<true, false>::default()))),
};

pub const FIFO: Entry<Build> = Entry {
    name: "fifo",
    summary: "Evicts the block fetched longest ago",
    source: "",
    params: &[],
    build: Build::Evictor(|_, _| Ok(Box::new(Recency::<false, false>::default()))),
};

pub const MRU: Entry<Build> = Entry {
    name: "mru",
    summary: "Evicts the block used last, which suits loops",
    source: "",
    params: &[],
    build: Build::Evictor(|_, _| Ok(Box::new(Recency::<true, true>::default()))),
};

#[derive(Default)]
struct Recency<const HITS_MOVE: bool, const NEWEST_GOES: bool> {
    queue: KeyQueue<BlockId>,
}

impl<const HITS_MOVE: bool, const NEWEST_GOES: bool> Evictor for Recency<HITS_MOVE, NEWEST_GOES> {
    #[inline(always)]
    fn cpu_prefetch(&self, soon: UpcomingBlock) {
        self.queue.cpu_prefetch(soon);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, arrival: Arrival) {
        // A prefetched block has not been used, so to MRU it is the least recently used.
        if NEWEST_GOES && arrival == Arrival::Prefetch {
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
        if NEWEST_GOES { self.queue.pop_newest() } else { self.queue.pop_oldest() }
    }

    fn forget(&mut self, block: BlockId) {
        self.queue.remove(block);
    }
}
