//! The simulator's one fast path: untimed reads under an eviction policy with no prefetcher, while nothing has been
//! written. That is what a hit-ratio study of a read-only trace spends all its time on.
//!
//! It gives exactly the results of the general path in `cache/access.rs`, which a property test checks.

use super::traits::EvictionPolicy;
use crate::base::UpcomingBlock;
use crate::cache::{Cache, FillReason};
use crate::workload::Span;

/// How many blocks ahead state is loaded into the CPU cache. At a few nanoseconds for each block,
/// this covers the latency of main memory.
const LOOKAHEAD: usize = 16;

#[derive(Clone, Copy, Default)]
pub struct FastPathCounts {
    pub references: u64,
    pub misses: u64,
    /// Each run of consecutive misses in a read is one device request.
    pub requests: u64,
}

/// Serves all of `reads`, or stops early if the policy names no victim.
pub fn read(
    evictor: &mut impl EvictionPolicy,
    cache: &mut Cache,
    reads: &[Span],
) -> FastPathCounts {
    match reads.iter().all(|read| read.count == 1) {
        true => read_spans::<true>(evictor, cache, reads),
        false => read_spans::<false>(evictor, cache, reads),
    }
}

/// With `SINGLE`, the compiler can drop the inner loop.
fn read_spans<const SINGLE: bool>(
    evictor: &mut impl EvictionPolicy,
    cache: &mut Cache,
    reads: &[Span],
) -> FastPathCounts {
    cache.with_clean_pages(|pages, address_of| {
        let mut counts = FastPathCounts::default();
        for (index, &read) in reads.iter().enumerate() {
            if let Some(later) = reads.get(index + if SINGLE { LOOKAHEAD } else { LOOKAHEAD / 4 }) {
                pages.cpu_prefetch(later.first);
                evictor.cpu_prefetch(UpcomingBlock::new(later.first));
            }

            let read = if SINGLE { Span { count: 1, ..read } } else { read };
            let mut follows_hit = true;
            for block in read.blocks() {
                let is_hit = pages.is_resident(block);
                if is_hit {
                    evictor.hit(block);
                } else {
                    evictor.before_admit(block, FillReason::Demand);
                    if pages.insert(block, || evictor.victim()).is_none() {
                        return counts;
                    }
                    evictor.note_address(block, || address_of(block));
                    evictor.admit(block, FillReason::Demand);
                    counts.misses += 1;
                    counts.requests += u64::from(follows_hit);
                }
                counts.references += 1;
                follows_hit = is_hit;
            }
        }
        counts
    })
}
