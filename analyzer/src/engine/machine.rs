//! One cache, its policy and its disks, taking steps from whichever replay drives it.

use super::batch::Order;
use super::cache::{Cache, State};
use super::cuts::Cuts;
use super::io::{Io, Purpose};
use super::meter::Meter;
use super::throttle::Throttle;
use super::transfers::{Transfer, Transfers};
use super::{Outcome, Settings};
use crate::base::Dense;
use crate::disk::Storage;
use crate::policy::{self, Advised, Foresight, Inbox, Knowledge, Policy, Reference, Request};
use crate::workload::{
    Address, Disclosed, Distance, HintFeed, Op, SpaceId, Step, StepFlags, ThreadId, Workload,
};
use anyhow::{Result, ensure};
use forecache_formats::{Advice, Nanos};
use slab::Slab;
use std::collections::VecDeque;

/// A step that has been issued.
#[derive(Clone, Copy)]
pub struct Call {
    pub step: Step,
    pub arrival: Nanos,
    /// The thread's own time since its last request.
    think: Nanos,
    /// How many things it waits for: transfers, and room among the dirty blocks.
    waits: usize,
    /// Processor time that an open replay adds to the response.
    overhead: Nanos,
    measured: bool,
}

pub struct Machine<'w> {
    pub cache: Cache,
    policy: Box<dyn Policy>,
    pub meter: Meter<'w>,
    /// What the current request found, if the policy wants to know.
    found: Option<Vec<Reference>>,
    calls: Slab<Call>,
    /// Requests that wait for buffers, and have referenced nothing yet.
    starved: VecDeque<usize>,
    throttle: Throttle,
    /// Calls that have ended, for the replay to take.
    pub ended: Vec<Call>,
    transfer: Transfer,
    foresight: Option<Foresight>,
    hints: Option<(HintFeed<'w>, Inbox)>,
    /// In blocks, if predictor tables are to be taken out of it.
    shared_budget: Option<usize>,
    pays_at_once: bool,
    warm: Option<&'w Dense<SpaceId, bool>>,
}

impl<'w> Machine<'w> {
    pub fn new(workload: &'w Workload, run: &super::Run<'w>) -> Result<Self> {
        let (settings, world): (&Settings, _) = (run.settings, &workload.world);
        let capacity = run.capacity.min(u64::from(u32::MAX)) as usize;
        let Settings { disk, arrangement, .. } = settings;
        let storage = |device| Storage::new(disk, device, *arrangement, &world.layout.volume_sizes);
        let transfers = disk.device.as_ref().map(storage).transpose()?.map(Transfers::new);
        let cuts = Cuts::every(disk.max_transfer, world.block_size);
        let starts = transfers.iter().flat_map(|all| all.storage.arrays.volume_starts()).collect();
        let write_cuts =
            cuts.clone().across(*arrangement, starts, settings.writes.buffer.is_some());
        let io = Io::new(transfers, cuts, write_cuts);
        let mut cache = Cache::new(world.clone(), capacity, io, settings);

        let knowledge = run.policy.knowledge();
        let first_uses = workload.first_uses.as_ref().filter(|_| knowledge == Knowledge::Oracle);
        let (foresight, inbox) = (first_uses.cloned().map(Foresight::new), Inbox::default());
        let setup = policy::Setup::new(capacity, world, settings);
        let mut policy = run.policy.build(&setup, foresight.clone(), inbox.clone())?;
        policy.start(&mut cache);
        let feed = || HintFeed::new(workload, &settings.hints, settings.seed);
        let feed = (knowledge == Knowledge::Hinted).then(feed).transpose()?;
        Ok(Self {
            cache,
            found: policy.observes().then(Vec::new),
            policy,
            meter: Meter::new(workload, run),
            calls: Slab::new(),
            starved: VecDeque::new(),
            throttle: Throttle::default(),
            ended: Vec::new(),
            transfer: Transfer::default(),
            foresight,
            hints: feed.map(|feed| (feed, inbox)),
            shared_budget: settings.charge_metadata.then_some(capacity),
            warm: run.settings.warm.as_deref(),
            pays_at_once: workload.replay == crate::workload::Replay::Open,
        })
    }

