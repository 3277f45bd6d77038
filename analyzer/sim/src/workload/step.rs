//! One thing for a replayed thread to do.

use super::{Address, BlockId, Span, ThreadId};
use forecache_formats::Nanos;
use std::ops::Range;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Op {
    /// The operand is the first block.
    #[default]
    Read,
    Write,
    /// Write dirty blocks. `detail` is one of [`Syncing`].
    Sync,
    /// The operand's space now ends at the operand. Here and in a write that grows its file, `detail`
    /// is 1 if what lies between the old end and the new is a hole.
    Resize,
    /// The blocks of the range no longer hold data.
    Drop,
    /// A program's hint on the range. `detail` is its place in `Advice::ALL`.
    Advise,
    /// The operand is the thread that starts.
    Fork,
    /// The operand is the process to wait for.
    Join,
    Exit,
    /// These four are made and read by the methods in `waits`.
    Post,
    Await,
    Sleep,
    Errand,
    /// A preloader reads the range. No trace has this.
    Fetch,
}

impl Op {
    pub(super) const ALL: [Self; 13] = {
        use Op::*;
        [Read, Write, Sync, Resize, Drop, Advise, Fork, Join, Exit, Post, Await, Sleep, Errand]
    };
}

/// What an [`Op::Sync`] writes, and whether its thread waits for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syncing {
    /// The operand's space.
    Space,
    Range,
    RangeUnawaited,
    /// Every space of the volume whose number is `count`, or of all for [`Step::TO_THE_END`].
    Volume,
}

impl Syncing {
    pub const ALL: [Self; 4] = [Self::Space, Self::Range, Self::RangeUnawaited, Self::Volume];
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct StepFlags: u8 {
        /// Bypasses the cache.
        const DIRECT = 1 << 0;
        /// A write that returns once it is on the disk.
        const DURABLE = 1 << 1;
        /// A write that covers only part of its first block, which holds data.
        const PARTIAL_HEAD = 1 << 2;
        /// Likewise for its last block; or a read that ends inside its last block.
        const PARTIAL_TAIL = 1 << 3;
        /// Ends past the end that the file had.
        const GROWS = 1 << 4;
        /// A fault on a mapped file.
        const FAULT = 1 << 5;
        /// A fault on fetching an instruction.
        const EXECUTE = 1 << 6;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Step {
    pub op: Op,
    pub flags: StepFlags,
    pub detail: u8,
    /// How many of the thread's earlier requests may still be outstanding in closed replay. Only
    /// asynchronous calls and block requests have any.
    pub overlap: u8,
    /// In blocks. For a range, [`Step::TO_THE_END`] reaches the end of the space.
    pub count: u32,
    pub operand: u64,
    pub thread: ThreadId,
    /// The open file description.
    pub handle: u32,
    /// In open replay the arrival, in closed replay the think time before the step.
    pub time: Nanos,
}

impl Step {
    pub const TO_THE_END: u32 = u32::MAX;

    #[inline]
    pub fn is_request(&self) -> bool {
        matches!(self.op, Op::Read | Op::Write)
    }

    #[inline]
    pub fn references(&self) -> u32 {
        if self.is_request() { self.count } else { 0 }
    }

    /// Of the steps that reach the cache, whether it concerns one file or volume.
    #[inline]
    pub fn has_space(&self) -> bool {
        self.op != Op::Errand && (self.op != Op::Sync || self.detail != Syncing::Volume as u8)
    }

    /// Whether this is a read that goes through the cache.
    pub fn is_cached_read(&self) -> bool {
        self.op == Op::Read && !self.flags.contains(StepFlags::DIRECT)
    }

    pub fn bypasses_or_drops(&self) -> bool {
        self.op == Op::Drop || self.flags.contains(StepFlags::DIRECT)
    }

    #[inline]
    pub fn span(&self) -> Span {
        Span { first: BlockId(self.operand as u32), count: self.count }
    }

    pub fn address(&self) -> Address {
        Address(self.operand)
    }

    pub fn range(&self) -> Range<Address> {
        let count = if self.count == Self::TO_THE_END { u64::MAX } else { self.count.into() };
        self.address()..self.address().plus(count)
    }
}
