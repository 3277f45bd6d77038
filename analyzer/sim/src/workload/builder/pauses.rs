//! Turns each pause into what caused it: another thread, a timer, storage, or nothing at all.

use super::layer::LayerBuilder;
use crate::base::Result;
use crate::workload::threads::{Look, Naps};
use crate::workload::{Awaited, Mark, Op, Slept, Step};
use forecache_formats::{Cause, Header, Nanos, Pause, PauseFlags};

/// A shorter time between two calls is taken to be computing, even where no pause shows it.
const LEAST_HIDDEN: Nanos = Nanos(100 * Nanos::MICROSECOND.0);
/// Between two sleeps, a poller computes for less than this part of one.
const POLLING_SHARE: u64 = 5;
/// A program that is called on from outside this often is a server.
const LEAST_CALLS: u64 = 10;

/// Who has been doing something.
#[derive(Default)]
pub(super) struct Activity {
    /// The two threads with the latest steps, and when those were.
    latest: [Option<(u32, Nanos)>; 2],
    woken_from_outside: u64,
}

impl LayerBuilder {
    /// The selected thread could run again at `now`.
    pub fn on_pause(&mut self, pause: &Pause, now: Nanos, asleep: Nanos) -> Result<()> {
        let (began, has) = (now - asleep, |flag| pause.flags.contains(flag));
        let in_call = has(PauseFlags::IN_CALL) || began < self.threads.live().free_at;
        let is_deep = has(PauseFlags::UNINTERRUPTIBLE);
        let reaps = self.threads.next_completion().is_some_and(|end| {
            has(PauseFlags::REAPING)
                || (pause.cause != Cause::Timer && (began..=now).contains(&end))
        });
        let woken = match pause.cause {
            Cause::Thread if !(is_deep && in_call) => self.woken_by(pause.waker, now)?,
            _ => None,
        };
        match (pause.cause, woken) {
            (Cause::Preempted, _) => {}
            (_, Some(mark)) => {
                self.emit(Step::awaiting(mark, Awaited::Thread), began)?;
                self.end_timeouts(mark, is_deep);
            }
            _ if in_call => _ = self.waited_for_disk(pause, began, now)?,
            // The next step waits for the requests that had completed by then.
            _ if reaps => self.emit(Step::sleep(Nanos::ZERO, Slept::Alone, 0), began)?,
            _ if is_deep && pause.cause != Cause::Timer => {
                if !self.waited_for_disk(pause, began, now)? {
                    self.waits.unexplained += asleep;
                    self.emit(Step::sleep(asleep, Slept::Unexplained, 0), began)?;
                }
            }
            (Cause::Timer, _) => self.nap(began, now, !has(PauseFlags::ONLY_SLEEPS))?,
            _ => {
                self.activity.woken_from_outside += 1;
                let seen = self.progress_since(began)?;
                let slept = if seen.is_some() { Slept::Doubtful } else { Slept::Alone };
                self.emit(Step::sleep(asleep, slept, 0), began)?;
                if let Some(mark) = seen {
                    self.append(Step {
                        overlap: u8::MAX,
                        ..Step::awaiting(mark, Awaited::Doubtful)
                    })?;
                }
            }
        }
        self.threads.skip(began, now + pause.queued);
        Ok(())
    }

    /// Does `act` as another thread, if there is such a one.
    fn as_thread<T>(
        &mut self,
        tid: u32,
        act: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        let own = self.threads.live().task.tid;
        let done = (tid != own && self.threads.visit(tid)).then(|| act(self)).transpose();
        self.threads.visit(own);
        done
    }

    fn next_mark(&mut self) -> Mark {
        let progress = &mut self.threads.live().waits.progress;
        let mark =
            progress.get_or_insert_with(|| Mark { counter: self.waits.new_counter(), value: 0 });
        mark.value += 1;
        *mark
    }

    /// Marks the point that the waker had computed up to at `now`.
    pub fn woken_by(&mut self, waker: u32, now: Nanos) -> Result<Option<Mark>> {
        self.as_thread(waker, |builder| {
            let mark = builder.next_mark();
            builder.emit(Step::post(mark.counter, 1), now).map(|()| mark)
        })
    }

    /// Marks the latest step of a thread.
    pub fn progress_of(&mut self, tid: u32) -> Result<Option<Mark>> {
        self.as_thread(tid, |builder| {
            let waits = &mut builder.threads.live().waits;
            if let Some(mark) =
                waits.progress.filter(|_| std::mem::replace(&mut waits.is_posted, true))
            {
                return Ok(mark);
            }
            let mark = builder.next_mark();
            builder.append(Step { overlap: u8::MAX, ..Step::post(mark.counter, 1) }).map(|()| mark)
        })
    }

    /// Marks the latest step of any other thread, if there has been one since `time`.
    fn progress_since(&mut self, time: Nanos) -> Result<Option<Mark>> {
        let own = self.threads.live().task.tid;
        match self.activity.latest.into_iter().flatten().find(|&(tid, at)| tid != own && at > time)
        {
            Some((tid, _)) => self.progress_of(tid),
            None => Ok(None),
        }
    }

