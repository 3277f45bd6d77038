//! The linked list, for orders that are walked or entered in the middle. [`super::queues`] are quicker.
//!
//! Links live in an array indexed by key, so nothing is hashed or allocated.

use crate::base::{DenseKey, DenseMap};
use crate::workload::BlockId;

/// A block that will soon be referenced. What is kept of it can be loaded, but it cannot be looked at, so
/// no policy learns the future.
#[derive(Clone, Copy)]
pub struct UpcomingBlock(pub(super) BlockId);

const NONE: u32 = u32::MAX;

fn key<K: DenseKey>(number: u32) -> Option<K> {
    (number != NONE).then(|| K::from_number(number))
}

/// The ends of one list, whose members are in some [`Links`].
#[derive(Clone, Copy, Debug)]
pub struct List {
    newest: u32,
    oldest: u32,
    len: u32,
}

impl Default for List {
    fn default() -> Self {
        Self { newest: NONE, oldest: NONE, len: 0 }
    }
}

impl List {
    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn newest<K: DenseKey>(&self) -> Option<K> {
        key(self.newest)
    }

    #[inline]
    pub fn oldest<K: DenseKey>(&self) -> Option<K> {
        key(self.oldest)
    }
}

#[derive(Clone, Copy, Default)]
struct Node<T> {
    newer: u32,
    older: u32,
    value: T,
}

/// A value for each key, and its place in one [`List`] or none. The caller knows which.
#[derive(Default)]
pub struct Links<K = BlockId, T = ()>(DenseMap<K, Node<T>>);

impl<K: DenseKey, T: Default> Links<K, T> {
    #[inline]
    fn node(&mut self, number: u32) -> &mut Node<T> {
        &mut self.0[K::from_number(number)]
    }

    #[inline(always)]
    fn link(&mut self, list: &mut List, member: K, newer: u32, older: u32) {
        let (node, number) = (&mut self.0[member], member.number());
        (node.newer, node.older) = (newer, older);
        if newer == NONE {
            list.newest = number
        } else {
            self.node(newer).older = number
        }
        if older == NONE {
            list.oldest = number
        } else {
            self.node(older).newer = number
        }
        list.len += 1;
    }

    /// Adds the newest member.
    #[inline(always)]
    pub fn push(&mut self, list: &mut List, member: K) {
        self.link(list, member, NONE, list.newest);
    }

    #[inline]
    pub fn push_oldest(&mut self, list: &mut List, member: K) {
        self.link(list, member, list.oldest, NONE);
    }

    /// Adds a member just newer than `older`, or as the oldest.
    pub fn insert_above(&mut self, list: &mut List, member: K, older: Option<K>) {
        match older {
            Some(older) => self.link(list, member, self.0[older].newer, older.number()),
            None => self.push_oldest(list, member),
        }
    }

    #[inline(always)]
    pub fn remove(&mut self, list: &mut List, member: K) {
        let Node { newer, older, .. } = self.0[member];
        if newer == NONE {
            list.newest = older
        } else {
            self.node(newer).older = older
        }
        if older == NONE {
            list.oldest = newer
        } else {
            self.node(older).newer = newer
        }
        list.len -= 1;
    }

    /// Makes a member the newest.
    #[inline(always)]
    pub fn touch(&mut self, list: &mut List, member: K) {
        self.remove(list, member);
        self.push(list, member);
    }

    #[inline]
    pub fn newer(&self, member: K) -> Option<K> {
        key(self.0[member].newer)
    }

    #[inline]
    pub fn older(&self, member: K) -> Option<K> {
        key(self.0[member].older)
    }
}

impl<K: DenseKey, T> std::ops::Index<K> for Links<K, T> {
    type Output = T;

    #[inline]
    fn index(&self, member: K) -> &T {
        &self.0[member].value
    }
}

impl<K: DenseKey, T: Default> std::ops::IndexMut<K> for Links<K, T> {
    #[inline]
    fn index_mut(&mut self, member: K) -> &mut T {
        &mut self.0[member].value
    }
}
