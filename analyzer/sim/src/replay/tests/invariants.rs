//! What a storage engineer expects of any run that is not flagged as saturated.

use crate::policy::Knowledge;
use crate::policy::Spec;
use crate::replay::Outcome;
use crate::study::Plan;
use crate::testing::*;
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;
use rand::{Rng, SeedableRng};

/// Bursts of requests to a log, to a small hot area and to anywhere, with pauses between them.
fn bursts(seed: u64, writes: f64, longest: u64) -> TraceBuilder {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
    let (mut trace, mut log) = (TraceBuilder::new(1 << 24), 1 << 20);
    while trace.events.len() < 1500 {
        for _ in 0..random.random_range(1..=longest) {
            let op = if random.random_bool(writes) { BlockOp::Write } else { BlockOp::Read };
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
        trace.after(MS * random.random_range(0..60 * longest));
    }
    trace
}

fn traces() -> impl Strategy<Value = (u64, f64, u64)> {
    (any::<u64>(), 0.1..0.9, 1..30u64)
}

fn plans() -> impl Strategy<Value = Plan> {
    prop::sample::select(vec!["hdd", "fixed:access=5ms", "ssd"]).prop_map(on)
}

fn unflagged(outcome: Outcome) -> Option<Outcome> {
    Some(outcome).filter(|outcome| !outcome.is_saturated())
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn evictors_that_miss_alike_wait_alike((seed, writes, longest) in traces(), plan in plans(), capacity in 32..1000u64) {
        let trace = bursts(seed, writes, longest);
        let mut runs = Vec::new();
        for policy in Spec::all().iter().filter(|policy| !policy.prefetches() && policy.knowledge() == Knowledge::Online) {
            let untimed = trace.run(&on("none"), &policy.text, capacity);
            let Some(timed) = unflagged(trace.run(&plan, &policy.text, capacity)) else { continue };
            prop_assert!(timed.traffic.reads as f64 <= 1.2 * untimed.traffic.reads as f64, "{}: {:?} for {:?}", policy.text, timed.traffic, untimed.traffic);
            runs.push((policy.text.clone(), untimed.counts.misses as f64, timed.mean_response()));
        }
        prop_assume!(runs.len() > 1);
        for (one, other) in runs.iter().flat_map(|one| runs.iter().map(move |other| (one, other))) {
            let miss_alike = one.1.max(other.1) <= 1.02 * one.1.min(other.1);
            prop_assert!(!miss_alike || one.2 <= 2.0 * other.2, "{one:?} against {other:?}");
        }
    }

    #[test]
    fn more_cache_does_not_slow_lru((seed, writes, longest) in traces(), plan in plans(), least in 16..64u64) {
        let trace = bursts(seed, writes, longest);
        let runs = [1, 3, 9, 27, 81].into_iter().filter_map(|times| unflagged(trace.run(&plan, "lru", least * times)));
        let means: Vec<f64> = runs.map(|outcome| outcome.mean_response()).collect();
        prop_assume!(means.len() > 1);
        for (index, smaller) in means.iter().enumerate() {
            prop_assert!(means[index..].iter().all(|larger| *larger <= 1.25 * smaller), "{means:?}");
        }
    }
}
