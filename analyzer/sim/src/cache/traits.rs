//! The traits that a policy implements. Most are an [`Evictor`] or a [`Prefetcher`], which compose.
//! One that does both in one design is a [`Policy`], and one that takes hints is [`Hinted`] too.

use super::plain::Plain;
use super::{Advised, Arrival, Cache, Lookup, Proposal, Request, Serve};
use crate::base::SavedTable;
use crate::base::UpcomingBlock;
use crate::workload::{Address, BlockId, Span, ThreadId};
use forecache_formats::Bytes;

/// Named values of a policy's inner state, for results and timelines.
pub type Gauges = Vec<(&'static str, f64)>;

/// A histogram of something that a policy has learnt.
#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    /// Its name in the results.
    pub name: &'static str,
    /// Each bin's value, and its count.
    pub bins: Vec<(f64, u64)>,
}

/// Chooses which block leaves a full cache. It sees nothing but the blocks that it holds.
///
/// It holds a block from `admit` until it returns it from `victim` or is told to `forget` it. A
/// victim may turn out to be dirty or in flight. The cache then keeps it aside, and asks again.
pub trait Evictor {
    /// Warns of a reference that is some way off, so that what it keeps of the block can be loaded.
    #[inline]
    fn cpu_prefetch(&self, _soon: UpcomingBlock) {}
    /// Says where the block lies that is about to be admitted.
    #[inline]
    fn locate(&mut self, _block: BlockId, _address: impl FnOnce() -> Address) {}
    /// Announces the block that will be admitted next, before any victim is chosen for it.
    #[inline]
    fn expect(&mut self, _block: BlockId, _arrival: Arrival) {}
    /// Takes in a block that it does not hold.
    fn admit(&mut self, block: BlockId, arrival: Arrival);
    /// Notes a reference to a block that it holds.
    fn hit(&mut self, block: BlockId);
    /// Notes the first reference to a prefetched block, which is no sign of reuse.
    fn first_use(&mut self, _block: BlockId) {}
    /// Gives up a block. It may return `None` only if it holds nothing.
    fn victim(&mut self) -> Option<BlockId>;
    /// Lets go of a block whose data is gone, as after a truncation.
    fn forget(&mut self, block: BlockId);
    /// Says whether a victim that was in flight should be admitted again once it lands.
    fn reconsiders(&self) -> bool {
        false
    }
    /// Adds its inner state to `gauges`.
    fn gauges(&self, _gauges: &mut Gauges) {}
}

/// Chooses blocks to fetch before they are asked for. It can look into the cache, but not change it.
pub trait Prefetcher: Inspect {
    /// Is called once, before the first request.
    fn start(&mut self, _cache: &mut Lookup) {}
    /// Sees a request, and adds what it wants fetched to `wanted`, the most urgent first.
    fn requested(&mut self, request: &Request, cache: &mut Lookup, wanted: &mut Vec<Proposal>);
    /// Sees a program's advice, and returns whether it follows advice at all.
    fn advised(&mut self, _advised: &Advised, _cache: &Cache, _wanted: &mut Vec<Proposal>) -> bool {
        false
    }
    /// Says whether an unread victim gets another pass. It may say so once for each fetch.
    fn spares(&mut self, _victim: BlockId) -> bool {
        false
    }
    /// Notes that the evictor has let go of a block.
    fn evicted(&mut self, _block: BlockId) {}
    /// Says whether a read's misses and what it proposes for that read go to the disks as one.
    fn joins_misses(&self) -> bool {
        false
    }
}

/// What a study asks of a policy. None of it bears on the policy's choices.
pub trait Inspect {
    /// Says whether it cannot run without simulated time.
    fn needs_clock(&self) -> bool {
        false
    }
    /// Returns the memory that its predictor tables take now.
    fn metadata(&self) -> Bytes {
        Bytes::ZERO
    }
    /// Restarts whatever it counts for `gauges`, because the warm-up has ended.
    fn warmed_up(&mut self) {}
    /// Adds its inner state to `gauges`.
    fn gauges(&self, _gauges: &mut Gauges) {}
    /// Returns histograms of what it has learnt.
    fn distributions(&self, _cache: &Cache) -> Vec<Distribution> {
        Vec::new()
    }
    /// Returns what it has learnt, in a form that a later run can start from.
    fn table(&self, _cache: &Cache) -> Option<SavedTable> {
        None
    }
}

/// An [`Evictor`] that can look into the cache. Each method means what it does there, except that
/// a first use counts as a hit by default.
pub trait Holder {
    #[inline]
    fn cpu_prefetch(&self, _soon: UpcomingBlock) {}
    #[inline]
    fn expect(&mut self, _block: BlockId, _arrival: Arrival) {}
    fn admit(&mut self, block: BlockId, arrival: Arrival, cache: &Cache);
    fn hit(&mut self, block: BlockId, cache: &Cache);
    fn first_use(&mut self, block: BlockId, cache: &Cache) {
        self.hit(block, cache);
    }
    fn victim(&mut self, cache: &Cache) -> Option<BlockId>;
    fn forget(&mut self, block: BlockId, cache: &Cache);
    fn reconsiders(&self) -> bool {
        false
    }
}

/// Evicts and prefetches in one design. It starts its own fetches, with [`super::fetch`].
pub trait Policy: Holder + Inspect + Serve {
    /// Is called once, before the first request.
    fn start(&mut self, _cache: &mut Cache) {}
    /// Says whether it wants to see requests. A run is quicker if it does not.
    fn observes(&self) -> bool {
        true
    }
    /// Returns its evictor, if it is no more than that.
    fn plain(&mut self) -> Option<&mut dyn Plain> {
        None
    }
    /// Says whether a read's misses wait in the batch for what `requested` then fetches.
    fn joins_misses(&self) -> bool {
        false
    }
    /// Sees a request after its blocks have been hit or admitted.
    fn requested(&mut self, request: &Request, cache: &mut Cache);
    /// Sees a program's advice.
    fn advised(&mut self, _advised: &Advised, _cache: &mut Cache) {}
    /// Returns itself, if it takes hints.
    fn hinted(&mut self) -> Option<&mut dyn Hinted> {
        None
    }
}

/// The further moments at which a policy that takes hints must act.
pub trait Hinted {
    /// Notes that fetched blocks have arrived.
    fn landed(&mut self, blocks: Span, cache: &Cache);
    /// Notes that a thread is done with the blocks of its requests.
    fn served(&mut self, thread: ThreadId, cache: &Cache);
    /// May prefetch, because a thread was served, hints have arrived or a disk operation has ended.
    fn opportunity(&mut self, cache: &mut Cache);
    /// Notes that a thread has ended, so that its hints no longer hold.
    fn exited(&mut self, thread: ThreadId, cache: &Cache);
}