    pub fn foresees(&self) -> bool {
        self.foresight.is_some()
    }

    pub fn outstanding(&self) -> usize {
        self.calls.len()
    }

    pub fn is_starved(&self) -> bool {
        !self.starved.is_empty()
    }

    /// When a disk operation next ends, or the flusher next wakes.
    #[inline]
    pub fn next_completion(&self) -> Option<Nanos> {
        let (completion, wakeup) =
            (self.cache.io.transfers.as_ref()?.storage.next_completion(), self.cache.flusher_wakes);
        completion.zip(wakeup).map(|(one, other)| one.min(other)).or(completion).or(wakeup)
    }

    /// Performs steps with no clock, so nothing waits.
    pub fn count(&mut self, mut steps: &[Step], next_uses: &mut &[Distance]) {
        let is_watched = self.found.is_some() || self.foresees() || self.meter.by_process();
        while let Some(step) = steps.split_off_first() {
            self.begin(step, next_uses.split_off(..step.references() as usize).unwrap_or_default());
            if step.is_request() {
                self.reference(step, Nanos::ZERO);
            } else {
                self.housekeep(step);
            }
            if !is_watched {
                let issued =
                    self.policy.serve_plain(&mut self.cache, &mut steps, self.meter.until_mark());
                self.meter.pass(issued);
            }
        }
    }

    /// Starts a step that was due at `arrival`. Returns whether it is still outstanding.
    #[inline]
    pub fn issue(
        &mut self,
        step: &Step,
        next_uses: &[Distance],
        arrival: Nanos,
        think: Nanos,
    ) -> bool {
        if self.warm.is_some_and(|warm| warm[self.space_of(step)]) {
            return false;
        }
        self.begin(step, next_uses);
        let (measured, overhead) = (self.meter.is_warm(), Nanos::ZERO);
        let mut call = Call { step: *step, arrival, think, waits: 0, overhead, measured };
        let key = self.calls.vacant_key();
        let is_starved = !self.has_buffers(step, !self.starved.is_empty());
        if is_starved {
            self.starved.push_back(key);
            self.cache.is_short = true;
        } else {
            self.proceed(key, &mut call);
        }
        self.flush();
        if !is_starved && call.waits == 0 {
            self.conclude(&call);
            return false;
        }
        self.calls.insert(call);
        true
    }

    /// Buffers go to requests in turn, so one that is `behind` others goes on only if it needs none.
    #[inline]
    fn has_buffers(&self, step: &Step, behind: bool) -> bool {
        let spare = if behind { 0 } else { self.cache.unpinned() };
        step.references() as usize <= spare
            || step.flags.contains(StepFlags::DIRECT)
            || self.cache.buffers_for(step.span()) <= spare
    }

    #[inline]
    fn flush(&mut self) {
        self.cache.flush(self.cache.is_short || !self.throttle.is_empty());
    }

    fn space_of(&self, step: &Step) -> SpaceId {
        if step.is_request() { self.cache.address(step.span().first) } else { step.address() }
            .space()
    }

    #[inline]
    fn begin(&mut self, step: &Step, next_uses: &[Distance]) {
        self.cache.asker = step.thread;
        self.meter.before(step, &mut self.cache, &mut *self.policy);
        if let Some(foresight) = &self.foresight {
            foresight.advance(step, next_uses, &self.cache.ids.world.footprint);
        }
        if step.flags.contains(StepFlags::GROWS) {
            let last = self.cache.address(step.span().last());
            let size = &mut self.cache.sizes[last.space()];
            *size = (*size).max(last.index() + 1);
        }
    }

