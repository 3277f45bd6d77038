//! Lists whose links lie by slot, not by block, so that those of a small cache fit the processor's.

use super::list::{Links, List, Soon};
use crate::base::key;
use crate::workload::{BlockId, BlockMap};

key! {
    /// The place of a member's links. It is used again once the member has gone.
    Slot
}

/// One list of blocks, with a value for each member. The caller knows which blocks are members.
#[derive(Default)]
pub struct Queue<T = ()> {
    links: Links<Slot, (BlockId, T)>,
    list: List,
    /// Of a block that is no member, the slot that it last had.
    slots: BlockMap<Slot>,
    free: Vec<Slot>,
}

impl<T: Default> Queue<T> {
    #[inline(always)]
    pub fn pull_in(&self, soon: Soon) {
        self.slots.pull_in(soon.far);
        self.links.pull_in_key(self.slots[soon.near]);
    }

    #[inline(always)]
    fn take_slot(&mut self, block: BlockId) -> Slot {
        let slot = self.free.pop().unwrap_or(Slot(self.list.len() as u32));
        (self.slots[block], self.links[slot]) = (slot, (block, T::default()));
        slot
    }

    #[inline(always)]
    pub fn push(&mut self, block: BlockId) {
        let slot = self.take_slot(block);
        self.links.push(&mut self.list, slot);
    }

    pub fn push_oldest(&mut self, block: BlockId) {
        let slot = self.take_slot(block);
        self.links.push_oldest(&mut self.list, slot);
    }

    #[inline(always)]
    pub fn slot_of(&self, member: BlockId) -> Slot {
        self.slots[member]
    }

    #[inline(always)]
    pub fn oldest(&self) -> Option<Slot> {
        self.list.oldest()
    }

    #[inline(always)]
    pub fn newest(&self) -> Option<Slot> {
        self.list.newest()
    }

    #[inline(always)]
    pub fn newer(&self, slot: Slot) -> Option<Slot> {
        self.links.newer(slot)
    }

    #[inline(always)]
    pub fn value(&mut self, slot: Slot) -> &mut T {
        &mut self.links[slot].1
    }

    /// Makes a member the newest.
    #[inline(always)]
    pub fn touch(&mut self, slot: Slot) {
        self.links.touch(&mut self.list, slot);
    }

    #[inline(always)]
    pub fn remove(&mut self, slot: Slot) -> BlockId {
        self.links.remove(&mut self.list, slot);
        self.free.push(slot);
        self.links[slot].0
    }
}
