//! Closed replay: each thread thinks, makes a call, waits for it, and thinks again.

mod counters;
mod preloader;
mod waits;

use super::{Machine, Settings, Stall, Times};
use crate::base::{DenseMap, Result};
use crate::workload::{AccessFlags, Op, ProcessId, Step, StepCursor, ThreadId, Workload};
use counters::Counters;
use forecache_formats::Nanos;
use preloader::Preloader;
use rustc_hash::{FxHashMap, FxHashSet};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use waits::Absence;

/// How long a thread keeps a processor that others want.
const QUANTUM: Nanos = Nanos(10 * Nanos::MILLISECOND.0);

/// What a thread does next. It goes through these in turn for each step.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Fetch,
    Wait,
    Drive,
    Copy,
    Prepare,
    Issue,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Work {
    Compute,
    Driver,
}

impl Work {
    fn of(self, times: &mut Times) -> &mut Nanos {
        if self == Self::Compute { &mut times.compute } else { &mut times.driver }
    }
}

struct Actor<'w> {
    id: ThreadId,
    cursor: StepCursor<'w>,
    phase: Phase,
    /// `None` after the last.
    next: Option<Step>,
    outstanding: usize,
    waiting_since: Option<Nanos>,
    /// What its latest outstanding call waits for.
    stall: Stall,
    /// Processor time that it must spend before its next phase.
    owed: (Work, Nanos),
    /// What it is doing on a processor until it is next woken.
    working: Option<Work>,
    /// What is left of its turn, if it has a processor.
    turn: Option<Nanos>,
    copying: Nanos,
    think: Nanos,
    /// The sleep or the wait for a counter that it is in.
    absence: Option<Absence>,
    /// Recorded think time that it need not spend, because what took it does not happen.
    credit: Nanos,
    /// Whether its next think time is taken to have been the wait that it has just been through.
    skips_think: bool,
}

struct Replayer<'a, 'w> {
    machine: &'a mut Machine<'w>,
    workload: &'w Workload,
    settings: &'w Settings,
    actors: DenseMap<ThreadId, Option<Box<Actor<'w>>>>,
    wakeups: BinaryHeap<Reverse<(Nanos, u64, ThreadId)>>,
    serial: u64,
    /// The serials of wake-ups that must not happen after all.
    cancelled: FxHashSet<u64>,
    counters: Counters,
    threads_left: DenseMap<ProcessId, u32>,
    joiners: BTreeMap<ProcessId, Vec<ThreadId>>,
    /// `None` if there are as many as are wanted.
    free_cpus: Option<usize>,
    run_queue: VecDeque<ThreadId>,
    /// How many threads are at each kind of [`Work`], and how many in each kind of [`Stall`].
    working: [usize; 2],
    waiting: [usize; 3],
    /// What the latest errand that posts to each counter was.
    errands: FxHashMap<u32, Stall>,
    /// The threads that have yet to end.
    living: u32,
    preloader: Option<Preloader>,
}

pub fn replay<'w>(
    machine: &mut Machine<'w>,
    workload: &'w Workload,
    settings: &'w Settings,
) -> Result<()> {
    let threads = workload.metadata.processes.iter().map(|(_, process)| process.threads);
    let mut replayer = Replayer {
        machine,
        workload,
        actors: DenseMap::default(),
        wakeups: BinaryHeap::new(),
        serial: 0,
        cancelled: FxHashSet::default(),
        counters: Counters::new(workload.waits.counters),
        threads_left: threads.collect::<Vec<_>>().into(),
        joiners: BTreeMap::new(),
        free_cpus: settings.cpus.or(workload.waits.cpus),
        settings,
        run_queue: VecDeque::new(),
        working: [0; 2],
        waiting: [0; 3],
        errands: FxHashMap::default(),
        living: 0,
        preloader: None,
    };
    for (id, thread) in workload.metadata.threads.iter() {
        match thread.start {
            // A thread that was only seen, and does nothing, must not hold up the end.
            Some(_) if workload.by_thread[id.0 as usize].is_empty() => {
                replayer.threads_left[thread.process] -= 1
            }
            Some(start) => replayer.wake(id, settings.scaled(start)),
            None => {}
        }
    }
    replayer.living = replayer.threads_left.iter().map(|(_, left)| left).sum();
    if settings.preload {
        replayer.start_preloader();
    }
    replayer.run()
}