    #[inline]
    fn proceed(&mut self, key: usize, call: &mut Call) {
        let unwritten = self.cache.flusher.as_ref().map_or(0, |flusher| flusher.unwritten);
        if call.step.is_request() {
            self.reference(&call.step, call.think);
        } else {
            self.housekeep(&call.step);
        }
        if call.step.op == Op::Write
            && let Some(flusher) = &self.cache.flusher
        {
            let added = flusher.unwritten.saturating_sub(unwritten);
            call.waits += usize::from(self.throttle.holds(key, added, flusher));
        }
        let io = &mut self.cache.io;
        if !io.owed[call.step.thread].is_empty() {
            io.needs.append(&mut io.owed[call.step.thread]);
        }
        if let Some(transfers) = &mut io.transfers {
            call.waits += io.needs.len();
            io.needs.drain(..).for_each(|id| transfers.get_mut(id).calls.push(key));
        }
        if self.pays_at_once && self.cache.costs().has_driver() {
            let debt = std::mem::take(&mut self.cache.debts[call.step.thread]);
            self.meter.spend(call.step.thread, |times| &mut times.driver, debt);
            call.overhead += debt;
        }
    }

    #[inline]
    fn reference(&mut self, step: &Step, think: Nanos) {
        let before = self.meter.by_process().then_some(self.cache.counts);
        if step.flags.contains(StepFlags::DIRECT) {
            self.cache.bypass(&mut *self.policy, step);
        } else {
            self.policy.serve(&mut self.cache, step, self.found.as_mut());
        }
        if self.found.as_ref().is_some_and(|found| !found.is_empty()) {
            self.tell_policy(step, think);
        }
        if let Some(before) = before {
            self.meter.attribute(step.thread, before, self.cache.counts);
        }
    }

    fn tell_policy(&mut self, step: &Step, think: Nanos) {
        let (Some(found), span) = (&mut self.found, step.span()) else { return };
        let request = Request {
            span,
            start: self.cache.address(span.first),
            write: step.op == Op::Write,
            fault: step.flags.contains(StepFlags::FAULT),
            executes: step.flags.contains(StepFlags::EXECUTE),
            thread: step.thread,
            handle: step.handle,
            think,
            found,
        };
        self.policy.requested(&request, &mut self.cache);
        found.clear();
        self.cache.end_prefetch(Order::AsAsked);
        self.charge_metadata();
    }

    fn charge_metadata(&mut self) {
        let Some(budget) = self.shared_budget else { return };
        let cache = &mut self.cache;
        let tables = cache.ids.world.blocks_in(self.policy.metadata()) as usize;
        cache.capacity = budget.saturating_sub(tables).max(1);
        while cache.resident > cache.capacity.max(cache.pinned()) {
            cache.evict_one(&mut *self.policy);
        }
        cache.end_prefetch(Order::AsAsked);
    }

    fn housekeep(&mut self, step: &Step) {
        let (cache, policy, address) = (&mut self.cache, &mut *self.policy, step.address());
        match step.op {
            Op::Sync => cache.sync(address.space()),
            Op::Resize => cache.sizes[address.space()] = address.index(),
            Op::Drop => cache.drop_range(policy, &step.range()),
            Op::Advise => {
                let advice = Advice::ALL[usize::from(step.detail)];
                let (range, thread, handle) = (step.range(), step.thread, step.handle);
                policy.advised(&Advised { advice, range, thread, handle }, cache);
                cache.end_prefetch(Order::AsAsked);
                if let Some((feed, _)) = self.hints.as_mut().filter(|_| advice == Advice::WillNeed)
                {
                    feed.advised(step, cache.now);
                    self.deliver_hints(step.thread);
                    self.offer();
                }
            }
            Op::Exit => self.exited(step.thread),
            Op::Read | Op::Write | Op::Fork | Op::Join => {}
        }
    }

    #[inline]
    fn conclude(&mut self, call: &Call) {
        if call.measured {
            let copying = self.cache.costs().copying(&call.step);
            let added = if self.pays_at_once { call.overhead + copying } else { Nanos::ZERO };
            self.meter.respond(&call.step, self.cache.now - call.arrival, added, &self.cache);
        }
    }

