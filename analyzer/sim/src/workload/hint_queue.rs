//! The queue through which hints reach a policy. Only hinted policies are given it.

use super::hint_feed::HintKind;
use super::ids::{BlockId, ThreadId};
use std::cell::RefCell;
use std::rc::Rc;

/// Hints that the policy has not yet seen, in the order in which each thread will read them. Clones
/// share their state.
#[derive(Clone, Default)]
pub struct HintQueue(Rc<RefCell<Vec<(ThreadId, BlockId, HintKind)>>>);

impl HintQueue {
    /// Adds one hint. Every block after the first is marked as continuing it.
    pub fn post(&self, thread: ThreadId, kind: HintKind, blocks: impl Iterator<Item = BlockId>) {
        let kinds =
            std::iter::once(kind).chain(std::iter::repeat(HintKind { continues: true, ..kind }));
        self.0.borrow_mut().extend(blocks.zip(kinds).map(|(block, kind)| (thread, block, kind)));
    }

    pub fn drain(&self, mut each: impl FnMut(ThreadId, BlockId, HintKind)) {
        self.0.borrow_mut().drain(..).for_each(|(thread, block, kind)| each(thread, block, kind));
    }
}
