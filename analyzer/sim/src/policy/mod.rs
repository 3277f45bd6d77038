//! Cache policies: what to evict, what to prefetch, or both. docs/extending.md shows how to add one.

mod composed;
mod evict;
mod informed;
mod knowledge;
mod messages;
mod partitioned;
mod prefetch;
mod read_fast_path;
mod registry;
pub mod structures;
mod traits;

pub use composed::{BoxedEvictor, prefetch_all};
pub use informed::AcfsRules;
pub use knowledge::Knowledge;
pub use messages::{AdviceCall, CacheRequest, CacheView, Distribution, Gauges, Proposal};
pub use registry::{POLICIES, PolicyFactory, Spec, SpecPart};
pub use traits::{EvictionPolicy, Policy, PrefetchPolicy};

use crate::base::SavedTable;
use crate::workload::{ProcessId, SpaceId};
use forecache_formats::{Advice, Bytes};
use std::sync::Arc;

/// Advice (as from `fadvise`) that is assumed to be given for a whole file before its first read.
/// It applies either to one file or to every file of one process.
#[derive(Clone, Copy, Debug)]
pub struct AssumedAdvice {
    pub advice: Advice,
    pub space: Option<SpaceId>,
    pub process: Option<ProcessId>,
}

/// The configuration that a policy is built with.
#[derive(Default)]
pub struct PolicySetup {
    /// The size of the cache in blocks.
    pub capacity: usize,
    /// The size of a block.
    pub block_size: Bytes,
    /// Whether the policy's tables are charged to the cache's memory. They are then limited to half
    /// of it.
    pub is_charged: bool,
    /// The priorities that applications have set.
    pub rules: Arc<AcfsRules>,
    /// A table that an earlier run of `adaptive` saved.
    pub table: Option<Arc<SavedTable>>,
    /// Advice that the program is assumed to have given.
    pub assumed: Option<AssumedAdvice>,
    /// The major and minor version of the recorded kernel.
    pub kernel: Option<(u32, u32)>,
}

impl PolicySetup {
    /// Returns how many rows of size `row` fit in a table of at most `wanted` bytes.
    pub fn rows(&self, wanted: Bytes, row: Bytes) -> usize {
        let half = self.block_size * (self.capacity as u64 / 2);
        (if self.is_charged { wanted.min(half) } else { wanted }.0 / row.0).min(1 << 30) as usize
    }

    /// Converts `size` to whole blocks, with a minimum of one.
    pub fn blocks(&self, size: Bytes) -> u64 {
        (size.0 / self.block_size.0).max(1)
    }

    /// Converts a fraction of the cache to blocks.
    pub fn share(&self, share: f64) -> usize {
        (self.capacity as f64 * share) as usize
    }
}

#[cfg(test)]
mod tests;
