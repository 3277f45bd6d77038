//! The event model that every format is read into.

use crate::{Bytes, DeviceId, FileId, IpcTransfer, NameId, Nanos, Pause};

/// One event of a trace.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// When the event began, measured from the start of the trace. [`Kind::Wait`], [`Kind::Pause`]
    /// and [`Kind::Receive`] carry their end time instead, so that they sort after the event that
    /// they waited for.
    pub time: Nanos,
    /// How long it took, if the source records that.
    pub latency: Option<Nanos>,
    /// The thread that caused it.
    pub task: Task,
    /// The type of event, with its details.
    pub kind: Kind,
}

impl Event {
    /// Creates an event whose latency is unknown.
    #[inline]
    pub fn new(time: Nanos, task: Task, kind: Kind) -> Self {
        Self { time, latency: None, task, kind }
    }

    /// Returns the same event with the given latency.
    #[inline]
    pub fn lasting(self, latency: Option<Nanos>) -> Self {
        Self { latency, ..self }
    }
}

/// A thread. The default value means that the thread is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Task {
    /// The process id.
    pub pid: u32,
    /// The thread id, which equals `pid` for the main thread.
    pub tid: u32,
    /// The command name.
    pub comm: NameId,
}

/// Whether an event was observed above or below the page cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Layer {
    /// Above the page cache: the requests that programs made.
    Syscall,
    /// Below the page cache: the requests that the kernel sent to a device.
    Block,
}

impl Layer {
    /// The name used on the command line and in output.
    pub fn name(self) -> &'static str {
        match self {
            Self::Syscall => "syscall",
            Self::Block => "block",
        }
    }
}

/// The type of an event, with its details.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// An operation on a regular file.
    File(FileEvent),
    /// A request to a block device.
    Block(BlockEvent),
    /// The location of part of a file on a device.
    Extent(Extent),
    /// The task created a process, or a thread if `pid` is the task's own pid.
    Fork {
        /// The new task's process id.
        pid: u32,
        /// The new task's thread id.
        tid: u32,
    },
    /// The task called `execve`. The event carries the new command name.
    Exec,
    /// The thread exited.
    Exit,
    /// The task reaped a child process.
    Wait {
        /// The child's process id.
        pid: u32,
    },
    /// A sample of the machine's load.
    Load(Load),
    /// The recorder dropped events at this point.
    Lost {
        /// The number of dropped events.
        count: u64,
    },
    /// The thread was off the CPU.
    Pause(Pause),
    /// The thread wrote to a pipe or a stream socket.
    Send(IpcTransfer),
    /// The thread read from a pipe or a stream socket.
    Receive(IpcTransfer),
    /// The task called `sync` or `syncfs`, and waited until all written data was durable.
    SyncAll {
        /// For `syncfs`, the device of that file system. `None` means every device.
        device: Option<DeviceId>,
    },
}

impl Kind {
    /// The layer that the event belongs to, if any.
    #[inline]
    pub fn layer(&self) -> Option<Layer> {
        match self {
            Self::Block(_) => Some(Layer::Block),
            Self::Load(_) | Self::Lost { .. } => None,
            _ => Some(Layer::Syscall),
        }
    }

