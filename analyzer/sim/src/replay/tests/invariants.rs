//! Properties that a storage engineer expects of any run in which the disk is not saturated.

use crate::policy::{Knowledge, Spec};
use crate::replay::Outcome;
use crate::study::Plan;
use crate::testing::*;
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;
use rand::{Rng, SeedableRng};

/// Generates bursts of requests with idle time between them. Each request appends to a log, or goes
/// to a small hot area, or goes to a random offset.
fn bursts(seed: u64, write_share: f64, max_burst: u64) -> TraceBuilder {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let mut trace = TraceBuilder::new(1 << 24);
    let mut log = 1 << 20;
    while trace.events.len() < 1500 {
        for _ in 0..random.random_range(1..=max_burst) {
            let op = if random.random_bool(write_share) { BlockOp::Write } else { BlockOp::Read };
            let blocks = random.random_range(1..=8);
            let first = match random.random_range(0..3) {
                0 if op == BlockOp::Write => {
                    log += blocks;
                    log - blocks
                }
                0 | 1 => random.random_range(0..400),
                _ => random.random_range(0..1 << 23),
            };
            trace.request(op, first, blocks).after(Nanos(random.random_range(0..2 * MS.0)));
        }
        trace.after(MS * random.random_range(0..60 * max_burst));
    }
    trace
}

fn burst_parameters() -> impl Strategy<Value = (u64, f64, u64)> {
    (any::<u64>(), 0.1..0.9, 1..30u64)
}

fn plans() -> impl Strategy<Value = Plan> {
    prop::sample::select(vec!["hdd", "fixed:access=5ms", "ssd"]).prop_map(on)
}

fn unless_saturated(outcome: Outcome) -> Option<Outcome> {
    Some(outcome).filter(|outcome| !outcome.is_saturated())
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn evictors_with_similar_misses_have_similar_latency((seed, write_share, max_burst) in burst_parameters(), plan in plans(), capacity in 32..1000u64) {
        let trace = bursts(seed, write_share, max_burst);
        let mut runs = Vec::new();
        for policy in Spec::all().iter().filter(|policy| !policy.prefetches() && policy.knowledge() == Knowledge::Online) {
            let untimed = trace.run(&on("none"), &policy.text, capacity);
            let Some(timed) = unless_saturated(trace.run(&plan, &policy.text, capacity)) else { continue };
            prop_assert!(timed.traffic.reads as f64 <= 1.2 * untimed.traffic.reads as f64, "{}: {:?} for {:?}", policy.text, timed.traffic, untimed.traffic);
            runs.push((policy.text.clone(), untimed.counts.misses as f64, timed.mean_response()));
        }
        prop_assume!(runs.len() > 1);
        for (one, other) in runs.iter().flat_map(|one| runs.iter().map(move |other| (one, other))) {
            let similar_misses = one.1.max(other.1) <= 1.02 * one.1.min(other.1);
            prop_assert!(!similar_misses || one.2 <= 2.0 * other.2, "{one:?} against {other:?}");
        }
    }

    #[test]
    fn more_cache_does_not_slow_lru((seed, write_share, max_burst) in burst_parameters(), plan in plans(), smallest in 16..64u64) {
        let trace = bursts(seed, write_share, max_burst);
        let runs = [1, 3, 9, 27, 81].into_iter().filter_map(|factor| unless_saturated(trace.run(&plan, "lru", smallest * factor)));
        let means: Vec<f64> = runs.map(|outcome| outcome.mean_response()).collect();
        prop_assume!(means.len() > 1);
        for (index, smaller) in means.iter().enumerate() {
            prop_assert!(means[index..].iter().all(|larger| *larger <= 1.25 * smaller), "{means:?}");
        }
    }
}
