//! An ordered set of positions in a hint list, stored as a B-tree of 64-bit bitmaps.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

/// The position of a hint in its thread's list, counted from the thread's first hint.
pub type HintIndex = u64;

#[derive(Default)]
pub struct HintIndexSet(BTreeMap<u64, u64>);

impl HintIndexSet {
    pub fn insert(&mut self, position: HintIndex) {
        *self.0.entry(position / 64).or_default() |= 1 << (position % 64);
    }

    /// Returns whether the set contained `position`.
    pub fn remove(&mut self, position: HintIndex) -> bool {
        let Entry::Occupied(mut word) = self.0.entry(position / 64) else { return false };
        let before = *word.get();
        let bit = 1 << (position % 64);
        if before == bit {
            word.remove();
        } else {
            *word.get_mut() &= !bit;
        }
        before & bit != 0
    }

    pub fn first(&self) -> Option<HintIndex> {
        self.0.first_key_value().map(|(word, bits)| word * 64 + u64::from(bits.trailing_zeros()))
    }

    pub fn last(&self) -> Option<HintIndex> {
        self.0.last_key_value().map(|(word, bits)| word * 64 + u64::from(bits.ilog2()))
    }

    pub fn descending(&self) -> impl Iterator<Item = HintIndex> {
        self.0.iter().rev().flat_map(|(word, &bits)| {
            let without_highest =
                |bits: &u64| Some(bits ^ 1 << bits.ilog2()).filter(|&rest| rest != 0);
            std::iter::successors(Some(bits), without_highest)
                .map(move |bits| word * 64 + u64::from(bits.ilog2()))
        })
    }
}
