//! One action of a replayed thread.

use super::ids::{Address, AddressRange, ProcessId, SpaceId, Span, ThreadId};
use super::waits::{MetadataIo, Sleep, Wait};
use forecache_formats::{Advice, Nanos};

/// One action of a replayed thread, and when it happens.
///
/// `B` is how reads and writes name their blocks. Outside this folder it is always a [`Span`] of
/// block ids. The builder uses another type, because ids are assigned only at the end of the trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step<B = Span> {
    pub thread: ThreadId,
    /// The arrival time in open-loop replay, or the think time before the step in closed-loop replay.
    pub time: Nanos,
    /// In closed-loop replay, how many of the thread's earlier requests may still be in flight when
    /// this step starts. It is above 0 only after asynchronous calls and block requests.
    pub max_outstanding: u8,
    pub op: Op<B>,
}

/// What a [`Step`] does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op<B = Span> {
    /// Reads or writes blocks.
    Access(Access<B>),
    /// Writes back dirty blocks.
    Sync(SyncScope),
    /// The file now ends at `end`. With `leaves_hole`, the blocks that this adds hold no data.
    Resize { end: Address, leaves_hole: bool },
    /// The blocks no longer hold data, after a truncate, unlink, hole punch or discard.
    Drop(AddressRange),
    /// The program called `fadvise`, `madvise` or `readahead` on the open file description `handle`.
    Advise { advice: Advice, range: AddressRange, handle: u32 },
    /// Starts a thread.
    Fork(ThreadId),
    /// Waits until a child process has exited.
    Join(ProcessId),
    /// The thread exits.
    Exit,
    /// Adds to a counter that other threads may be waiting on.
    Post { counter: u32, amount: u64 },
    /// Blocks until a counter reaches a value.
    Await(Wait),
    /// Sleeps for a fixed time.
    Sleep(Sleep),
    /// Sends a request for file system metadata straight to the device.
    Metadata(MetadataIo),
    /// A simulated preloader reads the blocks into the cache. Traces never contain this.
    Preload(AddressRange),
}

/// A read or a write of one or more consecutive blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Access<B = Span> {
    pub span: B,
    pub is_write: bool,
    pub flags: AccessFlags,
    /// The open file description, or 0 if it is unknown.
    pub handle: u32,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct AccessFlags: u8 {
        /// Bypasses the page cache (`O_DIRECT`).
        const DIRECT = 1 << 0;
        /// A write that returns only once it is on the device (`O_SYNC` or FUA).
        const DURABLE = 1 << 1;
        /// A write that covers only part of its first block, when that block already holds data.
        const PARTIAL_HEAD = 1 << 2;
        /// The same for a write's last block. On a read, the read ends inside its last block.
        const PARTIAL_TAIL = 1 << 3;
        /// Ends past the previous end of the file.
        const GROWS = 1 << 4;
        /// A page fault on a mapped file.
        const FAULT = 1 << 5;
        /// A page fault on an instruction fetch.
        const EXECUTE = 1 << 6;
        /// A write that starts past the previous end of the file, and so leaves a hole.
        const LEAVES_HOLE = 1 << 7;
    }
}

/// Which dirty blocks an [`Op::Sync`] writes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncScope {
    /// One file (`fsync`), or one volume of a block trace (a flush).
    Space(SpaceId),
    /// Part of a file (`sync_file_range`). Without `waits`, the call only starts the writes.
    Range { range: AddressRange, waits: bool },
    /// Every file on the volume with this number (`syncfs`).
    Volume(usize),
    /// Every file (`sync`).
    All,
}

impl Step {
    /// A step with no think time, which waits for all of the thread's earlier requests.
    pub fn new(thread: ThreadId, op: Op) -> Self {
        Self { thread, time: Nanos::ZERO, max_outstanding: 0, op }
    }

    /// The read or write, if the step is one.
    pub fn access(&self) -> Option<&Access> {
        match &self.op {
            Op::Access(access) => Some(access),
            _ => None,
        }
    }

    /// How many blocks the step reads or writes.
    pub fn references(&self) -> u32 {
        self.access().map_or(0, |access| access.span.count)
    }

    /// The blocks, if the step is a read that goes through the page cache.
    pub fn cached_read(&self) -> Option<Span> {
        self.access().filter(|it| !it.is_write && !it.is_direct()).map(|it| it.span)
    }

    /// The blocks, if the step is a write that goes through the page cache.
    pub fn cached_write(&self) -> Option<Span> {
        self.access().filter(|it| it.is_write && !it.is_direct()).map(|it| it.span)
    }
}

impl Access {
    /// Whether it bypasses the page cache.
    pub fn is_direct(&self) -> bool {
        self.flags.contains(AccessFlags::DIRECT)
    }
}
