//! The identities that the workload, the engine and the policies share.

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

/// A small number that indexes a [`Dense`] map.
pub trait Key: Copy + Eq {
    fn number(self) -> u32;
    fn from_number(number: u32) -> Self;
}

macro_rules! key {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $crate::block::Key for $name {
            #[inline]
            fn number(self) -> u32 {
                self.0
            }

            #[inline]
            fn from_number(number: u32) -> Self {
                Self(number)
            }
        }
    };
}
pub(crate) use key;

key! {
    /// A block. The number means nothing to a policy, which asks the cache for the [`Address`].
    BlockId
}
key! {
    /// A file at the syscall layer, or a volume at the block layer.
    SpaceId
}
key! {
    /// A thread, from its start to its exit: a reused tid is another one.
    ThreadId
}
key! {
    /// A process, from its start to its exit.
    ProcessId
}

/// A block's space, and its place in it counted in blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u64);

impl Address {
    const INDEX_BITS: u32 = 38;
    pub const SPACES: usize = 1 << (64 - Self::INDEX_BITS);
    /// No block has this index or a higher one, so the end of any space has an address too.
    pub const END: u64 = (1 << Self::INDEX_BITS) - 1;

    #[inline]
    pub fn new(space: SpaceId, index: u64) -> Self {
        Self(u64::from(space.0) << Self::INDEX_BITS | index.min(Self::END))
    }

    #[inline]
    pub fn space(self) -> SpaceId {
        SpaceId((self.0 >> Self::INDEX_BITS) as u32)
    }

    #[inline]
    pub fn index(self) -> u64 {
        self.0 & Self::END
    }

    /// Another block of the same space.
    #[inline]
    pub fn at(self, index: u64) -> Self {
        Self::new(self.space(), index)
    }

    #[inline]
    pub fn plus(self, blocks: u64) -> Self {
        self.at(self.index().saturating_add(blocks))
    }

    /// The first block of the aligned group of `blocks` that this one is in.
    #[inline]
    pub fn aligned(self, blocks: u64) -> Self {
        Self(self.0 - self.index() % blocks)
    }
}

/// Consecutive blocks of one request. Their ids are consecutive too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub first: BlockId,
    pub count: u32,
}

impl Span {
    #[inline]
    pub fn blocks(self) -> impl DoubleEndedIterator<Item = BlockId> + Clone {
        (self.first.0..self.first.0 + self.count).map(BlockId)
    }

    #[inline]
    pub fn last(self) -> BlockId {
        BlockId(self.first.0 + self.count - 1)
    }

    /// Splits off the first `count` blocks.
    #[inline]
    pub fn take(&mut self, count: u32) -> Self {
        let taken = Self { first: self.first, count };
        *self = Self { first: BlockId(self.first.0 + count), count: self.count - count };
        taken
    }
}

/// A value for every key: the default until it is set.
#[derive(Clone, Debug)]
pub struct Dense<K, T> {
    values: Vec<T>,
    absent: T,
    key: PhantomData<K>,
}

pub type BlockMap<T> = Dense<BlockId, T>;

impl<K, T: Default> Default for Dense<K, T> {
    fn default() -> Self {
        Self { values: Vec::new(), absent: T::default(), key: PhantomData }
    }
}

impl<K, T: Default> From<Vec<T>> for Dense<K, T> {
    fn from(values: Vec<T>) -> Self {
        Self { values, ..Self::default() }
    }
}

impl<K: Key, T: Default> Dense<K, T> {
    pub fn push(&mut self, value: T) -> K {
        self.values.push(value);
        K::from_number(self.values.len() as u32 - 1)
    }

    /// One more than the highest key that has been set.
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, &T)> {
        self.values.iter().enumerate().map(|(number, value)| (K::from_number(number as u32), value))
    }

    #[cold]
    fn grow(&mut self, index: usize) {
        self.values.resize_with(index + 1, T::default);
    }
}

impl<K: Key, T> Index<K> for Dense<K, T> {
    type Output = T;

    #[inline]
    fn index(&self, key: K) -> &T {
        self.values.get(key.number() as usize).unwrap_or(&self.absent)
    }
}

impl<K: Key, T: Default> IndexMut<K> for Dense<K, T> {
    #[inline]
    fn index_mut(&mut self, key: K) -> &mut T {
        let index = key.number() as usize;
        if index >= self.values.len() {
            self.grow(index);
        }
        &mut self.values[index]
    }
}
