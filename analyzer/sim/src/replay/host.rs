//! The simulated machine as a replay sees it: steps go in as calls, and come back out once they have
//! stopped waiting for buffers, for I/O and for writeback.

use super::meter::{FinishedCall, Meter};
use super::policy_driver::PolicyDriver;
use crate::base::{DenseMap, Result, require};
use crate::cache::CallId;
use crate::engine::{Event, EventQueue};
use crate::workload::{NextUse, Op, Replay, SpaceId, Step, SyncScope, ThreadId};
use forecache_formats::Nanos;
use slab::Slab;
use std::collections::VecDeque;

/// How many steps ahead the state of a block is loaded into the CPU cache.
const LOOKAHEAD: usize = 8;

/// A step that has been issued.
#[derive(Clone, Copy)]
struct Call {
    step: Step,
    arrival: Nanos,
    /// The thread's think time since its previous request.
    think: Nanos,
    /// How many I/Os it is waiting for, plus one if it is throttled.
    waits: usize,
    /// Driver CPU time that open-loop replay adds to its latency.
    overhead: Nanos,
    /// Whether it was issued after the warm-up.
    is_measured: bool,
    /// For a sync: the flush that it has yet to send once its writes have completed.
    flush: Option<SyncScope>,
}

pub struct Host<'w> {
    pub driver: PolicyDriver<'w>,
    pub meter: Meter<'w>,
    /// The steps of calls that had to wait and have now finished. The replay takes them from here.
    pub finished: Vec<Step>,
    calls: Slab<Call>,
    /// Reads and writes that are waiting for buffers, and have not referenced any block yet.
    starved: VecDeque<CallId>,
    /// Whether driver CPU time is added to each call's latency, rather than spent by its thread.
    adds_overhead: bool,
    /// Files that are assumed to be cached elsewhere, so that their requests never reach this cache.
    warm_files: Option<&'w DenseMap<SpaceId, bool>>,
}

impl<'w> Host<'w> {
    pub fn new(
        driver: PolicyDriver<'w>,
        meter: Meter<'w>,
        replay: Replay,
        warm_files: Option<&'w DenseMap<SpaceId, bool>>,
    ) -> Self {
        Self {
            adds_overhead: replay == Replay::Open
                && driver.cache_ops.cache.overheads().has_io_cost(),
            driver,
            meter,
            finished: Vec::new(),
            calls: Slab::new(),
            starved: VecDeque::new(),
            warm_files,
        }
    }

    pub fn now(&self) -> Nanos {
        self.driver.cache_ops.cache.now()
    }

    pub fn events(&mut self) -> &mut EventQueue {
        self.driver.cache_ops.events()
    }

    /// Returns how many calls have been issued and have not finished.
    pub fn outstanding(&self) -> usize {
        self.calls.len()
    }

    pub fn is_buffer_starved(&self) -> bool {
        !self.starved.is_empty()
    }

    /// Loads the state of a block in one of the `later` steps into the CPU cache. It changes no result.
    pub fn cpu_prefetch(&self, later: &[Step]) {
        if let Some(access) = later.get(LOOKAHEAD).and_then(Step::access) {
            self.driver.cache_ops.cache.cpu_prefetch(&*self.driver.policy, access.span.first);
        }
    }

    /// Performs a step of an untimed run, in which nothing waits.
    #[inline]
    pub fn perform_untimed(&mut self, step: &Step, next_uses: &[NextUse]) -> Result<()> {
        self.announce(step, next_uses)?;
        self.perform(step, Nanos::ZERO);
        Ok(())
    }

    /// Starts a step that was due at `arrival`. Returns whether it has to wait, in which case it will
    /// appear in `finished`. `think` is the thread's think time since its previous request.
    #[inline]
    pub fn issue(
        &mut self,
        step: &Step,
        next_uses: &[NextUse],
        arrival: Nanos,
        think: Nanos,
    ) -> Result<bool> {
        if self.warm_files.is_some_and(|warm| self.space_of(step).is_some_and(|it| warm[it])) {
            return Ok(false);
        }
        self.announce(step, next_uses)?;
        let is_measured = self.meter.is_warm();
        let overhead = Nanos::ZERO;
        let mut call =
            Call { step: *step, arrival, think, waits: 0, overhead, is_measured, flush: None };
        let id = self.calls.vacant_key();

        let has_buffers = self.has_buffers_for(step, self.is_buffer_starved());
        if has_buffers {
            self.start(id, &mut call);
        } else {
            self.starved.push_back(id);
            self.driver.cache_ops.set_buffer_starved(true);
        }
        self.run_background_work();

        if has_buffers && call.waits == 0 {
            self.record(&call);
            return Ok(false);
        }
        self.calls.insert(call);
        Ok(true)
    }

    /// Notes that a thread has the data of its requests, and is about to prepare its `next` step.
    #[inline]
    pub fn between_steps(&mut self, thread: ThreadId, next: Option<&Step>) -> Result<()> {
        if self.driver.has_hints() {
            self.driver.on_request_done(thread, next)?;
            self.run_background_work();
        }
        Ok(())
    }

