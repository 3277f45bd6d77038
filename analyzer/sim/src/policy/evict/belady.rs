//! MIN (Belady 1966): evicts the block whose next use is furthest off. Every miss is admitted, as
//! under the other policies. It bounds the hit ratio of any policy that does not prefetch, but not
//! the time, since it knows nothing of dirty blocks or seeks.

use crate::base::spec::Entry;
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::workload::{BlockId, BlockMap, Distance, NEVER, NextUseOracle};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub const BELADY: Entry<Build> = Entry {
    name: "belady",
    summary: "Evicts the block that is next used last: the best hit ratio without prefetching",
    source: "Belady 1966",
    params: &[],
    build: Build::Oracle(|future| Box::new(Belady { future, ..Belady::default() })),
};

#[derive(Default)]
struct Belady {
    future: NextUseOracle,
    /// One more than the next use under which each held block is filed, or 0.
    filed: BlockMap<Distance>,
    held: usize,
    /// Both hold outdated entries too.
    furthest_first: BinaryHeap<Reverse<(Distance, BlockId)>>,
    never_again: Vec<BlockId>,
}

impl Belady {
    #[inline]
    fn file(&mut self, block: BlockId) {
        let next_use = self.future.next_use(block);
        if std::mem::replace(&mut self.filed[block], next_use + 1) == next_use + 1 {
            return;
        }
        if next_use == NEVER {
            self.never_again.push(block);
        } else {
            self.furthest_first.push(Reverse((next_use, block)));
        }
        if self.furthest_first.len() + self.never_again.len() > 2 * self.held + 64 {
            self.sweep();
        }
    }

    fn sweep(&mut self) {
        let mut entries = std::mem::take(&mut self.furthest_first).into_vec();
        // Clearing each mark for a moment also weeds out entries that stand twice.
        let mut claim = |next_use: Distance, block: BlockId| {
            let current = self.filed[block] == next_use + 1;
            self.filed[block] *= Distance::from(!current);
            current
        };
        entries.retain(|&Reverse((next_use, block))| claim(next_use, block));
        self.never_again.retain(|&block| claim(NEVER, block));
        entries.iter().for_each(|&Reverse((next_use, block))| self.filed[block] = next_use + 1);
        self.never_again.iter().for_each(|&block| self.filed[block] = NEVER + 1);
        self.furthest_first = entries.into();
    }
}

impl Evictor for Belady {
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.held += 1;
        self.file(block);
    }

    fn hit(&mut self, block: BlockId) {
        self.file(block);
    }

    fn first_use(&mut self, block: BlockId) {
        self.file(block);
    }

    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let never = self.never_again.pop().map(|block| (NEVER, block));
            let (next_use, block) =
                never.or_else(|| self.furthest_first.pop().map(|entry| entry.0))?;
            if self.filed[block] == next_use + 1 {
                self.forget(block);
                return Some(block);
            }
        }
    }

    fn forget(&mut self, block: BlockId) {
        (self.filed[block], self.held) = (0, self.held - 1);
    }

    fn reconsiders(&self) -> bool {
        true
    }
}
