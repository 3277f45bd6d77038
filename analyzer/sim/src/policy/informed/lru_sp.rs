//! LRU with swapping and placeholders (Cao et al. 1996, 3.2): the kernel's policy for deciding which
//! process must give up a block.
//!
//! The LRU list holds slots, not blocks. A swap moves a block into another block's slot, and a
//! placeholder points to a slot. This gives the paper's rules without further bookkeeping: a
//! placeholder passes to whichever block is swapped into its slot, and expires when that block is hit
//! or evicted.

use crate::base::{QueueSet, key};
use crate::workload::{BlockId, BlockMap};

key! {
    WrittenBlockId
}

#[derive(Clone, Copy, Default)]
struct LruSlot {
    block: BlockId,
    /// Incremented to expire the placeholders that point to this slot.
    generation: u32,
}

#[derive(Default)]
pub struct LruSp {
    slots: QueueSet<1, LruSlot, WrittenBlockId>,
    free_slots: Vec<WrittenBlockId>,
    slot_of: BlockMap<WrittenBlockId>,
    /// The slot that each evicted block's placeholder points to, and its generation. Generation 0
    /// means no placeholder.
    placeholders: BlockMap<(WrittenBlockId, u32)>,
    /// The slot that the placeholder of the block about to be admitted points to.
    pending_placeholder: Option<WrittenBlockId>,
    swaps: bool,
    keeps_placeholders: bool,
}

impl LruSp {
    pub fn new(swaps: bool, keeps_placeholders: bool) -> Self {
        Self { swaps, keeps_placeholders, ..Self::default() }
    }

    pub fn before_admit(&mut self, block: BlockId) {
        let (slot, generation) = std::mem::take(&mut self.placeholders[block]);
        self.pending_placeholder =
            (generation != 0 && self.slots[slot].generation == generation).then_some(slot);
    }

    pub fn admit(&mut self, block: BlockId) {
        let slot = self.free_slots.pop().unwrap_or(WrittenBlockId(self.slots.len(0) as u32));
        self.slots.add(0, slot).block = block;
        self.slot_of[block] = slot;
        self.pending_placeholder = None;
        self.expire_placeholders(slot);
    }

    fn expire_placeholders(&mut self, slot: WrittenBlockId) {
        self.slots[slot].generation = self.slots[slot].generation.wrapping_add(1).max(1);
    }

    pub fn hit(&mut self, block: BlockId) {
        let slot = self.slot_of[block];
        self.slots.push(0, slot);
        self.expire_placeholders(slot);
    }

    /// Returns the replacement candidate. Its owner must give up either this block or another.
    pub fn candidate(&mut self) -> Option<BlockId> {
        self.pending_placeholder.take().or(self.slots.oldest(0)).map(|slot| self.slots[slot].block)
    }

    /// Records that the owner of `candidate` gave up `chosen`.
    pub fn replace(&mut self, candidate: BlockId, chosen: BlockId) {
        if chosen != candidate && self.swaps {
            let first = self.slot_of[candidate];
            let second = self.slot_of[chosen];
            self.slot_of[candidate] = second;
            self.slots[second].block = candidate;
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
        self.slots.remove(slot);
        self.expire_placeholders(slot);
        self.free_slots.push(slot);
    }
}
