//! ARC (Megiddo and Modha 2003): one list of blocks seen once and one of blocks seen again, each
//! with ghosts. A hit on a ghost moves the target size `p` in favour of its list.
//!
//! The paper has no prefetching. Here a prefetch enters T1, is no ghost hit, and its first use
//! counts as the block's first reference.

use crate::base::UpcomingBlock;
use crate::base::spec::Entry;
use crate::cache::{Arrival, Evictor, Gauges};
use crate::policy::Build;
use crate::policy::structures::BlockQueues;
use crate::workload::BlockId;

pub const ARC: Entry<Build> = Entry {
    name: "arc",
    summary: "Balances recency against frequency by hits on ghosts",
    source: "Megiddo and Modha 2003",
    params: &[],
    build: Build::Evictor(|_, setup| {
        Ok(Box::new(Arc {
            lists: BlockQueues::default(),
            c: setup.capacity,
            p: 0.0,
            ghost_hit: None,
        }))
    }),
};

const T1: usize = 0;
const T2: usize = 1;
const B1: usize = 2;
const B2: usize = 3;

struct Arc {
    lists: BlockQueues<4>,
    c: usize,
    p: f64,
    /// Where the block to be admitted had a ghost.
    ghost_hit: Option<usize>,
}

impl Evictor for Arc {
    #[inline(always)]
    fn cpu_prefetch(&self, soon: UpcomingBlock) {
        self.lists.cpu_prefetch(soon);
    }

    #[inline(always)]
    fn expect(&mut self, block: BlockId, arrival: Arrival) {
        let (b1, b2) = (self.lists.len(B1) as u32, self.lists.len(B2) as u32);
        self.ghost_hit = self.lists.remove(block).filter(|_| arrival == Arrival::Demand);
        match self.ghost_hit {
            Some(B1) => {
                self.p = (self.p + (f64::from(b2) / f64::from(b1)).max(1.0)).min(self.c as f64)
            }
            Some(_) => self.p = (self.p - (f64::from(b1) / f64::from(b2)).max(1.0)).max(0.0),
            None => {}
        }
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, arrival: Arrival) {
        let lists = &mut self.lists;
        lists.push(
            if self.ghost_hit.is_some() && arrival == Arrival::Demand { T2 } else { T1 },
            block,
        );
        lists.trim(B1, self.c.saturating_sub(lists.len(T1)));
        lists.trim(B2, (2 * self.c).saturating_sub(lists.len(T1) + lists.len(T2) + lists.len(B1)));
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId) {
        self.lists.push(T2, block);
    }

    fn first_use(&mut self, block: BlockId) {
        self.lists.push(T1, block);
    }

    #[inline(always)]
    fn victim(&mut self) -> Option<BlockId> {
        let t1 = f64::from(self.lists.len(T1) as u32);
        let over = t1 > self.p || (t1 == self.p && self.ghost_hit == Some(B2));
        let (from, to) =
            if (t1 > 0.0 && over) || self.lists.len(T2) == 0 { (T1, B1) } else { (T2, B2) };
        let block = self.lists.pop_oldest(from)?;
        self.lists.add(to, block);
        Some(block)
    }

    fn forget(&mut self, block: BlockId) {
        self.lists.remove(block);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.extend([("t1_blocks", self.lists.len(T1) as f64), ("t1_target_blocks", self.p)]);
    }
}
