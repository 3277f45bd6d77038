//! SIEVE (Zhang et al. 2024): a hand moves from the oldest block to the newest, and evicts the
//! first that has not been hit since it last passed. Unlike in CLOCK, survivors stay in place.

use crate::base::spec::Entry;
use crate::cache::list::Soon;
use crate::cache::slots::{Queue, Slot};
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::workload::BlockId;

pub const SIEVE: Entry<Build> = Entry {
    name: "sieve",
    summary: "A hand sifts out unvisited blocks and leaves the others in place",
    source: "Zhang et al. 2024",
    params: &[],
    build: Build::Evictor(|_, _| Ok(Box::new(Sieve::default()))),
};

#[derive(Default)]
struct Sieve {
    visited: Queue<bool>,
    hand: Option<Slot>,
}

impl Evictor for Sieve {
    #[inline(always)]
    fn pull_in(&self, soon: Soon) {
        self.visited.pull_in(soon);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.visited.push(block);
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        *self.visited.value(self.visited.slot_of(block)) = true;
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let slot = self.hand.or(self.visited.oldest())?;
            self.hand = self.visited.newer(slot);
            if !std::mem::take(self.visited.value(slot)) {
                return Some(self.visited.remove(slot));
            }
        }
    }

    fn forget(&mut self, block: BlockId) {
        let slot = self.visited.slot_of(block);
        if self.hand == Some(slot) {
            self.hand = self.visited.newer(slot);
        }
        self.visited.remove(slot);
    }
}
