//! The event model that every format is read into.

use crate::{Bytes, DeviceId, FileId, NameId, Nanos, Passage, Pause};

/// One thing that happened.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// When it began, from the start of the trace. [`Kind::Wait`], [`Kind::Pause`] and
    /// [`Kind::Receive`] are stamped when they ended, so that they follow what they waited for.
    pub time: Nanos,
    /// How long it took, where the source says.
    pub latency: Option<Nanos>,
    /// Who did it.
    pub task: Task,
    /// What it was.
    pub kind: Kind,
}

impl Event {
    /// An event of unknown latency.
    #[inline]
    pub fn new(time: Nanos, task: Task, kind: Kind) -> Self {
        Self { time, latency: None, task, kind }
    }

    /// The same event with the given latency.
    #[inline]
    pub fn lasting(self, latency: Option<Nanos>) -> Self {
        Self { latency, ..self }
    }
}

/// A thread. The default stands for an unknown one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Task {
    /// The process.
    pub pid: u32,
    /// The thread; equal to `pid` for a process's first.
    pub tid: u32,
    /// The command name.
    pub comm: NameId,
}

/// Which side of the page cache an event was seen on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Layer {
    /// What programs asked for.
    Syscall,
    /// What the kernel sent to a device.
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

/// What an event was.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// An operation on a regular file.
    File(FileEvent),
    /// A request to a block device.
    Block(BlockEvent),
    /// Where part of a file lies on a device.
    Extent(Extent),
    /// The task started a process, or a thread if `pid` is its own.
    Fork {
        /// The new task's process.
        pid: u32,
        /// The new task's thread.
        tid: u32,
    },
    /// The task began to run another program, and carries its new name.
    Exec,
    /// The thread ended.
    Exit,
    /// The task reaped a child process.
    Wait {
        /// The child.
        pid: u32,
    },
    /// A sample of the machine's load.
    Load(Load),
    /// The recorder could not keep events here.
    Lost {
        /// How many.
        count: u64,
    },
    /// The thread was off its processor.
    Pause(Pause),
    /// The thread wrote to a pipe or a stream socket.
    Send(Passage),
    /// The thread read from a pipe or a stream socket.
    Receive(Passage),
    /// The task waited until all that had been written was durable.
    SyncAll {
        /// The disk of the one file system that `syncfs` named. `None` stands for every disk.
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
    /// The operation, which gives `offset` and `size` their meaning.
    pub op: FileOp,
    /// The file.
    pub file: FileId,
    /// Tells apart the open file descriptions of one file; 0 if unknown.
    pub handle: u32,
    /// The first byte.
    pub offset: Bytes,
    /// For a transfer, the bytes really moved.
    pub size: Bytes,
    /// How it was done.
    pub flags: Flags,
}

impl FileEvent {
    /// An operation with no handle and no flags.
    #[inline]
    pub fn new(op: FileOp, file: FileId, offset: Bytes, size: Bytes) -> Self {
        Self { op, file, handle: 0, offset, size, flags: Flags::empty() }
    }
}

/// What was done to a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileOp {
    /// Bytes were read.
    Read,
    /// Bytes were written.
    Write,
    /// A read of mapped pages faulted.
    Fault,
    /// A write to shared mapped pages faulted.
    WriteFault,
    /// The file was opened.
    Open,
    /// A descriptor was closed.
    Close,
    /// The file was seen to be `size` long.
    Size,
    /// `fsync` or `fdatasync`.
    Sync,
    /// The file's length was set to `size`.
    Truncate,
    /// The file lost its last name.
    Unlink,
    /// The file took the name that `file` carries.
    Rename,
    /// The position was set to `offset`.
    Seek,
    /// A descriptor was duplicated.
    Dup,
    /// The program gave a hint about a range; a `size` of 0 reaches the end of the file.
    Advise(Advice),
    /// The range, which is about to be touched for the first time, was in the page cache already.
    Cached,
    /// The file is a directory of `size` bytes, and its entries were read.
    List,
    /// `fallocate` reserved room for the range. A [`FileOp::Size`] tells of any new length.
    Allocate,
    /// `fallocate` removed, zeroed or moved the data of the range.
    Punch,
    /// `sync_file_range` started to write the range, and with [`Flags::SYNC`] waited for that.
    /// A `size` of 0 reaches the end of the file.
    WriteBack,
    /// The range was the source of the [`FileOp::Clone`] that follows.
    CloneFrom,
    /// The range now shares another's place on the disk. No data moved.
    Clone,
}

