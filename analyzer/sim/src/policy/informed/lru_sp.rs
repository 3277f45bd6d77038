//! LRU with swapping and placeholders (Cao et al. 1996, 3.2): the kernel's side of allocation.
//!
//! The list is of slots. A swap moves a block into another's slot, and a placeholder names a slot,
//! so it follows the paper's bookkeeping by itself: it passes to whichever block is swapped in, and
//! lapses when that block is hit or evicted.

use crate::base::key;
use crate::policy::structures::{LinkedList, ListNodes};
use crate::workload::{BlockId, BlockMap};

key! {
    SlotId
}

#[derive(Clone, Copy, Default)]
struct Slot {
    block: BlockId,
    /// Raised to end the placeholders that name it.
    generation: u32,
}

#[derive(Default)]
pub struct LruSp {
    slots: ListNodes<SlotId, Slot>,
    list: LinkedList,
    unused: Vec<SlotId>,
    slot_of: BlockMap<SlotId>,
    /// A slot and its generation. Live slots are past generation 0.
    placeholders: BlockMap<(SlotId, u32)>,
    /// Where the placeholder of the block that is coming in points.
    owed: Option<SlotId>,
    swaps: bool,
    keeps_placeholders: bool,
}

impl LruSp {
    pub fn new(swaps: bool, keeps_placeholders: bool) -> Self {
        Self { swaps, keeps_placeholders, ..Self::default() }
    }

    pub fn expect(&mut self, block: BlockId) {
        let (slot, generation) = std::mem::take(&mut self.placeholders[block]);
        self.owed = (generation != 0 && self.slots[slot].generation == generation).then_some(slot);
    }

    pub fn admit(&mut self, block: BlockId) {
        let slot = self.unused.pop().unwrap_or(SlotId(self.list.len() as u32));
        self.slots.push(&mut self.list, slot);
        (self.slots[slot].block, self.slot_of[block], self.owed) = (block, slot, None);
        self.end_placeholders(slot);
    }

    fn end_placeholders(&mut self, slot: SlotId) {
        self.slots[slot].generation = self.slots[slot].generation.wrapping_add(1).max(1);
    }

    pub fn hit(&mut self, block: BlockId) {
        let slot = self.slot_of[block];
        self.slots.move_to_newest(&mut self.list, slot);
        self.end_placeholders(slot);
    }

    /// The block whose owner must give one up.
    pub fn candidate(&mut self) -> Option<BlockId> {
        self.owed.take().or(self.list.oldest()).map(|slot| self.slots[slot].block)
    }

    /// The owner of `candidate` gives up `chosen`.
    pub fn replace(&mut self, candidate: BlockId, chosen: BlockId) {
        if chosen != candidate && self.swaps {
            let (first, second) = (self.slot_of[candidate], self.slot_of[chosen]);
            (self.slot_of[candidate], self.slots[second].block) = (second, candidate);
            self.slot_of[chosen] = first;
        }
        self.remove(chosen);
        if chosen != candidate && self.keeps_placeholders {
            let slot = self.slot_of[candidate];
            self.placeholders[chosen] = (slot, self.slots[slot].generation);
        }
    }

    pub fn remove(&mut self, block: BlockId) {
        let slot = self.slot_of[block];
        self.slots.remove(&mut self.list, slot);
        self.end_placeholders(slot);
        self.unused.push(slot);
    }
}
