//! The traits that another crate implements to add an evictor, a prefetcher or a disk model.

use crate::policy::Proposal;
use crate::workload::Address;
use forecache_formats::{Bytes, Nanos};

/// A block of a file or volume. Blocks are ordered by file, and then by offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Block(pub(super) Address);

impl Block {
    /// Returns the number of its file or volume. These are numbered in order of first appearance.
    pub fn file(self) -> u32 {
        self.0.space().0
    }

    /// Returns its offset in that file, in blocks.
    pub fn index(self) -> u64 {
        self.0.index()
    }

    /// Returns the block at this distance in the same file, or `None` if that is before the start.
    pub fn offset(self, blocks: i64) -> Option<Self> {
        Some(Self(self.0.at(self.index().checked_add_signed(blocks)?)))
    }

    #[doc(hidden)]
    pub fn to_number(self) -> u64 {
        self.0.0
    }

    #[doc(hidden)]
    pub fn from_number(number: u64) -> Self {
        Self(Address(number))
    }
}

impl std::fmt::Display for Block {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "block {} of file {}", self.index(), self.file())
    }
}

/// A replacement policy: it chooses which block to evict when the cache is full.
///
/// An evictor tracks a block from `admit` until it returns the block from `victim` or `forget` is
/// called. If a victim is dirty or has I/O in flight, the cache sets it aside and asks for another.
/// Returning a block that the evictor does not track ends the run with an error.
pub trait Evictor {
    /// Called when a block enters the cache after a miss.
    fn admit(&mut self, block: Block);
    /// Called when a tracked block is referenced.
    fn hit(&mut self, block: Block);
    /// Removes and returns the block to evict. Called only while at least one block is tracked.
    fn victim(&mut self) -> Option<Block>;
    /// Called when a block is invalidated, for example by a truncation.
    fn forget(&mut self, block: Block);
    /// Called when a prefetched block enters the cache. The default calls `admit`.
    fn admit_prefetched(&mut self, block: Block) {
        self.admit(block);
    }
    /// Called on the first reference to a prefetched block. The default calls `hit`.
    fn first_use(&mut self, block: Block) {
        self.hit(block);
    }
}

/// A read or write that the cache has just handled. I/O for its misses has already been issued.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request {
    /// Its first block.
    pub first: Block,
    /// Its last block.
    pub last: Block,
    /// How many blocks it covers.
    pub blocks: u64,
    /// How many of them were not in the cache.
    pub misses: u64,
    /// How many of them were still being fetched.
    pub late_hits: u64,
    /// Whether it writes.
    pub write: bool,
    /// The process that made it, or 0 if the trace does not say.
    pub pid: u32,
    /// The simulated time. It is always zero with `--disk none`.
    pub now: Nanos,
}

/// The list of blocks to prefetch, most urgent first.
pub struct Fetches<'a>(pub(super) &'a mut Vec<Proposal>);

impl Fetches<'_> {
    /// Requests `blocks` blocks starting at `first`. Blocks that are already cached, are past the
    /// end of their file, or are in a file that has not been accessed yet are skipped. Adjacent
    /// blocks are merged into one disk operation.
    pub fn add(&mut self, first: Block, blocks: u64) {
        self.0.push(Proposal::new(first.0, blocks));
    }
}

/// Chooses blocks to read before they are requested. It can be combined with any evictor.
pub trait Prefetcher {
    /// Called after each request. Add the blocks to prefetch to `fetches`.
    fn requested(&mut self, request: &Request, fetches: &mut Fetches);
    /// Returns the current size of its tables, for `metadata_bytes` and `--charge-metadata`.
    fn metadata(&self) -> Bytes {
        Bytes::ZERO
    }
}

/// One read or write on one drive.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Operation {
    /// The offset on the drive.
    pub offset: Bytes,
    /// The transfer size.
    pub size: Bytes,
    /// Whether it writes.
    pub write: bool,
    /// The simulated time at which the drive starts to serve it.
    pub now: Nanos,
}

/// The service-time model of one drive. The simulator adds the request queue and any RAID layer.
///
/// ```
/// use forecache_sim::{Disk, Nanos, Operation, Plugin};
///
/// struct Tape(u64);
///
/// impl Disk for Tape {
///     fn service(&mut self, operation: &Operation) -> Nanos {
///         let head = std::mem::replace(&mut self.0, (operation.offset + operation.size).0);
///         Nanos(head.abs_diff(operation.offset.0) + 4 * operation.size.0)
///     }
/// }
///
/// Plugin::disk("tape", |_| Ok(Tape(0))).register()?;
/// # Ok::<(), forecache_sim::Error>(())
/// ```
pub trait Disk {
    /// Returns the operation's service time.
    fn service(&mut self, operation: &Operation) -> Nanos;
}
