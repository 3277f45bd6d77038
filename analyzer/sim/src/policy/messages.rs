//! What a policy is told, and what it answers.

use crate::cache::{AccessResult, Cache};
use crate::workload::{Address, BlockId, Span, ThreadId};
use forecache_formats::{Advice, Nanos};
use std::ops::Range;

/// A read or write that has just gone through the cache. Its misses have been given buffers.
pub struct CacheRequest<'a> {
    /// The blocks that it covers.
    pub span: Span,
    /// The position of its first block in its file or volume.
    pub start: Address,
    pub write: bool,
    /// Whether it is a page fault on a mapped file.
    pub fault: bool,
    /// Whether that fault was an instruction fetch.
    pub executes: bool,
    /// Whether it ends in the middle of its last block.
    pub ends_inside: bool,
    pub thread: ThreadId,
    /// The open file description that it used, or 0 if that is unknown.
    pub handle: u32,
    /// The thread's think time since its previous request.
    pub think: Nanos,
    /// What it found for each of its blocks.
    pub found: &'a [AccessResult],
}

impl CacheRequest<'_> {
    /// Returns how many blocks it covers.
    pub fn blocks(&self) -> u64 {
        self.span.count.into()
    }

    /// Returns the position of its last block.
    pub fn last(&self) -> Address {
        self.start.plus(self.blocks() - 1)
    }
}

/// A program's call to `fadvise`, `madvise` or `readahead`.
pub struct AdviceCall {
    pub advice: Advice,
    pub range: Range<Address>,
    pub thread: ThreadId,
    /// The open file description that it named, or 0 if that is unknown.
    pub handle: u32,
}

/// Blocks that a prefetcher wants read. Those that are already cached are skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proposal {
    pub first: Address,
    pub blocks: u64,
    /// Whether they are assumed to follow the previous proposal directly on the device.
    pub assume_contiguous: bool,
}

impl Proposal {
    /// Proposes blocks at their real location.
    pub fn new(first: Address, blocks: u64) -> Self {
        Self { first, blocks, assume_contiguous: false }
    }
}

/// The cache as a prefetcher sees it: read-only, except that any block can be looked up.
pub struct CacheView<'a>(&'a mut Cache);

impl<'a> CacheView<'a> {
    pub(super) fn new(cache: &'a mut Cache) -> Self {
        Self(cache)
    }

    /// Returns the block at an address, whether or not it is cached.
    pub fn block_at(&mut self, address: Address) -> BlockId {
        self.0.block_at(address)
    }
}

impl std::ops::Deref for CacheView<'_> {
    type Target = Cache;

    fn deref(&self) -> &Cache {
        self.0
    }
}

/// Named values of a policy's internal state, for results and timelines.
pub type Gauges = Vec<(&'static str, f64)>;

/// A histogram of something that a policy has learned.
#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    /// Its name in the results.
    pub name: &'static str,
    /// The value and the count of each bin.
    pub bins: Vec<(f64, u64)>,
}
