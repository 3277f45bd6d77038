//! Identifiers and addresses of blocks, files, threads and processes.

use crate::base::{DenseMap, key};
use forecache_formats::Bytes;
use std::ops::Range;

key! {
    /// A block. The number is opaque to a policy, which can ask the cache for its [`Address`].
    BlockId
}
key! {
    /// A file at the syscall layer, or a volume at the block layer.
    SpaceId
}
key! {
    /// A thread, from its start to its exit. A reused tid gets a new id.
    ThreadId
}
key! {
    /// A process, from its start to its exit.
    ProcessId
}

/// A block's file or volume, and its index within that file or volume.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u64);

impl Address {
    const INDEX_BITS: u32 = 38;
    /// The most files and volumes that a workload can have.
    pub const SPACES: usize = 1 << (64 - Self::INDEX_BITS);
    /// No block has this index or a higher one, so the end of any space has an address too.
    pub const END: u64 = (1 << Self::INDEX_BITS) - 1;

    pub fn new(space: SpaceId, index: u64) -> Self {
        Self(u64::from(space.0) << Self::INDEX_BITS | index.min(Self::END))
    }

    pub fn space(self) -> SpaceId {
        SpaceId((self.0 >> Self::INDEX_BITS) as u32)
    }

    pub fn index(self) -> u64 {
        self.0 & Self::END
    }

    /// The block with this index in the same file or volume.
    pub fn at(self, index: u64) -> Self {
        Self::new(self.space(), index)
    }

    pub fn plus(self, blocks: u64) -> Self {
        self.at(self.index().saturating_add(blocks))
    }

    /// The first block of the aligned group of `blocks` that this one is in.
    pub fn aligned(self, blocks: u64) -> Self {
        Self(self.0 - self.index() % blocks)
    }
}

/// Consecutive blocks of one file or volume, whether or not the trace references them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AddressRange {
    pub start: Address,
    /// Exclusive. Its index is [`Address::END`] if the range reaches the end of the file.
    pub end: Address,
}

impl AddressRange {
    pub fn new(start: Address, blocks: u64) -> Self {
        Self { start, end: start.plus(blocks) }
    }
}

impl From<AddressRange> for Range<Address> {
    fn from(range: AddressRange) -> Self {
        range.start..range.end
    }
}

/// A byte offset on one of the workload's volumes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceOffset {
    pub volume: usize,
    pub offset: Bytes,
}

impl std::ops::Add<Bytes> for DeviceOffset {
    type Output = Self;

    fn add(self, size: Bytes) -> Self {
        Self { offset: self.offset + size, ..self }
    }
}

/// Blocks with consecutive ids. The blocks of one request always form a span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub first: BlockId,
    pub count: u32,
}

impl Span {
    pub fn blocks(self) -> impl DoubleEndedIterator<Item = BlockId> + Clone {
        (self.first.0..self.first.0 + self.count).map(BlockId)
    }

    pub fn last(self) -> BlockId {
        BlockId(self.first.0 + self.count - 1)
    }

    /// Splits off the first `count` blocks.
    pub fn take(&mut self, count: u32) -> Self {
        let taken = Self { first: self.first, count };
        *self = Self { first: BlockId(self.first.0 + count), count: self.count - count };
        taken
    }
}

/// A value for every block.
pub type BlockMap<T> = DenseMap<BlockId, T>;

/// When a block is next used, as the number of block references from there to the end of the trace.
/// The last reference is 1, so a larger value is sooner.
pub type NextUse = u64;
/// The block is not used again.
pub const NEVER: NextUse = 0;
