//! The three kinds of policy. They differ in what they may see and do:
//!
//! | Trait | Sees | Does |
//! |---|---|---|
//! | [`EvictionPolicy`] | only the blocks that it holds | names victims |
//! | [`PrefetchPolicy`] | every request, and the cache read-only | proposes blocks |
//! | [`Policy`] | every request, and the cache | names victims, and starts its own prefetches |
//!
//! `composed.rs` makes a [`Policy`] out of any eviction policy and any prefetch policy.

use super::messages::{AdviceCall, CacheRequest, CacheView, Distribution, Gauges, Proposal};
use super::read_fast_path::FastPathCounts;
use crate::base::{Error, SavedTable, UpcomingBlock};
use crate::cache::{AccessResult, Cache, CacheAwareEvictor, FillReason, access_blocks};
use crate::workload::{Access, Address, BlockId, Span, ThreadId};
use forecache_formats::Bytes;

/// Chooses which block leaves a full cache.
///
/// It holds a block from `admit` until it returns it from `victim` or is told to `forget` it. A
/// victim may turn out to be dirty or in flight. The cache then keeps it until it can be freed, and
/// asks for another.
pub trait EvictionPolicy {
    /// Announces an upcoming reference, so that its state can be loaded into the CPU cache.
    fn cpu_prefetch(&self, _upcoming: UpcomingBlock) {}
    /// Offers the address of the block that is about to be admitted.
    fn note_address(&mut self, _block: BlockId, _address: impl FnOnce() -> Address) {}
    /// Announces the block that will be admitted next, before any victim is chosen for it.
    fn before_admit(&mut self, _block: BlockId, _reason: FillReason) {}
    /// Takes in a block that it does not hold.
    fn admit(&mut self, block: BlockId, reason: FillReason);
    /// Notes a reference to a block that it holds.
    fn hit(&mut self, block: BlockId);
    /// Notes the first reference to a prefetched block, which is not a sign of reuse.
    fn first_use(&mut self, _block: BlockId) {}
    /// Gives up a block. Returning `None` while it holds any ends the run with an error.
    fn victim(&mut self) -> Option<BlockId>;
    /// Explains why `victim` returned `None`.
    fn take_error(&mut self) -> Option<Error> {
        None
    }
    /// Lets go of a block whose data is gone, as after a truncation.
    fn forget(&mut self, block: BlockId);
    /// Returns whether a victim that was in flight should be admitted again when its I/O completes.
    fn readmits_victims(&self) -> bool {
        false
    }
    /// Reports its internal state.
    fn gauges(&self, _gauges: &mut Gauges) {}
}

/// Chooses blocks to read before they are asked for. It can look at the cache but not change it.
pub trait PrefetchPolicy {
    /// Is called once, before the first request.
    fn start(&mut self, _cache: &mut CacheView) {}
    /// Sees a request, and adds what it wants prefetched to `wanted`, the most urgent first.
    fn requested(
        &mut self,
        request: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    );
    /// Sees a program's advice. Returns whether it follows advice at all.
    fn advised(
        &mut self,
        _advice: &AdviceCall,
        _cache: &Cache,
        _wanted: &mut Vec<Proposal>,
    ) -> bool {
        false
    }
    /// Returns whether a victim that was prefetched and never used should stay for another round. It may
    /// say so once for each prefetch.
    fn gives_second_chance(&mut self, _victim: BlockId) -> bool {
        false
    }
    /// Notes that a block has left the cache.
    fn evicted(&mut self, _block: BlockId) {}
    /// Returns whether what it proposes for a read is merged with that read's misses.
    fn merges_with_misses(&self) -> bool {
        false
    }
    /// Returns whether it cannot run without simulated time.
    fn needs_clock(&self) -> bool {
        false
    }
    /// Returns the memory that its predictor tables take now.
    fn metadata_bytes(&self) -> Bytes {
        Bytes::ZERO
    }
    /// Restarts whatever it counts for `gauges`, because the warm-up has ended.
    fn reset_stats(&mut self) {}
    /// Reports its internal state.
    fn gauges(&self, _gauges: &mut Gauges) {}
    /// Returns histograms of what it has learned.
    fn distributions(&self, _cache: &Cache) -> Vec<Distribution> {
        Vec::new()
    }
    /// Returns what it has learned, in a form that a later run can start from.
    fn table(&self, _cache: &Cache) -> Option<SavedTable> {
        None
    }
}

/// Evicts and prefetches in one design. It starts its own prefetches, with [`super::prefetch_all`].
/// Methods that [`PrefetchPolicy`] or [`EvictionPolicy`] also have mean the same here.
pub trait Policy: CacheAwareEvictor {
    fn start(&mut self, _cache: &mut Cache) {}
    /// Returns whether `requested` should be called. A run is faster if not.
    fn observes_requests(&self) -> bool {
        true
    }
    /// Sees a request after its blocks have been hit or admitted.
    fn requested(&mut self, request: &CacheRequest, cache: &mut Cache);
    fn advised(&mut self, _advice: &AdviceCall, _cache: &mut Cache) {}
    fn merges_with_misses(&self) -> bool {
        false
    }

    /// For hinted policies: notes that a thread is done with the blocks of its requests.
    fn on_request_done(&mut self, _thread: ThreadId, _cache: &Cache) {}
    /// For hinted policies: may prefetch, because a thread was served, hints have arrived or a drive
    /// request has completed.
    fn prefetch_opportunity(&mut self, _cache: &mut Cache) {}
    /// For hinted policies: notes that a thread has exited, so that its hints no longer apply.
    fn on_thread_exit(&mut self, _thread: ThreadId, _cache: &Cache) {}

    fn take_error(&mut self) -> Option<Error> {
        None
    }
    fn needs_clock(&self) -> bool {
        false
    }
    fn metadata_bytes(&self) -> Bytes {
        Bytes::ZERO
    }
    fn reset_stats(&mut self) {}
    fn gauges(&self, _gauges: &mut Gauges) {}
    fn distributions(&self, _cache: &Cache) -> Vec<Distribution> {
        Vec::new()
    }
    fn table(&self, _cache: &Cache) -> Option<SavedTable> {
        None
    }

    /// Runs the cache's loop over the blocks of a request. Do not override this: it is here so that the
    /// loop is compiled for each policy, with the calls to the policy inlined.
    fn access(
        &mut self,
        cache: &mut Cache,
        access: &Access,
        results: Option<&mut Vec<AccessResult>>,
    ) {
        access_blocks(cache, self, access, results);
    }
    /// Serves reads through `read_fast_path.rs`. Only an eviction policy with no prefetcher can.
    fn read_fast(&mut self, _cache: &mut Cache, _reads: &[Span]) -> Option<FastPathCounts> {
        None
    }
}
