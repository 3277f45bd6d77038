//! What an evictor, a prefetcher and a disk from another crate implement.

use crate::cache::Proposal;
use crate::workload::Address;
use forecache_formats::{Bytes, Nanos};

/// A block of a file or volume. Blocks sort by file, and within one by their place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Block(pub(super) Address);

impl Block {
    /// Returns the number of its file or volume. They are numbered as the trace first names them.
    pub fn file(self) -> u32 {
        self.0.space().0
    }

    /// Returns its place in that file, counted in blocks.
    pub fn index(self) -> u64 {
        self.0.index()
    }

    /// Returns the block so many further on in its file, unless that lies before the start.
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

/// Chooses which block leaves a full cache.
///
/// It holds a block from its admission until it returns it from `victim` or is told to `forget` it. A
/// victim may turn out to be dirty or in flight; the cache then keeps it aside, and asks for another.
/// One that it does not hold ends the run with an error.
pub trait Evictor {
    /// Takes in a block that a request has missed.
    fn admit(&mut self, block: Block);
    /// Notes a reference to a block that it holds.
    fn hit(&mut self, block: Block);
    /// Gives up a block. It is asked only while it holds some.
    fn victim(&mut self) -> Option<Block>;
    /// Lets go of a block whose data is gone, as after a truncation.
    fn forget(&mut self, block: Block);
    /// Takes in a block that a prefetcher has fetched. By default it is admitted like any other.
    fn admit_prefetched(&mut self, block: Block) {
        self.admit(block);
    }
    /// Notes the first reference to a prefetched block. By default that is a hit.
    fn first_use(&mut self, block: Block) {
        self.hit(block);
    }
}

/// A read or write that has just gone through the cache. Its misses are on their way.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request {
    /// Its first block.
    pub first: Block,
    /// Its last block.
    pub last: Block,
    /// How many blocks it covers.
    pub blocks: u64,
    /// How many of them were absent.
    pub misses: u64,
    /// How many of them were still being fetched.
    pub late_hits: u64,
    /// Whether it writes.
    pub write: bool,
    /// The process that made it, or 0 if the trace does not say.
    pub pid: u32,
    /// The simulated time, which stays at zero without a clock.
    pub now: Nanos,
}

/// What a prefetcher wants fetched, the most urgent first.
pub struct Fetches<'a>(pub(super) &'a mut Vec<Proposal>);

impl Fetches<'_> {
    /// Asks for `blocks` blocks from `first` on. Those that are cached, lie past the end of their file or
    /// in a file that no request has touched yet are left out. Neighbours become one disk operation.
    pub fn add(&mut self, first: Block, blocks: u64) {
        self.0.push(Proposal::new(first.0, blocks));
    }
}

/// Chooses blocks to fetch before they are asked for. It composes with any evictor.
pub trait Prefetcher {
    /// Sees a request, and adds what it wants fetched.
    fn requested(&mut self, request: &Request, fetches: &mut Fetches);
    /// Returns the memory that its tables take now, for `metadata_bytes` and `--charge-metadata`.
    fn metadata(&self) -> Bytes {
        Bytes::ZERO
    }
}

/// One read or write on one drive.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Operation {
    /// Where on the drive it starts.
    pub offset: Bytes,
    /// How long it is.
    pub size: Bytes,
    /// Whether it writes.
    pub write: bool,
    /// The time at which the drive starts on it.
    pub now: Nanos,
}

/// One drive. The queue before it, and any array of such drives, are the simulator's.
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
    /// Returns how long the operation takes.
    fn service(&mut self, operation: &Operation) -> Nanos;
}
