//! What a workload looks like, with no cache involved.

mod bins;
mod blocks;
mod curve;
mod figures;
mod requests;
mod shards;
mod stack_distances;

pub use curve::{Curve, knees, spread};
pub use figures::{BUSIEST_FILES, BUSIEST_PROCESSES, MATRIX};
pub use requests::Watcher;
pub use shards::Shards;
pub use stack_distances::StackDistances;

use crate::workload::Workload;
use anyhow::Result;

pub struct Stats<'w> {
    workload: &'w Workload,
    requests: requests::Requests,
    machine: requests::Machine,
    blocks: blocks::Blocks,
    pub distances: StackDistances,
}

impl<'w> Stats<'w> {
    /// `watcher` has seen the events from which the workload was built.
    pub fn new(workload: &'w Workload, watcher: Watcher) -> Result<Self> {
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
