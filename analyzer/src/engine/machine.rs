//! One cache, its policy and its disks, taking steps from whichever replay drives it.

use super::batch::Order;
use super::cache::{Cache, State};
use super::io::{Io, Purpose};
use super::meter::Meter;
use super::transfers::{Transfer, Transfers};
use super::{Outcome, Settings};
use crate::block::{Address, Dense, SpaceId, Span, ThreadId};
use crate::disk::Storage;
use crate::policy::{self, Advised, Foresight, Inbox, Knowledge, Policy, Reference, Request};
use crate::workload::{Disclosed, Distance, HintFeed, Op, Step, StepFlags, Workload};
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
    /// Its blocks that have not been referenced yet, for want of a buffer.
    rest: Span,
    transfers: usize,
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
    starved: VecDeque<usize>,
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
        let most_blocks = (disk.max_transfer.0 / world.block_size.0).clamp(1, u32::MAX.into());
        let io = Io::new(transfers, most_blocks as u32);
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

    #[inline]
    pub fn next_completion(&self) -> Option<Nanos> {
        self.cache.io.transfers.as_ref()?.storage.next_completion()
    }

    /// Performs steps with no clock, so nothing waits.
    pub fn count(&mut self, mut steps: &[Step], next_uses: &mut &[Distance]) {
        let is_watched = self.found.is_some() || self.foresees() || self.meter.by_process();
        while let Some(step) = steps.split_off_first() {
            self.begin(step, next_uses.split_off(..step.references() as usize).unwrap_or_default());
            if step.is_request() {
                self.reference(step, step.span(), Nanos::ZERO);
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
        let rest = Span { count: step.references(), ..step.span() };
        let mut call = Call { step: *step, arrival, think, rest, transfers: 0, overhead, measured };
        if !step.is_request() {
            self.housekeep(step);
        }
        let key = self.calls.vacant_key();
        self.proceed(key, &mut call);
        if call.rest.count > 0 {
            self.starved.push_back(key);
        } else if call.transfers == 0 {
            self.conclude(&call);
            return false;
        }
        self.calls.insert(call);
        true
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
        if call.rest.count > 0 {
            let done = self.reference(&call.step, call.rest, std::mem::take(&mut call.think));
            call.rest.take(done);
        }
        let io = &mut self.cache.io;
        if let Some(transfers) = &mut io.transfers {
            call.transfers += io.needs.len();
            io.needs.drain(..).for_each(|id| transfers.add_call(id, key));
        }
        if self.pays_at_once && self.cache.costs().has_driver() {
            let debt = std::mem::take(&mut self.cache.debts[call.step.thread]);
            self.meter.spend(call.step.thread, |times| &mut times.driver, debt);
            call.overhead += debt;
        }
    }

    /// Returns how many blocks of `rest` found a buffer.
    #[inline]
    fn reference(&mut self, step: &Step, rest: Span, think: Nanos) -> u32 {
        let before = self.meter.by_process().then_some(self.cache.counts);
        let done = if step.flags.contains(StepFlags::DIRECT) {
            self.cache.bypass(&mut *self.policy, step);
            rest.count
        } else {
            self.policy.serve(&mut self.cache, step, rest, self.found.as_mut())
        };
        if self.found.as_ref().is_some_and(|found| !found.is_empty()) {
            self.tell_policy(step, Span { count: done, ..rest }, think);
        }
        if let Some(before) = before {
            self.meter.attribute(step.thread, before, self.cache.counts);
        }
        done
    }

    fn tell_policy(&mut self, step: &Step, span: Span, think: Nanos) {
        let Some(found) = &mut self.found else { return };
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
        while cache.resident > cache.capacity.max(cache.in_flight) {
            cache.evict_one(&mut *self.policy);
        }
        cache.end_prefetch(Order::AsAsked);
    }

    fn housekeep(&mut self, step: &Step) {
        let (cache, policy, address) = (&mut self.cache, &mut *self.policy, step.address());
        match step.op {
            Op::Sync => {
                cache.clean(address.space());
                cache.send(Purpose::Demand);
            }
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
            self.meter.respond(&call.step, self.cache.now - call.arrival, added);
        }
    }

    /// Ends the earliest disk operation. The clock must have been moved on to it.
    pub fn complete(&mut self) {
        let now = self.cache.now;
        let transfers = self.cache.io.transfers.as_mut();
        transfers.into_iter().for_each(|transfers| transfers.complete(now));
        while (self.cache.io.transfers.as_mut())
            .is_some_and(|all| all.take_ended(&mut self.transfer, now))
        {
            self.cache.land(&mut *self.policy, &self.transfer);
            while let Some(key) = self.transfer.calls.pop() {
                self.calls[key].transfers -= 1;
                self.end_if_done(key);
            }
        }
        while let Some(&key) = self.starved.front().filter(|_| self.cache.has_buffer()) {
            let mut call = self.calls[key];
            self.cache.asker = call.step.thread;
            self.proceed(key, &mut call);
            self.calls[key] = call;
            if call.rest.count == 0 {
                self.starved.pop_front();
                self.end_if_done(key);
            }
        }
        self.offer();
    }

    fn end_if_done(&mut self, key: usize) {
        if self.calls[key].transfers == 0 && self.calls[key].rest.count == 0 {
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
