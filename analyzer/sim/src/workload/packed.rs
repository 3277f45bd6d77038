//! How steps are stored. No other module knows this layout.
//!
//! A step is packed into a row of integers. A segment is a series of rows, stored by column so that
//! a field takes no space when it does not vary.

use super::columns::{self, Column};
use super::footprint::{Footprint, Slots};
use super::ids::{
    Address, AddressRange, DeviceOffset, NextUse, ProcessId, SpaceId, Span, ThreadId,
};
use super::spool::{Spool, SpoolRange};
use super::step::{Access, AccessFlags, Op, Step, SyncScope};
use super::waits::{CounterValue, MetadataIo, MetadataKind, Sleep, SleepKind, Wait, WaitReason};
use forecache_formats::{Advice, Bytes, Nanos};
use std::io;

// The columns. The header's bytes are the tag, one byte of the operation's own, and `max_outstanding`.
const HEADER: usize = 0;
const FIRST_OPERAND: usize = 1;
const SECOND_OPERAND: usize = 2;
const FIELDS: usize = 6;

// The tags.
const READ: u8 = 0;
const WRITE: u8 = 1;
const SYNC_SPACE: u8 = 2;
const SYNC_RANGE: u8 = 3;
const SYNC_VOLUME: u8 = 4;
const SYNC_ALL: u8 = 5;
const RESIZE: u8 = 6;
const DROP: u8 = 7;
const ADVISE: u8 = 8;
const FORK: u8 = 9;
const JOIN: u8 = 10;
const EXIT: u8 = 11;
const POST: u8 = 12;
const AWAIT: u8 = 13;
const SLEEP: u8 = 14;
const METADATA: u8 = 15;

/// The header, three operands whose meaning depends on the tag, the thread and the time.
#[derive(Clone, Copy)]
pub struct PackedStep([u64; FIELDS]);

impl PackedStep {
    #[inline(always)]
    pub fn new(step: &Step<Slots>) -> Self {
        let of_range = |range: AddressRange, third| [range.start.0, range.end.0, third];
        let optional = |number: Option<u32>| number.map_or(0, |number| u64::from(number) + 1);
        let (tag, byte, [first, second, third]) = match step.op {
            Op::Access(Access { span, is_write, flags, handle }) => {
                let tag = if is_write { WRITE } else { READ };
                (tag, flags.bits(), [span.first, span.count.into(), handle.into()])
            }
            Op::Sync(SyncScope::Space(space)) => (SYNC_SPACE, 0, [space.0.into(), 0, 0]),
            Op::Sync(SyncScope::Range { range, waits }) => {
                (SYNC_RANGE, waits.into(), of_range(range, 0))
            }
            Op::Sync(SyncScope::Volume(volume)) => (SYNC_VOLUME, 0, [volume as u64, 0, 0]),
            Op::Sync(SyncScope::All) => (SYNC_ALL, 0, [0; 3]),
            Op::Resize { end, leaves_hole } => (RESIZE, leaves_hole.into(), [end.0, 0, 0]),
            Op::Drop(range) => (DROP, 0, of_range(range, 0)),
            Op::Advise { advice, range, handle } => {
                let index = Advice::ALL.iter().position(|known| *known == advice).unwrap_or(0);
                (ADVISE, index as u8, of_range(range, handle.into()))
            }
            Op::Fork(thread) => (FORK, 0, [thread.0.into(), 0, 0]),
            Op::Join(process) => (JOIN, 0, [process.0.into(), 0, 0]),
            Op::Exit => (EXIT, 0, [0; 3]),
            Op::Post { counter, amount } => (POST, 0, [amount, 0, counter.into()]),
            Op::Await(Wait { target, reason, poll_period }) => {
                (AWAIT, reason as u8, [target.value, poll_period.0, target.counter.into()])
            }
            Op::Sleep(sleep) => {
                (SLEEP, sleep.kind as u8, [sleep.length.0, 0, optional(sleep.wakeup)])
            }
            Op::Metadata(MetadataIo { kind, location, size, counter }) => {
                let volume_and_counter = (location.volume as u64) << 32 | optional(counter);
                (METADATA, kind as u8, [location.offset.0, size.0, volume_and_counter])
            }
            Op::Preload(_) => unreachable!("a trace has no preloader steps"),
        };

        let header = u32::from_le_bytes([tag, byte, step.max_outstanding, 0]);
        Self([header.into(), first, second, third, step.thread.0.into(), step.time.0])
    }

