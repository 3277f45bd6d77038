//! CLOCK (Corbato 1968): a FIFO queue with a reference bit for each block. A block whose bit is set
//! when it reaches the end of the queue has the bit cleared and is reinserted.

use crate::base::UpcomingBlock;
use crate::base::spec::Entry;
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, PolicyFactory};
use crate::workload::BlockId;

pub const CLOCK: Entry<PolicyFactory> = Entry {
    name: "clock",
    summary: "FIFO with a second chance for blocks that were hit",
    source: "Corbato 1968",
    params: &[],
    build: PolicyFactory::Evictor(|_, _| Ok(BoxedEvictor::new(Clock::default()))),
};

#[derive(Default)]
struct Clock {
    referenced: BlockQueues<1, bool>,
}

impl EvictionPolicy for Clock {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.referenced.cpu_prefetch(upcoming);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, _: FillReason) {
        *self.referenced.add(0, block) = false;
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        self.referenced[block] = true;
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        loop {
            let block = self.referenced.pop_oldest(0)?;
            if !self.referenced[block] {
                return Some(block);
            }
            *self.referenced.add(0, block) = false;
        }
    }

    fn forget(&mut self, block: BlockId) {
        self.referenced.remove(block);
    }
}
