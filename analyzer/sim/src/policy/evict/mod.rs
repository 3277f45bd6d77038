//! Policies that only choose what to evict. Each can be combined with any prefetcher.

pub mod arc;
pub mod belady;
pub mod clock;
pub mod clock_pro;
pub mod lecar;
pub mod lfu;
pub mod lirs;
pub mod recency;
pub mod s3fifo;
pub mod sieve;
pub mod slru;
pub mod tiny_lfu;
pub mod two_queue;
