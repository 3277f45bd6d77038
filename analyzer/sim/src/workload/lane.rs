//! A series of steps, kept in segments whose columns are only as wide as their values.

use super::footprint::RESOLVED;
use super::spool::{Spool, Stored};
use super::{Distance, Footprint, Op, Span, Step, StepFlags, ThreadId};
use forecache_formats::Nanos;
use std::io;
use std::sync::Arc;

const SEGMENT_STEPS: usize = if cfg!(test) { 16 } else { 1024 };
const SEGMENT_REFERENCES: usize = 1 << 18;
/// While splitting, all threads together hold no more than this many steps.
const HELD_STEPS: usize = if cfg!(test) { 1 << 10 } else { 1 << 16 };

#[derive(Default)]
pub(super) struct Segment {
    pub steps: Vec<Step>,
    /// One for each reference, or none at all.
    pub next_uses: Vec<Distance>,
    /// For each column but the operands, the length and the value that it was last filled with, if it
    /// was constant. The next segment mostly has the same.
    constants: [Option<(u64, u64)>; 5],
    /// For what is read from the spool's file.
    buffer: Vec<u8>,
}

impl Segment {
    pub fn store(&mut self, spool: &mut Spool) -> io::Result<Stored> {
        let (mut bytes, steps) = (Vec::with_capacity(8 * self.steps.len()), &self.steps);
        // Most columns are constant, which one pass finds for all of them.
        let fields = |step: &Step| {
            [step.count.into(), step.kind(), step.thread.0.into(), step.handle.into(), step.time.0]
        };
        let first = steps.first().map(fields).unwrap_or_default();
        let differ = steps.iter().map(fields).fold([0; 5], |differ, own| {
            std::array::from_fn(|field| differ[field] | (own[field] ^ first[field]))
        });
        put_column(&mut bytes, steps, true, |step| step.operand);
        put_column(&mut bytes, steps, differ[0] > 0, |step| step.count.into());
        put_column(&mut bytes, steps, differ[1] > 0, Step::kind);
        put_column(&mut bytes, steps, differ[2] > 0, |step| step.thread.0.into());
        put_column(&mut bytes, steps, differ[3] > 0, |step| step.handle.into());
        put_column(&mut bytes, steps, differ[4] > 0, |step| step.time.0);
        put_column(&mut bytes, &self.next_uses, true, |distance| *distance);
        self.constants = Default::default();
        self.steps.clear();
        self.next_uses.clear();
        spool.append(&bytes)
    }

    fn load(&mut self, mut bytes: &[u8], with_future: bool) {
        let (bytes, steps) = (&mut bytes, &mut self.steps);
        let [counts, kinds, threads, handles, times] = &mut self.constants;
        take_column(bytes, steps, &mut None, |step, value| step.operand = value);
        take_column(bytes, steps, counts, |step, value| step.count = value as u32);
        take_column(bytes, steps, kinds, |step, value| {
            let [op, flags, detail, overlap] = (value as u32).to_le_bytes();
            (step.op, step.flags) = (Op::ALL[usize::from(op)], StepFlags::from_bits_retain(flags));
            (step.detail, step.overlap) = (detail, overlap);
        });
        take_column(bytes, steps, threads, |step, value| step.thread = ThreadId(value as u32));
        take_column(bytes, steps, handles, |step, value| step.handle = value as u32);
        take_column(bytes, steps, times, |step, value| step.time = Nanos(value));
        if with_future {
            take_column(bytes, &mut self.next_uses, &mut None, |distance, value| *distance = value);
        }
    }
}

impl Step {
    #[inline]
    fn kind(&self) -> u64 {
        u32::from_le_bytes([self.op as u8, self.flags.bits(), self.detail, self.overlap]).into()
    }
}