impl FileOp {
    /// Every operation but advice, at the index of its code in the native file.
    pub(crate) const PLAIN: &[Self] = {
        use FileOp::*;
        &[
            Read, Write, Fault, WriteFault, Open, Close, Size, Sync, Truncate, Unlink, Rename,
            Seek, Dup, Cached, List, Allocate, Punch, WriteBack, CloneFrom, Clone,
        ]
    };

    /// Whether the operation moves the bytes of its range.
    #[inline]
    pub fn transfers(self) -> bool {
        matches!(self, Self::Read | Self::Write | Self::Fault | Self::WriteFault)
    }
}

/// A program's statement about its future reads, as in `posix_fadvise`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// No particular pattern.
    Normal,
    /// Reads will be scattered.
    Random,
    /// Reads will be in order.
    Sequential,
    /// The range will be read soon.
    WillNeed,
    /// The range will not be read soon.
    DontNeed,
    /// The range will be read once.
    NoReuse,
}

impl Advice {
    /// Every kind, at the index of its `POSIX_FADV_` number.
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
    /// The first byte.
    pub offset: Bytes,
    /// The length.
    pub size: Bytes,
    /// How it was done.
    pub flags: Flags,
    /// The part of the event's latency that passed before the device got the request.
    pub queued: Nanos,
}

impl BlockEvent {
    /// A request with no flags and no time in a queue.
    #[inline]
    pub fn new(op: BlockOp, device: DeviceId, offset: Bytes, size: Bytes) -> Self {
        Self { op, device, offset, size, flags: Flags::empty(), queued: Nanos::ZERO }
    }
}

/// What a device was asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlockOp {
    /// Read a range.
    Read,
    /// Write a range.
    Write,
    /// Make earlier writes durable.
    Flush,
    /// Forget or zero a range, with no data sent.
    Discard,
}

impl BlockOp {
    /// In the order of their codes in the native file.
    pub(crate) const ALL: &[Self] = &[Self::Read, Self::Write, Self::Flush, Self::Discard];
}

bitflags::bitflags! {
    /// How an operation was done.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// `O_DIRECT`.
        const DIRECT = 1 << 0;
        /// `O_APPEND`.
        const APPEND = 1 << 1;
        /// A file write that returns once durable, or a block request that someone waits for.
        const SYNC = 1 << 2;
        /// Submitted through io_uring or Linux AIO.
        const ASYNC = 1 << 3;
        /// One side of `sendfile`, `splice` or `copy_file_range`.
        const COPY = 1 << 4;
        /// The offset could not be known for certain.
        const GUESSED_OFFSET = 1 << 5;
        /// The kernel's read-ahead.
        const READAHEAD = 1 << 6;
        /// File system metadata.
        const METADATA = 1 << 7;
        /// Forced unit access.
        const FUA = 1 << 8;
        /// The device reported an error.
        const FAILED = 1 << 9;
        /// Submitted by a kernel thread, such as a flusher, for nobody in particular.
        const KERNEL = 1 << 10;
        /// A fault on fetching an instruction.
        const EXECUTE = 1 << 11;
        /// The file lies in memory, as on tmpfs.
        const MEMORY = 1 << 12;
        /// A block request that was submitted inside a read, write, sync or hint on a file.
        const IN_CALL = 1 << 13;
    }
}

/// A contiguous part of a file on a device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    /// The file.
    pub file: FileId,
    /// Where the part starts in the file.
    pub offset: Bytes,
    /// Its length.
    pub size: Bytes,
    /// The device.
    pub device: DeviceId,
    /// Where it starts on the device.
    pub device_offset: Bytes,
}

/// The machine's load.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// The load averages over 1, 5 and 15 minutes, times 100.
    pub hundredths: [u32; 3],
    /// Logged-in users.
    pub users: u32,
}