impl<'w> Replayer<'_, 'w> {
    fn now(&self) -> Nanos {
        self.machine.now()
    }

    fn wake(&mut self, thread: ThreadId, at: Nanos) {
        self.serial += 1;
        self.wakeups.push(Reverse((at, self.serial, thread)));
    }

    #[inline]
    fn waiters(&self) -> usize {
        self.waiting.iter().sum()
    }

    fn is_worker(&self, thread: ThreadId) -> bool {
        self.preloader.as_ref().is_some_and(|preloader| preloader.has(thread))
    }

    fn next_wakeup(&self) -> Option<Nanos> {
        self.wakeups.peek().map(|Reverse((time, ..))| *time)
    }

    /// Time is stall only while some thread waits for storage and none gets anything done.
    #[inline]
    fn advance(&mut self, to: Nanos) {
        let (passed, waiting, meter) = (to - self.now(), self.waiters(), &mut self.machine.meter);
        let (wall, split) = (&mut meter.wall, &mut meter.split);
        let (part, detail) = match (self.working, waiting) {
            ([0, 0], 0) => (&mut wall.compute, &mut split.other),
            ([0, 0], _) => {
                let most = (0..3).max_by_key(|&stall| self.waiting[stall]).unwrap_or_default();
                (&mut wall.stall, &mut split.stalled[most])
            }
            ([0, _], _) => (&mut wall.driver, &mut split.computing),
            _ => (&mut wall.compute, &mut split.computing),
        };
        (*part, *detail) = (*part + passed, *detail + passed);
        self.machine.advance(to);
    }

    fn run(&mut self) -> Result<()> {
        loop {
            let wakeup = self.next_wakeup();
            let matters =
                |time: &Nanos| wakeup.map_or(self.waiters() > 0, |wakeup| *time <= wakeup);
            if self.living == 0 && self.preloader.is_some() {
                return Ok(());
            } else if let Some(time) = self.machine.next_completion().filter(matters) {
                self.advance(time);
                self.machine.complete();
                self.release_waiters();
            } else if let Some(Reverse((time, _, thread))) = self.wakeups.pop() {
                self.drop_cancelled();
                self.advance(time);
                self.resume(thread)?;
            } else if let Some(thread) = self.counters.any_waiter() {
                // Lost events can leave threads waiting for what never comes, or for each other.
                self.release(thread);
            } else if let Some((_, joiners)) = self.joiners.pop_first() {
                joiners.into_iter().for_each(|thread| self.wake(thread, self.now()));
            } else {
                return Ok(());
            }
        }
    }

    fn release_waiters(&mut self) {
        let now = self.now();
        while let Some(call) = self.machine.ended.pop() {
            if self.is_worker(call.step.thread) {
                self.worker_served(call.step.thread);
                continue;
            } else if let Op::Metadata(request) = call.step.op
                && let Some(counter) = request.counter
            {
                self.post(counter, 1);
                continue;
            }
            let thread = call.step.thread;
            let actor = self.actors[thread].as_mut().expect("a thread outlives its calls");
            actor.outstanding -= 1;
            if let Some(since) =
                actor.waiting_since.take_if(|_| may_go_on(actor.outstanding, actor.next))
            {
                self.waiting[actor.stall as usize] -= 1;
                self.machine.meter.spend(thread, |times| &mut times.stall, now - since);
                self.wake(thread, now + self.settings.costs.wake);
            }
        }
    }

    fn resume(&mut self, thread: ThreadId) -> Result<()> {
        if self.is_worker(thread) {
            self.resume_worker(thread);
            return Ok(());
        }
        let mut actor = self.actors[thread].take().unwrap_or_else(|| self.spawn(thread));
        if let Some(work) = actor.working.take() {
            self.working[work as usize] -= 1;
        }
        self.end_absence(&mut actor);
        if self.act(&mut actor)? {
            self.actors[thread] = Some(actor);
        } else {
            self.end(&mut actor);
        }
        Ok(())
    }

    fn spawn(&self, id: ThreadId) -> Box<Actor<'w>> {
        let (lane, world) = (&self.workload.by_thread[id.0 as usize], &self.workload.metadata);
        Box::new(Actor {
            id,
            cursor: lane.cursor(&world.footprint, self.machine.foresees()),
            phase: Phase::Fetch,
            next: None,
            outstanding: 0,
            waiting_since: None,
            stall: Stall::Data,
            owed: (Work::Compute, Nanos::ZERO),
            working: None,
            turn: None,
            copying: Nanos::ZERO,
            think: Nanos::ZERO,
            absence: None,
            credit: Nanos::ZERO,
            skips_think: false,
        })
    }

    /// Runs a thread until it must wait. Returns false once it has no step left.
    fn act(&mut self, actor: &mut Actor) -> Result<bool> {
        let costs = self.settings.costs.overheads();
        loop {
            if actor.owed.1.0 > 0 && !self.work(actor) {
                return Ok(true);
            }
            actor.phase = match actor.phase {
                Phase::Fetch => {
                    actor.next = actor.cursor.next_step()?;
                    Phase::Wait
                }
                Phase::Wait if !may_go_on(actor.outstanding, actor.next) => {
                    actor.waiting_since = Some(self.now());
                    self.waiting[actor.stall as usize] += 1;
                    self.leave_cpu(actor);
                    return Ok(true);
                }
                Phase::Wait if actor.copying == Nanos::ZERO && !costs.has_driver() => {
                    Phase::Prepare
                }
                Phase::Wait => Phase::Drive,
                Phase::Drive => {
                    let debt = self.machine.take_debt(actor.id);
                    actor.owed = (Work::Driver, debt);
                    Phase::Copy
                }
                Phase::Copy => {
                    actor.owed = (Work::Compute, actor.copying);
                    Phase::Prepare
                }
                Phase::Prepare => {
                    self.machine.between_steps(actor.id, actor.next.as_ref())?;
                    let Some(next) = actor.next else { return Ok(false) };
                    let mut think = self.settings.scaled(next.time);
                    if actor.credit > Nanos::ZERO || actor.skips_think {
                        let spared = if std::mem::take(&mut actor.skips_think) {
                            think
                        } else {
                            actor.credit
                        };
                        (think, actor.credit) = (think - spared, spared - think);
                    }
                    (actor.owed, actor.think) = ((Work::Compute, think), actor.think + think);
                    Phase::Issue
                }
                Phase::Issue => {
                    actor.phase = Phase::Fetch;
                    if self.issue(actor) {
                        continue;
                    }
                    self.leave_cpu(actor);
                    return Ok(true);
                }
            };
        }
    }

    /// Returns false if the thread now sleeps, or waits for another.
    #[inline]
    fn issue(&mut self, actor: &mut Actor) -> bool {
        let Some(step) = &actor.next.clone() else { return true };
        actor.copying = self.settings.costs.copying(step);
        match step.op {
            Op::Fork(child) => self.wake(child, self.now()),
            Op::Join(child) if self.threads_left[child] > 0 => {
                self.joiners.entry(child).or_default().push(actor.id);
                return false;
            }
            Op::Join(_) | Op::Exit => {}
            Op::Post { counter, amount } => self.post(counter, amount),
            Op::Await(wait) => return self.begin_wait(actor, wait),
            Op::Sleep(sleep) => return self.begin_sleep(actor, sleep),
            Op::Metadata(request) => self.run_metadata_io(actor, request),
            _ => {
                let think = if step.access().is_some() {
                    std::mem::take(&mut actor.think)
                } else {
                    Nanos::ZERO
                };
                let outstanding =
                    self.machine.issue(step, actor.cursor.next_uses(step), self.now(), think);
                if outstanding {
                    // A write to a mapped page waits for its data, like a read.
                    let reads = step.access().is_some_and(|access| {
                        !access.is_write || access.flags.contains(AccessFlags::FAULT)
                    });
                    actor.stall = if reads { Stall::Data } else { Stall::Writes };
                    actor.outstanding += 1;
                }
                self.unpark_workers();
            }
        }
        true
    }

    /// Spends what the thread owes. Returns false if something else happens before that is done.
    #[inline]
    fn work(&mut self, actor: &mut Actor) -> bool {
        while actor.owed.1.0 > 0 {
            if self.free_cpus.is_some() && !self.take_cpu(actor) {
                return false;
            }
            let (work, owed) = actor.owed;
            let slice = actor.turn.map_or(owed, |turn| turn.min(owed));
            (actor.owed.1, actor.turn) = (owed - slice, actor.turn.map(|turn| turn - slice));
            self.machine.meter.spend(actor.id, |times| work.of(times), slice);
            self.working[work as usize] += 1;
            let end = self.now() + slice;
            let interrupts = |event: Option<Nanos>| event.is_some_and(|time| time <= end);
            if interrupts(self.next_wakeup()) || interrupts(self.machine.next_completion()) {
                actor.working = Some(work);
                self.wake(actor.id, end);
                return false;
            }
            self.advance(end);
            self.working[work as usize] -= 1;
        }
        true
    }

    fn take_cpu(&mut self, actor: &mut Actor) -> bool {
        if actor.turn == Some(Nanos::ZERO) {
            self.leave_cpu(actor);
        }
        match &mut self.free_cpus {
            _ if actor.turn.is_some() => {}
            Some(free @ 1..) => (*free, actor.turn) = (*free - 1, Some(QUANTUM)),
            _ => self.run_queue.push_back(actor.id),
        }
        actor.turn.is_some()
    }

    #[inline]
    fn leave_cpu(&mut self, actor: &mut Actor) {
        if actor.turn.take().is_none() {
            return;
        }
        match self.run_queue.pop_front() {
            Some(next) => {
                self.actors[next].as_mut().expect("a queued thread is alive").turn = Some(QUANTUM);
                self.wake(next, self.now());
            }
            None => self.free_cpus = self.free_cpus.map(|free| free + 1),
        }
    }

    fn end(&mut self, actor: &mut Actor) {
        self.leave_cpu(actor);
        self.machine.exited(actor.id);
        let (process, now) = (self.workload.metadata.process_of(actor.id), self.now());
        self.machine.meter.thread_ended(actor.id, now);
        self.threads_left[process] -= 1;
        self.living -= 1;
        if self.threads_left[process] == 0 {
            let joiners = self.joiners.remove(&process).unwrap_or_default();
            joiners.into_iter().for_each(|thread| self.wake(thread, now));
        }
    }
}

#[inline]
fn may_go_on(outstanding: usize, next: Option<Step>) -> bool {
    outstanding <= next.map_or(0, |step| step.max_outstanding.into())
}
