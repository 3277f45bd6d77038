//! Tests of ACFS against the examples and claims of Cao, Felten, Karlin and Li 1996.

use crate::base::quantity::Size;
use crate::replay::CpuCosts;
use crate::testing::*;
use crate::workload::Hints;
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use rand::{Rng, SeedableRng};
use std::collections::HashSet;
use std::sync::Arc;

const AGGRESSIVE: &str = "acfs:obl=off:free-blocks=1:batch=1";

/// Returns the elapsed time in the model of section 2.1.2, where a reference takes one unit and a
/// fetch takes `fetch` units.
fn elapsed(policy: &str, references: &[u64], buffers: u64, fetch: u64, warmup: u64) -> u64 {
    let mut plan = closed(&format!("fixed:access={fetch}ms"), Nanos::ZERO);
    plan.settings.costs = CpuCosts::new(MS, Nanos::ZERO);
    plan.settings.hints = Hints::parse("all").unwrap();
    plan.warmup = (warmup > 0).then_some(Size::Blocks(warmup));
    // The blocks are not adjacent, so no two fetches merge.
    let builder = TraceBuilder::of_reads(100, MS, references.iter().map(|block| block * 2));
    timing(&builder.run(&plan, policy, buffers)).elapsed.0 / MS.0
}

/// Fig. 1. The warm-up leaves A and B in the two buffers.
#[test]
fn abca_takes_8_units_without_prefetching_and_10_with() {
    let [a, b, c] = [0, 1, 2];
    let times = |last| {
        [&format!("{AGGRESSIVE}:prefetch=off"), AGGRESSIVE]
            .map(|policy| elapsed(policy, &[a, b, a, b, c, last], 2, 4, 2))
    };
    assert_eq!(times(a), [8, 10]);
    assert_eq!(times(b), [8, 7]);
}

/// Finds the optimal elapsed time from an empty cache, by trying every fetch and every victim at
/// every step.
fn optimal(references: &[u64], buffers: u32, fetch: u64) -> u64 {
    // The index of the next reference, a bitmap of the cached blocks, and the block in flight with
    // its remaining time.
    type SearchState = (usize, u32, Option<(u64, u64)>);
    let mut states: HashSet<SearchState> = HashSet::from([(0, 0, None)]);
    for time in 0.. {
        if states.iter().any(|(next, ..)| *next == references.len()) {
            return time;
        }
        let choices = |&(next, cached, in_flight): &SearchState| {
            let wanted = references[next..]
                .iter()
                .filter(|&&block| in_flight.is_none() && cached >> block & 1 == 0);
            let kept = (0..8)
                .map(|victim| cached & !(1 << victim))
                .filter(|kept: &u32| kept.count_ones() < buffers);
            let fetches = wanted.flat_map(|&block| {
                kept.clone().map(move |kept| (next, kept, Some((block, fetch))))
            });
            fetches.chain([(next, cached, in_flight)]).collect::<Vec<SearchState>>()
        };
        let tick = |(next, cached, in_flight): SearchState| {
            let next = next + (cached >> references[next] & 1) as usize;
            match in_flight {
                Some((block, 1)) => (next, cached | 1 << block, None),
                _ => (next, cached, in_flight.map(|(block, left)| (block, left - 1))),
            }
        };
        states = states.iter().flat_map(choices).map(tick).collect();
    }
    unreachable!("demand fetching ends")
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn controlled_aggressive_is_within_1_plus_f_over_k_of_optimal(references in prop::collection::vec(0..7u64, 1..20), buffers in 2..6u32, fetch in 1..5u64) {
        let ours = elapsed(AGGRESSIVE, &references, buffers.into(), fetch, 0);
        let best = optimal(&references, buffers, fetch);
        prop_assert!(best <= ours && ours * u64::from(buffers) <= best * (u64::from(buffers) + fetch), "{ours} against {best}");
    }
}

/// The references of two processes, in a fixed order that no policy can change.
#[derive(Clone, Debug)]
struct TwoProcessTrace {
    references: Vec<(u32, u64)>,
    capacity: u64,
}

/// Process 1 reads at random. Process 2 either loops, which suits MRU, or does not.
fn traces() -> impl Strategy<Value = TwoProcessTrace> {
    (
        prop::collection::vec((any::<bool>(), 0..8u64, 0..4u64), 50..300),
        4..16u64,
        3..16u64,
        any::<bool>(),
    )
        .prop_map(|(steps, capacity, length, loops)| {
            let mut position = 0;
            let references = steps.into_iter().map(|(second, block, jitter)| {
                position += u64::from(second);
                if second {
                    (2, 100 + if loops { position % length } else { position / 12 + jitter })
                } else {
                    (1, block)
                }
            });
            TwoProcessTrace { references: references.collect(), capacity }
        })
}

