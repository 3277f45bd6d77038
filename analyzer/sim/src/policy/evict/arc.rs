//! ARC (Megiddo and Modha 2003): one list of blocks seen once and one of blocks seen again, each
//! with ghosts. A hit on a ghost moves the target size `p` in favour of its list.
//!
//! A ghost is the identity of a recently evicted block, kept without its data.
//!
//! The paper has no prefetching. Here a prefetched block enters T1 and never counts as a ghost hit,
//! and its first use counts as its first reference.

use crate::base::UpcomingBlock;
use crate::base::spec::Entry;
use crate::cache::FillReason;
use crate::policy::structures::BlockQueues;
use crate::policy::{BoxedEvictor, EvictionPolicy, Gauges, PolicyFactory};
use crate::workload::BlockId;

pub const ARC: Entry<PolicyFactory> = Entry {
    name: "arc",
    summary: "Balances recency against frequency, guided by misses on recently evicted blocks",
    source: "Megiddo and Modha 2003",
    params: &[],
    build: PolicyFactory::Evictor(|_, setup| {
        Ok(BoxedEvictor::new(ArcEvictor { c: setup.capacity, ..ArcEvictor::default() }))
    }),
};

/// Cached blocks that were referenced once, and at least twice.
const T1: usize = 0;
const T2: usize = 1;
/// The ghosts of blocks evicted from T1 and from T2.
const B1: usize = 2;
const B2: usize = 3;

#[derive(Default)]
struct ArcEvictor {
    lists: BlockQueues<4>,
    /// The cache size in blocks.
    c: usize,
    /// The target size of T1.
    p: f64,
    /// The ghost list, if any, that held the block about to be admitted.
    ghost_hit: Option<usize>,
}

impl EvictionPolicy for ArcEvictor {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.lists.cpu_prefetch(upcoming);
    }

    #[inline(always)]
    fn before_admit(&mut self, block: BlockId, reason: FillReason) {
        let b1 = self.lists.len(B1) as u32;
        let b2 = self.lists.len(B2) as u32;
        self.ghost_hit = self.lists.remove(block).filter(|_| reason == FillReason::Demand);
        match self.ghost_hit {
            Some(B1) => {
                self.p = (self.p + (f64::from(b2) / f64::from(b1)).max(1.0)).min(self.c as f64)
            }
            Some(_) => self.p = (self.p - (f64::from(b1) / f64::from(b2)).max(1.0)).max(0.0),
            None => {}
        }
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, reason: FillReason) {
        let lists = &mut self.lists;
        let is_ghost_hit = self.ghost_hit.is_some() && reason == FillReason::Demand;
        lists.push(if is_ghost_hit { T2 } else { T1 }, block);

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
        let over_target = t1 > self.p || (t1 == self.p && self.ghost_hit == Some(B2));
        let (from, to) =
            if (t1 > 0.0 && over_target) || self.lists.len(T2) == 0 { (T1, B1) } else { (T2, B2) };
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
