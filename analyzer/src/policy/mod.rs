//! Policies: what to evict, what to prefetch, or both. docs/extending.md shows how to add one.

mod composed;
mod evict;
mod informed;
mod knowledge;
mod partitioned;
mod prefetch;
mod registry;

pub use composed::{Evictor, Prefetcher, Proposal};
pub use informed::Rules;
pub use knowledge::{Foresight, Inbox, Knowledge};
pub use prefetch::Table;
pub use registry::{Build, POLICIES, Spec};

use crate::engine::{Cache, Serve, Settings};
use crate::workload::{Address, BlockId, ProcessId, SpaceId, Span, ThreadId, World};
use forecache_formats::{Advice, Bytes, Nanos};
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    Demand,
    Prefetch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reference {
    Hit,
    LateHit,
    Miss,
}

/// A request that has just gone through the cache. Its misses are on their way.
pub struct Request<'a> {
    pub span: Span,
    pub start: Address,
    pub write: bool,
    /// A fault on a mapped file.
    pub fault: bool,
    /// That fault fetched an instruction.
    pub executes: bool,
    pub thread: ThreadId,
    /// The open file description, or 0.
    pub handle: u32,
    /// The thread's own time since its last request.
    pub think: Nanos,
    /// One for each block.
    pub found: &'a [Reference],
}

impl Request<'_> {
    pub fn blocks(&self) -> u64 {
        self.span.count.into()
    }

    pub fn last(&self) -> Address {
        self.start.plus(self.blocks() - 1)
    }
}

/// A program's `fadvise` or the like.
pub struct Advised {
    pub advice: Advice,
    pub range: Range<Address>,
    pub thread: ThreadId,
    pub handle: u32,
}

/// Advice on a whole file, as if given before its first read: for one file or by one process.
#[derive(Clone, Copy, Debug)]
pub struct Assumed {
    pub advice: Advice,
    pub space: Option<SpaceId>,
    pub process: Option<ProcessId>,
}

/// Named values of a policy's inner state.
pub type Gauges = Vec<(&'static str, f64)>;

#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    pub name: &'static str,
    /// Each bin's value, and its count.
    pub bins: Vec<(f64, u64)>,
}

/// What a policy is told when it is made.
pub struct Setup {
    /// In blocks.
    pub capacity: usize,
    pub block_size: Bytes,
    /// Tables that are charged to the cache may take half of it.
    largest_table: Bytes,
    pub rules: Arc<Rules>,
    pub table: Option<Arc<Table>>,
    pub assumed: Option<Assumed>,
}

impl Setup {
    pub fn new(capacity: usize, world: &World, settings: &Settings) -> Self {
        let half = world.block_size * (capacity as u64 / 2);
        Self {
            capacity,
            block_size: world.block_size,
            largest_table: if settings.charge_metadata { half } else { Bytes(u64::MAX) },
            rules: settings.rules.clone(),
            table: settings.table.clone(),
            assumed: settings.assumed,
        }
    }

    /// How many rows a table may have that asks for `wanted` bytes.
    pub fn rows(&self, wanted: Bytes, row: Bytes) -> usize {
        (wanted.min(self.largest_table).0 / row.0).min(1 << 30) as usize
    }

    /// `size` in whole blocks, and at least one.
    pub fn blocks(&self, size: Bytes) -> u64 {
        (size.0 / self.block_size.0).max(1)
    }

    /// A share of the cache, in blocks.
    pub fn share(&self, share: f64) -> usize {
        (self.capacity as f64 * share) as usize
    }
}

/// Everything that the engine tells or asks a policy. Most policies are simpler as an [`Evictor`]
/// or a [`Prefetcher`].
///
/// A policy holds a block from `admit` until it returns it from `victim` or is told to `forget` it.
/// It may name a victim that is in flight; the engine then asks again.
pub trait Policy: Serve {
    /// `block` is about to be admitted. Victims for it are chosen in between.
    #[inline]
    fn expect(&mut self, _block: BlockId, _arrival: Arrival) {}
    fn admit(&mut self, block: BlockId, arrival: Arrival, cache: &Cache);
    fn hit(&mut self, block: BlockId, cache: &Cache);
    /// The first reference to a prefetched block.
    fn first_use(&mut self, block: BlockId, cache: &Cache) {
        self.hit(block, cache);
    }
    /// `None` only if it holds nothing.
    fn victim(&mut self, cache: &Cache) -> Option<BlockId>;
    fn forget(&mut self, block: BlockId, cache: &Cache);

    /// Whether to be given back a victim that was in flight, once it lands.
    fn reconsiders(&self) -> bool {
        false
    }
    fn landed(&mut self, _blocks: Span, _cache: &Cache) {}

    fn start(&mut self, _cache: &mut Cache) {}
    /// Whether to be told of requests.
    fn observes(&self) -> bool {
        true
    }
    fn requested(&mut self, _request: &Request, _cache: &mut Cache) {}
    fn advised(&mut self, _advised: &Advised, _cache: &mut Cache) {}
    /// For hinted policies: the thread is done with the blocks of its requests.
    fn served(&mut self, _thread: ThreadId, _cache: &mut Cache) {}
    /// For hinted policies: a thread was served, hints arrived or a disk operation ended.
    fn opportunity(&mut self, _cache: &mut Cache) {}
    fn exited(&mut self, _thread: ThreadId, _cache: &mut Cache) {}

    fn needs_clock(&self) -> bool {
        false
    }
    /// The size of its predictor tables.
    fn metadata(&self) -> Bytes {
        Bytes::ZERO
    }
    /// Counting starts afresh.
    fn warmed_up(&mut self) {}
    fn gauges(&self, _gauges: &mut Gauges) {}
    fn distributions(&self, _cache: &Cache) -> Vec<Distribution> {
        Vec::new()
    }
    fn table(&self, _cache: &Cache) -> Option<Table> {
        None
    }
}

#[cfg(test)]
mod tests;
