//! The cache's counters. All of them count blocks.

/// What references found, and what became of prefetched blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CacheCounts {
    /// References to a resident block.
    pub hits: u64,
    /// References to a block whose read was still in flight.
    pub late_hits: u64,
    /// References to an absent block.
    pub misses: u64,
    /// References made by reads.
    pub read_references: u64,
    /// The hits among those.
    pub read_hits: u64,
    /// Blocks that were prefetched.
    pub prefetched: u64,
    /// Prefetched blocks that were then referenced.
    pub prefetch_used: u64,
    /// Prefetched blocks that were evicted without being referenced.
    pub prefetch_wasted: u64,
}

impl CacheCounts {
    /// Returns the number of references.
    pub fn references(&self) -> u64 {
        self.hits + self.not_hits()
    }

    /// Returns the references that had to wait for their block. Every miss ratio counts these.
    pub fn not_hits(&self) -> u64 {
        self.late_hits + self.misses
    }
}