    /// Does what [`Machine::next_completion`] announced. The clock must have been moved on to it.
    pub fn complete(&mut self) {
        let now = self.cache.now;
        let transfers = self.cache.io.transfers.as_mut();
        transfers.into_iter().for_each(|transfers| transfers.complete(now));
        while (self.cache.io.transfers.as_mut())
            .is_some_and(|all| all.take_ended(&mut self.transfer, now))
        {
            self.cache.land(&mut *self.policy, &self.transfer);
            while let Some(key) = self.transfer.calls.pop() {
                self.calls[key].waits -= 1;
                self.end_if_done(key);
            }
        }
        while let Some(key) =
            self.cache.flusher.as_ref().and_then(|flusher| self.throttle.release(flusher))
        {
            self.calls[key].waits -= 1;
            self.end_if_done(key);
        }
        while let Some(&key) = self.starved.front()
            && self.has_buffers(&self.calls[key].step, false)
        {
            self.starved.pop_front();
            let mut call = self.calls[key];
            (self.cache.asker, self.cache.is_short) = (call.step.thread, !self.starved.is_empty());
            self.proceed(key, &mut call);
            self.calls[key] = call;
            self.end_if_done(key);
        }
        self.offer();
        self.flush();
    }

    fn end_if_done(&mut self, key: usize) {
        if self.calls[key].waits == 0 {
            let call = self.calls.remove(key);
            self.conclude(&call);
            self.ended.push(call);
        }
    }

    /// The thread has the data of its requests, and is about to prepare `next`.
    #[inline]
    pub fn between_steps(&mut self, thread: ThreadId, next: Option<&Step>) -> Result<()> {
        let Some((feed, _)) = &mut self.hints else { return Ok(()) };
        if let Some(next) = next {
            feed.before(next, self.cache.now)?;
        }
        self.deliver_hints(thread);
        self.policy.served(thread, &mut self.cache);
        self.offer();
        self.flush();
        Ok(())
    }

    fn deliver_hints(&mut self, thread: ThreadId) {
        let Some((feed, inbox)) = &mut self.hints else { return };
        for disclosed in feed.disclosed.drain(..) {
            match disclosed {
                Disclosed::Blocks(span) => inbox.post(thread, span.blocks()),
                Disclosed::Range(range) => {
                    let addresses = (range.start.0..range.end.0).map(Address);
                    inbox.post(thread, addresses.map(|address| self.cache.block_at(address)));
                }
            }
        }
    }

    #[inline]
    fn offer(&mut self) {
        if self.hints.is_some() {
            self.policy.opportunity(&mut self.cache);
            self.cache.end_prefetch(Order::AsAsked);
        }
    }

    pub fn exited(&mut self, thread: ThreadId) {
        if let Some((feed, _)) = &mut self.hints {
            feed.exited(thread);
        }
        self.policy.exited(thread, &mut self.cache);
    }

    /// Stops the clock, writes what is dirty, and checks the books.
    pub fn finish(mut self) -> Result<Outcome> {
        let mut outcome = self.meter.stop(&self.cache, &*self.policy);
        (self.hints, self.pays_at_once) = (None, false);
        let stopped = self.cache.now;
        for space in 0..self.cache.maybe_dirty.len() {
            self.cache.clean(SpaceId(space as u32));
        }
        self.cache.send(Purpose::Demand);
        self.cache.io.needs.clear();
        self.flush();
        while let Some(time) = self.next_completion() {
            self.cache.now = time;
            self.complete();
        }
        self.charge_metadata();
        self.cache.check()?;
        ensure!(self.calls.is_empty(), "a request never ended");
        ensure!(self.cache.counts.references() == self.meter.references(), "references were lost");
        (outcome.counts, outcome.traffic) = (self.cache.counts, self.cache.io.traffic);
        outcome.prefetch_resident = self.cache.count(State::UNREAD);
        if let (Some(timing), Some(transfers)) = (&mut outcome.timing, &self.cache.io.transfers) {
            (timing.drain, timing.wrapped) = (self.cache.now - stopped, transfers.storage.wrapped);
        }
        Ok(outcome)
    }
}
