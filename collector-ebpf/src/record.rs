//! What goes through the ring buffer. Each record starts with a [`Head`], whose tag says what follows.

use bytemuck::{Pod, Zeroable};

pub mod tag {
    // A `Call` follows.
    pub const READ: u32 = 1;
    pub const WRITE: u32 = 2;
    pub const OPEN: u32 = 3;
    pub const CLOSE: u32 = 4;
    pub const DUP: u32 = 5;
    pub const SEEK: u32 = 6;
    pub const SYNC: u32 = 7;
    pub const TRUNCATE: u32 = 8;
    /// The head's flags are the `POSIX_FADV_` number.
    pub const ADVISE: u32 = 9;
    pub const ADVISE_MAPPING: u32 = 10;
    /// The page that a fault needs.
    pub const FAULT: u32 = 11;
    /// The range in which a fault mapped whatever was cached. The latency has a bit set for each
    /// of its first pages that was not.
    pub const FAULT_AROUND: u32 = 12;
    /// The size is the directory's.
    pub const LIST: u32 = 13;
    /// The head's flags are the mode of `fallocate`.
    pub const ALLOCATE: u32 = 14;
    pub const WRITE_BACK: u32 = 15;
    pub const CLONE_FROM: u32 = 16;
    pub const CLONE: u32 = 17;
    /// It has no file. The offset is the number of the file system's device, or 0 for all.
    pub const SYNC_ALL: u32 = 18;

    pub const FILE: u32 = 20;

    // A `Path` follows. A rename or a link is its `SOURCE`, then itself.
    pub const SOURCE: u32 = 30;
    pub const UNLINK: u32 = 31;
    pub const RENAME: u32 = 32;
    pub const EXCHANGE: u32 = 33;
    pub const LINK: u32 = 34;
    pub const TRUNCATE_PATH: u32 = 35;

    pub const NAME: u32 = 40;
    pub const FORK: u32 = 41;
    /// The head's flags are the thread's tid until then.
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
    // A `Passed` follows.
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
    /// A fault on a store to a shared mapping.
    pub const STORE: u32 = 1 << 7;
    /// The first record of its fault.
    pub const FIRST: u32 = 1 << 8;
    /// A Linux AIO request whose size counts buffers, not bytes.
    pub const VECTORED: u32 = 1 << 9;
    /// A path that lacks its first parts.
    pub const CUT: u32 = 1 << 10;
    pub const KERNEL: u32 = 1 << 11;
    pub const FAILED: u32 = 1 << 12;
    /// A fault on fetching an instruction.
    pub const EXECUTE: u32 = 1 << 13;
    /// A file that lies in memory.
    pub const MEMORY: u32 = 1 << 14;
    pub const SOCKET: u32 = 1 << 15;
    // The rest are those of a pause. A request may be in a call too.
    pub const UNINTERRUPTIBLE: u32 = 1 << 16;
    pub const IN_CALL: u32 = 1 << 17;
    pub const REAPING: u32 = 1 << 18;
    pub const ONLY_SLEEPS: u32 = 1 << 19;
    pub const FOUND_IDLE: u32 = 1 << 20;
}

/// Set in the machine's own pid of a task that the collector's pid namespace cannot see.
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
    Head {
        tag: u32,
        flags: u32,
        pid: u32,
        tid: u32,
        /// `CLOCK_MONOTONIC`, in nanoseconds.
        time: u64,
    }
    Call {
        head: Head,
        latency: u64,
        /// The key of an earlier [`File`].
        file: u64,
        offset: u64,
        size: u64,
        /// As the call began, or 0 if it was not looked at.
        file_size: u64,
    }
    /// Says what a key stands for from now on. The parts of its path follow, last first, each
    /// ended by a zero byte.
    File {
        head: Head,
        key: u64,
        /// Tells mount namespaces apart.
        tree: u64,
        inode: u64,
        generation: u64,
        device: u32,
        links: u32,
    }
    /// The parts of a folder's path follow as for [`File`], then the path that the program gave.
    Path {
        head: Head,
        tree: u64,
        latency: u64,
        size: u64,
        folder_bytes: u64,
        /// Makes it as long as a [`File`], whose buffer it shares.
        padding: u64,
    }
    Name {
        head: Head,
        comm: [u8; 16],
    }
    Fork {
        head: Head,
        pid: u32,
        tid: u32,
        /// The child's pid as its parent sees it.
        inner: u64,
    }
    /// Stamped at its return.
    Wait {
        head: Head,
        latency: u64,
        inner: u64,
    }
    /// Stamped when the thread could run again.
    Pause {
        head: Head,
        asleep: u64,
        queued: u64,
        cause: u32,
        waker: u32,
    }
    /// Pages have entered the page cache.
    Added {
        head: Head,
        inode: u64,
        offset: u64,
        size: u64,
        device: u32,
        generation: u32,
    }
    /// Bytes went through a pipe or a socket. Stamped when the call began.
    Passed {
        head: Head,
        latency: u64,
        /// Numbers that stand for the sender's end and for the receiver's.
        ends: [u64; 2],
        size: u64,
        capacity: u64,
    }
    /// A Linux AIO request.
    Submitted {
        call: Call,
        /// What the call's tag would be.
        op: u64,
        control_block: u64,
    }
    Reaped {
        head: Head,
        control_block: u64,
        result: i64,
    }
    /// The task's bio has become the first of a request.
    Queued {
        head: Head,
        /// The bio, or for a flush, which has none, the disk.
        key: u64,
        comm: [u8; 16],
    }
    /// The head's flags are the request's.
    Issued {
        head: Head,
        request: u64,
        key: u64,
        sector: u64,
        bytes: u32,
        disk: u32,
    }
    /// The request's last part has ended.
    Completed {
        head: Head,
        request: u64,
    }
}