    /// Handles an event of the devices or the flusher, which has just been taken from the queue.
    pub fn on_event(&mut self, event: Event) {
        if let Event::Device(event) = event {
            self.driver.cache_ops.on_event(event);
        }
        self.complete_io();
        while let Some(id) = self.driver.cache_ops.next_unthrottled_call() {
            self.end_one_wait(id);
        }
        self.start_starved_calls();
        self.driver.offer_prefetch();
        self.run_background_work();
    }

    /// Writes everything that is dirty, waits for all I/O, and checks the bookkeeping.
    pub fn drain(&mut self) -> Result<()> {
        self.adds_overhead = false;
        self.driver.stop_hints();
        self.events().cancel_wakeups();
        self.driver.cache_ops.start_final_writeback();
        self.run_background_work();
        while let Some(event) = self.events().pop() {
            self.on_event(event);
        }

        self.driver.charge_metadata();
        self.driver.cache_ops.check_invariants()?;
        require!(self.calls.is_empty(), Policy, "a request never finished");
        Ok(())
    }

    fn space_of(&self, step: &Step) -> Option<SpaceId> {
        match step.op {
            Op::Access(access) => {
                Some(self.driver.cache_ops.cache.address(access.span.first).space())
            }
            Op::Sync(SyncScope::Space(space)) => Some(space),
            Op::Sync(SyncScope::Range { range, .. })
            | Op::Drop(range)
            | Op::Advise { range, .. }
            | Op::Preload(range) => Some(range.start.space()),
            Op::Resize { end, .. } => Some(end.space()),
            _ => None,
        }
    }

    fn has_buffers_for(&self, step: &Step, has_waiters_ahead: bool) -> bool {
        step.access().is_none_or(|it| self.driver.cache_ops.has_buffers_for(it, has_waiters_ahead))
    }

    #[inline]
    fn announce(&mut self, step: &Step, next_uses: &[NextUse]) -> Result<()> {
        self.driver.check_victims()?;
        self.meter.before_step(step.references().into(), &mut self.driver)?;
        self.driver.announce(step, next_uses);
        Ok(())
    }

    #[inline]
    fn perform(&mut self, step: &Step, think: Nanos) {
        let before = self.meter.by_process().then(|| self.driver.cache_ops.counts());
        self.driver.perform(step, think);
        if let Some(before) = before.filter(|_| step.access().is_some()) {
            self.meter.attribute(step.thread, before, self.driver.cache_ops.counts());
        }
    }

    /// Performs a call that has its buffers, and notes what it has to wait for.
    #[inline]
    fn start(&mut self, id: CallId, call: &mut Call) {
        let thread = call.step.thread;
        let dirty_or_writeback = self.driver.cache_ops.dirty_or_writeback();
        self.perform(&call.step, call.think);

        let cache_ops = &mut self.driver.cache_ops;
        call.waits = cache_ops.register_waiter(id, thread);
        match call.step.op {
            Op::Access(access) if access.is_write => {
                call.waits += usize::from(cache_ops.throttle_write(id, dirty_or_writeback));
            }
            Op::Sync(scope) if call.waits == 0 => call.waits = cache_ops.flush_device(id, scope),
            Op::Sync(scope) => call.flush = Some(scope),
            _ => {}
        }
        if self.adds_overhead {
            call.overhead = cache_ops.take_pending_cpu_time(thread);
            self.meter.spend(thread, |times| &mut times.driver, call.overhead);
        }
    }

    fn start_starved_calls(&mut self) {
        while let Some(&id) = self.starved.front()
            && self.has_buffers_for(&self.calls[id].step, false)
        {
            self.starved.pop_front();
            self.driver.cache_ops.set_buffer_starved(!self.starved.is_empty());
            let mut call = self.calls[id];
            self.start(id, &mut call);
            self.calls[id] = call;
            self.finish_if_done(id);
            self.complete_io();
        }
    }

    /// Finishes any I/O that took no time, and lets the flusher start what is due.
    fn run_background_work(&mut self) {
        if self.driver.cache_ops.has_completed_io() {
            self.complete_io();
        }
        self.driver.cache_ops.run_flusher();
    }

    fn complete_io(&mut self) {
        while let Some(id) = self.driver.cache_ops.next_woken_call(&mut *self.driver.policy) {
            self.end_one_wait(id);
        }
    }

    fn end_one_wait(&mut self, id: CallId) {
        let call = &mut self.calls[id];
        call.waits -= 1;
        if let Some(scope) = call.flush.take_if(|_| call.waits == 0) {
            call.waits = self.driver.cache_ops.flush_device(id, scope);
        }
        self.finish_if_done(id);
    }

    fn finish_if_done(&mut self, id: CallId) {
        if self.calls[id].waits == 0 {
            let call = self.calls.remove(id);
            self.record(&call);
            self.finished.push(call.step);
        }
    }

    #[inline]
    fn record(&mut self, call: &Call) {
        if call.is_measured {
            let wait = self.now() - call.arrival;
            let finished = FinishedCall { step: &call.step, wait, overhead: call.overhead };
            self.meter.record(finished, &self.driver.cache_ops.cache);
        }
    }
}
