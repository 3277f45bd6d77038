//! Threads that wait for each other, for a timer, or for metadata.

use super::{Actor, Replayer};
use crate::replay::{Doubts, Initial, Stall};
use crate::workload::{
    CounterValue, DeviceOffset, MetadataIo, MetadataKind, Op, Sleep, SleepKind, Step, ThreadId,
    Wait, WaitReason,
};
use forecache_formats::Nanos;
use std::cmp::Reverse;

/// A time for which a thread is neither running nor in a call.
#[derive(Clone, Copy, Default)]
pub(super) struct Absence {
    since: Nanos,
    /// What ends it, at the latest.
    mark: Option<CounterValue>,
    /// The serial of the wake-up of a sleep.
    timer: Option<u64>,
    /// How often a poller looks.
    period: Nanos,
    /// Set if it is a wait for the storage.
    stall: Option<Stall>,
}

impl Replayer<'_, '_> {
    pub(super) fn post(&mut self, counter: u32, amount: u64) {
        self.counters.add(counter, amount);
        while let Some(thread) = self.counters.satisfied(counter) {
            self.release(thread);
        }
    }

    /// Ends a thread's wait for a counter.
    pub(super) fn release(&mut self, thread: ThreadId) {
        let (now, actor) = (self.now(), self.actors[thread].as_mut());
        let absence = actor.and_then(|actor| actor.absence.as_mut()).expect("a waiter is absent");
        absence.mark.take().into_iter().for_each(|mark| self.counters.withdraw(mark, thread));
        let Absence { since, timer, period, stall, .. } = *absence;
        if let Some(stall) = stall {
            self.waiting[stall as usize] -= 1;
            self.machine.meter.spend(thread, |times| &mut times.stall, now - since);
        }
        let looks = if period > Nanos::ZERO {
            since + period * (now - since).0.div_ceil(period.0)
        } else {
            now
        };
        self.cancelled.extend(timer);
        self.wake(thread, looks + self.settings.costs.wake);
        self.drop_cancelled();
    }

    /// Keeps the first wake-up a real one.
    #[inline]
    pub(super) fn drop_cancelled(&mut self) {
        while !self.cancelled.is_empty()
            && self
                .wakeups
                .peek()
                .is_some_and(|Reverse((_, serial, _))| self.cancelled.remove(serial))
        {
            self.wakeups.pop();
        }
    }

    /// Sleeps count as the thread's own time, as they do in a trace that has no pauses.
    #[inline]
    pub(super) fn end_absence(&mut self, actor: &mut Actor) {
        if let Some(Absence { since, mark, timer: Some(_), .. }) = actor.absence.take() {
            mark.into_iter().for_each(|mark| self.counters.withdraw(mark, actor.id));
            let slept = self.now() - since;
            self.machine.meter.spend(actor.id, |times| &mut times.compute, slept);
            actor.think += slept;
        }
    }

    /// Returns whether the thread goes on at once.
    pub(super) fn begin_wait(&mut self, actor: &mut Actor, wait: Wait) -> bool {
        let Wait { target: mark, reason: awaited, poll_period } = wait;
        let applies = match awaited {
            WaitReason::Thread | WaitReason::Storage => true,
            WaitReason::Poll => self.settings.doubts != Doubts::Kept,
            WaitReason::Ambiguous | WaitReason::Hidden => self.settings.doubts == Doubts::Followed,
        };
        actor.skips_think = applies && awaited == WaitReason::Hidden;
        if !applies || self.counters.has_reached(mark) {
            return true;
        }
        let stall = (awaited == WaitReason::Storage)
            .then(|| self.errands.get(&mark.counter).copied().unwrap_or_default());
        stall.into_iter().for_each(|stall| self.waiting[stall as usize] += 1);
        self.counters.enlist(mark, actor.id);
        let (since, period) = (self.now(), self.settings.scaled(poll_period));
        actor.absence = Some(Absence { since, mark: Some(mark), timer: None, period, stall });
        false
    }

    /// Returns whether the thread goes on at once.
    pub(super) fn begin_sleep(&mut self, actor: &mut Actor, sleep: Sleep) -> bool {
        let Sleep { length, kind: slept, wakeup } = sleep;
        let doubts = self.settings.doubts;
        let timeout = wakeup.filter(|_| doubts != Doubts::Kept);
        let mark = timeout.and_then(|index| self.workload.waits.wakeups[index as usize]);
        match (slept, doubts) {
            _ if length == Nanos::ZERO
                || mark.is_some_and(|mark| self.counters.has_reached(mark)) =>
            {
                return true;
            }
            (SleepKind::Poll, Doubts::Likely | Doubts::Followed)
            | (SleepKind::Ambiguous, Doubts::Followed) => return true,
            (SleepKind::Unexplained, Doubts::Followed) => {
                let read = MetadataIo::new(
                    MetadataKind::AssumedRead,
                    DeviceOffset::default(),
                    self.workload.metadata.block_size,
                    None,
                );
                if self.settings.initial != Initial::Warm {
                    self.send(actor, read);
                }
                return true;
            }
            _ => {}
        }
        mark.into_iter().for_each(|mark| self.counters.enlist(mark, actor.id));
        self.wake(actor.id, self.now() + self.settings.scaled(length) + self.settings.costs.wake);
        actor.absence = Some(Absence {
            since: self.now(),
            mark,
            timer: Some(self.serial),
            ..Absence::default()
        });
        false
    }

    /// The processor time of a recorded errand is part of its thread's think time.
    pub(super) fn run_metadata_io(&mut self, actor: &mut Actor, request: MetadataIo) {
        let driver = self.settings.costs.driver;
        match (request.kind, self.settings.initial) {
            (MetadataKind::AssumedRead, Initial::Cold)
                if self.workload.waits.cached_metadata[request.location.volume] =>
            {
                actor.copying = driver;
                self.send(actor, request);
            }
            (MetadataKind::AssumedRead, _) => {}
            (MetadataKind::Read, Initial::Warm) => {
                actor.credit += driver;
                request.counter.into_iter().for_each(|counter| self.post(counter, 1));
            }
            _ => self.send(actor, request),
        }
    }

    fn send(&mut self, actor: &mut Actor, request: MetadataIo) {
        if let Some(counter) = request.counter {
            self.errands
                .insert(counter, if request.is_read() { Stall::Metadata } else { Stall::Writes });
        }
        let step = Step::new(actor.id, Op::Metadata(request));
        match (self.machine.issue(&step, &[], self.now(), Nanos::ZERO), request.counter) {
            (false, Some(counter)) => self.post(counter, 1),
            (true, None) => {
                (actor.outstanding, actor.stall) = (actor.outstanding + 1, Stall::Metadata)
            }
            _ => {}
        }
    }
}