    /// The operation's name in output and filters.
    pub fn name(&self) -> &'static str {
        match self {
            Self::File(file) => match file.op {
                FileOp::Read => "read",
                FileOp::Write => "write",
                FileOp::Fault => "fault",
                FileOp::WriteFault => "write_fault",
                FileOp::Open => "open",
                FileOp::Close => "close",
                FileOp::Size => "size",
                FileOp::Sync => "fsync",
                FileOp::Truncate => "truncate",
                FileOp::Unlink => "unlink",
                FileOp::Rename => "rename",
                FileOp::Seek => "seek",
                FileOp::Dup => "dup",
                FileOp::Advise(_) => "hint",
                FileOp::Cached => "cached",
                FileOp::List => "list",
                FileOp::Allocate => "allocate",
                FileOp::Punch => "punch",
                FileOp::WriteBack => "write_back",
                FileOp::CloneFrom => "clone_from",
                FileOp::Clone => "clone",
            },
            Self::Block(block) => match block.op {
                BlockOp::Read => "read",
                BlockOp::Write => "write",
                BlockOp::Flush => "flush",
                BlockOp::Discard => "discard",
            },
            Self::Extent(_) => "extent",
            Self::Fork { .. } => "fork",
            Self::Exec => "exec",
            Self::Exit => "exit",
            Self::Wait { .. } => "wait",
            Self::Load(_) => "load",
            Self::Lost { .. } => "lost",
            Self::Pause(_) => "pause",
            Self::Send(_) => "send",
            Self::Receive(_) => "receive",
            Self::SyncAll { .. } => "sync",
        }
    }
}

/// An operation on a regular file.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FileEvent {
    /// The operation, which determines the meaning of `offset` and `size`.
    pub op: FileOp,
    /// The file.
    pub file: FileId,
    /// Distinguishes the open file descriptions of one file. It is 0 if unknown.
    pub handle: u32,
    /// The offset in the file.
    pub offset: Bytes,
    /// The length. For a read or write, this is the number of bytes actually transferred.
    pub size: Bytes,
    /// How the operation was performed.
    pub flags: Flags,
}

impl FileEvent {
    /// Creates an operation with no handle and no flags.
    #[inline]
    pub fn new(op: FileOp, file: FileId, offset: Bytes, size: Bytes) -> Self {
        Self { op, file, handle: 0, offset, size, flags: Flags::empty() }
    }
}

/// An operation on a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileOp {
    /// Bytes were read.
    Read,
    /// Bytes were written.
    Write,
    /// A read of memory-mapped pages caused a page fault.
    Fault,
    /// A write to shared memory-mapped pages caused a page fault.
    WriteFault,
    /// The file was opened.
    Open,
    /// A descriptor was closed.
    Close,
    /// The file's length was observed to be `size`.
    Size,
    /// `fsync` or `fdatasync`.
    Sync,
    /// The file's length was set to `size`.
    Truncate,
    /// The file's last link was removed.
    Unlink,
    /// The file was renamed. `file` carries the new path.
    Rename,
    /// The file position was set to `offset`.
    Seek,
    /// A descriptor was duplicated.
    Dup,
    /// The program gave a hint about a range. A `size` of 0 means up to the end of the file.
    Advise(Advice),
    /// The range, which is about to be accessed for the first time, was already in the page cache.
    Cached,
    /// The file is a directory of `size` bytes, and its entries were read.
    List,
    /// `fallocate` reserved space for the range. If the length changed, a [`FileOp::Size`] reports
    /// it.
    Allocate,
    /// `fallocate` removed, zeroed or moved the data of the range.
    Punch,
    /// `sync_file_range` started writeback of the range and, with [`Flags::SYNC`], waited for it. A
    /// `size` of 0 means up to the end of the file.
    WriteBack,
    /// The range was the source of the [`FileOp::Clone`] that follows.
    CloneFrom,
    /// The range now shares the source range's blocks on disk (a reflink). No data was copied.
    Clone,
}

impl FileOp {
    /// Every operation except `Advise`, indexed by its code in the native file.
    pub(crate) const WITHOUT_ADVICE: &[Self] = {
        use FileOp::*;
        &[
            Read, Write, Fault, WriteFault, Open, Close, Size, Sync, Truncate, Unlink, Rename,
            Seek, Dup, Cached, List, Allocate, Punch, WriteBack, CloneFrom, Clone,
        ]
    };

    /// Whether the operation reads or writes the data in its range.
    #[inline]
    pub fn transfers(self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::Fault | Self::WriteFault)
    }
}

