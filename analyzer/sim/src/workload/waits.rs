//! What threads wait for in closed-loop replay: each other, timers and metadata I/O.
//!
//! Every dependency between threads is a counter. One thread adds to it, and another waits for the
//! value that it had in the recording. That value was always reached earlier in the trace, so the
//! dependencies have no cycle.

use super::ids::DeviceOffset;
use forecache_formats::{Bytes, Nanos};

/// A counter and one of its values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CounterValue {
    pub counter: u32,
    pub value: u64,
}

/// A wait for a counter to reach a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    pub target: CounterValue,
    pub reason: WaitReason,
    /// How often the thread checks the counter. Zero means that it is woken immediately.
    pub poll_period: Nanos,
}

impl Wait {
    /// A wait that ends as soon as the counter reaches the value.
    pub(super) fn new(target: CounterValue, reason: WaitReason) -> Self {
        Self { target, reason, poll_period: Nanos::ZERO }
    }
}

/// The evidence for a [`Wait`]. The first two are certain, and the others are guesses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaitReason {
    /// Another thread woke this one, or is at the other end of its pipe or socket.
    Thread,
    /// The counter counts completed metadata requests.
    Storage,
    /// The thread appears to have polled for the value, in the sleep just before this step.
    Poll,
    /// Another thread reached the value during the sleep just before this step, perhaps by chance.
    Ambiguous,
    /// Another thread reached the value during the next step's think time, which may hide a wait.
    Hidden,
}

/// A sleep, with the length that it had in the recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sleep {
    pub length: Nanos,
    pub kind: SleepKind,
    /// If the sleep was a wait that timed out, the index of its wake-up in [`WaitInfo::wakeups`].
    pub wakeup: Option<u32>,
}

/// What a thread was sleeping for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SleepKind {
    /// A timer or something unrecorded, while no other thread did anything.
    Independent,
    /// The next step is a wait with [`WaitReason::Poll`].
    Poll,
    /// The next step is a wait with [`WaitReason::Ambiguous`].
    Ambiguous,
    /// Something in the kernel, most likely a disk request that was not recorded.
    Unexplained,
}

/// A device request for something other than file data, such as an inode or a journal commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MetadataIo {
    pub kind: MetadataKind,
    pub location: DeviceOffset,
    pub size: Bytes,
    /// The counter that its completion increments. Without one, the thread waits for the request.
    pub counter: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MetadataKind {
    Read,
    Write,
    Flush,
    /// A read that was not recorded, but that a cold cache would need. It has no counter.
    AssumedRead,
}

impl MetadataIo {
    /// Rounds the offset down and the size up to whole sectors.
    pub fn new(kind: MetadataKind, at: DeviceOffset, size: Bytes, counter: Option<u32>) -> Self {
        let sector = Bytes::SECTOR;
        let location = DeviceOffset { offset: sector * (at.offset.0 / sector.0), ..at };
        Self { kind, location, size: sector * size.0.div_ceil(sector.0), counter }
    }

    pub fn is_read(&self) -> bool {
        matches!(self.kind, MetadataKind::Read | MetadataKind::AssumedRead)
    }
}

/// Facts about a workload's waits that belong to no single step.
#[derive(Clone, Debug, Default)]
pub struct WaitInfo {
    /// How many counters the steps use.
    pub counters: u32,
    /// For each series of timed-out waits, the wake-up that the thread was waiting for, if it came.
    pub wakeups: Vec<Option<CounterValue>>,
    /// The recorded number of CPUs, if run-queue time was recorded and must be simulated again.
    pub cpus: Option<usize>,
    /// For each volume, whether its inodes and directories were mostly cached in the recording.
    pub cached_metadata: Vec<bool>,
    /// Whether the program is a server whose clients were not recorded.
    pub is_server: bool,
    /// The total length of the [`SleepKind::Unexplained`] sleeps.
    pub unexplained: Nanos,
}
