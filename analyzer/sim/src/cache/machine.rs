//! One cache, its policy and its disks, taking steps from whichever replay drives it.

use super::cuts::Cuts;
use super::io::{Io, Purpose};
use super::throttle::Throttle;
use super::transfers::{Transfer, Transfers};
use super::{
    Advised, Cache, Monitor, Order, Overheads, Policy, Probe, Reference, Request, WritePolicy,
};
use crate::base::{DenseMap, Result, require};
use crate::disk::{Arrangement, Model, Storage};
use crate::workload::{
    Access, AccessFlags, HintFeed, HintQueue, NextUse, NextUseOracle, Op, Replay, SpaceId, Span,
    Step, SyncScope, ThreadId, Workload,
};
use forecache_formats::{Advice, Nanos};
use slab::Slab;
use std::collections::VecDeque;

/// What a machine is made of, apart from its policy.
#[derive(Clone, Copy)]
pub struct Config<'a, 'w> {
    /// The size of the cache in blocks.
    pub capacity: usize,
    pub disk: &'a Model,
    pub arrangement: Arrangement,
    pub writes: &'a WritePolicy,
    pub overheads: Overheads,
    /// Whether predictor tables are taken out of the cache.
    pub charge_metadata: bool,
    /// Files that are taken to be cached elsewhere, so that their requests never reach this cache.
    pub warm: Option<&'w DenseMap<SpaceId, bool>>,
    /// The blocks that are in the cache at the start. If they do not fit, the policy chooses.
    pub preloaded: &'a [Span],
}

/// A policy, with the ways to the future that it was given and that the machine must keep up.
pub struct Steering<'w> {
    pub policy: Box<dyn Policy>,
    pub foresight: Option<NextUseOracle>,
    pub hints: Option<(HintFeed<'w>, HintQueue)>,
}

/// A step that has been issued.
#[derive(Clone, Copy)]
pub struct Call {
    pub step: Step,
    pub arrival: Nanos,
    /// The thread's own time since its last request.
    pub(super) think: Nanos,
    /// How many things it waits for: transfers, and room among the dirty blocks.
    pub(super) waits: usize,
    /// Processor time that an open replay adds to the response.
    pub overhead: Nanos,
    pub(super) measured: bool,
}

pub struct Machine<'w, M> {
    pub(super) cache: Cache,
    pub(super) policy: Box<dyn Policy>,
    pub meter: M,
    /// What the current request found, if the policy wants to know.
    found: Option<Vec<Reference>>,
    /// Whether misses go to the disks together with what the policy then prefetches.
    joins_misses: bool,
    pub(super) calls: Slab<Call>,
    /// Requests that wait for buffers, and have referenced nothing yet.
    starved: VecDeque<usize>,
    throttle: Throttle,
    /// Calls that have ended, for the replay to take.
    pub ended: Vec<Call>,
    transfer: Transfer,
    foresight: Option<NextUseOracle>,
    pub(super) hints: Option<(HintFeed<'w>, HintQueue)>,
    /// In blocks, if predictor tables are to be taken out of it.
    shared_budget: Option<usize>,
    pays_at_once: bool,
    /// Whether the policy only evicts, and nothing watches or charges single requests.
    pub(super) is_plain: bool,
    warm: Option<&'w DenseMap<SpaceId, bool>>,
}

impl<'w, M: Monitor> Machine<'w, M> {
    pub fn new(
        workload: &Workload,
        config: &Config<'_, 'w>,
        steering: Steering<'w>,
        meter: M,
    ) -> Result<Self> {
        let (Config { disk, arrangement, .. }, world) = (config, &workload.metadata);
        let storage = |device| Storage::new(disk, device, *arrangement, &world.layout.volume_sizes);
        let transfers = disk.device.as_ref().map(storage).transpose()?.map(Transfers::new);
        let cuts = Cuts::every(disk.max_transfer, world.block_size);
        let starts = transfers.iter().flat_map(|all| all.storage.arrays.volume_starts()).collect();
        let write_cuts = cuts.clone().across(*arrangement, starts, config.writes.buffer.is_some());
        let io = Io::new(transfers, cuts, write_cuts);
        let mut cache = Cache::new(world.clone(), io, config);
        let Steering { mut policy, foresight, hints } = steering;
        policy.start(&mut cache);
        config
            .preloaded
            .iter()
            .flat_map(|span| span.blocks())
            .for_each(|block| cache.preload(&mut *policy, block));
        let is_watched =
            policy.observes() || foresight.is_some() || hints.is_some() || meter.by_process();
        Ok(Self {
            is_plain: !is_watched && config.warm.is_none() && !config.overheads.has_driver(),
            cache,
            found: policy.observes().then(Vec::new),
            joins_misses: policy.joins_misses(),
            policy,
            meter,
            calls: Slab::new(),
            starved: VecDeque::new(),
            throttle: Throttle::default(),
            ended: Vec::new(),
            transfer: Transfer::default(),
            foresight,
            hints,
            shared_budget: config.charge_metadata.then_some(config.capacity),
            warm: config.warm,
            pays_at_once: workload.replay == Replay::Open,
        })
    }

