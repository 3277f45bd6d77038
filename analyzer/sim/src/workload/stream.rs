//! A sequence of steps that is written once, in segments, and then read by any number of runs.

use super::footprint::Footprint;
use super::ids::{NextUse, Span};
use super::packed::{self, PackedStep, Segment};
use super::spool::{Spool, SpoolRange};
use super::step::Step;
use std::io;
use std::sync::Arc;

/// A segment ends when it has this many steps or this many block references.
const SEGMENT_STEPS: usize = if cfg!(test) { 16 } else { 1024 };
const SEGMENT_REFERENCES: usize = 1 << 18;
/// While a stream is split by thread, all threads together buffer at most about this many steps.
const MAX_BUFFERED_STEPS: usize = if cfg!(test) { 1 << 10 } else { 1 << 16 };

/// Writes one stream. Several writers can share a spool.
#[derive(Default)]
pub(super) struct StreamWriter {
    /// The segment that is being filled.
    steps: Vec<PackedStep>,
    next_uses: Vec<NextUse>,
    references: usize,
    segments: Vec<SpoolRange>,
}

impl StreamWriter {
    /// Adds a step that reads or writes `references` blocks.
    #[inline(always)]
    pub fn push(&mut self, step: PackedStep, references: u32, spool: &mut Spool) -> io::Result<()> {
        self.steps.push(step);
        self.references += references as usize;
        if self.steps.len() == SEGMENT_STEPS || self.references >= SEGMENT_REFERENCES {
            self.end_segment(spool)?;
        }
        Ok(())
    }

    #[cold]
    pub fn end_segment(&mut self, spool: &mut Spool) -> io::Result<()> {
        if !self.steps.is_empty() {
            self.segments.push(packed::store(spool, &self.steps, &self.next_uses)?);
            self.steps.clear();
            self.next_uses.clear();
            self.references = 0;
        }
        Ok(())
    }

    /// The last segment must have been ended.
    pub fn into_stream(self, spool: Arc<Spool>) -> StepStream {
        StepStream { spool, segments: self.segments.into() }
    }
}

/// A stored sequence of steps. Cloning it is cheap.
#[derive(Clone)]
pub struct StepStream {
    spool: Arc<Spool>,
    segments: Arc<[SpoolRange]>,
}

impl StepStream {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    /// Starts reading at the first step. Next uses are decoded only if `with_next_uses` is set.
    pub fn cursor<'a>(&'a self, footprint: &'a Footprint, with_next_uses: bool) -> StepCursor<'a> {
        StepCursor {
            spool: &self.spool,
            remaining: &self.segments,
            footprint,
            with_next_uses,
            segment: Segment::default(),
            next_uses: Vec::new(),
            steps: Vec::new(),
            steps_read: 0,
            references_read: 0,
        }
    }

    /// Calls `each` with the blocks of every read and write, from the last to the first.
    pub fn backwards(&self, footprint: &Footprint, mut each: impl FnMut(Span)) -> io::Result<()> {
        let mut segment = Segment::default();
        for &range in self.segments.iter().rev() {
            segment.load(&self.spool, range)?;
            for step in segment.steps().rev() {
                step.unpack(footprint).access().into_iter().for_each(|access| each(access.span));
            }
        }
        Ok(())
    }

    /// Copies the stream, adding a next use to each block reference. `annotate` is called for every
    /// step from the last to the first, and pushes the next uses of its blocks in reverse order.
    pub(super) fn annotated(
        &self,
        footprint: &Footprint,
        mut annotate: impl FnMut(&Step, &mut Vec<NextUse>),
    ) -> io::Result<Self> {
        let mut spool = Spool::default();
        let mut segment = Segment::default();
        let mut segments = self.segments.to_vec();
        for range in segments.iter_mut().rev() {
            segment.load(&self.spool, *range)?;
            let steps: Vec<PackedStep> = segment.steps().collect();
            let mut next_uses = Vec::new();
            steps.iter().rev().for_each(|step| annotate(&step.unpack(footprint), &mut next_uses));
            next_uses.reverse();
            *range = packed::store(&mut spool, &steps, &next_uses)?;
        }
        Ok(Self { spool: Arc::new(spool), segments: segments.into() })
    }

