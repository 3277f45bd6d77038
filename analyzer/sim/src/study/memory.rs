//! Estimates the memory that runs will need, before they start.

use super::Study;
use crate::base::quantity::show_bytes;
use crate::base::{MemoryHeadroom, Result, require};
use crate::policy::{Knowledge, Spec};
use crate::workload::HintSource;
use forecache_formats::Bytes;

/// The program itself, and the buffers in which a trace is decoded and sorted.
const BASE: Bytes = Bytes(64 << 20);
const PER_RUN: Bytes = Bytes(4 << 20);

/// Upper bounds from the sizes of the tables. `cargo xtask bench` checks them against real peaks.
pub struct MemoryEstimate {
    /// The memory that all runs share.
    pub shared: Bytes,
    pub largest_run: Bytes,
    /// The policy of the largest run.
    largest_policy: String,
}

impl MemoryEstimate {
    /// Each run is a cache size in blocks and a policy.
    pub fn of(study: &Study, runs: &[(u64, &Spec)]) -> Self {
        let metadata = &study.workload.metadata;
        let has_oracle = runs.iter().any(|(_, policy)| policy.knowledge() == Knowledge::Oracle);
        let next_uses = Bytes(8) * (metadata.footprint.blocks() * u64::from(has_oracle));
        let names = Bytes(512) * (metadata.spaces.len() + metadata.threads.len()) as u64;

        let memory = |&(capacity, policy): &(u64, &Spec)| run_memory(study, capacity, policy);
        let largest = runs.iter().max_by_key(|run| memory(run));
        Self {
            shared: BASE + metadata.footprint.bytes() + names + next_uses,
            largest_run: largest.map(memory).unwrap_or_default(),
            largest_policy: largest.map(|(_, policy)| policy.text.clone()).unwrap_or_default(),
        }
    }

    /// Returns how many runs to make in parallel, given `--jobs` and `--memory`.
    pub fn jobs(&self, wanted: Option<usize>, limit: Option<Bytes>) -> Result<usize> {
        let policy = &self.largest_policy;
        let available = if let Some(limit) = limit {
            let needed = self.shared + self.largest_run;
            require!(
                needed <= limit,
                Memory,
                "{policy} needs {}MiB of memory, and --memory allows {}",
                needed.0.div_ceil(Bytes::MIB.0),
                show_bytes(limit)
            );
            limit - self.shared
        } else {
            // The shared part is already allocated.
            MemoryHeadroom::require(self.largest_run, policy)?;
            MemoryHeadroom::now().map_or(Bytes(u64::MAX), |headroom| headroom.available)
        };

        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let fitting = (available.0 / self.largest_run.0.max(1)).max(1);
        Ok(wanted.unwrap_or_else(cores).min(fitting as usize))
    }
}

fn run_memory(study: &Study, capacity: u64, policy: &Spec) -> Bytes {
    let metadata = &study.workload.metadata;
    let blocks = metadata.footprint.blocks();
    let is_hinted = policy.knowledge() == Knowledge::Hinted;

    let policy_state = match policy.knowledge() {
        Knowledge::Hinted => 96,
        Knowledge::Oracle => 24,
        Knowledge::Online => 32,
    };
    // Prefetchers keep predictor tables, and assign ids to blocks that the trace never references.
    let prefetcher_state = if policy.prefetches() && !is_hinted { 160 } else { 0 };
    // The dirty list, and each block's count of in-flight writes.
    let writeback_state = if study.settings.is_timed() { 32 } else { 0 };
    // The worst case, in which every written block is alone in its chunk of the buffer's index.
    let buffer_state = if study.settings.writes.buffer.is_some() { 256 } else { 0 };
    let per_block = Bytes(policy_state + prefetcher_state + writeback_state + buffer_state);

    let hints = match study.settings.hints.source {
        HintSource::Accesses { accesses, .. } if is_hinted => {
            accesses.saturating_mul(metadata.threads.len() as u64).min(study.workload.references)
        }
        _ => 0,
    };
    PER_RUN + per_block * blocks + Bytes(64) * capacity.min(2 * blocks) + Bytes(64) * hints
}
