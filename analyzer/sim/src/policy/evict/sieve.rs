//! SIEVE (Zhang et al. 2024): a hand moves from the oldest block to the newest, and evicts the
//! first that has not been hit since it last passed. Unlike in CLOCK, survivors stay in place.

use crate::base::UpcomingBlock;
use crate::base::spec::Entry;
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const SIEVE: Entry<PolicyFactory> = Entry {
    name: "sieve",
    summary: "Like CLOCK, but blocks that were hit keep their position in the queue",
    source: "Zhang et al. 2024",
    params: &[],
    build: PolicyFactory::Evictor(|_, _| Ok(BoxedEvictor::new(SieveEvictor::default()))),
};

#[derive(Default)]
struct SieveEvictor {
    /// The paper's single list, split at the hand into the blocks that it has passed and those
    /// still ahead of it, with each block's visited bit.
    visited: BlockQueues<2, bool>,
    /// The index of the list that is ahead of the hand.
    ahead: usize,
}

impl SieveEvictor {
    /// After the newest block, the hand starts again from the oldest.
    #[inline(always)]
    fn wrap(&mut self) {
        self.ahead ^= usize::from(self.visited.len(self.ahead) == 0);
    }
}

impl EvictionPolicy for SieveEvictor {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.visited.cpu_prefetch(upcoming);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, _: FillReason) {
        *self.visited.add(self.ahead, block) = false;
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        self.visited[block] = true;
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let block = self.visited.pop_oldest(self.ahead)?;
            if !self.visited[block] {
                self.wrap();
                return Some(block);
            }
            *self.visited.add(self.ahead ^ 1, block) = false;
            self.wrap();
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.visited.remove(block);
        self.wrap();
    }
}
