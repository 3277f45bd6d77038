//! LIRS (Jiang and Zhang 2002): blocks whose last two references were close together (LIR) keep
//! nearly all of the cache, and the others (HIR) pass through a short queue. A HIR block that is
//! referenced while still in the recency stack takes the place of the least recent LIR block.
//!
//! The paper's stack is unbounded; here the oldest ghosts go once there are `ghosts` of them.
//! Its fetches take no time. Here the whole queue may be in flight or dirty, and then a LIR block
//! must go. Its room is lent to the queue until reuse earns it back, or a scan would take it over.

use crate::base::spec::{Entry, param};
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::policy::structures::BlockQueues;
use crate::workload::BlockId;

pub const LIRS: Entry<Build> = Entry {
    name: "lirs",
    summary: "Keeps the blocks with the shortest reuse distance",
    source: "Jiang and Zhang 2002",
    params: &[&[
        param("hir", "1%", "the share of the cache for blocks on trial"),
        param("ghosts", "1", "ghosts for each block of the cache"),
    ]],
    build: Build::Evictor(|params, setup| {
        Ok(Box::new(Lirs {
            stack: BlockQueues::default(),
            hir: BlockQueues::default(),
            lirs: 0,
            lent: 0,
            most_lirs: setup.capacity - setup.share(params.share("hir")?).max(1),
            most_ghosts: setup.share(params.number("ghosts", 0.0..=1000.0)?),
        }))
    }),
};

const STACK: usize = 0;
const QUEUE: usize = 0;
const GHOSTS: usize = 1;

struct Lirs {
    stack: BlockQueues<1>,
    /// A block of the stack that is in neither list is LIR.
    hir: BlockQueues<2>,
    lirs: usize,
    /// How much of the room for LIR blocks the queue has taken.
    lent: usize,
    most_lirs: usize,
    most_ghosts: usize,
}

impl Lirs {
    /// Leaves a LIR block at the bottom of the stack.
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

    fn demote_bottom(&mut self) -> Option<()> {
        let bottom = self.stack.pop_oldest(STACK)?;
        self.hir.push(QUEUE, bottom);
        self.lirs -= 1;
        self.prune();
        Some(())
    }

    fn reference_hir(&mut self, block: BlockId) {
        let promoted =
            self.stack.list_of(block).is_some() || self.lirs + self.lent < self.most_lirs;
        self.stack.push(STACK, block);
        if promoted {
            self.hir.remove(block);
            self.lirs += 1;
            self.lent = self.lent.min(self.most_lirs.saturating_sub(self.lirs));
        } else {
            self.hir.push(QUEUE, block);
        }
        self.prune();
        if self.lirs > self.most_lirs {
            self.demote_bottom();
        }
    }
}

impl Evictor for Lirs {
    fn admit(&mut self, block: BlockId, arrival: Arrival) {
        if arrival == Arrival::Prefetch {
            // It has no recency until it is used.
            self.stack.remove(block);
            self.hir.push(QUEUE, block);
        } else {
            self.reference_hir(block);
        }
        while self.hir.len(GHOSTS) > self.most_ghosts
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
        self.lirs -= usize::from(self.hir.remove(block).is_none());
        self.stack.remove(block);
        self.prune();
    }
}
