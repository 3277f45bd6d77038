//! Applies steps to the page cache, and tells the policy what it is entitled to know about them.

use crate::base::{Result, format_err};
use crate::cache::{AccessResult, CacheController, SubmitOrder};
use crate::policy::{AdviceCall, CacheRequest, Policy};
use crate::workload::{
    Access, AccessFlags, Address, DisclosedHint, HintFeed, HintQueue, HintedBlocks, NextUse,
    NextUseOracle, Op, Span, Step, ThreadId, TraceMetadata,
};
use forecache_formats::{Advice, Nanos};

/// A policy, with the knowledge of the future that it was given and that must be kept up to date.
pub struct PolicyBundle<'w> {
    pub policy: Box<dyn Policy>,
    pub oracle: Option<NextUseOracle>,
    pub hints: Option<(HintFeed<'w>, HintQueue)>,
}

pub struct PolicyDriver<'w> {
    pub controller: CacheController,
    pub policy: Box<dyn Policy>,
    trace: &'w TraceMetadata,
    oracle: Option<NextUseOracle>,
    hints: Option<(HintFeed<'w>, HintQueue)>,
    /// What the current request found for each block, if the policy observes requests.
    results: Option<Vec<AccessResult>>,
    merges_with_misses: bool,
    /// With `--charge-metadata`, the blocks that the cache and the predictor tables share.
    shared_budget: Option<usize>,
    has_seen_write: bool,
}

impl<'w> PolicyDriver<'w> {
    pub fn new(
        trace: &'w TraceMetadata,
        mut controller: CacheController,
        bundle: PolicyBundle<'w>,
        preloaded: &[Span],
        charges_metadata: bool,
    ) -> Self {
        let PolicyBundle { mut policy, oracle, hints } = bundle;
        policy.start(&mut controller.cache);
        for block in preloaded.iter().flat_map(|span| span.blocks()) {
            controller.preload(&mut *policy, block);
        }
        Self {
            shared_budget: charges_metadata.then_some(controller.cache.capacity()),
            controller,
            trace,
            oracle,
            hints,
            results: policy.observes_requests().then(Vec::new),
            merges_with_misses: policy.merges_with_misses(),
            policy,
            has_seen_write: false,
        }
    }

    pub fn needs_next_uses(&self) -> bool {
        self.oracle.is_some()
    }

    /// Fails if the policy has broken the rules for naming victims.
    #[inline]
    pub fn check_victims(&mut self) -> Result<()> {
        if self.controller.has_invalid_victim() { Err(self.victim_error()) } else { Ok(()) }
    }

    #[cold]
    fn victim_error(&mut self) -> crate::base::Error {
        let unexplained =
            || format_err!(Policy, "a policy named no victim, or one that it does not hold");
        self.policy.take_error().unwrap_or_else(unexplained)
    }

    /// Does what must happen when a step is issued, even if it then has to wait for buffers.
    #[inline]
    pub fn announce(&mut self, step: &Step, next_uses: &[NextUse]) {
        if let Some(oracle) = &self.oracle {
            oracle.advance(step, next_uses, &self.trace.footprint);
        }
        if let Some(access) = step.access() {
            self.controller.grow_file(access);
        }
    }

    /// Performs a step. `think` is the thread's think time since its previous request.
    #[inline]
    pub fn perform(&mut self, step: &Step, think: Nanos) {
        self.controller.set_current_thread(step.thread);
        match step.access() {
            Some(access) => self.access(step.thread, access, think),
            None => self.perform_other(step),
        }
    }

    #[inline]
    fn access(&mut self, thread: ThreadId, access: &Access, think: Nanos) {
        let controller = &mut self.controller;
        self.has_seen_write |= access.is_write;
        if access.is_direct() {
            return controller.access_directly(&mut *self.policy, access);
        }
        let fits = access.span.count as usize <= controller.cache.capacity();
        controller.defer_misses(self.merges_with_misses && !access.is_write && fits);
        self.policy.access(&mut controller.cache, access, self.results.as_mut());

        let Some(results) = self.results.as_mut().filter(|it| !it.is_empty()) else { return };
        let request = CacheRequest {
            span: access.span,
            start: controller.cache.address(access.span.first),
            write: access.is_write,
            fault: access.flags.contains(AccessFlags::FAULT),
            executes: access.flags.contains(AccessFlags::EXECUTE),
            ends_inside: access.flags.contains(AccessFlags::PARTIAL_TAIL),
            thread,
            handle: access.handle,
            think,
            found: results,
        };
        let has_deferred_misses = controller.has_deferred_misses();
        self.policy.requested(&request, &mut controller.cache);
        results.clear();

        if has_deferred_misses {
            controller.submit_deferred_misses(access.span);
        }
        controller.cache.submit_prefetches(SubmitOrder::AsRequested);
        self.charge_metadata();
    }

