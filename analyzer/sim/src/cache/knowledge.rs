//! The only two ways to the future. The registry hands each to its own class of policy alone.

use crate::workload::{
    BlockId, BlockMap, Distance, Footprint, HintKind, NEVER, Op, Step, StepFlags, ThreadId,
};
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Knowledge {
    Online,
    Hinted,
    Oracle,
}

impl Knowledge {
    pub fn name(self) -> &'static str {
        ["online", "hinted", "oracle"][self as usize]
    }
}

/// When each block is next used.
#[derive(Clone, Default)]
pub struct Foresight(Rc<RefCell<BlockMap<Distance>>>);

/// The block's data is gone, and its next reference starts a new life.
const DROPPED: Distance = Distance::MAX;

impl Foresight {
    pub fn new(first_uses: BlockMap<Distance>) -> Self {
        Self(Rc::new(RefCell::new(first_uses)))
    }

    #[inline]
    pub fn next_use(&self, block: BlockId) -> Distance {
        Some(self.0.borrow()[block]).filter(|&distance| distance != DROPPED).unwrap_or(NEVER)
    }

    #[inline]
    pub fn advance(&self, step: &Step, next_uses: &[Distance], footprint: &Footprint) {
        let mut all = self.0.borrow_mut();
        if step.op == Op::Drop {
            footprint.within(&step.range()).blocks().for_each(|block| all[block] = DROPPED);
        } else if step.is_request() {
            let drops = step.op == Op::Write && step.flags.contains(StepFlags::DIRECT);
            // Threads overtake each other in closed replay. A use that one has already made
            // must not pass for the next, or its block would stay for ever.
            for (block, &next_use) in step.span().blocks().zip(next_uses) {
                all[block] = if drops { DROPPED } else { all[block].min(next_use) };
            }
        }
    }
}

/// Hints that have arrived, each thread's in the order of its reads.
#[derive(Clone, Default)]
pub struct Inbox(Rc<RefCell<Vec<(ThreadId, BlockId, HintKind)>>>);

impl Inbox {
    /// The blocks after the first continue its entry.
    pub fn post(&self, thread: ThreadId, kind: HintKind, blocks: impl Iterator<Item = BlockId>) {
        let kinds =
            std::iter::once(kind).chain(std::iter::repeat(HintKind { continues: true, ..kind }));
        self.0.borrow_mut().extend(blocks.zip(kinds).map(|(block, kind)| (thread, block, kind)));
    }

    pub fn drain(&self, mut each: impl FnMut(ThreadId, BlockId, HintKind)) {
        self.0.borrow_mut().drain(..).for_each(|(thread, block, kind)| each(thread, block, kind));
    }
}
