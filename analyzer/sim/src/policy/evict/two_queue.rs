//! 2Q, full version (Johnson and Shasha 1994): new blocks enter a FIFO queue, A1in. When they are
//! evicted from it, their ghosts enter a second FIFO queue, A1out. Only a block that is missed while
//! its ghost is in A1out enters the main LRU list, Am.
//!
//! The paper has no prefetching. Here a prefetched block always enters A1in.

use crate::base::UpcomingBlock;
use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const TWO_QUEUE: Entry<PolicyFactory> = Entry {
    name: "2q",
    summary: "FIFO for new blocks, and LRU for those missed again soon after eviction",
    source: "Johnson and Shasha 1994",
    params: &[&[
        param("in", "25%", "the FIFO's share of the cache"),
        param("out", "50%", "evicted blocks remembered, as a share of the cache"),
    ]],
    build: PolicyFactory::Evictor(|params, setup| {
        let k_in = setup.share(params.share("in")?);
        let k_out = setup.share(params.share("out")?);
        Ok(BoxedEvictor::new(TwoQueue { k_in, k_out, ..TwoQueue::default() }))
    }),
};

const A1_IN: usize = 0;
const A1_OUT: usize = 1;
const AM: usize = 2;

#[derive(Default)]
struct TwoQueue {
    lists: BlockQueues<3>,
    /// The target size of A1in, and the maximum size of A1out.
    k_in: usize,
    k_out: usize,
    /// Whether the block about to be admitted had a ghost in A1out.
    had_ghost: bool,
}

impl EvictionPolicy for TwoQueue {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.lists.cpu_prefetch(upcoming);
    }

    fn before_admit(&mut self, block: BlockId, reason: FillReason) {
        self.had_ghost = self.lists.remove(block).is_some() && reason == FillReason::Demand;
    }

    fn admit(&mut self, block: BlockId, reason: FillReason) {
        let had_ghost = self.had_ghost && reason == FillReason::Demand;
        self.lists.push(if had_ghost { AM } else { A1_IN }, block);
    }

    fn hit(&mut self, block: BlockId) {
        if self.lists.list_of(block) == Some(AM) {
            self.lists.push(AM, block);
        }
    }

    fn victim(&mut self) -> Option<BlockId> {
        if self.lists.len(A1_IN) <= self.k_in && self.lists.len(AM) > 0 {
            return self.lists.pop_oldest(AM);
        }
        let block = self.lists.oldest(A1_IN)?;
        self.lists.push(A1_OUT, block);
        self.lists.trim(A1_OUT, self.k_out);
        Some(block)
    }

    fn forget(&mut self, block: BlockId) {
        self.lists.remove(block);
    }
}