    fn perform_other(&mut self, step: &Step) {
        let Self { controller, policy, .. } = self;
        let thread = step.thread;
        match step.op {
            Op::Sync(scope) => controller.sync(scope),
            Op::Resize { end, leaves_hole } => controller.resize(end, leaves_hole),
            Op::Drop(range) => controller.discard(&mut **policy, range.into()),
            Op::Preload(range) => controller.read_ahead(&mut **policy, range.into()),
            Op::Metadata(request) => controller.submit_metadata(request),
            Op::Exit => self.thread_exited(thread),
            Op::Advise { advice, range, handle } => {
                let cache = &mut controller.cache;
                policy.advised(&AdviceCall { advice, range: range.into(), thread, handle }, cache);
                cache.submit_prefetches(SubmitOrder::AsRequested);
                if let Some((feed, _)) = self.hints.as_mut().filter(|_| advice == Advice::WillNeed)
                {
                    feed.advised(thread, range.into(), cache.now());
                    self.deliver_hints(thread);
                    self.offer_prefetch();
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

    /// Takes the predictor tables out of the cache's memory, if they are charged to it.
    pub fn charge_metadata(&mut self) {
        let Some(budget) = self.shared_budget else { return };
        let tables = self.trace.blocks_in(self.policy.metadata()) as usize;
        self.controller.set_capacity(&mut *self.policy, budget.saturating_sub(tables).max(1));
    }

    pub fn has_hints(&self) -> bool {
        self.hints.is_some()
    }

    /// Stops offering prefetch opportunities, at the end of a run.
    pub fn stop_hints(&mut self) {
        self.hints = None;
    }

    /// Tells a hinted policy that a thread has the data of its requests, and what it has disclosed
    /// before its `next` step.
    pub fn thread_served(&mut self, thread: ThreadId, next: Option<&Step>) -> Result<()> {
        if let Some(((feed, _), next)) = self.hints.as_mut().zip(next) {
            feed.before(next, self.controller.cache.now())?;
        }
        self.deliver_hints(thread);
        self.policy.thread_served(thread, &self.controller.cache);
        self.offer_prefetch();
        Ok(())
    }

    fn deliver_hints(&mut self, thread: ThreadId) {
        let Some((feed, queue)) = &mut self.hints else { return };
        for DisclosedHint { blocks, kind } in feed.disclosed.drain(..) {
            match blocks {
                HintedBlocks::Blocks(span) => queue.post(thread, kind, span.blocks()),
                HintedBlocks::Range(range) => {
                    let addresses = (range.start.0..range.end.0).map(Address);
                    queue.post(
                        thread,
                        kind,
                        addresses.map(|it| self.controller.cache.block_at(it)),
                    );
                }
            }
        }
    }

    /// Gives a hinted policy an opportunity to prefetch.
    pub fn offer_prefetch(&mut self) {
        if self.has_hints() {
            self.policy.prefetch_opportunity(&mut self.controller.cache);
            self.controller.cache.submit_prefetches(SubmitOrder::AsRequested);
        }
    }

    pub fn thread_exited(&mut self, thread: ThreadId) {
        if let Some((feed, _)) = &mut self.hints {
            feed.exited(thread);
        }
        self.policy.thread_exited(thread, &self.controller.cache);
    }

    /// Returns the longest read that may take the fast path now, or `None` if none may.
    pub fn longest_fast_read(&self) -> Option<u32> {
        let is_plain = self.results.is_none() && self.oracle.is_none() && !self.has_seen_write;
        self.controller.longest_simple_read().filter(|_| is_plain)
    }

    /// Serves untimed reads through the fast path. They cover `references` blocks.
    pub fn read_fast(&mut self, reads: &[Span], references: u64) -> Result<()> {
        self.check_victims()?;
        let counts = self.policy.read_fast(&mut self.controller.cache, reads).unwrap_or_default();
        self.controller.count_reads(counts.references, counts.misses, counts.requests);
        if counts.references == references { Ok(()) } else { Err(self.victim_error()) }
    }
}
