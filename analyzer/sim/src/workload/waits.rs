//! The steps by which threads wait: for each other, for time to pass, and for metadata.
//!
//! Every dependency is a counter. One thread posts to it, and another awaits the value that it had
//! in the recording. An awaited value was always posted earlier in the trace, so there is no cycle.

use super::{Op, Place, Step};
use forecache_formats::{Bytes, Nanos};

/// A value of a counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mark {
    pub counter: u32,
    pub value: u64,
}

/// Why a thread awaits a mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaited {
    /// Another thread woke it, or has its bytes.
    Thread,
    /// The counter is of completed metadata requests.
    Storage,
    /// It seems to have polled for the mark, in the sleep just before this step.
    Poll,
    /// Another thread reached the mark during the sleep just before this step.
    Doubtful,
    /// Another thread reached the mark during the next step's think time, which may hide a wait.
    Hidden,
}

/// What a thread slept for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slept {
    /// A timer or the unrecorded world, while no other thread did anything.
    Alone,
    /// The next step is an [`Awaited::Poll`].
    Poll,
    /// The next step is an [`Awaited::Doubtful`].
    Doubtful,
    /// Something in the kernel, most likely a disk request that was not recorded.
    Unexplained,
}

/// A disk request outside file data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Errand {
    Read,
    Write,
    Flush,
    /// A read that was not recorded, but that a cold cache would need. Its thread waits for it.
    Assumed,
}

/// What a workload's waits have in common.
#[derive(Clone, Debug, Default)]
pub struct Waits {
    pub counters: u32,
    /// For timeouts that are numbered from 1, the wake-up that their thread was waiting for.
    pub wakeups: Vec<Option<Mark>>,
    /// The recorded processors, if the time in the run queue is known and must be simulated anew.
    pub cpus: Option<usize>,
    /// For each volume, whether its inodes and directories were mostly cached in the recording.
    pub cached_metadata: Vec<bool>,
    /// Whether clients that were not recorded set the pace.
    pub is_server: bool,
    /// The sum of the sleeps that are [`Slept::Unexplained`].
    pub unexplained: Nanos,
}

impl Waits {
    pub(super) fn new_counter(&mut self) -> u32 {
        self.counters += 1;
        self.counters - 1
    }
}

impl Step {
    pub(super) fn post(counter: u32, amount: u64) -> Self {
        Self { op: Op::Post, handle: counter, operand: amount, ..Self::default() }
    }

    pub(super) fn awaiting(mark: Mark, why: Awaited) -> Self {
        let (handle, operand, detail) = (mark.counter, mark.value, why as u8);
        Self { op: Op::Await, handle, operand, detail, ..Self::default() }
    }

    /// `timeout` is its number in [`Waits::wakeups`], or 0.
    pub(super) fn sleep(length: Nanos, what: Slept, timeout: u32) -> Self {
        Self {
            op: Op::Sleep,
            handle: timeout,
            operand: length.0,
            detail: what as u8,
            ..Self::default()
        }
    }

    /// Its end is posted to `counter`, unless it is assumed.
    pub fn errand(errand: Errand, place: Place, size: Bytes, counter: u32) -> Self {
        let sectors = (place.offset.0 / Bytes::SECTOR.0) % (1 << VOLUME_SHIFT);
        Self {
            op: Op::Errand,
            detail: errand as u8,
            operand: (place.volume as u64) << VOLUME_SHIFT | sectors,
            count: size.0.div_ceil(Bytes::SECTOR.0) as u32,
            handle: counter,
            ..Self::default()
        }
    }

    /// Of a post, the value is what it adds.
    pub fn mark(&self) -> Mark {
        Mark { counter: self.handle, value: self.operand }
    }

    pub fn awaited(&self) -> Awaited {
        use Awaited::*;
        [Thread, Storage, Poll, Doubtful, Hidden][usize::from(self.detail)]
    }

    /// How often an [`Awaited::Poll`] looks.
    pub fn period(&self) -> Nanos {
        Nanos::MICROSECOND * self.count.into()
    }

    pub fn slept(&self) -> (Slept, Nanos) {
        use Slept::*;
        ([Alone, Poll, Doubtful, Unexplained][usize::from(self.detail)], Nanos(self.operand))
    }

    pub fn as_errand(&self) -> (Errand, Place, Bytes) {
        use Errand::*;
        let offset = Bytes::SECTOR * (self.operand % (1 << VOLUME_SHIFT));
        let place = Place { volume: (self.operand >> VOLUME_SHIFT) as usize, offset };
        (
            [Read, Write, Flush, Assumed][usize::from(self.detail)],
            place,
            Bytes::SECTOR * self.count.into(),
        )
    }
}

/// An errand's operand has its volume above its sector.
const VOLUME_SHIFT: u32 = 44;
