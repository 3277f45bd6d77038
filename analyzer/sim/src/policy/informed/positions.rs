//! An ordered set of places in a list of hints, 64 to a node.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

pub type Position = u64;

#[derive(Default)]
pub struct Positions(BTreeMap<u64, u64>);

impl Positions {
    #[inline]
    pub fn insert(&mut self, position: Position) {
        *self.0.entry(position / 64).or_default() |= 1 << (position % 64);
    }

    /// Returns whether it was there.
    #[inline]
    pub fn remove(&mut self, position: Position) -> bool {
        let Entry::Occupied(mut word) = self.0.entry(position / 64) else { return false };
        let (before, bit) = (*word.get(), 1 << (position % 64));
        if before == bit {
            word.remove();
        } else {
            *word.get_mut() &= !bit;
        }
        before & bit != 0
    }

    #[inline]
    pub fn first(&self) -> Option<Position> {
        self.0.first_key_value().map(|(word, bits)| word * 64 + u64::from(bits.trailing_zeros()))
    }

    #[inline]
    pub fn last(&self) -> Option<Position> {
        self.0.last_key_value().map(|(word, bits)| word * 64 + u64::from(bits.ilog2()))
    }

    pub fn descending(&self) -> impl Iterator<Item = Position> {
        self.0.iter().rev().flat_map(|(word, &bits)| {
            let without_highest =
                |bits: &u64| Some(bits ^ 1 << bits.ilog2()).filter(|&rest| rest != 0);
            std::iter::successors(Some(bits), without_highest)
                .map(move |bits| word * 64 + u64::from(bits.ilog2()))
        })
    }
}