    /// Makes one stream for each of the workload's `threads`.
    pub(super) fn split(&self, threads: usize, footprint: &Footprint) -> io::Result<Vec<Self>> {
        if threads == 1 {
            return Ok(vec![self.clone()]);
        }

        let mut spool = Spool::default();
        let mut segment = Segment::default();
        let mut writers: Vec<_> = (0..threads).map(|_| StreamWriter::default()).collect();
        let mut buffering_threads = rustc_hash::FxHashSet::default();
        let mut buffered = 0;
        for (index, &range) in self.segments.iter().enumerate() {
            segment.load(&self.spool, range)?;
            // Four next uses take about as much memory as a step.
            buffered += segment.step_count() + segment.next_uses().count() / 4;

            let mut next_uses = segment.next_uses();
            for packed in segment.steps() {
                let step = packed.unpack(footprint);
                let writer = &mut writers[step.thread.0 as usize];
                writer.next_uses.extend(next_uses.by_ref().take(step.references() as usize));
                writer.push(packed, step.references(), &mut spool)?;
                buffering_threads.insert(step.thread);
            }

            if buffered >= MAX_BUFFERED_STEPS || index + 1 == self.segments.len() {
                for thread in buffering_threads.drain() {
                    let writer = &mut writers[thread.0 as usize];
                    writer.end_segment(&mut spool)?;
                    writer.steps.shrink_to_fit();
                    writer.next_uses.shrink_to_fit();
                }
                buffered = 0;
            }
        }

        let spool = Arc::new(spool);
        Ok(writers.into_iter().map(|writer| writer.into_stream(spool.clone())).collect())
    }
}

/// Reads a [`StepStream`], either one step at a time or one segment at a time. Do not mix the two.
pub struct StepCursor<'a> {
    spool: &'a Spool,
    remaining: &'a [SpoolRange],
    footprint: &'a Footprint,
    with_next_uses: bool,
    segment: Segment,
    next_uses: Vec<NextUse>,
    /// The unpacked segment. It is empty until [`StepCursor::steps`] is called.
    steps: Vec<Step>,
    /// How much of the segment [`StepCursor::next_step`] has returned.
    steps_read: usize,
    references_read: usize,
}

impl StepCursor<'_> {
    #[inline(always)]
    pub fn next_step(&mut self) -> io::Result<Option<Step>> {
        if self.steps_read == self.segment.step_count() && !self.next_segment()? {
            return Ok(None);
        }

        let step = self.step(self.steps_read);
        self.steps_read += 1;
        self.references_read += step.references() as usize;
        Ok(Some(step))
    }

    /// When each block of the step last returned is next used. It is empty without `with_next_uses`.
    pub fn next_uses(&self, step: &Step) -> &[NextUse] {
        let start = self.references_read - step.references() as usize;
        self.next_uses.get(start..self.references_read).unwrap_or(&[])
    }

    /// Moves to the next segment. Returns false at the end of the stream.
    #[cold]
    pub fn next_segment(&mut self) -> io::Result<bool> {
        self.steps_read = 0;
        self.references_read = 0;
        self.steps.clear();
        self.next_uses.clear();

        let Some(&range) = self.remaining.split_off_first() else {
            self.segment = Segment::default();
            return Ok(false);
        };
        self.segment.load(self.spool, range)?;
        if self.with_next_uses {
            self.next_uses.extend(self.segment.next_uses());
        }
        Ok(true)
    }

    /// The steps of the current segment, and the next uses of all their blocks in order.
    pub fn steps(&mut self) -> (&[Step], &[NextUse]) {
        if self.steps.is_empty() {
            self.steps.extend(self.segment.steps().map(|step| step.unpack(self.footprint)));
        }
        (&self.steps, &self.next_uses)
    }

    /// One step of the current segment, without unpacking the others.
    #[inline(always)]
    pub fn step(&self, index: usize) -> Step {
        self.segment.step(index).unpack(self.footprint)
    }

    /// If the current segment has only reads with no flags, puts their blocks in `reads` and returns
    /// true. This is faster than [`StepCursor::steps`].
    pub fn plain_reads(&self, reads: &mut Vec<Span>) -> bool {
        let Some(spans) = self.segment.plain_reads(self.footprint) else { return false };
        reads.clear();
        reads.extend(spans);
        true
    }
}
