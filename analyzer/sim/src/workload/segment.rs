//! Some steps as they lie in the spool: in columns that are only as wide as their values.

use super::spool::{Spool, Stored};
use super::{Distance, Op, Step, StepFlags, ThreadId};
use forecache_formats::Nanos;
use std::io;

#[derive(Default)]
pub(super) struct Segment {
    pub steps: Vec<Step>,
    /// One for each reference, or none at all.
    pub next_uses: Vec<Distance>,
    /// For each column but the operands, the length and the value that it was last filled with, if it
    /// was constant. The next segment mostly has the same.
    constants: [Option<(usize, u64)>; 5],
}

impl Segment {
    pub fn store(&mut self, spool: &mut Spool) -> io::Result<Stored> {
        let steps = &self.steps;
        // Most columns are constant, which one pass finds for all of them.
        let fields = |step: &Step| {
            let (count, thread, handle) =
                (step.count.into(), step.thread.0.into(), step.handle.into());
            [step.operand, count, step.kind(), thread, handle, step.time.0]
        };
        let first = steps.first().map(fields).unwrap_or_default();
        let differ = steps.iter().map(fields).fold([0; 6], |differ, own| {
            std::array::from_fn(|field| differ[field] | (own[field] ^ first[field]))
        });
        let stored = spool.append(|out| {
            put_varying(out, steps, differ[0], |step| step.operand);
            put_varying(out, steps, differ[1], |step| step.count.into());
            put_varying(out, steps, differ[2], Step::kind);
            put_varying(out, steps, differ[3], |step| step.thread.0.into());
            put_varying(out, steps, differ[4], |step| step.handle.into());
            put_varying(out, steps, differ[5], |step| step.time.0);
            put(out, &self.next_uses);
        });
        self.constants = Default::default();
        self.steps.clear();
        self.next_uses.clear();
        stored
    }

    pub fn unpack(&mut self, packed: &Packed, with_future: bool) {
        let steps = &mut self.steps;
        let [counts, kinds, threads, handles, times] = &mut self.constants;
        packed.operands.fill(steps, &mut None, |step, value| step.operand = value);
        packed.counts.fill(steps, counts, |step, value| step.count = value as u32);
        packed.kinds.fill(steps, kinds, Step::set_kind);
        packed.threads.fill(steps, threads, |step, value| step.thread = ThreadId(value as u32));
        packed.handles.fill(steps, handles, |step, value| step.handle = value as u32);
        packed.times.fill(steps, times, |step, value| step.time = Nanos(value));
        if with_future {
            packed.next_uses.fill(&mut self.next_uses, &mut None, |next, value| *next = value);
        }
    }
}

/// Requests of one thread that were never made into steps, field by field.
#[derive(Default)]
pub(super) struct Requests {
    pub operands: Vec<u64>,
    pub counts: Vec<u64>,
    /// See [`Step::kind`].
    pub kinds: Vec<u64>,
    pub thread: ThreadId,
    pub times: Vec<u64>,
}

impl Requests {
    /// Stores what a [`Segment`] of their steps would.
    pub fn store(&self, spool: &mut Spool) -> io::Result<Stored> {
        spool.append(|out| {
            put(out, &self.operands);
            put(out, &self.counts);
            put(out, &self.kinds);
            put_varying(out, &self.operands, 0, |_| self.thread.0.into());
            put_varying(out, &self.operands, 0, |_| 0);
            put(out, &self.times);
            put(out, &[]);
        })
    }
}

impl Step {
    /// The four small fields as one number.
    #[inline]
    pub(super) fn kind(&self) -> u64 {
        u32::from_le_bytes([self.op as u8, self.flags.bits(), self.detail, self.overlap]).into()
    }

    #[inline]
    fn set_kind(&mut self, kind: u64) {
        let [op, flags, detail, overlap] = (kind as u32).to_le_bytes();
        (self.op, self.flags) = (Op::ALL[usize::from(op)], StepFlags::from_bits_retain(flags));
        (self.detail, self.overlap) = (detail, overlap);
    }
}

fn put(out: &mut Vec<u8>, values: &[u64]) {
    let first = values.first().copied().unwrap_or(0);
    let differ = values.iter().fold(0, |differ, value| differ | (value ^ first));
    put_varying(out, values, differ, |value| *value);
}

