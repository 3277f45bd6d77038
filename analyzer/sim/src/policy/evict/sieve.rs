//! SIEVE (Zhang et al. 2024): a hand moves from the oldest block to the newest, and evicts the
//! first that has not been hit since it last passed. Unlike in CLOCK, survivors stay in place.

use crate::base::spec::Entry;
use crate::cache::list::{Links, List};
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
    visited: Links<BlockId, bool>,
    queue: List,
    hand: Option<BlockId>,
}

impl Evictor for Sieve {
    #[inline]
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.visited.push(&mut self.queue, block);
        self.visited[block] = false;
    }

    #[inline]
    fn hit(&mut self, block: BlockId) {
        self.visited[block] = true;
    }

    #[inline]
    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let block = self.hand.or(self.queue.oldest())?;
            self.hand = self.visited.newer(block);
            if !std::mem::take(&mut self.visited[block]) {
                self.visited.remove(&mut self.queue, block);
                return Some(block);
            }
        }
    }

    fn forget(&mut self, block: BlockId) {
        if self.hand == Some(block) {
            self.hand = self.visited.newer(block);
        }
        self.visited.remove(&mut self.queue, block);
    }
}
