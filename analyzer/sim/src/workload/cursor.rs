//! Reads a lane from its start, by the step or by the segment.

use super::segment::{Packed, Segment};
use super::{Distance, Footprint, Lane, Span, Step};
use forecache_formats::Nanos;
use std::io;

/// A place in a lane. Its requests carry block ids.
pub struct Cursor<'a> {
    lane: &'a Lane,
    footprint: &'a Footprint,
    with_future: bool,
    /// The latest segment, as it is stored.
    bytes: Vec<u8>,
    segment: Segment,
    is_unpacked: bool,
    loaded: usize,
    step: usize,
    /// Of the segment's references, those up to and in the latest step.
    reference: usize,
}

/// A segment that holds nothing but reads with no flag, without the fields that those seldom need.
#[derive(Default)]
pub struct Reads {
    pub spans: Vec<Span>,
    pub times: Vec<Nanos>,
    /// See [`super::segment::Column::fill`].
    constants: [Option<(usize, u64)>; 2],
}

impl<'a> Cursor<'a> {
    pub(super) fn new(lane: &'a Lane, footprint: &'a Footprint, with_future: bool) -> Self {
        let (bytes, segment, is_unpacked, loaded, step, reference) = Default::default();
        Self { lane, footprint, with_future, bytes, segment, is_unpacked, loaded, step, reference }
    }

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
        let has_more = self.next_segment()?;
        if has_more {
            self.unpack();
        }
        Ok(has_more)
    }

    /// Moves on to the next segment, if there is one. Not to be mixed with `next_step`.
    pub fn next_segment(&mut self) -> io::Result<bool> {
        (self.step, self.reference, self.is_unpacked) = (0, 0, false);
        let Some(&stored) = self.lane.segments.get(self.loaded) else {
            (self.bytes, self.segment) = Default::default();
            return Ok(false);
        };
        self.lane.spool.read(stored, &mut self.bytes)?;
        self.loaded += 1;
        Ok(true)
    }

    /// The steps of the segment, with their [`Cursor::next_uses`] end to end.
    #[inline]
    pub fn steps(&mut self) -> (&[Step], &[Distance]) {
        if !self.is_unpacked {
            self.unpack();
        }
        (&self.segment.steps, &self.segment.next_uses)
    }

    /// One request of the segment, which spares making the others.
    pub fn step(&self, index: usize) -> Step {
        let step = Packed::new(&self.bytes).step(index);
        Step { operand: self.footprint.resolve(step.operand).0.into(), ..step }
    }

    fn unpack(&mut self) {
        self.segment.unpack(&Packed::new(&self.bytes), self.with_future);
        for step in self.segment.steps.iter_mut().filter(|step| step.is_request()) {
            step.operand = self.footprint.resolve(step.operand).0.into();
        }
        self.is_unpacked = true;
    }

    pub fn is_one_block_each(&self) -> bool {
        Packed::new(&self.bytes).counts.constant() == Some(1)
    }

    /// Puts the segment in `reads`, if it is of that kind. That is quicker than making its steps.
    pub fn take_reads(&self, reads: &mut Reads) -> bool {
        let (packed, footprint) = (Packed::new(&self.bytes), self.footprint);
        if !packed.is_all_reads() {
            return false;
        }
        let Reads { spans, times, constants: [last_count, last_time] } = reads;
        packed.operands.fill(spans, &mut None, |span, value| span.first = footprint.resolve(value));
        packed.counts.fill(spans, last_count, |span, value| span.count = value as u32);
        packed.times.fill(times, last_time, |time, value| *time = Nanos(value));
        true
    }
}
