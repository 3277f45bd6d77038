//! Any evictor with any prefetcher, or with none.

use super::plain::Plain;
use super::{
    Advised, Arrival, Cache, Distribution, Evictor, Fetch, Gauges, Holder, Inspect, Policy,
    Prefetcher, Proposal, Request,
};
use crate::base::SavedTable;
use crate::base::UpcomingBlock;
use crate::workload::{Address, BlockId};
use forecache_formats::{Advice, Bytes};

/// Fetches proposals in order, until the buffers run out.
pub fn fetch(policy: &mut impl Policy, wanted: &[Proposal], cache: &mut Cache) {
    let mut last = Fetch::Present;
    for &Proposal { first, blocks, chained } in wanted {
        let end = first.plus(blocks).min(first.at(cache.length_of(first.space())));
        for address in (first.0..end.0).map(Address) {
            let block = cache.block_at(address);
            last = cache.prefetch(policy, block, chained && last == Fetch::Started);
            if last == Fetch::NoBuffer {
                return;
            }
        }
    }
}

/// Lets the registry pair a boxed evictor with a prefetcher, yet inline the evictor's calls.
pub trait Compose {
    fn with(self: Box<Self>, prefetcher: Option<Box<dyn Prefetcher>>) -> Box<dyn Policy>;
}

impl<E: Evictor + 'static> Compose for E {
    fn with(self: Box<Self>, prefetcher: Option<Box<dyn Prefetcher>>) -> Box<dyn Policy> {
        Box::new(Composed { evictor: *self, prefetcher, wanted: Vec::new() })
    }
}

struct Composed<E> {
    evictor: E,
    prefetcher: Option<Box<dyn Prefetcher>>,
    wanted: Vec<Proposal>,
}

impl<E: Evictor> Composed<E> {
    fn fetch_wanted(&mut self, cache: &mut Cache) {
        let mut wanted = std::mem::take(&mut self.wanted);
        fetch(self, &wanted, cache);
        wanted.clear();
        self.wanted = wanted;
    }
}

impl<E: Evictor> Holder for Composed<E> {
    #[inline(always)]
    fn cpu_prefetch(&self, soon: UpcomingBlock) {
        self.evictor.cpu_prefetch(soon);
    }

    #[inline]
    fn expect(&mut self, block: BlockId, arrival: Arrival) {
        self.evictor.expect(block, arrival);
    }

    #[inline(always)]
    fn admit(&mut self, block: BlockId, arrival: Arrival, cache: &Cache) {
        self.evictor.locate(block, || cache.address(block));
        self.evictor.admit(block, arrival);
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
            if !(cache.is_unread(victim) && prefetcher.spares(victim)) {
                prefetcher.evicted(victim);
                return Some(victim);
            }
            self.evictor.admit(victim, Arrival::Prefetch);
        }
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.evictor.forget(block);
        self.prefetcher.iter_mut().for_each(|prefetcher| prefetcher.evicted(block));
    }

    fn reconsiders(&self) -> bool {
        self.evictor.reconsiders()
    }
}

impl<E: Evictor> Policy for Composed<E> {
    fn start(&mut self, cache: &mut Cache) {
        self.prefetcher.iter_mut().for_each(|prefetcher| prefetcher.start(&mut cache.lookup()));
    }

    fn observes(&self) -> bool {
        self.prefetcher.is_some()
    }

    fn plain(&mut self) -> Option<&mut dyn Plain> {
        if self.prefetcher.is_none() { Some(&mut self.evictor) } else { None }
    }

    fn joins_misses(&self) -> bool {
        self.prefetcher.as_ref().is_some_and(|prefetcher| prefetcher.joins_misses())
    }

    fn requested(&mut self, request: &Request, cache: &mut Cache) {
        let Some(prefetcher) = &mut self.prefetcher else { return };
        prefetcher.requested(request, &mut cache.lookup(), &mut self.wanted);
        self.fetch_wanted(cache);
    }

    fn advised(&mut self, advised: &Advised, cache: &mut Cache) {
        let Some(prefetcher) = &mut self.prefetcher else { return };
        if prefetcher.advised(advised, cache, &mut self.wanted)
            && advised.advice == Advice::DontNeed
        {
            cache.release_range(self, &advised.range);
        }
        self.fetch_wanted(cache);
    }
}

impl<E: Evictor> Inspect for Composed<E> {
    fn needs_clock(&self) -> bool {
        self.prefetcher.as_ref().is_some_and(|prefetcher| prefetcher.needs_clock())
    }

    fn metadata(&self) -> Bytes {
        self.prefetcher.as_ref().map_or(Bytes::ZERO, |prefetcher| prefetcher.metadata())
    }

    fn warmed_up(&mut self) {
        self.prefetcher.iter_mut().for_each(|prefetcher| prefetcher.warmed_up());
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
}
