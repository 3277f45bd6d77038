//! Online policies that manage eviction and prefetching together, by partitioning the cache.

pub mod apacs;
pub mod linux;
mod pipeline;
pub mod sarc;
mod tracks;