    #[inline]
    pub fn now(&self) -> Nanos {
        self.cache.now
    }

    /// Moves the clock on. It must not pass [`Machine::next_completion`].
    #[inline]
    pub fn advance(&mut self, to: Nanos) {
        self.cache.now = to;
    }

    /// Returns the driver time that a thread has caused since it was last asked for.
    #[inline]
    pub fn take_debt(&mut self, thread: ThreadId) -> Nanos {
        std::mem::take(&mut self.cache.debts[thread])
    }

    /// Gets the processor's caches ready for the steps that come next. It changes nothing.
    #[inline]
    pub fn cpu_prefetch(&self, later: &[Step]) {
        self.policy.get_ready(&self.cache, later);
    }

    pub fn probe(&mut self) -> (&mut M, Probe<'_>) {
        (&mut self.meter, Probe { cache: &mut self.cache, policy: &mut *self.policy })
    }

    /// From now on, metadata that has been read once is cached.
    pub fn share_metadata(&mut self) {
        self.cache.io.shared_metadata = Some(Default::default());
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
    pub fn count(&mut self, mut steps: &[Step], next_uses: &mut &[NextUse]) {
        let is_watched = self.found.is_some() || self.foresees() || self.meter.by_process();
        let mut reads = Vec::new();
        while let Some(step) = steps.split_off_first() {
            self.cpu_prefetch(steps);
            self.begin(step, next_uses.split_off(..step.references() as usize).unwrap_or_default());
            if let Some(access) = step.access() {
                self.reference(step.thread, access, Nanos::ZERO);
            } else {
                self.housekeep(step);
            }
            if self.takes_reads() {
                let longest = self.cache.longest_run();
                let plain = |step: &Step| {
                    let grows = step.access()?.flags.contains(AccessFlags::GROWS);
                    step.cached_read().filter(|span| !grows && span.count <= longest)
                };
                reads.clear();
                reads.extend(steps.iter().map_while(plain));
                steps = &steps[self.count_reads(&reads, false)..];
            } else if !is_watched {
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
        next_uses: &[NextUse],
        arrival: Nanos,
        think: Nanos,
    ) -> bool {
        if self.warm.is_some_and(|warm| self.space_of(step).is_some_and(|space| warm[space])) {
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
        step.access().is_none_or(|access| {
            access.span.count as usize <= spare
                || access.is_direct()
                || self.cache.buffers_for(access.span) <= spare
        })
    }

    #[inline]
    pub(super) fn flush(&mut self) {
        self.cache.flush(self.cache.is_short || !self.throttle.is_empty());
    }

    fn space_of(&self, step: &Step) -> Option<SpaceId> {
        match step.op {
            Op::Access(access) => Some(self.cache.address(access.span.first).space()),
            Op::Sync(SyncScope::Space(space)) => Some(space),
            Op::Sync(SyncScope::Range { range, .. })
            | Op::Drop(range)
            | Op::Advise { range, .. }
            | Op::Preload(range) => Some(range.start.space()),
            Op::Resize { end, .. } => Some(end.space()),
            Op::Sync(_) | Op::Metadata(_) => None,
            // These concern no file. Open-loop replay skips them if the first space is warm.
            Op::Fork(_)
            | Op::Join(_)
            | Op::Exit
            | Op::Post { .. }
            | Op::Await(_)
            | Op::Sleep(_) => Some(SpaceId(0)),
        }
    }

    #[inline]
    fn begin(&mut self, step: &Step, next_uses: &[NextUse]) {
        self.cache.asker = step.thread;
        let (meter, probe) = self.probe();
        meter.before(step, probe);
        if let Some(foresight) = &self.foresight {
            foresight.advance(step, next_uses, &self.cache.ids.world.footprint);
        }
        if let Some(access) = step.access()
            && access.flags.contains(AccessFlags::GROWS)
        {
            let last = self.cache.address(access.span.last());
            if last.index() >= self.cache.sizes[last.space()] {
                self.cache.resize(last.plus(1), access.flags.contains(AccessFlags::LEAVES_HOLE));
            }
        }
    }

    #[inline]
    fn proceed(&mut self, key: usize, call: &mut Call) {
        let unwritten = self.cache.flusher.as_ref().map_or(0, |flusher| flusher.unwritten);
        if let Some(access) = call.step.access() {
            self.reference(call.step.thread, access, call.think);
        } else {
            self.housekeep(&call.step);
        }
        if call.step.access().is_some_and(|access| access.is_write)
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
        if self.pays_at_once && self.cache.overheads().has_driver() {
            let debt = self.take_debt(call.step.thread);
            self.meter.drove(call.step.thread, debt);
            call.overhead += debt;
        }
    }

    #[inline]
    fn reference(&mut self, thread: ThreadId, access: &Access, think: Nanos) {
        let before = self.meter.by_process().then_some(self.cache.counts);
        if access.is_direct() {
            self.cache.bypass(&mut *self.policy, access);
        } else {
            self.cache.holds_misses = self.joins_misses
                && !access.is_write
                && access.span.count as usize <= self.cache.capacity;
            self.policy.serve(&mut self.cache, access, self.found.as_mut());
        }
        if self.found.as_ref().is_some_and(|found| !found.is_empty()) {
            self.tell_policy(thread, access, think);
        }
        if let Some(before) = before {
            self.meter.attribute(thread, before, self.cache.counts);
        }
    }

    fn tell_policy(&mut self, thread: ThreadId, access: &Access, think: Nanos) {
        let (Some(found), span) = (&mut self.found, access.span) else { return };
        let request = Request {
            span,
            start: self.cache.address(span.first),
            write: access.is_write,
            fault: access.flags.contains(AccessFlags::FAULT),
            executes: access.flags.contains(AccessFlags::EXECUTE),
            ends_inside: access.flags.contains(AccessFlags::PARTIAL_TAIL),
            thread,
            handle: access.handle,
            think,
            found,
        };
        let has_misses = self.cache.holds_misses && !self.cache.io.reads.is_empty();
        self.policy.requested(&request, &mut self.cache);
        found.clear();
        if has_misses {
            self.cache.end_window(span);
        }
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
        let (cache, policy) = (&mut self.cache, &mut *self.policy);
        match step.op {
            Op::Sync(scope) => cache.sync(scope),
            Op::Resize { end, leaves_hole } => cache.resize(end, leaves_hole),
            Op::Drop(range) => cache.drop_range(policy, &range.into()),
            Op::Advise { advice, range, handle } => {
                let thread = step.thread;
                policy.advised(&Advised { advice, range: range.into(), thread, handle }, cache);
                cache.end_prefetch(Order::AsAsked);
                if let Some((feed, _)) = self.hints.as_mut().filter(|_| advice == Advice::WillNeed)
                {
                    feed.advised(thread, range.into(), cache.now);
                    self.deliver_hints(step.thread);
                    self.offer();
                }
            }
            Op::Preload(range) => cache.fetch_ahead(policy, &range.into()),
            Op::Exit => self.exited(step.thread),
            Op::Metadata(request) => {
                // A write buffer takes what must be made safe at once.
                if cache.write_buffer.is_none() || request.is_read() {
                    cache.io.run_metadata_io(request, cache.now);
                }
            }
            Op::Access(_)
            | Op::Fork(_)
            | Op::Join(_)
            | Op::Post { .. }
            | Op::Await(_)
            | Op::Sleep(_) => {}
        }
    }

    #[inline]
    pub(super) fn conclude(&mut self, call: &Call) {
        if call.measured {
            let (meter, probe) = self.probe();
            meter.ended(call, probe);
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

    /// Writes what is dirty, waits for all that is in flight, and checks the books.
    pub fn drain(&mut self) -> Result<()> {
        (self.hints, self.pays_at_once) = (None, false);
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
        require!(self.calls.is_empty(), Policy, "a request never ended");
        Ok(())
    }
}
