//! Makes a [`Policy`] out of any eviction policy and, optionally, any prefetch policy.

use super::messages::{AdviceCall, CacheRequest, CacheView, Distribution, Gauges, Proposal};
use super::read_fast_path::{self, FastPathCounts};
use super::traits::{EvictionPolicy, Policy, PrefetchPolicy};
use crate::base::{Error, SavedTable, UpcomingBlock};
use crate::cache::{Cache, CacheAwareEvictor, FillReason, PrefetchResult};
use crate::workload::{Address, BlockId, Span};
use forecache_formats::{Advice, Bytes};

/// Prefetches proposals in order, until the buffers run out.
pub fn prefetch_all(policy: &mut impl Policy, wanted: &[Proposal], cache: &mut Cache) {
    let mut last = PrefetchResult::Present;
    for &Proposal { first, blocks, assume_contiguous } in wanted {
        let end = first.plus(blocks).min(first.at(cache.size_in_blocks(first.space())));
        for address in (first.0..end.0).map(Address) {
            let block = cache.block_at(address);
            last =
                cache.prefetch(policy, block, assume_contiguous && last == PrefetchResult::Started);
            if last == PrefetchResult::NoBuffer {
                return;
            }
        }
    }
}

type OptionalPrefetcher = Option<Box<dyn PrefetchPolicy>>;

/// An eviction policy of any type that is waiting to be combined with a prefetcher. Unlike a trait
/// object, it lets the compiler inline the policy's methods into the cache's loops.
pub struct BoxedEvictor(Box<dyn FnOnce(OptionalPrefetcher) -> Box<dyn Policy>>);

impl BoxedEvictor {
    pub fn new(evictor: impl EvictionPolicy + 'static) -> Self {
        Self(Box::new(|prefetcher| Box::new(Composed { evictor, prefetcher, wanted: Vec::new() })))
    }

    pub fn with(self, prefetcher: OptionalPrefetcher) -> Box<dyn Policy> {
        self.0(prefetcher)
    }
}

struct Composed<E> {
    evictor: E,
    prefetcher: OptionalPrefetcher,
    wanted: Vec<Proposal>,
}

impl<E: EvictionPolicy> Composed<E> {
    fn prefetch_wanted(&mut self, cache: &mut Cache) {
        let mut wanted = std::mem::take(&mut self.wanted);
        prefetch_all(self, &wanted, cache);
        wanted.clear();
        self.wanted = wanted;
    }
}

impl<E: EvictionPolicy> CacheAwareEvictor for Composed<E> {
    #[inline(always)]
    fn cpu_prefetch(&self, upcoming: UpcomingBlock) {
        self.evictor.cpu_prefetch(upcoming);
    }

    fn before_admit(&mut self, block: BlockId, reason: FillReason) {
        self.evictor.before_admit(block, reason);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, reason: FillReason, cache: &Cache) {
        self.evictor.note_address(block, || cache.address(block));
        self.evictor.admit(block, reason);
    }

    #[inline(always)]
    fn hit(&mut self, block: BlockId, _: &Cache) {
        self.evictor.hit(block);
    }

    fn first_use(&mut self, block: BlockId, _: &Cache) {
        self.evictor.first_use(block);
    }

    #[inline(always)]
    fn victim(&mut self, cache: &Cache) -> Option<BlockId> {
        loop {
            let victim = self.evictor.victim()?;
            let Some(prefetcher) = &mut self.prefetcher else { return Some(victim) };
            if !(cache.is_unused_prefetch(victim) && prefetcher.gives_second_chance(victim)) {
                prefetcher.evicted(victim);
                return Some(victim);
            }
            self.evictor.admit(victim, FillReason::Prefetch);
        }
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.evictor.forget(block);
        self.prefetcher.iter_mut().for_each(|prefetcher| prefetcher.evicted(block));
    }

    fn readmits_victims(&self) -> bool {
        self.evictor.readmits_victims()
    }
}

impl<E: EvictionPolicy> Policy for Composed<E> {
    fn start(&mut self, cache: &mut Cache) {
        self.prefetcher
            .iter_mut()
            .for_each(|prefetcher| prefetcher.start(&mut CacheView::new(cache)));
    }

    fn observes_requests(&self) -> bool {
        self.prefetcher.is_some()
    }

    fn requested(&mut self, request: &CacheRequest, cache: &mut Cache) {
        let Some(prefetcher) = &mut self.prefetcher else { return };
        prefetcher.requested(request, &mut CacheView::new(cache), &mut self.wanted);
        self.prefetch_wanted(cache);
    }

    fn advised(&mut self, call: &AdviceCall, cache: &mut Cache) {
        let Some(prefetcher) = &mut self.prefetcher else { return };
        if prefetcher.advised(call, cache, &mut self.wanted) && call.advice == Advice::DontNeed {
            cache.release_range(self, &call.range);
        }
        self.prefetch_wanted(cache);
    }

    fn merges_with_misses(&self) -> bool {
        self.prefetcher.as_ref().is_some_and(|prefetcher| prefetcher.merges_with_misses())
    }

    fn take_error(&mut self) -> Option<Error> {
        self.evictor.take_error()
    }

    fn needs_clock(&self) -> bool {
        self.prefetcher.as_ref().is_some_and(|prefetcher| prefetcher.needs_clock())
    }

    fn metadata_bytes(&self) -> Bytes {
        self.prefetcher.as_ref().map_or(Bytes::ZERO, |prefetcher| prefetcher.metadata_bytes())
    }

    fn reset_stats(&mut self) {
        self.prefetcher.iter_mut().for_each(|prefetcher| prefetcher.reset_stats());
    }

    fn gauges(&self, gauges: &mut Gauges) {
        self.evictor.gauges(gauges);
        self.prefetcher.iter().for_each(|prefetcher| prefetcher.gauges(gauges));
    }

    fn distributions(&self, cache: &Cache) -> Vec<Distribution> {
        self.prefetcher.iter().flat_map(|prefetcher| prefetcher.distributions(cache)).collect()
    }

    fn table(&self, cache: &Cache) -> Option<SavedTable> {
        self.prefetcher.as_ref()?.table(cache)
    }

    fn read_fast(&mut self, cache: &mut Cache, reads: &[Span]) -> Option<FastPathCounts> {
        self.prefetcher.is_none().then(|| read_fast_path::read(&mut self.evictor, cache, reads))
    }
}
