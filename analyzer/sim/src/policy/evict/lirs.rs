//! LIRS (Jiang and Zhang 2002): blocks with low inter-reference recency (LIR), whose last two
//! references were close together, occupy nearly all of the cache. The others (HIR) pass through a
//! short queue. A HIR block that is referenced while it is still in the recency stack becomes LIR,
//! and the least recent LIR block becomes HIR. A ghost is a non-resident HIR block in the stack.
//!
//! Departures from the paper:
//! - Its stack is unbounded. Here the oldest ghosts are dropped beyond the limit set by `ghosts`.
//! - Its fetches take no time. Here every block in the queue may be in flight or dirty, and then a
//!   LIR block must be evicted. That block's slot is lent to the queue until a re-referenced block
//!   reclaims it. Otherwise the blocks of a scan would fill the slot and become LIR.

use crate::base::spec::{Entry, param};
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const LIRS: Entry<PolicyFactory> = Entry {
    name: "lirs",
    summary: "Keeps the blocks with the shortest reuse distance",
    source: "Jiang and Zhang 2002",
    params: &[&[
        param("hir", "1%", "the share of the cache for HIR blocks, which have not shown reuse"),
        param("ghosts", "1", "evicted blocks remembered, per block of the cache"),
    ]],
    build: PolicyFactory::Evictor(|params, setup| {
        Ok(BoxedEvictor::new(Lirs {
            max_lir: setup.capacity - setup.share(params.share("hir")?).max(1),
            max_ghosts: setup.share(params.number("ghosts", 0.0..=1000.0)?),
            ..Lirs::default()
        }))
    }),
};

const STACK: usize = 0;
const QUEUE: usize = 0;
const GHOSTS: usize = 1;

#[derive(Default)]
struct Lirs {
    /// The paper's stack S.
    stack: BlockQueues<1>,
    /// The paper's queue Q of resident HIR blocks, and the ghosts in order of eviction. A block
    /// that is in the stack and in neither list is LIR.
    hir: BlockQueues<2>,
    lir_count: usize,
    /// The number of LIR slots that are lent to the queue.
    lent: usize,
    max_lir: usize,
    max_ghosts: usize,
}

impl Lirs {
    /// Stack pruning: removes HIR blocks from the bottom of the stack until a LIR block is there.
    fn prune(&mut self) {
        while let Some(bottom) = self.stack.oldest(STACK)
            && let Some(list) = self.hir.list_of(bottom)
        {
            self.stack.remove(bottom);
            if list == GHOSTS {
                self.hir.remove(bottom);
            }
        }
    }

    /// Turns the least recent LIR block into a resident HIR block.
    fn demote_bottom(&mut self) -> Option<()> {
        let bottom = self.stack.pop_oldest(STACK)?;
        self.hir.push(QUEUE, bottom);
        self.lir_count -= 1;
        self.prune();
        Some(())
    }

    /// Handles a reference to a block that is not LIR, whether or not it was resident.
    fn reference_hir(&mut self, block: BlockId) {
        let promoted =
            self.stack.list_of(block).is_some() || self.lir_count + self.lent < self.max_lir;
        self.stack.push(STACK, block);
        if promoted {
            self.hir.remove(block);
            self.lir_count += 1;
            self.lent = self.lent.min(self.max_lir.saturating_sub(self.lir_count));
        } else {
            self.hir.push(QUEUE, block);
        }
        self.prune();
        if self.lir_count > self.max_lir {
            self.demote_bottom();
        }
    }
}

impl EvictionPolicy for Lirs {
    fn admit(&mut self, block: BlockId, reason: FillReason) {
        if reason == FillReason::Prefetch {
            // A prefetched block has no recency until it is used.
            self.stack.remove(block);
            self.hir.push(QUEUE, block);
        } else {
            self.reference_hir(block);
        }
        while self.hir.len(GHOSTS) > self.max_ghosts
            && let Some(ghost) = self.hir.pop_oldest(GHOSTS)
        {
            self.stack.remove(ghost);
        }
    }

    fn hit(&mut self, block: BlockId) {
        if self.hir.list_of(block).is_some() {
            return self.reference_hir(block);
        }
        self.stack.push(STACK, block);
        self.prune();
    }

    fn first_use(&mut self, block: BlockId) {
        self.hit(block);
    }

    fn victim(&mut self) -> Option<BlockId> {
        if self.hir.len(QUEUE) == 0 {
            self.demote_bottom()?;
            self.lent += 1;
        }
        let block = self.hir.pop_oldest(QUEUE)?;
        if self.stack.list_of(block).is_some() {
            self.hir.push(GHOSTS, block);
        }
        Some(block)
    }

    fn forget(&mut self, block: BlockId) {
        self.lir_count -= usize::from(self.hir.remove(block).is_none());
        self.stack.remove(block);
        self.prune();
    }
}
