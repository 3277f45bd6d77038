//! The identities of blocks, files, threads and processes.

use crate::base::{DenseMap, key};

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

/// A value for every block.
pub type BlockMap<T> = DenseMap<BlockId, T>;
