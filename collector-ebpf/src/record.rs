//! The records in the ring buffer. Each starts with a [`RecordHeader`], whose tag gives the record's type.

use bytemuck::{Pod, Zeroable};

pub mod tag {
    // These are `CallRecord`s.
    pub const READ: u32 = 1;
    pub const WRITE: u32 = 2;
    pub const OPEN: u32 = 3;
    pub const CLOSE: u32 = 4;
    pub const DUP: u32 = 5;
    pub const SEEK: u32 = 6;
    pub const SYNC: u32 = 7;
    pub const TRUNCATE: u32 = 8;
    /// The header's flags hold the `POSIX_FADV_*` value.
    pub const ADVISE: u32 = 9;
    pub const ADVISE_MAPPING: u32 = 10;
    /// The page that a fault needs.
    pub const FAULT: u32 = 11;
    /// The range in which fault-around mapped the cached pages. The latency field holds a bitmap of
    /// the pages at the start of the range that were not mapped.
    pub const FAULT_AROUND: u32 = 12;
    /// A directory listing. The size is that of the directory.
    pub const LIST: u32 = 13;
    /// The header's flags hold the `fallocate` mode.
    pub const ALLOCATE: u32 = 14;
    pub const WRITE_BACK: u32 = 15;
    pub const CLONE_FROM: u32 = 16;
    pub const CLONE: u32 = 17;
    /// `sync` or `syncfs`. There is no file; the offset holds the device number, or 0 for all devices.
    pub const SYNC_ALL: u32 = 18;

    pub const FILE: u32 = 20;

    // These are `PathRecord`s. A rename or a link is sent as a `SOURCE` record followed by its own.
    pub const SOURCE: u32 = 30;
    pub const UNLINK: u32 = 31;
    pub const RENAME: u32 = 32;
    pub const EXCHANGE: u32 = 33;
    pub const LINK: u32 = 34;
    pub const TRUNCATE_PATH: u32 = 35;

    pub const NAME: u32 = 40;
    pub const FORK: u32 = 41;
    /// The header's flags hold the tid that the thread had before the exec.
    pub const EXEC: u32 = 42;
    pub const EXIT: u32 = 43;
    pub const WAIT: u32 = 44;

    pub const SUBMITTED: u32 = 50;
    pub const REAPED: u32 = 51;

    pub const QUEUED: u32 = 60;
    pub const ISSUED: u32 = 61;
    pub const COMPLETED: u32 = 62;

    pub const PAUSE: u32 = 70;
    pub const ADDED: u32 = 71;
    // These are `IpcRecord`s.
    pub const SENT: u32 = 72;
    pub const RECEIVED: u32 = 73;
}

/// What ended a sleep.
pub mod cause {
    pub const PREEMPTED: u32 = 0;
    pub const THREAD: u32 = 1;
    pub const TIMER: u32 = 2;
    pub const INTERRUPT: u32 = 3;
    pub const KERNEL: u32 = 4;
    pub const JOURNAL: u32 = 5;
    pub const OUTSIDE: u32 = 6;
}

pub mod flag {
    pub const DIRECT: u32 = 1 << 0;
    pub const APPEND: u32 = 1 << 1;
    pub const SYNC: u32 = 1 << 2;
    pub const ASYNC: u32 = 1 << 3;
    pub const COPY: u32 = 1 << 4;
    pub const GUESSED_OFFSET: u32 = 1 << 5;
    /// An open with `O_TRUNC`.
    pub const TRUNCATES: u32 = 1 << 6;
    /// A page fault caused by a store to a shared mapping.
    pub const STORE: u32 = 1 << 7;
    /// The first record of a page fault.
    pub const FIRST: u32 = 1 << 8;
    /// A Linux AIO request whose size counts buffers, not bytes.
    pub const VECTORED: u32 = 1 << 9;
    /// A path that was too long, and lacks its leading components.
    pub const PARTIAL_PATH: u32 = 1 << 10;
    pub const KERNEL: u32 = 1 << 11;
    pub const FAILED: u32 = 1 << 12;
    /// A page fault caused by an instruction fetch.
    pub const EXECUTE: u32 = 1 << 13;
    /// A file on an in-memory file system.
    pub const MEMORY: u32 = 1 << 14;
    pub const SOCKET: u32 = 1 << 15;
    // The rest are for `PauseRecord`s. `IN_CALL` is also used for block requests.
    pub const UNINTERRUPTIBLE: u32 = 1 << 16;
    pub const IN_CALL: u32 = 1 << 17;
    pub const REAPING: u32 = 1 << 18;
    pub const ONLY_SLEEPS: u32 = 1 << 19;
    pub const FOUND_IDLE: u32 = 1 << 20;
}

