//! FIFO in which a block that has been hit since the hand last passed goes round once more.

use crate::base::spec::Entry;
use crate::cache::list::{Links, List};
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
    referenced: Links<BlockId, bool>,
    ring: List,
}

impl Evictor for Clock {
    #[inline]
    fn admit(&mut self, block: BlockId, _: Arrival) {
        self.referenced.push(&mut self.ring, block);
        self.referenced[block] = false;
    }

    #[inline]
    fn hit(&mut self, block: BlockId) {
        self.referenced[block] = true;
    }

    #[inline]
    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let block = self.referenced.pop_oldest(&mut self.ring)?;
            if !std::mem::take(&mut self.referenced[block]) {
                return Some(block);
            }
            self.referenced.push(&mut self.ring, block);
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.referenced.remove(&mut self.ring, block);
    }
}
