//! Appends steps to the stream, and keeps the counters by which one thread can wait for another.

use super::threads::ThreadTracker;
use crate::base::{DenseMap, Result};
use crate::workload::footprint::Slots;
use crate::workload::ids::ThreadId;
use crate::workload::packed::PackedStep;
use crate::workload::spool::Spool;
use crate::workload::step::{Op, Step};
use crate::workload::stream::{StepStream, StreamWriter};
use crate::workload::waits::CounterValue;
use forecache_formats::Nanos;
use std::sync::Arc;

/// The counter that a thread increments wherever another thread depends on its progress.
#[derive(Clone, Copy, Default)]
struct ProgressCounter {
    latest: Option<CounterValue>,
    /// Whether the thread has done nothing since it posted `latest`.
    is_current: bool,
}

#[derive(Default)]
pub struct StepWriter {
    pub threads: ThreadTracker,
    stream: StreamWriter,
    spool: Spool,
    references: u64,
    counters: u32,
    progress: DenseMap<ThreadId, ProgressCounter>,
    /// The tids of the two threads that were active most recently, and when.
    recently_active: [Option<(u32, Nanos)>; 2],
}

impl StepWriter {
    /// Appends a step of the selected thread. This does not advance the thread's clock.
    #[inline(always)]
    pub fn append(&mut self, op: Op<Slots>, time: Nanos, max_outstanding: u8) -> Result<()> {
        let references = if let Op::Access(access) = op { access.span.count } else { 0 };
        self.references += u64::from(references);

        let step = Step { thread: self.threads.id(), time, max_outstanding, op };
        Ok(self.stream.push(PackedStep::new(&step), references, &mut self.spool)?)
    }

    /// The number of block references so far.
    pub fn references(&self) -> u64 {
        self.references
    }

    /// Allocates a counter, and returns it with its initial value.
    pub fn new_counter(&mut self) -> CounterValue {
        self.counters += 1;
        CounterValue { counter: self.counters - 1, value: 0 }
    }

    /// Returns the next value of the selected thread's progress counter. The caller posts it.
    pub fn advance_progress(&mut self) -> CounterValue {
        let thread = self.threads.id();
        let mut progress = self.progress[thread].latest.unwrap_or_else(|| self.new_counter());
        progress.value += 1;
        self.progress[thread].latest = Some(progress);
        progress
    }

    /// The selected thread did something other than wait at `now`.
    pub fn note_activity(&mut self, now: Nanos) {
        let tid = self.threads.tid();
        if self.recently_active[0].is_some_and(|(other, _)| other != tid) {
            self.recently_active[1] = self.recently_active[0];
        }
        self.recently_active[0] = Some((tid, now));
        self.progress[self.threads.id()].is_current = false;
    }

    /// Returns a counter value that is reached once another thread has done its steps so far.
    /// Returns `None` if `tid` is unknown or is the selected thread.
    pub fn progress_of(&mut self, tid: u32) -> Result<Option<CounterValue>> {
        let own = self.threads.tid();
        if tid == own || !self.threads.select_known(tid) {
            return Ok(None);
        }

        let progress = &mut self.progress[self.threads.id()];
        let mut value = progress.latest.filter(|_| progress.is_current);
        progress.is_current |= progress.latest.is_some();
        if value.is_none() {
            let counter = value.insert(self.advance_progress()).counter;
            self.append(Op::Post { counter, amount: 1 }, Nanos::ZERO, u8::MAX)?;
        }

        self.threads.select_known(own);
        Ok(value)
    }

    /// Like [`StepWriter::progress_of`], for the latest other thread that was active after `time`.
    pub fn progress_since(&mut self, time: Nanos) -> Result<Option<CounterValue>> {
        let own = self.threads.tid();
        let mut active = self.recently_active.into_iter().flatten();
        match active.find(|&(tid, at)| tid != own && at > time) {
            Some((tid, _)) => self.progress_of(tid),
            None => Ok(None),
        }
    }

    pub fn next_source(&mut self) {
        self.threads.next_source();
        self.recently_active = Default::default();
    }

    /// Returns the steps, their threads, and the number of counters.
    pub fn finish(mut self) -> Result<(StepStream, ThreadTracker, u32)> {
        self.stream.end_segment(&mut self.spool)?;
        Ok((self.stream.into_stream(Arc::new(self.spool)), self.threads, self.counters))
    }
}
