//! A series of steps, kept in segments in a spool.

use super::footprint::RESOLVED;
use super::segment::{Packed, Requests, Segment};
use super::spool::{Spool, Stored};
use super::{Cursor, Footprint, Span, Step};
use std::io;
use std::sync::Arc;

const SEGMENT_STEPS: usize = if cfg!(test) { 16 } else { 1024 };
pub(super) const SEGMENT_REFERENCES: usize = 1 << 18;
/// While splitting, all threads together hold no more than this many steps.
const HELD_STEPS: usize = if cfg!(test) { 1 << 10 } else { 1 << 16 };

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

    /// Adds a whole segment, after one that has been ended.
    pub fn push_segment(&mut self, requests: &Requests, spool: &mut Spool) -> io::Result<()> {
        self.stored.push(requests.store(spool)?);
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
        let mut bytes = Vec::new();
        self.spool.read(self.segments[index], &mut bytes)?;
        into.unpack(&Packed::new(&bytes), with_future);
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
        Cursor::new(self, footprint, with_future)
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
