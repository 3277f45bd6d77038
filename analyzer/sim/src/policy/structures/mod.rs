//! Data structures that several policies share.

mod linked_list;
mod recency_stack;

pub use linked_list::{LinkedList, ListNodes};
pub use recency_stack::RecencyStack;

/// `N` LRU or FIFO lists of blocks, and a `T` for each block.
pub type BlockQueues<const N: usize, T = ()> =
    crate::base::QueueSet<N, T, crate::workload::BlockId>;
