//! Policies: what to evict, what to prefetch, or both. docs/extending.md shows how to add one.

mod evict;
mod informed;
mod knowledge;
mod partitioned;
mod prefetch;
mod registry;
pub mod structures;

pub use informed::Rules;
pub use knowledge::Knowledge;
pub use registry::{Build, Maker, POLICIES, Part, Spec};

use crate::base::SavedTable;
use crate::workload::{ProcessId, SpaceId};
use forecache_formats::{Advice, Bytes};
use std::sync::Arc;

/// Advice on a whole file, as if given before its first read: for one file or by one process.
#[derive(Clone, Copy, Debug)]
pub struct Assumed {
    pub advice: Advice,
    pub space: Option<SpaceId>,
    pub process: Option<ProcessId>,
}

/// What a policy is told when it is made.
pub struct Setup {
    /// The size of the cache in blocks.
    pub capacity: usize,
    /// The size of a block.
    pub block_size: Bytes,
    /// Whether its tables are taken out of the cache. They may then fill half of it.
    pub is_charged: bool,
    /// The priorities that applications have set.
    pub rules: Arc<Rules>,
    /// What an earlier run has learnt.
    pub table: Option<Arc<SavedTable>>,
    /// Advice that the program is taken to have given.
    pub assumed: Option<Assumed>,
    /// The major and minor version of the recorded kernel.
    pub kernel: Option<(u32, u32)>,
}

impl Setup {
    /// How many rows a table may have that asks for `wanted` bytes.
    pub fn rows(&self, wanted: Bytes, row: Bytes) -> usize {
        let half = self.block_size * (self.capacity as u64 / 2);
        (if self.is_charged { wanted.min(half) } else { wanted }.0 / row.0).min(1 << 30) as usize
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

#[cfg(test)]
mod tests;
