//! What a workload looks like, with no cache involved.

mod bins;
mod blocks;
mod curve;
mod requests;
mod shards;
mod stack_distances;
mod summary;

pub use blocks::MAP_ROWS;
pub use curve::{Curve, knees, spread};
pub use requests::Watcher;
pub use shards::Shards;
pub use stack_distances::StackDistances;
pub use summary::{Busy, PatternShares, Summary};

use crate::base::{MemoryHeadroom, Result};
use crate::workload::Workload;
use forecache_formats::Bytes;

pub struct Stats<'w> {
    pub workload: &'w Workload,
    pub requests: requests::Requests,
    pub machine: requests::Machine,
    pub blocks: blocks::Blocks,
    pub distances: StackDistances,
}

impl<'w> Stats<'w> {
    /// `watcher` has seen the events from which the workload was built.
    pub fn new(workload: &'w Workload, watcher: Watcher) -> Result<Self> {
        MemoryHeadroom::require(
            Bytes(96) * workload.metadata.footprint.blocks(),
            "counting the uses of each block",
        )?;
        let (requests, machine) = watcher.finish(workload.layer);
        let (blocks, distances) = rayon::join(
            || blocks::Blocks::of(workload, &requests),
            || StackDistances::of(workload),
        );
        Ok(Self { workload, requests, machine, blocks: blocks?, distances: distances? })
    }
}

#[cfg(test)]
mod tests;
