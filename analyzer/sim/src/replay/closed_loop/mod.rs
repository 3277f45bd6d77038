//! Closed-loop replay: each thread thinks, makes a call, waits for it, and thinks again.

mod activity;
mod counters;
mod cpus;
mod preloader;
mod thread;
mod wait_rules;

use super::host::Host;
use super::{Run, Settings, StallKind, UnknownWaitMode};
use crate::base::{DenseMap, Result};
use crate::engine::{Event, EventId};
use crate::workload::{
    AccessFlags, DeviceOffset, MetadataIo, MetadataKind, Op, ProcessId, Sleep, Step, ThreadId,
    Wait, WaitReason, Workload,
};
use activity::{CpuWork, ThreadActivity};
use counters::Counters;
use cpus::{Cpus, TIME_SLICE};
use forecache_formats::Nanos;
use preloader::Preloader;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use thread::{BlockedState, ReplayThread, ThreadPhase};
use wait_rules::{SleepAction, metadata_io_happens, sleep_action, wait_applies};

struct ClosedLoop<'a, 'w> {
    host: &'a mut Host<'w>,
    workload: &'w Workload,
    settings: &'w Settings,
    /// The threads that have started and not exited, except the one that is being run.
    threads: DenseMap<ThreadId, Option<Box<ReplayThread<'w>>>>,
    pending_wakeups: usize,
    counters: Counters,
    /// How many threads have yet to exit, for each process and in all.
    threads_left: DenseMap<ProcessId, u32>,
    all_threads_left: u32,
    /// The threads that are waiting for each process to exit.
    joiners: BTreeMap<ProcessId, Vec<ThreadId>>,
    /// `None` if every thread has a CPU of its own.
    cpus: Option<Cpus>,
    activity: ThreadActivity,
    /// For each counter of metadata requests, the kind of stall that the latest one causes.
    metadata_stalls: FxHashMap<u32, StallKind>,
    preloader: Option<Preloader<'w>>,
}

pub fn replay<'w>(host: &mut Host<'w>, workload: &'w Workload, run: &Run<'w>) -> Result<()> {
    let settings = run.settings;
    let threads = workload.metadata.processes.iter().map(|(_, process)| process.threads);
    let mut replay = ClosedLoop {
        host,
        workload,
        settings,
        threads: DenseMap::default(),
        pending_wakeups: 0,
        counters: Counters::new(workload.waits.counters),
        threads_left: threads.collect::<Vec<_>>().into(),
        all_threads_left: 0,
        joiners: BTreeMap::new(),
        cpus: settings.cpus.or(workload.waits.cpus).map(Cpus::new),
        activity: ThreadActivity::default(),
        metadata_stalls: FxHashMap::default(),
        preloader: settings.preload.then(|| Preloader::new(workload, settings, run.capacity)),
    };
    for (id, thread) in workload.metadata.threads.iter() {
        match thread.start {
            // A thread that appears in the trace but does nothing must not delay the end.
            Some(_) if workload.by_thread[id.0 as usize].is_empty() => {
                replay.threads_left[thread.process] -= 1
            }
            Some(start) => _ = replay.wake(id, settings.scaled(start)),
            None => {}
        }
    }
    replay.all_threads_left = replay.threads_left.iter().map(|(_, left)| left).sum();
    if settings.preload {
        replay.host.driver.cache_ops.cache_metadata();
        replay.unpark_preload_workers();
    }
    replay.run()
}

