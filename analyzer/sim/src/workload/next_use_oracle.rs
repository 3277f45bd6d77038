//! The time of each block's next use. Only oracle policies are given it.

use super::footprint::Footprint;
use super::ids::{BlockId, BlockMap, NEVER, NextUse};
use super::step::{Op, Step};
use std::cell::RefCell;
use std::rc::Rc;

/// The distance from each block's next use to the end of the trace, so a smaller value is further
/// in the future. Clones share their state: the replay updates it and the policy reads it.
#[derive(Clone, Default)]
pub struct NextUseOracle(Rc<RefCell<BlockMap<NextUse>>>);

/// Marks a block whose cached data was discarded, so that keeping it cannot produce a hit.
const DROPPED: NextUse = NextUse::MAX;

impl NextUseOracle {
    pub fn new(first_uses: BlockMap<NextUse>) -> Self {
        Self(Rc::new(RefCell::new(first_uses)))
    }

    pub fn next_use(&self, block: BlockId) -> NextUse {
        Some(self.0.borrow()[block]).filter(|&distance| distance != DROPPED).unwrap_or(NEVER)
    }

    /// Records that `step` has run. `next_uses` has one entry for each of its blocks.
    pub fn advance(&self, step: &Step, next_uses: &[NextUse], footprint: &Footprint) {
        let mut all = self.0.borrow_mut();
        if let Op::Drop(range) = step.op {
            footprint.within(&range.into()).blocks().for_each(|block| all[block] = DROPPED);
        } else if let Some(access) = step.access() {
            let drops = access.is_write && access.is_direct();
            // In closed-loop replay, threads can overtake each other. A use that has already
            // happened must not be taken for the next one, or the block would never be evicted.
            for (block, &next_use) in access.span.blocks().zip(next_uses) {
                all[block] = if drops { DROPPED } else { all[block].min(next_use) };
            }
        }
    }
}
