//! Statistics that describe a workload, without simulating a cache.

mod bins;
mod blocks;
mod curve;
mod requests;
mod shards;
mod stack_distances;
mod workload_stats;

pub use blocks::MAP_ROWS;
pub use curve::{LruCurve, curve_sizes, knees};
pub use requests::StatsCollector;
pub use shards::Shards;
pub use stack_distances::StackDistances;
pub use workload_stats::{IoTotals, PatternShares, Stats, WorkloadSummary};

#[cfg(test)]
mod tests;