fn put_column<T>(out: &mut Vec<u8>, items: &[T], varies: bool, field: impl Fn(&T) -> u64) {
    fn put<const WIDTH: usize>(out: &mut [u8], values: impl Iterator<Item = u64>) {
        for (bytes, value) in out.as_chunks_mut::<WIDTH>().0.iter_mut().zip(values) {
            bytes.copy_from_slice(&value.to_le_bytes()[..WIDTH]);
        }
    }
    let bounds = |(least, most): (u64, u64), value: u64| (least.min(value), most.max(value));
    let first = items.first().map_or(0, &field);
    let (least, most) =
        if varies { items.iter().map(&field).fold((first, first), bounds) } else { (first, first) };
    let width = match most.saturating_sub(least) {
        0 => 0,
        1..=0xff => 1,
        0x100..=0xffff_ffff => 4,
        _ => 8,
    };
    out.extend([items.len() as u64, least, width].into_iter().flat_map(u64::to_le_bytes));
    let start = out.len();
    out.resize(start + items.len() * width as usize, 0);
    let values = items.iter().map(|item| field(item) - least);
    match width {
        0 => {}
        1 => put::<1>(&mut out[start..], values),
        4 => put::<4>(&mut out[start..], values),
        _ => put::<8>(&mut out[start..], values),
    }
}

fn take_column<T: Clone + Default>(
    bytes: &mut &[u8],
    items: &mut Vec<T>,
    constant: &mut Option<(u64, u64)>,
    set: impl Fn(&mut T, u64),
) {
    fn take<T, const WIDTH: usize>(bytes: &[u8], items: &mut [T], set: impl Fn(&mut T, u64)) {
        for (item, narrow) in items.iter_mut().zip(bytes.as_chunks::<WIDTH>().0) {
            let mut wide = [0; 8];
            wide[..WIDTH].copy_from_slice(narrow);
            set(item, u64::from_le_bytes(wide));
        }
    }
    let (header, rest) = bytes.split_at(24);
    let [count, least, width] =
        std::array::from_fn(|field| u64::from_le_bytes(header.as_chunks().0[field]));
    let (column, rest) = rest.split_at((count * width) as usize);
    *bytes = rest;
    items.resize(count as usize, T::default());
    let set = |item: &mut T, value: u64| set(item, least + value);
    let before = std::mem::replace(constant, (width == 0).then_some((count, least)));
    match width {
        0 if before == *constant => {}
        0 => items.iter_mut().for_each(|item| set(item, 0)),
        1 => take::<T, 1>(column, items, set),
        4 => take::<T, 4>(column, items, set),
        _ => take::<T, 8>(column, items, set),
    }
}

#[derive(Default)]
pub(super) struct LaneWriter {
    segment: Segment,
    references: usize,
    stored: Vec<Stored>,
}

impl LaneWriter {
    /// Returns whether the segment must now be ended.
    #[inline(always)]
    pub fn push(&mut self, step: Step) -> bool {
        self.references += step.references() as usize;
        self.segment.steps.push(step);
        self.segment.steps.len() == SEGMENT_STEPS || self.references >= SEGMENT_REFERENCES
    }

    /// Those that are not stored yet.
    pub fn requests(&mut self) -> impl Iterator<Item = &mut Step> {
        self.segment.steps.iter_mut().filter(|step| step.is_request())
    }

    pub fn end_segment(&mut self, spool: &mut Spool) -> io::Result<()> {
        if !self.segment.steps.is_empty() {
            self.stored.push(self.segment.store(spool)?);
            self.references = 0;
        }
        Ok(())
    }

    pub fn into_lane(self, spool: Arc<Spool>) -> Lane {
        Lane { spool, segments: Arc::new(self.stored) }
    }
}

/// Requests are stored with the operand that [`Footprint`] gave before it knew every block.
#[derive(Clone)]
pub struct Lane {
    pub(super) spool: Arc<Spool>,
    pub(super) segments: Arc<Vec<Stored>>,
}

impl Lane {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    pub(super) fn load(
        &self,
        index: usize,
        into: &mut Segment,
        with_future: bool,
    ) -> io::Result<()> {
        let mut buffer = std::mem::take(&mut into.buffer);
        into.load(self.spool.read(self.segments[index], &mut buffer)?, with_future);
        into.buffer = buffer;
        Ok(())
    }

    /// Shows `each` every request, from the last to the first.
    pub fn backwards(&self, footprint: &Footprint, mut each: impl FnMut(Span)) -> io::Result<()> {
        let mut segment = Segment::default();
        for index in (0..self.segments.len()).rev() {
            self.load(index, &mut segment, false)?;
            let requests = segment.steps.iter().rev().filter(|step| step.is_request());
            requests.for_each(|step| {
                each(Span { first: footprint.resolve(step.operand), count: step.count })
            });
        }
        Ok(())
    }