/// `differ` has every bit in which two of the values do. The bytes above those are stored once.
fn put_varying<T>(out: &mut Vec<u8>, items: &[T], differ: u64, field: impl Fn(&T) -> u64) {
    fn put<const WIDTH: usize>(out: &mut [u8], values: impl Iterator<Item = u64>) {
        for (bytes, value) in out.as_chunks_mut::<WIDTH>().0.iter_mut().zip(values) {
            bytes.copy_from_slice(&value.to_le_bytes()[..WIDTH]);
        }
    }
    let width = match differ {
        0 => 0,
        1..=0xff => 1,
        0x100..=0xffff_ffff => 4,
        _ => 8,
    };
    let shared = items.first().map_or(0, &field) & u64::MAX.unbounded_shl(8 * width as u32);
    out.extend_from_slice([items.len() as u64, shared, width].map(u64::to_le_bytes).as_flattened());
    let start = out.len();
    out.resize(start + items.len() * width as usize, 0);
    let values = items.iter().map(field);
    match width {
        0 => {}
        1 => put::<1>(&mut out[start..], values),
        4 => put::<4>(&mut out[start..], values),
        _ => put::<8>(&mut out[start..], values),
    }
}

/// The columns of a stored segment.
pub(super) struct Packed<'a> {
    pub operands: Column<'a>,
    pub counts: Column<'a>,
    kinds: Column<'a>,
    threads: Column<'a>,
    handles: Column<'a>,
    pub times: Column<'a>,
    next_uses: Column<'a>,
}

impl<'a> Packed<'a> {
    pub fn new(mut bytes: &'a [u8]) -> Self {
        let [operands, counts, kinds, threads, handles, times, next_uses] =
            std::array::from_fn(|_| Column::take(&mut bytes));
        Self { operands, counts, kinds, threads, handles, times, next_uses }
    }

    pub fn step(&self, index: usize) -> Step {
        let mut step = Step {
            operand: self.operands.get(index),
            count: self.counts.get(index) as u32,
            thread: ThreadId(self.threads.get(index) as u32),
            handle: self.handles.get(index) as u32,
            time: Nanos(self.times.get(index)),
            ..Step::default()
        };
        step.set_kind(self.kinds.get(index));
        step
    }

    /// Whether every step is a read with no flag.
    pub fn is_all_reads(&self) -> bool {
        self.kinds.constant() == Some(Step { op: Op::Read, ..Step::default() }.kind())
    }
}

pub(super) struct Column<'a> {
    length: usize,
    shared: u64,
    width: usize,
    bytes: &'a [u8],
}

impl<'a> Column<'a> {
    fn take(from: &mut &'a [u8]) -> Self {
        let (header, rest) = from.split_at(24);
        let [length, shared, width] =
            std::array::from_fn(|field| u64::from_le_bytes(header.as_chunks().0[field]));
        let (length, width) = (length as usize, width as usize);
        let (bytes, rest) = rest.split_at(length * width);
        *from = rest;
        Self { length, shared, width, bytes }
    }

    fn get(&self, index: usize) -> u64 {
        let bytes = self.bytes[index * self.width..][..self.width].iter().rev();
        self.shared | bytes.fold(0, |value, &byte| value << 8 | u64::from(byte))
    }

    pub fn constant(&self) -> Option<u64> {
        (self.width == 0).then_some(self.shared)
    }

    /// Sets one field of as many items as it has values. `last` is what that field was last filled
    /// with, if that was a constant.
    #[inline]
    pub fn fill<T: Clone + Default>(
        &self,
        items: &mut Vec<T>,
        last: &mut Option<(usize, u64)>,
        set: impl Fn(&mut T, u64),
    ) {
        fn take<T, const WIDTH: usize>(bytes: &[u8], items: &mut [T], set: impl Fn(&mut T, u64)) {
            for (item, narrow) in items.iter_mut().zip(bytes.as_chunks::<WIDTH>().0) {
                let mut wide = [0; 8];
                wide[..WIDTH].copy_from_slice(narrow);
                set(item, u64::from_le_bytes(wide));
            }
        }
        items.resize(self.length, T::default());
        let shared = self.shared;
        let set = |item: &mut T, value: u64| set(item, shared | value);
        let before = std::mem::replace(last, self.constant().map(|value| (self.length, value)));
        match self.width {
            0 if before == *last => {}
            0 => items.iter_mut().for_each(|item| set(item, 0)),
            1 => take::<T, 1>(self.bytes, items, set),
            4 => take::<T, 4>(self.bytes, items, set),
            _ => take::<T, 8>(self.bytes, items, set),
        }
    }
}
