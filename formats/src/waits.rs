//! The events that say why a thread was not running, and what passed between threads.

use crate::{Bytes, Nanos};

/// A time for which a thread was off its processor.
///
/// Its event is stamped when the thread could run again, and its latency is the sleep before that.
/// All of a thread's time that lies in no pause was spent on a processor.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pause {
    /// What ended the sleep.
    pub cause: Cause,
    /// The tid of the waker for [`Cause::Thread`], [`Cause::Kernel`] and [`Cause::Journal`], else 0.
    pub waker: u32,
    /// How long the thread then waited for a processor.
    pub queued: Nanos,
    /// What kind of sleep it was.
    pub flags: PauseFlags,
}

impl Pause {
    /// A pause with no waker, no flags and no time in the run queue.
    pub fn new(cause: Cause) -> Self {
        Self { cause, waker: 0, queued: Nanos::ZERO, flags: PauseFlags::empty() }
    }
}

/// What ended a sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// There was no sleep: the thread lost its processor, or had just been made.
    Preempted,
    /// Another recorded thread.
    Thread,
    /// A timer or a timeout.
    Timer,
    /// A device, such as a disk or the network.
    Interrupt,
    /// A thread of the kernel.
    Kernel,
    /// The thread that commits an ext4 journal.
    Journal,
    /// A thread that was not recorded.
    Outside,
}

impl Cause {
    /// Every cause, at the index of its number in a trace file.
    pub const ALL: &[Self] = {
        use Cause::*;
        &[Preempted, Thread, Timer, Interrupt, Kernel, Journal, Outside]
    };

    /// Its name in output.
    pub fn name(self) -> &'static str {
        ["preempted", "thread", "timer", "interrupt", "kernel", "journal", "outside"][self as usize]
    }
}

bitflags::bitflags! {
    /// What kind of sleep a pause was.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct PauseFlags: u16 {
        /// No signal would have ended it, as with waits for a disk or for a lock of the kernel's.
        const UNINTERRUPTIBLE = 1 << 0;
        /// It lay inside a read, write, sync or hint on a file.
        const IN_CALL = 1 << 1;
        /// The thread was collecting the results of io_uring or Linux AIO.
        const REAPING = 1 << 2;
        /// The thread asked only to sleep, and waited for no event.
        const ONLY_SLEEPS = 1 << 3;
        /// It went on to an idle processor, so `queued` is what a wake-up takes.
        const FOUND_IDLE = 1 << 4;
    }
}

/// Bytes that went into or came out of a pipe or a stream socket. Their content is never recorded.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Passage {
    /// The pipe, or one direction of a connection. The two directions differ in the lowest bit.
    pub channel: u32,
    /// How many bytes. A receiver gets none at the end of the stream.
    pub size: Bytes,
    /// How many the channel holds before a sender must wait.
    pub capacity: Bytes,
    /// Whether the channel is a socket's.
    pub is_socket: bool,
}

impl Passage {
    /// Through a pipe of Linux's default capacity.
    pub fn new(channel: u32, size: Bytes) -> Self {
        Self { channel, size, capacity: Bytes::KIB * 64, is_socket: false }
    }
}
