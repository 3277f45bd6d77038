//! How much memory runs will need, worked out before they start.

use super::Study;
use crate::base::quantity::show_bytes;
use crate::base::{MemoryHeadroom, Result, require};
use crate::policy::Knowledge;
use crate::policy::Spec;
use crate::workload::HintSource;
use forecache_formats::Bytes;

/// The program, and the buffers in which a trace is decoded and sorted.
const BASE: Bytes = Bytes(64 << 20);
const EACH_RUN: Bytes = Bytes(4 << 20);

/// Upper estimates from the sizes of the tables. `cargo xtask bench` holds them against real peaks.
pub struct Needs {
    pub shared: Bytes,
    pub largest_run: Bytes,
    culprit: String,
}

impl Needs {
    pub fn of(study: &Study, runs: &[(u64, &Spec)]) -> Self {
        let world = &study.workload.metadata;
        let blocks = world.footprint.blocks();
        let oracle = runs.iter().any(|(_, policy)| policy.knowledge() == Knowledge::Oracle);
        let names = Bytes(512) * (world.spaces.len() + world.threads.len()) as u64;
        let shared =
            BASE + world.footprint.bytes() + names + Bytes(8) * (blocks * u64::from(oracle));
        let run = |&(capacity, policy): &(u64, &Spec)| {
            let (for_block, for_buffer) = match policy.knowledge() {
                Knowledge::Hinted => (96, 64),
                Knowledge::Oracle => (24, 64),
                Knowledge::Online => (32, 64),
            };
            // Prefetchers keep rows, and number blocks that the trace never references.
            let for_block = for_block
                + if policy.prefetches() && policy.knowledge() != Knowledge::Hinted {
                    160
                } else {
                    0
                };
            // The flusher's list, and each block's writes in flight.
            let for_block = for_block + if study.settings.is_timed() { 32 } else { 0 };
            let hints = match study.settings.hints.source {
                HintSource::Accesses { accesses, .. }
                    if policy.knowledge() == Knowledge::Hinted =>
                {
                    accesses
                        .saturating_mul(world.threads.len() as u64)
                        .min(study.workload.references)
                }
                _ => 0,
            };
            EACH_RUN
                + Bytes(for_block) * blocks
                + Bytes(for_buffer) * capacity.min(2 * blocks)
                + Bytes(64) * hints
        };
        let largest = runs.iter().max_by_key(|each| run(each));
        let culprit = largest.map(|(_, policy)| policy.text.clone()).unwrap_or_default();
        Self { shared, largest_run: largest.map(run).unwrap_or_default(), culprit }
    }

    /// How many runs to make at once.
    pub fn jobs(&self, wanted: Option<usize>, limit: Option<Bytes>) -> Result<usize> {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let (jobs, needed) = (wanted.unwrap_or_else(cores), self.shared + self.largest_run);
        let Some(limit) = limit else {
            // What the runs share is in memory already.
            MemoryHeadroom::require(self.largest_run, &self.culprit)?;
            let fitting = MemoryHeadroom::now()
                .map_or(u64::MAX, |room| room.left.0 / self.largest_run.0.max(1));
            return Ok(jobs.min(fitting.max(1) as usize));
        };
        let (culprit, mebibytes) = (&self.culprit, needed.0.div_ceil(Bytes::MIB.0));
        require!(
            needed <= limit,
            Memory,
            "{culprit} needs {mebibytes}MiB of memory, and --memory allows {}",
            show_bytes(limit)
        );
        Ok(jobs.min(((limit - self.shared).0 / self.largest_run.0.max(1)) as usize))
    }
}