impl<'w> ClosedLoop<'_, 'w> {
    fn now(&self) -> Nanos {
        self.host.now()
    }

    fn wake(&mut self, thread: ThreadId, at: Nanos) -> EventId {
        self.pending_wakeups += 1;
        self.host.events().schedule(at, Event::Wakeup(thread.0))
    }

    fn wake_now(&mut self, thread: ThreadId) {
        self.wake(thread, self.now());
    }

    #[inline]
    fn advance_to(&mut self, time: Nanos) {
        let passed = time - self.now();
        self.activity.account(passed, &mut self.host.meter.wall, &mut self.host.meter.breakdown);
        self.host.events().advance_to(time);
    }

    fn run(&mut self) -> Result<()> {
        // A preloader's remaining work ends with the program.
        while self.all_threads_left > 0 || self.preloader.is_none() {
            let has_waiters = self.pending_wakeups > 0 || self.activity.any_stalled();
            if let Some(time) = self.host.events().next_time().filter(|_| has_waiters) {
                self.advance_to(time);
                self.handle_next_event()?;
            } else if let Some(thread) = self.counters.any_waiter() {
                // Lost events can leave threads waiting for each other, or for what never comes.
                self.unblock(thread);
            } else if let Some((_, joiners)) = self.joiners.pop_first() {
                joiners.into_iter().for_each(|thread| self.wake_now(thread));
            } else {
                break;
            }
        }
        Ok(())
    }

    fn handle_next_event(&mut self) -> Result<()> {
        match self.host.events().pop() {
            Some(Event::Wakeup(thread)) => {
                self.pending_wakeups -= 1;
                return self.resume(ThreadId(thread));
            }
            Some(event) => self.host.on_event(event),
            None => {}
        }
        while let Some(step) = self.host.finished.pop() {
            self.call_finished(&step);
        }
        Ok(())
    }

    fn is_preload_worker(&self, thread: ThreadId) -> bool {
        self.preloader.as_ref().is_some_and(|preloader| preloader.is_worker(thread))
    }

    fn call_finished(&mut self, step: &Step) {
        let now = self.now();
        let awake = now + self.settings.costs.wake;
        if self.is_preload_worker(step.thread) {
            let driver_time = self.host.driver.cache_ops.take_pending_cpu_time(step.thread);
            self.wake(step.thread, awake + driver_time);
            return;
        } else if let Op::Metadata(MetadataIo { counter: Some(counter), .. }) = step.op {
            return self.post(counter, 1);
        }

        let thread = self.threads[step.thread].as_mut().expect("a thread outlives its calls");
        thread.outstanding -= 1;
        let can_continue = thread.can_continue();
        if let Some(since) = thread.stalled_since.take_if(|_| can_continue) {
            self.activity.stalled[thread.stall as usize] -= 1;
            self.host.meter.spend(step.thread, |times| &mut times.stall, now - since);
            self.wake(step.thread, awake);
        }
    }

    fn resume(&mut self, id: ThreadId) -> Result<()> {
        if self.is_preload_worker(id) {
            return self.run_preload_worker(id);
        }
        let mut thread = self.threads[id].take().unwrap_or_else(|| {
            let steps = &self.workload.by_thread[id.0 as usize];
            let footprint = &self.workload.metadata.footprint;
            Box::new(ReplayThread::new(
                id,
                steps.cursor(footprint, self.host.driver.needs_next_uses()),
            ))
        });
        if let Some(work) = thread.running.take() {
            self.activity.running[work as usize] -= 1;
        }
        // A sleep counts as think time, as it would in a trace that does not record sleeps.
        if let Some(BlockedState { since, target, timer: Some(_), .. }) = thread.blocked.take() {
            target.into_iter().for_each(|target| self.counters.remove_waiter(target, id));
            let slept = self.now() - since;
            self.host.meter.spend(id, |times| &mut times.compute, slept);
            thread.think += slept;
        }

        if self.run_thread(&mut thread)? {
            self.threads[id] = Some(thread);
        } else {
            self.exit(&mut thread);
        }
        Ok(())
    }

    /// Runs a thread until it has to wait. Returns false once it has no steps left.
    fn run_thread(&mut self, thread: &mut ReplayThread) -> Result<bool> {
        let has_driver_time = self.settings.costs.overheads().has_io_cost();
        while self.spend_cpu_time(thread) {
            thread.phase = match thread.phase {
                ThreadPhase::ReadStep => {
                    thread.next = thread.cursor.next_step()?;
                    ThreadPhase::WaitForCalls
                }
                ThreadPhase::WaitForCalls if !thread.can_continue() => {
                    thread.stalled_since = Some(self.now());
                    self.activity.stalled[thread.stall as usize] += 1;
                    self.release_cpu(thread);
                    break;
                }
                ThreadPhase::WaitForCalls
                    if thread.copy_time == Nanos::ZERO && !has_driver_time =>
                {
                    ThreadPhase::Think
                }
                ThreadPhase::WaitForCalls => ThreadPhase::RunDriver,
                ThreadPhase::RunDriver => {
                    let time = self.host.driver.cache_ops.take_pending_cpu_time(thread.id);
                    thread.pending_work = (CpuWork::Driver, time);
                    ThreadPhase::CopyData
                }
                ThreadPhase::CopyData => {
                    thread.pending_work = (CpuWork::Compute, thread.copy_time);
                    ThreadPhase::Think
                }
                ThreadPhase::Think => {
                    self.host.between_steps(thread.id, thread.next.as_ref())?;
                    let Some(next) = &thread.next else { return Ok(false) };
                    thread.start_thinking(self.settings.scaled(next.time));
                    ThreadPhase::Issue
                }
                ThreadPhase::Issue => {
                    thread.phase = ThreadPhase::ReadStep;
                    if !self.issue(thread)? {
                        self.release_cpu(thread);
                        break;
                    }
                    ThreadPhase::ReadStep
                }
            };
        }
        Ok(true)
    }

    /// Issues a thread's next step. Returns false if the thread now sleeps or waits for another.
    #[inline]
    fn issue(&mut self, thread: &mut ReplayThread) -> Result<bool> {
        let Some(step) = &thread.next.clone() else { return Ok(true) };
        thread.copy_time = self.settings.costs.copy_time(step);
        match step.op {
            Op::Fork(child) => self.wake_now(child),
            Op::Join(child) if self.threads_left[child] > 0 => {
                self.joiners.entry(child).or_default().push(thread.id);
                return Ok(false);
            }
            Op::Join(_) | Op::Exit => {}
            Op::Post { counter, amount } => self.post(counter, amount),
            Op::Await(wait) => return Ok(self.begin_wait(thread, wait)),
            Op::Sleep(sleep) => return self.begin_sleep(thread, sleep),
            Op::Metadata(request) => self.replay_metadata_io(thread, request)?,
            _ => self.call(thread, step)?,
        }
        Ok(true)
    }

    #[inline]
    fn call(&mut self, thread: &mut ReplayThread, step: &Step) -> Result<()> {
        let think = step.access().map_or(Nanos::ZERO, |_| std::mem::take(&mut thread.think));
        if self.host.issue(step, thread.cursor.next_uses(step), self.now(), think)? {
            // A write to a mapped page waits for its data, like a read.
            let reads = step
                .access()
                .is_some_and(|it| !it.is_write || it.flags.contains(AccessFlags::FAULT));
            thread.stall = if reads { StallKind::Data } else { StallKind::Writes };
            thread.outstanding += 1;
        }
        self.unpark_preload_workers();
        Ok(())
    }

    /// Spends a thread's pending CPU time. Returns false if it has to wait for a CPU, or if another
    /// event comes first.
    #[inline]
    fn spend_cpu_time(&mut self, thread: &mut ReplayThread) -> bool {
        while let (work, time @ Nanos(1..)) = thread.pending_work {
            if self.cpus.is_some() && !self.acquire_cpu(thread) {
                return false;
            }
            let spent = thread.time_slice.map_or(time, |slice| slice.min(time));
            thread.pending_work.1 = time - spent;
            thread.time_slice = thread.time_slice.map(|slice| slice - spent);
            self.host.meter.spend(thread.id, |times| work.total_in(times), spent);
            self.activity.running[work as usize] += 1;

            let end = self.now() + spent;
            if self.host.events().next_time().is_some_and(|event| event <= end) {
                thread.running = Some(work);
                self.wake(thread.id, end);
                return false;
            }
            self.advance_to(end);
            self.activity.running[work as usize] -= 1;
        }
        true
    }

    fn acquire_cpu(&mut self, thread: &mut ReplayThread) -> bool {
        if thread.time_slice == Some(Nanos::ZERO) {
            self.release_cpu(thread);
        }
        if thread.time_slice.is_none() && self.cpus.as_mut().is_some_and(|it| it.acquire(thread.id))
        {
            thread.time_slice = Some(TIME_SLICE);
        }
        thread.time_slice.is_some()
    }

    fn release_cpu(&mut self, thread: &mut ReplayThread) {
        if let Some(next) = thread.time_slice.take().and_then(|_| self.cpus.as_mut()?.release()) {
            self.threads[next].as_mut().expect("a queued thread is alive").time_slice =
                Some(TIME_SLICE);
            self.wake_now(next);
        }
    }

    fn exit(&mut self, thread: &mut ReplayThread) {
        self.release_cpu(thread);
        self.host.driver.on_thread_exit(thread.id);
        let now = self.now();
        self.host.meter.thread_ended(thread.id, now);

        let process = self.workload.metadata.process_of(thread.id);
        self.threads_left[process] -= 1;
        self.all_threads_left -= 1;
        if self.threads_left[process] == 0 {
            let joiners = self.joiners.remove(&process).unwrap_or_default();
            joiners.into_iter().for_each(|thread| self.wake_now(thread));
        }
    }

    fn post(&mut self, counter: u32, amount: u64) {
        self.counters.add(counter, amount);
        while let Some(thread) = self.counters.satisfied_waiter(counter) {
            self.unblock(thread);
        }
    }

    /// Ends a thread's wait for a counter.
    fn unblock(&mut self, id: ThreadId) {
        let now = self.now();
        let thread = self.threads[id].as_mut();
        let blocked =
            thread.and_then(|thread| thread.blocked.as_mut()).expect("a waiter is blocked");
        blocked
            .target
            .take()
            .into_iter()
            .for_each(|target| self.counters.remove_waiter(target, id));
        let BlockedState { since, timer, poll_period, stall, .. } = *blocked;

        if let Some(stall) = stall {
            self.activity.stalled[stall as usize] -= 1;
            self.host.meter.spend(id, |times| &mut times.stall, now - since);
        }
        if let Some(timer) = timer {
            self.host.events().cancel(timer);
            self.pending_wakeups -= 1;
        }
        let noticed = match poll_period {
            Nanos::ZERO => now,
            period => since + period * (now - since).0.div_ceil(period.0),
        };
        self.wake(id, noticed + self.settings.costs.wake);
    }

    /// Returns whether the thread continues immediately.
    fn begin_wait(&mut self, thread: &mut ReplayThread, wait: Wait) -> bool {
        let applies = wait_applies(wait.reason, self.settings);
        thread.skips_think = applies && wait.reason == WaitReason::Hidden;
        if !applies || self.counters.has_reached(wait.target) {
            return true;
        }
        let stall = (wait.reason == WaitReason::Storage)
            .then(|| self.metadata_stalls.get(&wait.target.counter).copied().unwrap_or_default());
        stall.into_iter().for_each(|stall| self.activity.stalled[stall as usize] += 1);
        self.counters.add_waiter(wait.target, thread.id);
        thread.blocked = Some(BlockedState {
            since: self.now(),
            target: Some(wait.target),
            timer: None,
            poll_period: self.settings.scaled(wait.poll_period),
            stall,
        });
        false
    }

    /// Returns whether the thread continues immediately.
    fn begin_sleep(&mut self, thread: &mut ReplayThread, sleep: Sleep) -> Result<bool> {
        let wakeup =
            sleep.wakeup.filter(|_| self.settings.unknown_waits != UnknownWaitMode::AsRecorded);
        let target = wakeup.and_then(|index| self.workload.waits.wakeups[index as usize]);
        if sleep.length == Nanos::ZERO || target.is_some_and(|it| self.counters.has_reached(it)) {
            return Ok(true);
        }
        match sleep_action(sleep.kind, self.settings) {
            SleepAction::Skip => Ok(true),
            SleepAction::Read => {
                let size = self.workload.metadata.block_size;
                let read =
                    MetadataIo::new(MetadataKind::AssumedRead, DeviceOffset::default(), size, None);
                self.submit_metadata_io(thread, read).map(|()| true)
            }
            SleepAction::Sleep => {
                target.into_iter().for_each(|target| self.counters.add_waiter(target, thread.id));
                let since = self.now();
                let end = since + self.settings.scaled(sleep.length) + self.settings.costs.wake;
                let timer = Some(self.wake(thread.id, end));
                thread.blocked = Some(BlockedState { since, target, timer, ..Default::default() });
                Ok(false)
            }
        }
    }

    /// The driver time of a recorded request is already part of its thread's think time. So it is added
    /// for an assumed read that happens, and subtracted for a recorded one that does not.
    fn replay_metadata_io(&mut self, thread: &mut ReplayThread, request: MetadataIo) -> Result<()> {
        let is_recorded = request.kind != MetadataKind::AssumedRead;
        if metadata_io_happens(&request, &self.workload.waits, self.settings) {
            if !is_recorded {
                thread.copy_time = self.settings.costs.driver;
            }
            self.submit_metadata_io(thread, request)?;
        } else if is_recorded {
            thread.saved_time += self.settings.costs.driver;
            request.counter.into_iter().for_each(|counter| self.post(counter, 1));
        }
        Ok(())
    }

    fn submit_metadata_io(&mut self, thread: &mut ReplayThread, request: MetadataIo) -> Result<()> {
        let step = Step::new(thread.id, Op::Metadata(request));
        let waits = self.host.issue(&step, &[], self.now(), Nanos::ZERO)?;
        if let Some(counter) = request.counter {
            let stall = if request.is_read() { StallKind::Metadata } else { StallKind::Writes };
            self.metadata_stalls.insert(counter, stall);
            if !waits {
                self.post(counter, 1);
            }
        } else if waits {
            thread.outstanding += 1;
            thread.stall = StallKind::Metadata;
        }
        Ok(())
    }

    fn unpark_preload_workers(&mut self) {
        while let Some(worker) = self.preloader.as_mut().and_then(Preloader::unpark) {
            self.wake_now(worker);
        }
    }

    fn run_preload_worker(&mut self, worker: ThreadId) -> Result<()> {
        let references = self.host.meter.references();
        while let Some(op) = self.preloader.as_mut().and_then(|it| it.next_op(worker, references)) {
            if self.host.issue(&Step::new(worker, op), &[], self.now(), Nanos::ZERO)? {
                break;
            }
        }
        Ok(())
    }
}