    pub fn cursor<'a>(&'a self, footprint: &'a Footprint, with_future: bool) -> Cursor<'a> {
        let segment = Segment::default();
        Cursor { lane: self, footprint, with_future, segment, loaded: 0, step: 0, reference: 0 }
    }

    /// The same steps, for which a cursor has less to do.
    pub(super) fn resolved(&self, footprint: &Footprint) -> io::Result<Self> {
        let (mut spool, mut segment, mut segments) =
            (Spool::default(), Segment::default(), Vec::new());
        for index in 0..self.segments.len() {
            self.load(index, &mut segment, true)?;
            for step in segment.steps.iter_mut().filter(|step| step.is_request()) {
                step.operand = RESOLVED + u64::from(footprint.resolve(step.operand).0);
            }
            segments.push(segment.store(&mut spool)?);
        }
        Ok(Self { spool: Arc::new(spool), segments: Arc::new(segments) })
    }

    pub(super) fn split(&self, threads: usize) -> io::Result<Vec<Self>> {
        if threads == 1 {
            return Ok(vec![self.clone()]);
        }
        let (mut spool, mut segment) = (Spool::default(), Segment::default());
        let mut writers: Vec<LaneWriter> = (0..threads).map(|_| LaneWriter::default()).collect();
        let (mut holders, mut held) = (rustc_hash::FxHashSet::default(), 0);
        for index in 0..self.segments.len() {
            self.load(index, &mut segment, true)?;
            let mut next_uses = segment.next_uses.iter();
            for step in &segment.steps {
                let writer = &mut writers[step.thread.0 as usize];
                writer
                    .segment
                    .next_uses
                    .extend(next_uses.by_ref().take(step.references() as usize));
                if writer.push(*step) {
                    writer.end_segment(&mut spool)?;
                }
                holders.insert(step.thread);
            }
            held += segment.steps.len() + segment.next_uses.len() / 4;
            if held >= HELD_STEPS || index + 1 == self.segments.len() {
                for thread in holders.drain() {
                    let writer = &mut writers[thread.0 as usize];
                    writer.end_segment(&mut spool)?;
                    writer.segment = Segment::default();
                }
                held = 0;
            }
        }
        let spool = Arc::new(spool);
        Ok(writers.into_iter().map(|writer| writer.into_lane(spool.clone())).collect())
    }
}

/// A place in a lane. Its requests carry block ids.
pub struct Cursor<'a> {
    lane: &'a Lane,
    footprint: &'a Footprint,
    with_future: bool,
    segment: Segment,
    loaded: usize,
    step: usize,
    /// Of the segment's references, those up to and in the latest step.
    reference: usize,
}

impl Cursor<'_> {
    #[inline(always)]
    pub fn next_step(&mut self) -> io::Result<Option<Step>> {
        if self.step == self.segment.steps.len() && !self.load()? {
            return Ok(None);
        }
        let step = self.segment.steps[self.step];
        self.step += 1;
        self.reference += step.references() as usize;
        Ok(Some(step))
    }

    /// A whole segment at once, with its [`Cursor::next_uses`] end to end. Not to be mixed with `next_step`.
    pub fn next_segment(&mut self) -> io::Result<Option<(&[Step], &[Distance])>> {
        Ok(self.load()?.then_some((&self.segment.steps, &self.segment.next_uses)))
    }

    /// When each block of the latest step is next used, if the cursor was asked for the future.
    #[inline]
    pub fn next_uses(&self, step: &Step) -> &[Distance] {
        self.segment
            .next_uses
            .get(self.reference - step.references() as usize..self.reference)
            .unwrap_or(&[])
    }

    #[cold]
    fn load(&mut self) -> io::Result<bool> {
        (self.step, self.reference) = (0, 0);
        if self.loaded == self.lane.segments.len() {
            self.segment = Segment::default();
            return Ok(false);
        }
        self.lane.load(self.loaded, &mut self.segment, self.with_future)?;
        self.loaded += 1;
        for step in self.segment.steps.iter_mut().filter(|step| step.is_request()) {
            step.operand = self.footprint.resolve(step.operand).0.into();
        }
        Ok(true)
    }
}
