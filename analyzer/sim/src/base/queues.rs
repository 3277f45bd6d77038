//! Queues of keys with insertion at either end and removal from anywhere, in amortised constant
//! time. They hold the LRU and FIFO lists of the policies, and the dirty lists of the cache.

use super::ring::{Ring, RingPosition};
use crate::base::{DenseKey, DenseMap};

/// A block that will be referenced soon. It can be used to prefetch the block's state into the CPU
/// cache, but it is opaque, so an online policy cannot learn the future from it.
#[derive(Clone, Copy)]
pub struct UpcomingBlock(u32);

impl UpcomingBlock {
    #[inline(always)]
    pub fn new(block: impl DenseKey) -> Self {
        Self(block.number())
    }
}

/// A single queue. The caller keeps track of which keys are in it.
#[derive(Default)]
pub struct KeyQueue<K> {
    ring: Ring,
    positions: DenseMap<K, RingPosition>,
}

impl<K: DenseKey> KeyQueue<K> {
    /// See [`DenseMap::cpu_prefetch`].
    #[inline(always)]
    pub fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.positions.cpu_prefetch(K::from_number(upcoming.0));
    }

    #[inline(always)]
    pub fn push(&mut self, key: K) {
        let positions = self.positions.as_mut_slice();
        let position =
            self.ring.push(key.number(), move |other, to| positions[other as usize] = to);
        *self.positions.get_or_grow(key) = position;
    }

    pub fn push_oldest(&mut self, key: K) {
        let position = self
            .ring
            .push_oldest(key.number(), |other, to| self.positions[K::from_number(other)] = to);
        *self.positions.get_or_grow(key) = position;
    }

    #[inline(always)]
    pub fn remove(&mut self, member: K) {
        self.ring.remove(self.positions[member]);
    }

    #[inline(always)]
    pub fn pop_oldest(&mut self) -> Option<K> {
        self.ring.pop_oldest().map(K::from_number)
    }

    pub fn pop_newest(&mut self) -> Option<K> {
        self.ring.newest().map(K::from_number).inspect(|&key| self.remove(key))
    }
}

#[derive(Default)]
struct QueueSlot<T> {
    position: RingPosition,
    /// The index of the key's list plus one, or 0 if it is in none.
    list: u8,
    value: T,
}

/// `N` lists, identified by index, and a value for each key. A key is in at most one list.
pub struct QueueSet<const N: usize, T, K> {
    entries: DenseMap<K, QueueSlot<T>>,
    rings: [Ring; N],
}

impl<const N: usize, T: Default, K: Default> Default for QueueSet<N, T, K> {
    fn default() -> Self {
        Self { entries: DenseMap::default(), rings: std::array::from_fn(|_| Ring::default()) }
    }
}

impl<const N: usize, T: Default, K: DenseKey> QueueSet<N, T, K> {
    /// See [`DenseMap::cpu_prefetch`].
    #[inline(always)]
    pub fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.entries.cpu_prefetch(K::from_number(upcoming.0));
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

    pub fn newest(&self, list: usize) -> Option<K> {
        self.rings[list].newest().map(K::from_number)
    }

    /// Iterates from the oldest member of `list` to the newest.
    pub fn members(&self, list: usize) -> impl Iterator<Item = K> {
        self.rings[list].members().map(K::from_number)
    }

    /// Makes `member` the newest of `list`, after removing it from any list that it is in.
    #[inline(always)]
    pub fn push(&mut self, list: usize, member: K) {
        self.remove(member);
        self.add(list, member);
    }

    /// A faster [`Self::push`] for a key that is in no list. Returns the key's value.
    #[inline(always)]
    pub fn add(&mut self, list: usize, key: K) -> &mut T {
        let entries = self.entries.as_mut_slice();
        let position = self.rings[list]
            .push(key.number(), move |other, to| entries[other as usize].position = to);
        let entry = self.entries.get_or_grow(key);
        entry.position = position;
        entry.list = list as u8 + 1;
        &mut entry.value
    }

    /// Makes `member` the oldest of `list`, after removing it from any list that it is in.
    pub fn push_oldest(&mut self, list: usize, member: K) {
        self.remove(member);
        let moved = |other, to| self.entries[K::from_number(other)].position = to;
        let position = self.rings[list].push_oldest(member.number(), moved);
        let entry = self.entries.get_or_grow(member);
        entry.position = position;
        entry.list = list as u8 + 1;
    }

    /// Removes `member`, and returns the list that it was in.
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

    /// Removes the oldest members of `list` until at most `max_len` are left.
    #[inline(always)]
    pub fn trim(&mut self, list: usize, max_len: usize) {
        while self.len(list) > max_len {
            self.pop_oldest(list);
        }
    }
}

impl<const N: usize, T, K: DenseKey> std::ops::Index<K> for QueueSet<N, T, K> {
    type Output = T;

    #[inline(always)]
    fn index(&self, member: K) -> &T {
        &self.entries[member].value
    }
}

impl<const N: usize, T: Default, K: DenseKey> std::ops::IndexMut<K> for QueueSet<N, T, K> {
    #[inline(always)]
    fn index_mut(&mut self, member: K) -> &mut T {
        &mut self.entries.get_or_grow(member).value
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::seeded;
    use crate::workload::BlockId;
    use proptest::prelude::*;
    use std::collections::VecDeque;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn order_matches_vec_deque(
            moves in prop::collection::vec((0..8u8, 0..2usize, 0..24u32), 0..600),
        ) {
            let mut lists = QueueSet::<2, (), BlockId>::default();
            let mut model = [VecDeque::new(), VecDeque::new()];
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