    /// The selected thread is about to have a step at `now`, after thinking for `think`.
    pub fn before_step(
        &mut self,
        step: &Step,
        now: Nanos,
        think: Nanos,
        overlap: u8,
    ) -> Result<()> {
        self.end_naps()?;
        if self.doubts
            && !self.accounts
            && think > LEAST_HIDDEN
            && let Some(mark) = self.progress_since(now - think)?
        {
            self.append(Step { overlap, ..Step::awaiting(mark, Awaited::Hidden) })?;
        }
        if step.is_request() {
            let (look, here) = (&mut self.threads.live().waits.looks[1], Look::At(step.operand));
            *look = if step.op == Op::Read && [Look::Nothing, here].contains(look) {
                here
            } else {
                Look::Work
            };
        }
        if !matches!(step.op, Op::Sleep | Op::Await) {
            let live = self.threads.live();
            let (tid, latest) = (live.task.tid, &mut self.activity.latest);
            if latest[0].is_some_and(|(other, _)| other != tid) {
                latest[1] = latest[0];
            }
            (latest[0], live.waits.is_posted) = (Some((tid, now)), false);
        }
        Ok(())
    }

    fn nap(&mut self, began: Nanos, ended: Nanos, are_timeouts: bool) -> Result<()> {
        let before = self.threads.think_until(began);
        let goes_on = |naps: &mut Naps| {
            naps.are_timeouts == are_timeouts && before.0 * POLLING_SHARE < ended - began
        };
        let earlier = self.threads.live().waits.naps.take_if(goes_on);
        self.end_naps()?;
        let waits = &mut self.threads.live().waits;
        let is_prompt = waits
            .slept_until
            .replace(ended)
            .is_some_and(|woke| (began - woke).0 * POLLING_SHARE < (ended - began).0);
        let follow_a_look = match waits.looks {
            [Look::At(before), Look::At(now)] => is_prompt && before == now,
            [_, look] => is_prompt && matches!(look, Look::At(_)),
        };
        waits.looks = [waits.looks[1], Look::Nothing];
        let first =
            Naps { before, began, ended, count: 0, are_timeouts, follow_a_look, seen: None };
        let mut naps = earlier.unwrap_or(first);
        (naps.ended, naps.count) = (ended, naps.count + 1);
        let seen_before = naps.seen.filter(|&(_, number)| number + 1 == naps.count);
        naps.seen = self.progress_since(began)?.map(|mark| (mark, naps.count)).or(seen_before);
        self.threads.live().waits.naps = Some(naps);
        Ok(())
    }

    /// Several sleeps in a row that end as another thread does something are a poll for that, and so
    /// are sleeps between which only one place in a file is read.
    #[inline]
    fn end_naps(&mut self) -> Result<()> {
        let waits = &mut self.threads.live().waits;
        let Some(Naps {
            before: (time, overlap),
            began,
            ended,
            count,
            are_timeouts,
            follow_a_look,
            seen,
        }) = waits.naps.take()
        else {
            return Ok(());
        };
        if are_timeouts && waits.timeout == 0 {
            self.waits.wakeups.push(None);
            waits.timeout = self.waits.wakeups.len() as u32;
        }
        let (length, timeout) = (ended - began, if are_timeouts { waits.timeout } else { 0 });
        let (slept, awaited) = match (seen, count) {
            (None, _) => (Slept::Alone, Awaited::Doubtful),
            (_, 1) if !follow_a_look => (Slept::Doubtful, Awaited::Doubtful),
            _ => (Slept::Poll, Awaited::Poll),
        };
        self.append(Step { time, overlap, ..Step::sleep(length, slept, timeout) })?;
        let Some((mark, _)) = seen else { return Ok(()) };
        // A wait with a timeout returns as soon as its event comes.
        let period = if are_timeouts { 0 } else { length.0 / count / Nanos::MICROSECOND.0 };
        self.append(Step {
            overlap,
            count: period.try_into().unwrap_or(u32::MAX),
            ..Step::awaiting(mark, awaited)
        })
    }

    /// The thread's waits that timed out since it was last woken were waits for this wake-up.
    fn end_timeouts(&mut self, mark: Mark, is_deep: bool) {
        let timeout = &mut self.threads.live().waits.timeout;
        if let Some(index) = timeout.checked_sub(1).filter(|_| !is_deep) {
            (self.waits.wakeups[index as usize], *timeout) = (Some(mark), 0);
        }
    }

    /// A trace has ended. Sleeps that no step follows are left out.
    pub fn end_pauses(&mut self, header: &Header) {
        let was_cut_off = self.threads.are_running() && !header.options.contains_key("command");
        self.waits.is_server |= self.accounts
            && (self.channels.requests_from_outside >= LEAST_CALLS
                || (was_cut_off && self.activity.woken_from_outside >= LEAST_CALLS));
        let cpus = header.options.get("cpus").and_then(|count| count.parse().ok());
        self.waits.cpus = self.waits.cpus.max(cpus.filter(|&count| count > 0 && self.accounts));
    }
}
