//! What the cache tells a policy, and what a prefetcher answers.

use crate::workload::{Address, Span, ThreadId};
use forecache_formats::{Advice, Nanos};
use std::ops::Range;

/// Why a block enters the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// A request missed it.
    Demand,
    /// A policy asked for it ahead of any request.
    Prefetch,
}

/// What a request found of one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reference {
    /// The block was resident.
    Hit,
    /// The block was on its way, and the request waits for it to land.
    LateHit,
    /// The block was absent.
    Miss,
}

/// A request that has just gone through the cache. Its misses are on their way.
pub struct Request<'a> {
    /// The blocks that it covers.
    pub span: Span,
    /// Where its first block lies in its file or volume.
    pub start: Address,
    /// Whether it writes.
    pub write: bool,
    /// Whether it is a fault on a mapped file.
    pub fault: bool,
    /// Whether that fault fetched an instruction.
    pub executes: bool,
    /// Whether it ends inside its last block.
    pub ends_inside: bool,
    /// The thread that made it.
    pub thread: ThreadId,
    /// The open file description that it went through, or 0 if that is unknown.
    pub handle: u32,
    /// The time that the thread has spent on its own since its last request.
    pub think: Nanos,
    /// What it found of each of its blocks.
    pub found: &'a [Reference],
}

impl Request<'_> {
    /// How many blocks it covers.
    pub fn blocks(&self) -> u64 {
        self.span.count.into()
    }

    /// Where its last block lies.
    pub fn last(&self) -> Address {
        self.start.plus(self.blocks() - 1)
    }
}

/// Advice that a program gave, by `fadvise` or the like.
pub struct Advised {
    /// What the program said.
    pub advice: Advice,
    /// The blocks that it said it of.
    pub range: Range<Address>,
    /// The thread that said it.
    pub thread: ThreadId,
    /// The open file description that it named, or 0 if that is unknown.
    pub handle: u32,
}

/// Blocks that a prefetcher wants fetched. Those that are in the cache already are left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proposal {
    /// Where the first of them lies.
    pub first: Address,
    /// How many there are.
    pub blocks: u64,
    /// Whether they are assumed to lie on the disk right after the proposal before.
    pub chained: bool,
}

impl Proposal {
    /// Proposes blocks that lie wherever the workload has them.
    pub fn new(first: Address, blocks: u64) -> Self {
        Self { first, blocks, chained: false }
    }
}
