//! Applies steps to the page cache, and tells the policy what it is entitled to know about them.

use crate::base::{Result, format_err};
use crate::cache::{AccessResult, CacheOps, SubmitOrder};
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
    pub cache_ops: CacheOps,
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
        mut cache_ops: CacheOps,
        bundle: PolicyBundle<'w>,
        initially_cached: &[Span],
        charges_metadata: bool,
    ) -> Self {
        let PolicyBundle { mut policy, oracle, hints } = bundle;
        policy.start(&mut cache_ops.cache);
        for block in initially_cached.iter().flat_map(|span| span.blocks()) {
            cache_ops.insert_initial(&mut *policy, block);
        }
        Self {
            shared_budget: charges_metadata.then_some(cache_ops.cache.capacity()),
            cache_ops,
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
        if self.cache_ops.has_invalid_victim() { Err(self.victim_error()) } else { Ok(()) }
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
            self.cache_ops.grow_file(access);
        }
    }

    /// Performs a step. `think` is the thread's think time since its previous request.
    #[inline]
    pub fn perform(&mut self, step: &Step, think: Nanos) {
        self.cache_ops.set_current_thread(step.thread);
        match step.access() {
            Some(access) => self.access(step.thread, access, think),
            None => self.perform_other(step),
        }
    }

    #[inline]
    fn access(&mut self, thread: ThreadId, access: &Access, think: Nanos) {
        let cache_ops = &mut self.cache_ops;
        self.has_seen_write |= access.is_write;
        if access.is_direct() {
            return cache_ops.access_directly(&mut *self.policy, access);
        }
        let fits = access.span.count as usize <= cache_ops.cache.capacity();
        cache_ops.defer_misses(self.merges_with_misses && !access.is_write && fits);
        self.policy.access(&mut cache_ops.cache, access, self.results.as_mut());

        let Some(results) = self.results.as_mut().filter(|it| !it.is_empty()) else { return };
        let request = CacheRequest {
            span: access.span,
            start: cache_ops.cache.address(access.span.first),
            write: access.is_write,
            fault: access.flags.contains(AccessFlags::FAULT),
            executes: access.flags.contains(AccessFlags::EXECUTE),
            ends_inside: access.flags.contains(AccessFlags::PARTIAL_TAIL),
            thread,
            handle: access.handle,
            think,
            found: results,
        };
        let has_deferred_misses = cache_ops.has_deferred_misses();
        self.policy.requested(&request, &mut cache_ops.cache);
        results.clear();

        if has_deferred_misses {
            cache_ops.submit_deferred_misses(access.span);
        }
        cache_ops.cache.submit_prefetches(SubmitOrder::AsRequested);
        self.charge_metadata();
    }

    fn perform_other(&mut self, step: &Step) {
        let Self { cache_ops, policy, .. } = self;
        let thread = step.thread;
        match step.op {
            Op::Sync(scope) => cache_ops.sync(scope),
            Op::Resize { end, leaves_hole } => cache_ops.resize(end, leaves_hole),
            Op::Drop(range) => cache_ops.discard(&mut **policy, range.into()),
            Op::Preload(range) => cache_ops.preload_range(&mut **policy, range.into()),
            Op::Metadata(request) => cache_ops.submit_metadata(request),
            Op::Exit => self.on_thread_exit(thread),
            Op::Advise { advice, range, handle } => {
                let cache = &mut cache_ops.cache;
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
        let tables = self.trace.blocks_in(self.policy.metadata_bytes()) as usize;
        self.cache_ops.set_capacity(&mut *self.policy, budget.saturating_sub(tables).max(1));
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
    pub fn on_request_done(&mut self, thread: ThreadId, next: Option<&Step>) -> Result<()> {
        if let Some(((feed, _), next)) = self.hints.as_mut().zip(next) {
            feed.before(next, self.cache_ops.cache.now())?;
        }
        self.deliver_hints(thread);
        self.policy.on_request_done(thread, &self.cache_ops.cache);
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
                    queue.post(thread, kind, addresses.map(|it| self.cache_ops.cache.block_at(it)));
                }
            }
        }
    }

    /// Gives a hinted policy an opportunity to prefetch.
    pub fn offer_prefetch(&mut self) {
        if self.has_hints() {
            self.policy.prefetch_opportunity(&mut self.cache_ops.cache);
            self.cache_ops.cache.submit_prefetches(SubmitOrder::AsRequested);
        }
    }

    pub fn on_thread_exit(&mut self, thread: ThreadId) {
        if let Some((feed, _)) = &mut self.hints {
            feed.exited(thread);
        }
        self.policy.on_thread_exit(thread, &self.cache_ops.cache);
    }

    /// Returns the longest read that may take the fast path now, or `None` if none may.
    pub fn longest_fast_read(&self) -> Option<u32> {
        let is_plain = self.results.is_none() && self.oracle.is_none() && !self.has_seen_write;
        self.cache_ops.max_unsplit_read_blocks().filter(|_| is_plain)
    }

    /// Serves untimed reads through the fast path. They cover `references` blocks.
    pub fn read_fast(&mut self, reads: &[Span], references: u64) -> Result<()> {
        self.check_victims()?;
        let counts = self.policy.read_fast(&mut self.cache_ops.cache, reads).unwrap_or_default();
        self.cache_ops.count_reads(counts.references, counts.misses, counts.requests);
        if counts.references == references { Ok(()) } else { Err(self.victim_error()) }
    }
}
