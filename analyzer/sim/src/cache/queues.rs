//! Orders of blocks or ghosts that are entered only at their ends, and left anywhere.

use super::list::UpcomingBlock;
use super::ring::{Position, Ring};
use crate::base::{DenseKey, DenseMap};
use crate::workload::{BlockId, BlockMap};

/// One order of blocks. The caller knows which blocks are members.
#[derive(Default)]
pub struct Queue {
    ring: Ring,
    positions: BlockMap<Position>,
}

impl Queue {
    /// See [`DenseMap::cpu_prefetch`].
    #[inline(always)]
    pub fn cpu_prefetch(&self, soon: UpcomingBlock) {
        self.positions.cpu_prefetch(soon.0);
    }

    #[inline(always)]
    pub fn push(&mut self, block: BlockId) {
        let positions = self.positions.as_mut_slice();
        let position = self.ring.push(block.0, move |other, to| positions[other as usize] = to);
        *self.positions.get_or_grow(block) = position;
    }

    pub fn push_oldest(&mut self, block: BlockId) {
        let position =
            self.ring.push_oldest(block.0, |other, to| self.positions[BlockId(other)] = to);
        *self.positions.get_or_grow(block) = position;
    }

    #[inline(always)]
    pub fn remove(&mut self, member: BlockId) {
        self.ring.remove(self.positions[member]);
    }

    #[inline(always)]
    pub fn pop_oldest(&mut self) -> Option<BlockId> {
        self.ring.pop_oldest().map(BlockId)
    }

    pub fn pop_newest(&mut self) -> Option<BlockId> {
        self.ring.newest().map(BlockId).inspect(|&block| self.remove(block))
    }
}

#[derive(Default)]
struct Entry<T> {
    position: Position,
    /// One more than the number of its list, or 0.
    list: u8,
    value: T,
}

/// `N` orders that know which of them a key is in, and a value for each key.
pub struct Lists<const N: usize, T = (), K = BlockId> {
    entries: DenseMap<K, Entry<T>>,
    rings: [Ring; N],
}

impl<const N: usize, T: Default, K> Default for Lists<N, T, K> {
    fn default() -> Self {
        Self { entries: DenseMap::default(), rings: std::array::from_fn(|_| Ring::default()) }
    }
}

impl<const N: usize, T: Default, K: DenseKey> Lists<N, T, K> {
    /// See [`DenseMap::cpu_prefetch`].
    #[inline(always)]
    pub fn cpu_prefetch(&self, soon: UpcomingBlock) {
        self.entries.cpu_prefetch(K::from_number(soon.0.0));
    }

    #[inline(always)]
    pub fn list_of(&self, member: K) -> Option<usize> {
        usize::from(self.entries[member].list).checked_sub(1)
    }

    #[inline(always)]
    pub fn len(&self, list: usize) -> usize {
        self.rings[list].len()
    }

    #[inline(always)]
    pub fn oldest(&self, list: usize) -> Option<K> {
        self.rings[list].oldest().map(K::from_number)
    }

    #[inline]
    pub fn newest(&self, list: usize) -> Option<K> {
        self.rings[list].newest().map(K::from_number)
    }

    /// From the oldest to the newest.
    #[inline]
    pub fn members(&self, list: usize) -> impl Iterator<Item = K> {
        self.rings[list].members().map(K::from_number)
    }

    /// Makes `member` the newest of `list`, wherever it was.
    #[inline(always)]
    pub fn push(&mut self, list: usize, member: K) {
        self.remove(member);
        self.add(list, member);
    }

    /// Likewise for a key that is in no list.
    #[inline(always)]
    pub fn add(&mut self, list: usize, key: K) -> &mut T {
        let entries = self.entries.as_mut_slice();
        let position = self.rings[list]
            .push(key.number(), move |other, to| entries[other as usize].position = to);
        let entry = self.entries.get_or_grow(key);
        (entry.position, entry.list) = (position, list as u8 + 1);
        &mut entry.value
    }

    /// Makes `member` the oldest of `list`, wherever it was.
    pub fn push_oldest(&mut self, list: usize, member: K) {
        self.remove(member);
        let moved = |other, to| self.entries[K::from_number(other)].position = to;
        let position = self.rings[list].push_oldest(member.number(), moved);
        let entry = self.entries.get_or_grow(member);
        (entry.position, entry.list) = (position, list as u8 + 1);
    }

    /// Returns the list that it was in.
    #[inline(always)]
    pub fn remove(&mut self, member: K) -> Option<usize> {
        let entry = self.entries.as_mut_slice().get_mut(member.number() as usize)?;
        let list = usize::from(entry.list).checked_sub(1)?;
        entry.list = 0;
        self.rings[list].remove(entry.position);
        Some(list)
    }

    #[inline(always)]
    pub fn pop_oldest(&mut self, list: usize) -> Option<K> {
        let member = self.rings[list].pop_oldest()?;
        self.entries.cpu_prefetch(K::from_number(self.rings[list].upcoming()));
        self.entries.as_mut_slice()[member as usize].list = 0;
        Some(K::from_number(member))
    }

    /// Forgets the oldest members of `list` until `most` are left.
    #[inline(always)]
    pub fn trim(&mut self, list: usize, most: usize) {
        while self.len(list) > most {
            self.pop_oldest(list);
        }
    }
}

impl<const N: usize, T, K: DenseKey> std::ops::Index<K> for Lists<N, T, K> {
    type Output = T;

    #[inline(always)]
    fn index(&self, member: K) -> &T {
        &self.entries[member].value
    }
}

impl<const N: usize, T: Default, K: DenseKey> std::ops::IndexMut<K> for Lists<N, T, K> {
    #[inline(always)]
    fn index_mut(&mut self, member: K) -> &mut T {
        &mut self.entries.get_or_grow(member).value
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use proptest::prelude::*;
    use std::collections::VecDeque;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn lists_keep_the_order_that_plain_deques_do(
            moves in prop::collection::vec((0..8u8, 0..2usize, 0..24u32), 0..600),
        ) {
            let (mut lists, mut model) = (Lists::<2>::default(), [VecDeque::new(), VecDeque::new()]);
            for (kind, list, block) in moves {
                let block = BlockId(block);
                let holder = model.iter().position(|members| members.contains(&block));
                prop_assert_eq!(lists.list_of(block), holder);
                if kind < 5 {
                    model.iter_mut().for_each(|members| members.retain(|other| *other != block));
                }
                match kind {
                    0..3 => {
                        lists.push(list, block);
                        model[list].push_back(block);
                    }
                    3 => {
                        lists.push_oldest(list, block);
                        model[list].push_front(block);
                    }
                    4 => prop_assert_eq!(lists.remove(block), holder),
                    5 => prop_assert_eq!(lists.pop_oldest(list), model[list].pop_front()),
                    6 => prop_assert_eq!(lists.oldest(list), model[list].front().copied()),
                    _ => prop_assert_eq!(lists.newest(list), model[list].back().copied()),
                }
                prop_assert!(kind != 2 || lists.members(list).eq(model[list].iter().copied()));
                prop_assert_eq!(lists.len(list), model[list].len());
            }
            for (list, members) in model.into_iter().enumerate() {
                let left: VecDeque<_> = std::iter::from_fn(|| lists.pop_oldest(list)).collect();
                prop_assert_eq!(left, members);
            }
        }
    }
}
