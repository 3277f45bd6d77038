//! MIN (Belady 1966): evicts the block whose next use is furthest in the future. Every miss is
//! admitted, as under the other policies.
//!
//! Its hit ratio is an upper bound for any policy that does not prefetch. Its elapsed time is not a
//! bound, because it ignores dirty blocks and seeks.

use crate::base::spec::Entry;
use crate::cache::FillReason;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::{BlockId, BlockMap, NEVER, NextUse, NextUseOracle};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub const BELADY: Entry<PolicyFactory> = Entry {
    name: "belady",
    summary: "Evicts the block needed furthest in the future: the best hit ratio without prefetching",
    source: "Belady 1966",
    params: &[],
    build: PolicyFactory::Oracle(|future| {
        BoxedEvictor::new(Belady { future, ..Belady::default() })
    }),
};

#[derive(Default)]
struct Belady {
    future: NextUseOracle,
    /// For each cached block, the next use in its current queue entry, plus one. 0 for any other
    /// block.
    queued_at: BlockMap<NextUse>,
    cached: usize,
    /// This and `never_again` also hold stale entries, which are skipped when they are popped.
    furthest_first: BinaryHeap<Reverse<(NextUse, BlockId)>>,
    never_again: Vec<BlockId>,
}

impl Belady {
    fn enqueue(&mut self, block: BlockId) {
        let next_use = self.future.next_use(block);
        if std::mem::replace(&mut self.queued_at[block], next_use + 1) == next_use + 1 {
            return;
        }
        if next_use == NEVER {
            self.never_again.push(block);
        } else {
            self.furthest_first.push(Reverse((next_use, block)));
        }
        if self.furthest_first.len() + self.never_again.len() > 2 * self.cached + 64 {
            self.drop_stale_entries();
        }
    }

    fn drop_stale_entries(&mut self) {
        let mut entries = std::mem::take(&mut self.furthest_first).into_vec();
        // Temporarily clearing `queued_at` also removes duplicate entries.
        let mut take_if_current = |next_use: NextUse, block: BlockId| {
            let current = self.queued_at[block] == next_use + 1;
            self.queued_at[block] *= NextUse::from(!current);
            current
        };
        entries.retain(|&Reverse((next_use, block))| take_if_current(next_use, block));
        self.never_again.retain(|&block| take_if_current(NEVER, block));

        entries.iter().for_each(|&Reverse((next_use, block))| self.queued_at[block] = next_use + 1);
        self.never_again.iter().for_each(|&block| self.queued_at[block] = NEVER + 1);
        self.furthest_first = entries.into();
    }
}

impl EvictionPolicy for Belady {
    fn admit(&mut self, block: BlockId, _: FillReason) {
        self.cached += 1;
        self.enqueue(block);
    }

    fn hit(&mut self, block: BlockId) {
        self.enqueue(block);
    }

    fn first_use(&mut self, block: BlockId) {
        self.enqueue(block);
    }

    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let never = self.never_again.pop().map(|block| (NEVER, block));
            let (next_use, block) =
                never.or_else(|| self.furthest_first.pop().map(|entry| entry.0))?;
            if self.queued_at[block] == next_use + 1 {
                self.forget(block);
                return Some(block);
            }
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.queued_at[block] = 0;
        self.cached -= 1;
    }

    fn readmits_victims(&self) -> bool {
        true
    }
}
