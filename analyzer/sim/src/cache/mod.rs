//! The page cache: which blocks are resident, dirty or in flight, and how they get to and from the
//! top block device. The cache owns the buffers and the I/O; a policy only proposes victims and
//! prefetches.
//!
//! [`Cache`] is what policies see. It is made of a page table, the writeback state and the block
//! I/O state. [`CacheOps`] wraps it with the operations that only the replay may perform.

mod access;
mod batch;
mod block_ids;
mod block_io;
mod counts;
mod file_sizes;
mod in_flight;
mod ops;
mod page_cache;
mod page_table;
mod views;
mod writeback;

pub use access::{AccessResult, access_blocks};
pub use batch::SubmitOrder;
pub use block_io::CpuOverheads;
pub use counts::CacheCounts;
pub use in_flight::CallId;
pub use ops::CacheOps;
pub use page_cache::{Cache, CacheAwareEvictor, CacheConfig, FillReason, PrefetchResult};
