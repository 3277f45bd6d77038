//! Merges a thread's consecutive timer sleeps into one step, and detects when they were polling.
//!
//! The sleeps count as a poll for another thread if there are several in a row and they end just as
//! that thread does something, or if the thread only rereads one file offset between them.

use super::threads::Interval;
use super::writer::StepWriter;
use crate::base::{DenseMap, Result};
use crate::workload::footprint::Slots;
use crate::workload::ids::ThreadId;
use crate::workload::step::{Access, Op};
use crate::workload::waits::{CounterValue, Sleep, SleepKind, Wait, WaitReason};
use forecache_formats::Nanos;

/// A polling thread sleeps more than this many times as long as it computes between two sleeps.
const POLLING_RATIO: u64 = 5;

/// Timer sleeps with almost nothing between them, for which no step has been written yet.
#[derive(Clone, Copy)]
struct SleepSeries {
    /// The think time before the first sleep, and the requests in flight then.
    think: Nanos,
    outstanding: u8,
    began: Nanos,
    ended: Nanos,
    count: u64,
    /// Whether the sleeps were timeouts of a wait for something else.
    are_timeouts: bool,
    /// Whether the first came right after an earlier sleep and reads of a single file offset.
    follows_check: bool,
    /// Another thread's progress during the last sleep or the one before, and that sleep's number.
    progress: Option<(CounterValue, u64)>,
}

/// The I/O that a thread did between two sleeps.
#[derive(Clone, Copy, Default, PartialEq)]
enum IoBetweenSleeps {
    #[default]
    Nothing,
    /// Only reads that start at the block in this footprint slot.
    ReadsAt(u64),
    Other,
}

#[derive(Clone, Default)]
struct ThreadSleeps {
    pending: Option<SleepSeries>,
    last_ended: Option<Nanos>,
    io_before_last: IoBetweenSleeps,
    io_since_last: IoBetweenSleeps,
    /// The index in `wakeups` for the thread's timeouts since it was last woken.
    wakeup: Option<u32>,
}

/// Its methods apply to the writer's selected thread.
#[derive(Default)]
pub struct PollDetector {
    threads: DenseMap<ThreadId, ThreadSleeps>,
    /// See [`crate::workload::WaitInfo::wakeups`].
    pub wakeups: Vec<Option<CounterValue>>,
}

impl PollDetector {
    pub fn on_access(&mut self, thread: ThreadId, access: &Access<Slots>) {
        let io = &mut self.threads[thread].io_since_last;
        let reads_here = IoBetweenSleeps::ReadsAt(access.span.first);
        let is_check = !access.is_write && [IoBetweenSleeps::Nothing, reads_here].contains(io);
        *io = if is_check { reads_here } else { IoBetweenSleeps::Other };
    }

    /// Adds a timer sleep to the thread's pending series, or starts a new series with it.
    pub fn on_sleep(
        &mut self,
        writer: &mut StepWriter,
        Interval { start: began, end: ended }: Interval,
        (think, outstanding): (Nanos, u8),
        is_timeout: bool,
    ) -> Result<()> {
        use IoBetweenSleeps::{Nothing, ReadsAt};
        let id = writer.threads.id();
        let is_brief = |time: Nanos| time.0 * POLLING_RATIO < (ended - began).0;
        let pending = &mut self.threads[id].pending;
        let continued =
            pending.take_if(|series| series.are_timeouts == is_timeout && is_brief(think));
        self.flush(writer)?;

        let thread = &mut self.threads[id];
        let only_checked = match (thread.io_before_last, thread.io_since_last) {
            (ReadsAt(before), ReadsAt(since)) => before == since,
            (_, since) => matches!(since, ReadsAt(_)),
        };
        let follows_check =
            only_checked && thread.last_ended.is_some_and(|woke| is_brief(began - woke));
        thread.last_ended = Some(ended);
        thread.io_before_last = std::mem::replace(&mut thread.io_since_last, Nothing);

        let mut series = continued.unwrap_or(SleepSeries {
            think,
            outstanding,
            began,
            ended,
            count: 0,
            are_timeouts: is_timeout,
            follows_check,
            progress: None,
        });
        let in_previous_sleep = series.progress.filter(|&(_, number)| number == series.count);
        series.ended = ended;
        series.count += 1;
        series.progress =
            writer.progress_since(began)?.map(|value| (value, series.count)).or(in_previous_sleep);
        thread.pending = Some(series);
        Ok(())
    }

    /// Writes the steps for the thread's pending series of sleeps, if it has one. Sleeps that no
    /// step follows are never flushed, and so are left out of the workload.
    pub fn flush(&mut self, writer: &mut StepWriter) -> Result<()> {
        let thread = &mut self.threads[writer.threads.id()];
        let Some(series) = thread.pending.take() else { return Ok(()) };
        if series.are_timeouts && thread.wakeup.is_none() {
            thread.wakeup = Some(self.wakeups.len() as u32);
            self.wakeups.push(None);
        }

        let is_poll = series.count > 1 || series.follows_check;
        let kind = match series.progress {
            None => SleepKind::Independent,
            Some(_) if is_poll => SleepKind::Poll,
            Some(_) => SleepKind::Ambiguous,
        };
        let length = series.ended - series.began;
        let sleep = Sleep { length, kind, wakeup: thread.wakeup.filter(|_| series.are_timeouts) };
        writer.append(Op::Sleep(sleep), series.think, series.outstanding)?;

        let Some((target, _)) = series.progress else { return Ok(()) };
        let reason = if is_poll { WaitReason::Poll } else { WaitReason::Ambiguous };
        // A wait with a timeout returns as soon as its event happens, so it has no period.
        let micros =
            if series.are_timeouts { 0 } else { length.0 / series.count / Nanos::MICROSECOND.0 };
        let poll_period = Nanos::MICROSECOND * micros.min(u32::MAX.into());
        let wait = Wait { target, reason, poll_period };
        writer.append(Op::Await(wait), Nanos::ZERO, series.outstanding)
    }

    /// Another thread woke `thread`. Its waits that timed out since its last wake-up were for this one.
    pub fn on_wakeup(&mut self, thread: ThreadId, wakeup: CounterValue) {
        if let Some(index) = self.threads[thread].wakeup.take() {
            self.wakeups[index as usize] = Some(wakeup);
        }
    }
}
