//! The state of one thread in closed-loop replay.

use super::activity::CpuWork;
use crate::engine::EventId;
use crate::replay::StallKind;
use crate::workload::{CounterValue, Step, StepCursor, ThreadId};
use forecache_formats::Nanos;

/// What a thread does next. It goes through these in order for each step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ThreadPhase {
    ReadStep,
    WaitForCalls,
    RunDriver,
    CopyData,
    Think,
    Issue,
}

/// A sleep, or a wait for a counter.
#[derive(Clone, Copy, Default)]
pub struct BlockedState {
    pub since: Nanos,
    /// The counter value that ends it, if a timer does not come first.
    pub target: Option<CounterValue>,
    /// The wake-up at the end of a sleep.
    pub timer: Option<EventId>,
    /// How often the thread polls the counter. Zero means that it is woken immediately.
    pub poll_period: Nanos,
    /// Set if it is a wait for storage.
    pub stall: Option<StallKind>,
}

pub struct ReplayThread<'w> {
    pub id: ThreadId,
    pub cursor: StepCursor<'w>,
    pub phase: ThreadPhase,
    /// `None` after the last step.
    pub next: Option<Step>,
    /// How many of its calls have not finished.
    pub outstanding: usize,
    /// Since when it has been waiting for those calls, and what the latest of them is waiting for.
    pub stalled_since: Option<Nanos>,
    pub stall: StallKind,
    /// CPU time that it must spend before its next phase.
    pub pending_work: (CpuWork, Nanos),
    /// What it is doing on a CPU until its next wake-up.
    pub running: Option<CpuWork>,
    /// What is left of its time slice, if CPUs are limited and it has one.
    pub time_slice: Option<Nanos>,
    /// The CPU time for copying the data of its last call.
    pub copy_time: Nanos,
    /// Its think time since its last read or write.
    pub think: Nanos,
    pub blocked: Option<BlockedState>,
    /// Recorded think time that it need not spend, because the I/O that caused it does not happen.
    pub saved_time: Nanos,
    /// Whether its next think time is assumed to have been the wait that has just been replayed.
    pub skips_think: bool,
}

impl<'w> ReplayThread<'w> {
    pub fn new(id: ThreadId, cursor: StepCursor<'w>) -> Self {
        Self {
            id,
            cursor,
            phase: ThreadPhase::ReadStep,
            next: None,
            outstanding: 0,
            stalled_since: None,
            stall: StallKind::Data,
            pending_work: Default::default(),
            running: None,
            time_slice: None,
            copy_time: Nanos::ZERO,
            think: Nanos::ZERO,
            blocked: None,
            saved_time: Nanos::ZERO,
            skips_think: false,
        }
    }

    /// Returns whether few enough of its calls are outstanding for its next step to start.
    pub fn can_continue(&self) -> bool {
        self.outstanding <= self.next.as_ref().map_or(0, |step| step.max_outstanding.into())
    }

    /// Schedules the think time before its next step, less any that it need not spend.
    pub fn start_thinking(&mut self, recorded: Nanos) {
        let saved = if std::mem::take(&mut self.skips_think) { recorded } else { self.saved_time };
        // Subtraction of times saturates at zero.
        let think = recorded - saved;
        self.saved_time = saved - recorded;
        self.pending_work = (CpuWork::Compute, think);
        self.think += think;
    }
}