/// Added to the host pid of a task that is not visible in the collector's pid namespace.
pub const OUTSIDE: u32 = 1 << 30;

macro_rules! records {
    ($($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $kind:ty,)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
        #[repr(C)]
        pub struct $name { $($(#[$field_doc])* pub $field: $kind,)* }
    )*};
}

records! {
    RecordHeader {
        tag: u32,
        flags: u32,
        pid: u32,
        tid: u32,
        /// `CLOCK_MONOTONIC`, in nanoseconds.
        time: u64,
    }
    /// A system call or a page fault on an open file.
    CallRecord {
        header: RecordHeader,
        latency: u64,
        /// The key of an earlier [`FileRecord`].
        file: u64,
        offset: u64,
        size: u64,
        /// The file size when the call began, or 0 if it was not read.
        file_size: u64,
    }
    /// Assigns a file to a key until further notice. The record is followed by the components of the
    /// file's path in reverse order, each terminated by a zero byte.
    FileRecord {
        header: RecordHeader,
        key: u64,
        /// The address of the root mount, which identifies the mount namespace.
        root_mount: u64,
        inode: u64,
        generation: u64,
        device: u32,
        links: u32,
    }
    /// A system call that takes a path. The record is followed by the starting directory, encoded as
    /// for [`FileRecord`], and then by the path that the program passed.
    PathRecord {
        header: RecordHeader,
        root_mount: u64,
        latency: u64,
        size: u64,
        directory_bytes: u64,
        /// Pads the record to the size of a [`FileRecord`], with which it shares a buffer.
        padding: u64,
    }
    NameRecord {
        header: RecordHeader,
        comm: [u8; 16],
    }
    ForkRecord {
        header: RecordHeader,
        pid: u32,
        tid: u32,
        /// The child's pid as its parent sees it.
        local_pid: u64,
    }
    /// A `wait` for a child. The time is that of the call's return.
    WaitRecord {
        header: RecordHeader,
        latency: u64,
        local_pid: u64,
    }
    /// A period off the CPU. The time is when the thread became runnable.
    PauseRecord {
        header: RecordHeader,
        asleep: u64,
        queued: u64,
        cause: u32,
        waker: u32,
    }
    /// Pages have entered the page cache.
    PagesAdded {
        header: RecordHeader,
        inode: u64,
        offset: u64,
        size: u64,
        device: u32,
        generation: u32,
    }
    /// A transfer through a pipe or a socket. The time is when the call began.
    IpcRecord {
        header: RecordHeader,
        latency: u64,
        /// Opaque identifiers of the sending and the receiving end.
        ends: [u64; 2],
        size: u64,
        capacity: u64,
    }
    /// A Linux AIO request.
    AioSubmitted {
        call: CallRecord,
        /// The tag of the equivalent synchronous call.
        op: u64,
        control_block: u64,
    }
    /// The result of a Linux AIO request, as returned by `io_getevents`.
    AioReaped {
        header: RecordHeader,
        control_block: u64,
        result: i64,
    }
    /// A bio that the task submitted has become the first bio of a request.
    BioQueued {
        header: RecordHeader,
        /// The address of the bio or, for a flush, which has no bio, the disk's device number.
        key: u64,
        comm: [u8; 16],
    }
    /// A request was sent to the driver. The header's flags hold its `cmd_flags`.
    RequestIssued {
        header: RecordHeader,
        request: u64,
        key: u64,
        sector: u64,
        bytes: u32,
        disk: u32,
    }
    /// The last part of a request has completed.
    RequestCompleted {
        header: RecordHeader,
        request: u64,
    }
}
