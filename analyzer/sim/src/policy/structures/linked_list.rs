//! Doubly linked lists, for policies that walk a list or insert in the middle of it. Where neither
//! is needed, [`super::BlockQueues`] is faster.
//!
//! The links are stored in an array indexed by key, so no operation hashes or allocates a node.

use crate::base::{DenseKey, DenseMap};
use crate::workload::BlockId;

const NONE: u32 = u32::MAX;

fn key<K: DenseKey>(number: u32) -> Option<K> {
    (number != NONE).then(|| K::from_number(number))
}

/// The two ends and the length of one list. Its nodes are stored in a [`ListNodes`].
#[derive(Clone, Copy, Debug)]
pub struct LinkedList {
    newest: u32,
    oldest: u32,
    len: u32,
}

impl Default for LinkedList {
    fn default() -> Self {
        Self { newest: NONE, oldest: NONE, len: 0 }
    }
}

impl LinkedList {
    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn newest<K: DenseKey>(&self) -> Option<K> {
        key(self.newest)
    }

    pub fn oldest<K: DenseKey>(&self) -> Option<K> {
        key(self.oldest)
    }
}

#[derive(Clone, Copy, Default)]
struct ListNode<T> {
    newer: u32,
    older: u32,
    value: T,
}

/// A value and a pair of links for each key. A key is in at most one [`LinkedList`], and the caller
/// keeps track of which.
#[derive(Default)]
pub struct ListNodes<K = BlockId, T = ()>(DenseMap<K, ListNode<T>>);

impl<K: DenseKey, T: Default> ListNodes<K, T> {
    /// Makes two nodes adjacent. `NONE` stands for the end of the list on that side.
    #[inline(always)]
    fn join(&mut self, list: &mut LinkedList, newer: u32, older: u32) {
        match key(newer) {
            Some(newer) => self.0[newer].older = older,
            None => list.newest = older,
        }
        match key(older) {
            Some(older) => self.0[older].newer = newer,
            None => list.oldest = newer,
        }
    }

    #[inline(always)]
    fn link(&mut self, list: &mut LinkedList, member: K, newer: u32, older: u32) {
        self.join(list, newer, member.number());
        self.join(list, member.number(), older);
        list.len += 1;
    }

    /// Adds `member` at the newest end.
    #[inline(always)]
    pub fn push(&mut self, list: &mut LinkedList, member: K) {
        self.link(list, member, NONE, list.newest);
    }

    pub fn push_oldest(&mut self, list: &mut LinkedList, member: K) {
        self.link(list, member, list.oldest, NONE);
    }

    /// Inserts `member` on the newer side of `older`, or at the oldest end if that is `None`.
    pub fn insert_after(&mut self, list: &mut LinkedList, member: K, older: Option<K>) {
        match older {
            Some(older) => self.link(list, member, self.0[older].newer, older.number()),
            None => self.push_oldest(list, member),
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, list: &mut LinkedList, member: K) {
        let ListNode { newer, older, .. } = self.0[member];
        self.join(list, newer, older);
        list.len -= 1;
    }

    pub fn newer(&self, member: K) -> Option<K> {
        key(self.0[member].newer)
    }

    pub fn older(&self, member: K) -> Option<K> {
        key(self.0[member].older)
    }
}

impl<K: DenseKey, T> std::ops::Index<K> for ListNodes<K, T> {
    type Output = T;

    fn index(&self, member: K) -> &T {
        &self.0[member].value
    }
}

impl<K: DenseKey, T: Default> std::ops::IndexMut<K> for ListNodes<K, T> {
    fn index_mut(&mut self, member: K) -> &mut T {
        &mut self.0[member].value
    }
}