    #[inline(always)]
    pub fn unpack(self, footprint: &Footprint) -> Step {
        let [header, first, second, third, thread, time] = self.0;
        let [tag, byte, max_outstanding, ..] = header.to_le_bytes();
        let range = AddressRange { start: Address(first), end: Address(second) };
        let optional = (third as u32).checked_sub(1);
        let variant = usize::from(byte);

        let op = match tag {
            READ | WRITE => Op::Access(Access {
                span: footprint.resolve(Slots { first, count: second as u32 }),
                is_write: tag == WRITE,
                flags: AccessFlags::from_bits_retain(byte),
                handle: third as u32,
            }),
            SYNC_SPACE => Op::Sync(SyncScope::Space(SpaceId(first as u32))),
            SYNC_RANGE => Op::Sync(SyncScope::Range { range, waits: byte != 0 }),
            SYNC_VOLUME => Op::Sync(SyncScope::Volume(first as usize)),
            SYNC_ALL => Op::Sync(SyncScope::All),
            RESIZE => Op::Resize { end: Address(first), leaves_hole: byte != 0 },
            DROP => Op::Drop(range),
            ADVISE => Op::Advise { advice: Advice::ALL[variant], range, handle: third as u32 },
            FORK => Op::Fork(ThreadId(first as u32)),
            JOIN => Op::Join(ProcessId(first as u32)),
            EXIT => Op::Exit,
            POST => Op::Post { counter: third as u32, amount: first },
            AWAIT => {
                use WaitReason::*;
                let reason = [Thread, Storage, Poll, Ambiguous, Hidden][variant];
                let target = CounterValue { counter: third as u32, value: first };
                Op::Await(Wait { target, reason, poll_period: Nanos(second) })
            }
            SLEEP => {
                use SleepKind::*;
                let kind = [Independent, Poll, Ambiguous, Unexplained][variant];
                Op::Sleep(Sleep { length: Nanos(first), kind, wakeup: optional })
            }
            METADATA => {
                use MetadataKind::*;
                let kind = [Read, Write, Flush, AssumedRead][variant];
                let location =
                    DeviceOffset { volume: (third >> 32) as usize, offset: Bytes(first) };
                Op::Metadata(MetadataIo { kind, location, size: Bytes(second), counter: optional })
            }
            _ => unreachable!("only `new` writes tags"),
        };
        Step { thread: ThreadId(thread as u32), time: Nanos(time), max_outstanding, op }
    }
}

/// Stores a segment. `next_uses` has one entry for each block reference, or none at all.
pub fn store(
    spool: &mut Spool,
    steps: &[PackedStep],
    next_uses: &[NextUse],
) -> io::Result<SpoolRange> {
    spool.append(|out| {
        for field in 0..FIELDS {
            columns::write(out, steps.iter().map(|step| step.0[field]));
        }
        columns::write(out, next_uses.iter().copied());
    })
}

/// A stored segment that has been read back into memory.
#[derive(Default)]
pub struct Segment {
    bytes: Vec<u8>,
    fields: [Column; FIELDS],
    next_uses: Column,
}

impl Segment {
    pub fn load(&mut self, spool: &Spool, range: SpoolRange) -> io::Result<()> {
        spool.read(range, &mut self.bytes)?;

        let mut offset = 0;
        self.fields = std::array::from_fn(|_| Column::parse(&self.bytes, &mut offset));
        self.next_uses = Column::parse(&self.bytes, &mut offset);
        Ok(())
    }

    pub fn step_count(&self) -> usize {
        self.fields[HEADER].length
    }

    #[inline(always)]
    pub fn step(&self, index: usize) -> PackedStep {
        // `array::from_fn` would not be inlined here.
        let mut row = [0; FIELDS];
        for (value, column) in row.iter_mut().zip(&self.fields) {
            *value = column.get(&self.bytes, index);
        }
        PackedStep(row)
    }

    pub fn steps(&self) -> impl DoubleEndedIterator<Item = PackedStep> {
        (0..self.step_count()).map(|index| self.step(index))
    }

    pub fn next_uses(&self) -> impl Iterator<Item = NextUse> {
        (0..self.next_uses.length).map(|index| self.next_uses.get(&self.bytes, index))
    }

    /// If every step is a read with no flags, the blocks of each.
    pub fn plain_reads(&self, footprint: &Footprint) -> Option<impl Iterator<Item = Span>> {
        let values = |field: usize| {
            let column = self.fields[field];
            (0..column.length).map(move |index| column.get(&self.bytes, index))
        };
        let spans = values(FIRST_OPERAND)
            .zip(values(SECOND_OPERAND))
            .map(|(first, count)| footprint.resolve(Slots { first, count: count as u32 }));

        (self.fields[HEADER].constant() == Some(READ.into())).then_some(spans)
    }
}
