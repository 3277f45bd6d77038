//! Latency percentiles, on cases worked out by hand.

use crate::testing::*;
use forecache_formats::BlockOp::Read;
use forecache_formats::Nanos;

/// The histogram keeps three significant digits.
fn assert_within_a_thousandth(measured: Nanos, expected: Nanos) {
    assert!(
        measured.0.abs_diff(expected.0) <= expected.0 / 1000,
        "{measured:?} is not {expected:?}"
    );
}

/// 200 reads arrive together at a disk that serves one every 20 ms, so the nth waits 20n ms. The 99th
/// percentile is the 198th: 3,960 ms. Its neighbours are 0.5% away, and the mean is 2,010 ms.
#[test]
fn p99_of_a_burst_is_the_wait_of_the_198th_of_200_reads() {
    let outcome = TraceBuilder::of_reads(1000, Nanos::ZERO, 0..200).run(&on("fixed"), "lru", 1000);
    let latency = timing(&outcome).response.unwrap();
    assert_within_a_thousandth(latency.p99, MS * 3960);
    assert_eq!(latency.mean_ms, 2010.0);
}

/// Of 100 reads, the hits take no time and each miss takes 20 ms. With one miss, the 99th
/// percentile is a hit. With two, it is a miss.
#[test]
fn hits_count_towards_p99() {
    let p99 = |misses: u64| {
        let mut trace = TraceBuilder::new(1000);
        (0..100).for_each(|index| _ = trace.request(Read, index % misses, 1).after(MS * 50));
        timing(&trace.run(&on("fixed"), "lru", 1000)).response.unwrap().p99
    };
    assert_eq!(p99(1), Nanos::ZERO);
    assert_within_a_thousandth(p99(2), MS * 20);
}
