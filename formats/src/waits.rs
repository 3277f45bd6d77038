//! Events that record why a thread was not running, and the data that threads sent to each other.

use crate::{Bytes, Nanos};

/// An interval during which a thread was off the CPU.
///
/// The event's time is when the thread became runnable again, and its latency is the length of the
/// sleep before that. A thread was on a CPU at all times that no pause covers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pause {
    /// What woke the thread.
    pub cause: Cause,
    /// The waker's thread id for [`Cause::Thread`], [`Cause::Kernel`] and [`Cause::Journal`], and
    /// otherwise 0.
    pub waker: u32,
    /// How long the thread then waited in the run queue.
    pub queued: Nanos,
    /// What kind of sleep it was.
    pub flags: PauseFlags,
}

impl Pause {
    /// Creates a pause with no waker, no flags and no time in the run queue.
    pub fn new(cause: Cause) -> Self {
        Self { cause, waker: 0, queued: Nanos::ZERO, flags: PauseFlags::empty() }
    }
}

/// What woke a sleeping thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// The thread did not sleep: it was preempted, or had just been created.
    Preempted,
    /// Another recorded thread.
    Thread,
    /// A timer or a timeout.
    Timer,
    /// An interrupt from a device, such as a disk or a network card.
    Interrupt,
    /// A kernel thread.
    Kernel,
    /// The thread that commits an ext4 journal.
    Journal,
    /// A thread that was not recorded.
    Outside,
}

impl Cause {
    /// Every cause, indexed by its code in a trace file.
    pub const ALL: &[Self] = {
        use Cause::*;
        &[Preempted, Thread, Timer, Interrupt, Kernel, Journal, Outside]
    };

    /// The name used in output.
    pub fn name(self) -> &'static str {
        ["preempted", "thread", "timer", "interrupt", "kernel", "journal", "outside"][self as usize]
    }
}

bitflags::bitflags! {
    /// What kind of sleep a pause was.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct PauseFlags: u16 {
        /// An uninterruptible sleep, such as a wait for disk I/O or for a kernel lock.
        const UNINTERRUPTIBLE = 1 << 0;
        /// The sleep occurred during a read, write, sync or hint call on a file.
        const IN_CALL = 1 << 1;
        /// The thread was waiting for io_uring or Linux AIO completions.
        const REAPING = 1 << 2;
        /// The thread called a sleep function, and was not waiting for any event.
        const ONLY_SLEEPS = 1 << 3;
        /// The thread woke up on an idle CPU, so `queued` is only the wake-up latency.
        const FOUND_IDLE = 1 << 4;
    }
}

/// A write to or a read from a pipe or a stream socket. The data itself is never recorded.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct IpcTransfer {
    /// Identifies the pipe, or one direction of a connection. The ids of the two directions differ
    /// only in the lowest bit.
    pub channel: u32,
    /// The number of bytes. It is 0 for a read at the end of the stream.
    pub size: Bytes,
    /// The number of bytes that the channel can buffer before a sender blocks.
    pub capacity: Bytes,
    /// Whether the channel is a socket, as opposed to a pipe.
    pub is_socket: bool,
}

/// The name under which [`IpcTransfer`] was first released.
pub type Passage = IpcTransfer;

impl IpcTransfer {
    /// Creates a transfer through a pipe with Linux's default capacity.
    pub fn new(channel: u32, size: Bytes) -> Self {
        Self { channel, size, capacity: Bytes::KIB * 64, is_socket: false }
    }
}
