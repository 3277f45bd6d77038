//! Gives each step its time: an arrival for open-loop replay, or a think time for closed-loop replay.

use super::polling::PollDetector;
use super::threads::ThreadTracker;
use super::writer::StepWriter;
use crate::base::{DenseMap, Result};
use crate::workload::coarse_times::CoarseTimes;
use crate::workload::decoded::IdlePeriod;
use crate::workload::footprint::Slots;
use crate::workload::ids::ThreadId;
use crate::workload::options::{Replay, WorkloadOptions};
use crate::workload::source::was_recorded;
use crate::workload::step::Op;
use crate::workload::waits::{CounterValue, Wait, WaitReason};
use forecache_formats::{Header, Layer, Nanos};

/// The think time between the requests of a trace that has no timestamps.
const DEFAULT_THINK: Nanos = Nanos(100 * Nanos::MICROSECOND.0);
/// A shorter think time is assumed to be computation, even if the trace has no pause events.
const MIN_HIDDEN_WAIT: Nanos = Nanos(100 * Nanos::MICROSECOND.0);
/// A shorter think time is never reported as an [`IdlePeriod`].
const MIN_IDLE_PERIOD: Nanos = Nanos(2 * Nanos::MILLISECOND.0);

/// How one trace's times are treated. This follows from the options and the trace's header.
#[derive(Clone, Copy, Default)]
pub struct TimingMode {
    /// Whether steps have times at all.
    pub is_timed: bool,
    pub is_open_loop: bool,
    /// Replaces the recorded time before each request.
    pub fixed_think: Option<Nanos>,
    /// Whether the replay models what threads waited for, and not only their think times.
    pub replays_waits: bool,
    /// Whether the trace also has every pause, so that all other time between calls is CPU time.
    pub has_all_pauses: bool,
    marks_hidden_waits: bool,
}

impl TimingMode {
    pub fn new(
        layer: Layer,
        options: &WorkloadOptions,
        has_several_traces: bool,
        header: &Header,
    ) -> Self {
        let prefers_closed_loop = layer == Layer::Syscall
            || header.untimed
            || has_several_traces
            || options.think.is_some();
        let is_open_loop =
            options.replay.map_or(!prefers_closed_loop, |replay| replay == Replay::Open);
        let fixed_think = options.think.or(header.untimed.then_some(DEFAULT_THINK));
        let replays_waits =
            layer == Layer::Syscall && !is_open_loop && options.timed && fixed_think.is_none();
        let has_all_pauses = replays_waits && was_recorded(header, "waits");
        Self {
            is_timed: options.timed,
            is_open_loop,
            fixed_think,
            replays_waits,
            has_all_pauses,
            marks_hidden_waits: options.mark_hidden_waits && !has_all_pauses,
        }
    }
}

/// The one way in which an event becomes a step. Its methods apply to the selected thread.
#[derive(Default)]
pub struct StepEmitter {
    pub writer: StepWriter,
    pub polls: PollDetector,
    pub coarse_times: CoarseTimes,
    pub mode: TimingMode,
    /// In open-loop replay, the earliest time at which the next step can arrive.
    next_arrival: Nanos,
    /// The number of block references in the workload up to each thread's last step.
    references_at_last_step: DenseMap<ThreadId, Option<u64>>,
    /// The idle period in which other threads made the most references.
    pub longest_idle: IdlePeriod,
}

impl StepEmitter {
    pub fn threads(&mut self) -> &mut ThreadTracker {
        &mut self.writer.threads
    }

    /// Adds a step that happened at `now` in the recording.
    #[inline(always)]
    pub fn emit(&mut self, op: Op<Slots>, now: Nanos) -> Result<()> {
        if !self.mode.is_timed {
            return self.writer.append(op, Nanos::ZERO, 0);
        }

        let is_access = matches!(op, Op::Access(_));
        let fixed_think =
            self.mode.fixed_think.map(|think| if is_access { think } else { Nanos::ZERO });
        let (think, outstanding) = self.writer.threads.think_until(now, self.mode.has_all_pauses);
        if self.mode.is_open_loop {
            let arrival = self.next_arrival.max(now);
            self.next_arrival = arrival + fixed_think.unwrap_or_default();
            self.coarse_times.add(arrival);
            return self.writer.append(op, arrival, 0);
        }

        if self.mode.replays_waits {
            self.add_waits_before(&op, now, think, outstanding)?;
        }
        let references_before = self.writer.references();
        self.writer.append(op, fixed_think.unwrap_or(think), outstanding)?;
        self.note_idle_period(think, references_before);
        Ok(())
    }

    /// Adds a wait for a counter, which began at `now`.
    pub fn emit_wait(
        &mut self,
        target: CounterValue,
        reason: WaitReason,
        now: Nanos,
    ) -> Result<()> {
        self.emit(Op::Await(Wait::new(target, reason)), now)
    }

    /// Makes the thread `waker` post at the point that its computation had reached at `now`, and
    /// returns the posted value. Returns `None` if `waker` is unknown or is the selected thread.
    pub fn post_wakeup(&mut self, waker: u32, now: Nanos) -> Result<Option<CounterValue>> {
        let own = self.threads().tid();
        if waker == own || !self.threads().select_known(waker) {
            return Ok(None);
        }

        let wakeup = self.writer.advance_progress();
        self.emit(Op::Post { counter: wakeup.counter, amount: 1 }, now)?;
        self.threads().select_known(own);
        Ok(Some(wakeup))
    }

    /// Writes the sleeps and possible hidden waits that precede a step.
    fn add_waits_before(
        &mut self,
        op: &Op<Slots>,
        now: Nanos,
        think: Nanos,
        outstanding: u8,
    ) -> Result<()> {
        self.polls.flush(&mut self.writer)?;
        if self.mode.marks_hidden_waits
            && think > MIN_HIDDEN_WAIT
            && let Some(progress) = self.writer.progress_since(now - think)?
        {
            let wait = Wait::new(progress, WaitReason::Hidden);
            self.writer.append(Op::Await(wait), Nanos::ZERO, outstanding)?;
        }

        if let Op::Access(access) = op {
            self.polls.on_access(self.writer.threads.id(), access);
        }
        if !matches!(op, Op::Sleep(_) | Op::Await(_)) {
            self.writer.note_activity(now);
        }
        Ok(())
    }

    fn note_idle_period(&mut self, length: Nanos, references_before: u64) {
        let thread = self.threads().id();
        let at_last_step = self.references_at_last_step[thread].replace(self.writer.references());
        let references = references_before - at_last_step.unwrap_or(references_before);
        if references > self.longest_idle.references
            && length > MIN_IDLE_PERIOD
            && !self.mode.has_all_pauses
        {
            self.longest_idle = IdlePeriod { thread, length, references };
        }
    }
}
