//! FIFO in which a block that has been hit since the hand last passed goes round once more.

use crate::base::spec::Entry;
use crate::cache::list::Soon;
use crate::cache::slots::Queue;
use crate::cache::{Arrival, Evictor};
use crate::policy::Build;
use crate::workload::BlockId;

pub const CLOCK: Entry<Build> = Entry {
    name: "clock",
    summary: "FIFO with a second chance for blocks that were hit",
    source: "Corbato 1968",
    params: &[],
    build: Build::Evictor(|_, _| Ok(Box::new(Clock::default()))),
};

#[derive(Default)]
struct Clock {
    referenced: Queue<bool>,
}

impl Evictor for Clock {
    #[inline(always)]
    fn pull_in(&self, soon: Soon) {
        self.referenced.pull_in(soon);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.referenced.push(block);
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        *self.referenced.value(self.referenced.slot_of(block)) = true;
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let slot = self.referenced.oldest()?;
            if !std::mem::take(self.referenced.value(slot)) {
                return Some(self.referenced.remove(slot));
            }
            self.referenced.touch(slot);
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.referenced.remove(self.referenced.slot_of(block));
    }
}