/// A program's hint about its future reads, as given to `posix_fadvise`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// No particular pattern.
    Normal,
    /// Reads will be random.
    Random,
    /// Reads will be sequential.
    Sequential,
    /// The range will be read soon.
    WillNeed,
    /// The range will not be read soon.
    DontNeed,
    /// The range will be read once.
    NoReuse,
}

impl Advice {
    /// Every kind of advice, indexed by its `POSIX_FADV_` number.
    pub const ALL: &[Self] = &[
        Self::Normal,
        Self::Random,
        Self::Sequential,
        Self::WillNeed,
        Self::DontNeed,
        Self::NoReuse,
    ];

    /// The POSIX name, in lower case and without its prefix.
    pub fn name(self) -> &'static str {
        ["normal", "random", "sequential", "willneed", "dontneed", "noreuse"][self as usize]
    }
}

/// A request to a block device.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BlockEvent {
    /// The operation.
    pub op: BlockOp,
    /// The device or volume.
    pub device: DeviceId,
    /// The offset on the device.
    pub offset: Bytes,
    /// The length.
    pub size: Bytes,
    /// How the request was submitted, and whether it failed.
    pub flags: Flags,
    /// The part of the event's latency that was spent queued, before the request was issued to the
    /// device.
    pub queued: Nanos,
}

impl BlockEvent {
    /// Creates a request with no flags and no queueing time.
    #[inline]
    pub fn new(op: BlockOp, device: DeviceId, offset: Bytes, size: Bytes) -> Self {
        Self { op, device, offset, size, flags: Flags::empty(), queued: Nanos::ZERO }
    }
}

/// The operation of a block request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlockOp {
    /// Read a range.
    Read,
    /// Write a range.
    Write,
    /// Make earlier writes durable.
    Flush,
    /// Discard or zero a range. No data is transferred.
    Discard,
}

impl BlockOp {
    /// Every operation, in the order of its code in the native file.
    pub(crate) const ALL: &[Self] = &[Self::Read, Self::Write, Self::Flush, Self::Discard];
}

bitflags::bitflags! {
    /// Attributes of a file operation or a block request.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// `O_DIRECT`.
        const DIRECT = 1 << 0;
        /// `O_APPEND`.
        const APPEND = 1 << 1;
        /// A file write that returns only when it is durable, or a synchronous block request.
        const SYNC = 1 << 2;
        /// Submitted through io_uring or Linux AIO.
        const ASYNC = 1 << 3;
        /// The read or the write half of `sendfile`, `splice` or `copy_file_range`.
        const COPY = 1 << 4;
        /// The source does not show the offset for certain, so it is an estimate.
        const GUESSED_OFFSET = 1 << 5;
        /// Issued by the kernel's read-ahead.
        const READAHEAD = 1 << 6;
        /// File system metadata.
        const METADATA = 1 << 7;
        /// Forced unit access.
        const FUA = 1 << 8;
        /// The device reported an error.
        const FAILED = 1 << 9;
        /// Submitted by a kernel thread, such as a writeback thread, and not for any one process.
        const KERNEL = 1 << 10;
        /// A page fault caused by an instruction fetch.
        const EXECUTE = 1 << 11;
        /// The file is on a memory file system, such as tmpfs.
        const MEMORY = 1 << 12;
        /// A block request that was submitted during a read, write, sync or hint call on a file.
        const IN_CALL = 1 << 13;
    }
}

/// A range of a file that is contiguous on a device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    /// The file.
    pub file: FileId,
    /// The offset of the range in the file.
    pub offset: Bytes,
    /// The length of the range.
    pub size: Bytes,
    /// The device.
    pub device: DeviceId,
    /// The offset of the range on the device.
    pub device_offset: Bytes,
}

/// The machine's load.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// The load averages over 1, 5 and 15 minutes, multiplied by 100.
    pub hundredths: [u32; 3],
    /// The number of logged-in users.
    pub users: u32,
}
