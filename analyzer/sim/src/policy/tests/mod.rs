mod cao;
mod every_policy;
mod linux;
mod online;
mod prefetchers;
mod reference_models;
mod tomkins;

use crate::testing::*;

/// Counts the hits of single-block reads, without simulated time.
fn hits(policy: &str, capacity: u64, blocks: &[u64]) -> u64 {
    TraceBuilder::of_reads(100, MS, blocks.iter().copied())
        .run(&on("none"), policy, capacity)
        .counts
        .hits
}