/// Returns each process's misses. Process 2 evicts by MRU or, with `hints`, optimally.
fn misses(trace: &TwoProcessTrace, policy: &str, hints: bool) -> [u64; 2] {
    let mut plan = on("fixed:access=1us");
    plan.settings.by_process = true;
    plan.settings.hints = Hints::parse(if hints { "all:from=p2" } else { "none" }).unwrap();
    if !hints {
        plan.settings.rules =
            Arc::new(toml::from_str(r#"rule = [{ process = "p2", policy = "mru" }]"#).unwrap());
    }
    let mut builder = TraceBuilder::new(1000);
    [(1, 0), (2, 100)].iter().chain(&trace.references).for_each(|&(pid, block)| {
        _ = builder.process(pid).request(BlockOp::Read, block, 1).after(MS)
    });
    let processes = builder.run(&plan, policy, trace.capacity).processes;
    [0, 1].map(|process| processes[crate::workload::ProcessId(process)].misses)
}

/// Counts the traces that violate each criterion of section 3.2: an oblivious process is not harmed
/// by a foolish one, nor by a smart one, and a smart process does not harm itself.
fn violations(settings: &str) -> [usize; 3] {
    let policy = format!("acfs:prefetch=off:obl=off:{settings}");
    let mut runner = TestRunner::deterministic();
    let mut violated = [0; 3];
    for _ in 0..300 {
        let trace = traces().new_tree(&mut runner).unwrap().current();
        let lru = misses(&trace, "lru", false);
        let foolish = misses(&trace, &policy, false);
        let smart = misses(&trace, &policy, true);
        let suffers = [foolish[0] > lru[0], smart[0] > lru[0], smart[1] > lru[1]];
        violated =
            std::array::from_fn(|criterion| violated[criterion] + usize::from(suffers[criterion]));
    }
    violated
}

#[test]
fn lru_sp_meets_its_three_criteria() {
    assert_eq!(violations("swapping=on"), [0; 3]);
}

#[test]
fn without_swapping_a_smart_process_suffers() {
    assert_ne!(violations("swapping=off")[2], 0);
}

#[test]
fn without_placeholders_a_foolish_process_harms_others() {
    assert_ne!(violations("placeholders=off")[0], 0);
}

#[test]
fn wrong_hints_are_discarded_and_cost_under_10_percent() {
    let time = |hints| {
        let mut plan = closed("hdd", MS);
        plan.settings.hints = Hints::parse(hints).unwrap();
        let ranks = rand_distr::Zipf::new(5000.0, 1.0).unwrap();
        let ranks = rand_pcg::Pcg64Mcg::seed_from_u64(1).sample_iter(ranks).take(20_000);
        let blocks = ranks.map(|rank: f64| rank as u64 * 7919 % 5000);
        let mut study = TraceBuilder::of_reads(5000, MS, blocks).study(&plan);
        let [acfs, ..] = study
            .outcomes(["acfs", "tip2", "tiptoe", "lrusp-aggressive", "lrusp-forestall"], 500)
            .unwrap();
        (acfs.elapsed(), acfs.gauge("discarded_lists"))
    };
    let (unhinted, _) = time("none");
    for (wrong, discarded) in
        ["window:wrong=100%", "all:wrong=100%", "batches:wrong=100%"].map(time)
    {
        assert!(
            wrong < 1.1 * unhinted && discarded > Some(0.0),
            "{wrong} against {unhinted}, {discarded:?}"
        );
    }
}

#[test]
fn priorities_and_temporary_priorities_choose_the_victim() {
    let hits = |rules: &str| {
        let mut plan = on("fixed");
        let mut builder = TraceBuilder::new(0);
        plan.settings.rules = Arc::new(toml::from_str(rules).unwrap());
        plan.settings.hints = Hints::parse("none").unwrap();
        [1, 2, 3, 4, 1]
            .into_iter()
            .for_each(|file| _ = builder.call(forecache_formats::FileOp::Read, file, 0, 1));
        builder.run(&plan, "acfs", 3).counts.hits
    };
    assert_eq!(hits("rule = []"), 0);
    assert_eq!(hits(r#"rule = [{ path = "f1", priority = 1 }]"#), 1);
    assert_eq!(hits(r#"rule = [{ path = "f1", priority = 1, process = "other" }]"#), 0);
    assert_eq!(hits(r#"rule = [{ path = "f2", priority = -1, blocks = [0, 0], at = 3 }]"#), 1);
    assert_eq!(hits(r#"rule = [{ path = "f2", priority = -1, blocks = [1, 9] }]"#), 0);
}
