//! With its default parameters, every prefetcher helps on the pattern that it was designed for, and
//! reads nothing on a trace that only writes.

use crate::policy::{POLICIES, Spec};
use crate::testing::*;
use forecache_formats::BlockOp;
use proptest::prelude::*;

const CACHE: u64 = 512;
const PASSES: usize = 12;
const VOLUME: u64 = 1 << 20;
/// The sequential prefetchers. All others are expected to predict a scattered pattern too, by
/// learning or from hints.
const SEQUENTIAL: [&str; 7] = ["obl", "readahead", "amp", "linux", "sarc", "lru-top", "lru-bottom"];

fn prefetchers() -> impl Iterator<Item = &'static str> {
    POLICIES
        .entries()
        .into_iter()
        .filter(|entry| entry.build.kind() != "evictor")
        .map(|entry| entry.name)
}

/// A repeated cycle of `length` blocks that are `stride` apart.
fn cycle(op: BlockOp, first: u64, stride: u64, length: u64) -> TraceBuilder {
    let mut trace = TraceBuilder::new(VOLUME);
    for index in (0..length).cycle().take(PASSES * length as usize) {
        trace.request(op, (first + index * stride) % VOLUME, 1).after(MS * 5);
    }
    trace
}

proptest! {
    #![proptest_config(seeded(3))]

    /// The cycle is too long for the cache, so LRU misses every time.
    #[test]
    fn prefetching_removes_most_misses_of_a_repeating_pattern(first in 0..10_000u64, stride in 100..600u64, length in 1200..1600u64) {
        let [scan, scattered] = [1, stride].map(|stride| cycle(BlockOp::Read, first, stride, length));
        for name in prefetchers() {
            let trace = if SEQUENTIAL.contains(&name) { &scan } else { &scattered };
            let counts = trace.run(&on("ssd"), name, CACHE).counts;
            prop_assert!(2 * counts.misses < counts.references(), "{name}: {counts:?}");
        }
    }

    #[test]
    fn a_trace_with_no_reads_reads_nothing(first in 0..10_000u64, stride in 2..600u64, length in 1200..1600u64) {
        for trace in [1, stride].map(|stride| cycle(BlockOp::Write, first, stride, length)) {
            for policy in Spec::all() {
                prop_assert_eq!(trace.run(&on("ssd"), &policy.text, CACHE).traffic.reads, 0, "{}", policy.text);
            }
        }
    }
}
