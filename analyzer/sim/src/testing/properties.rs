//! Properties that every policy must have. The simulator itself checks the buffer count and the
//! counters at the end of each run, so a run that returns has passed those checks.

use super::*;
use crate::device::{ArrayLayout, RaidLevel};
use crate::policy::{Knowledge, POLICIES, Spec};
use crate::replay::{self, Run, WritePolicy};
use crate::workload::Hints;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

pub const VOLUME: u64 = 200;

/// Runs the simulator's own property tests on a registered policy, such as `mine` or `mine:depth=4`.
///
/// The policy is run on seeded random traces, disks and cache sizes, both alone and combined with a
/// built-in evictor or prefetcher. Its counters must be consistent, its results must be repeatable
/// and must not depend on later events, and as an evictor it must never beat Belady's optimal
/// policy. This needs the feature `testing`.
///
/// # Panics
///
/// Panics if the policy fails a test. The message has the smallest failing trace that was found.
pub fn check_policy(policy: &str) {
    let own = Spec::parse(policy).unwrap_or_else(|error| panic!("{error}"));
    let pairs = [format!("{policy}+readahead"), format!("arc+{policy}")];
    let policies: Vec<Spec> =
        pairs.iter().filter_map(|pair| Spec::parse(pair).ok()).chain([own]).collect();
    check_counters_on_random_traces(&policies);
    check_belady_bound(&policies);
    check_causality(&policies);
}

/// Returns every policy, and every combination of an evictor and a prefetcher.
pub fn compositions() -> Vec<Spec> {
    let names = |kind| {
        POLICIES
            .entries()
            .into_iter()
            .filter(move |entry| entry.build.kind() == kind)
            .map(|entry| entry.name)
    };
    let pairs = names("evictor").flat_map(|evictor| {
        names("prefetcher").map(move |prefetcher| Spec::known(&format!("{evictor}+{prefetcher}")))
    });
    Spec::all().into_iter().chain(pairs).collect()
}

fn for_all<S: Strategy>(cases: u32, strategy: S, holds: impl Fn(S::Value)) {
    let checked = TestRunner::new(seeded(cases)).run(&strategy, |value| {
        holds(value);
        Ok(())
    });
    checked.unwrap_or_else(|failure| panic!("{failure}"));
}

/// Runs each policy, except those that need simulated time when the study has none.
pub fn run_each(study: &mut Study, policies: &[Spec], capacity: u64) -> Vec<(Spec, Outcome)> {
    let policies: Vec<Spec> = policies
        .iter()
        .filter(|policy| study.settings.is_timed() || !policy.needs_clock)
        .cloned()
        .collect();
    study.prepare(&policies).unwrap();
    let run = |policy: Spec| {
        let outcome = replay::simulate(
            &study.workload,
            &Run { warmup: study.warmup, ..Run::new(&study.settings, &policy, capacity) },
        );
        (policy, outcome.unwrap())
    };
    policies.into_iter().map(run).collect()
}

/// Generates recurring sequential runs, so that every predictor has a pattern to learn.
fn requests(writes: f64) -> impl Strategy<Value = TraceBuilder> {
    let run = (0..12u64, 1..8u64, 1..4u64, prop::bool::weighted(writes), 1..3u32, 0..30u64);
    prop::collection::vec(run, 1..40).prop_map(|runs| {
        let mut trace = TraceBuilder::new(VOLUME);
        for (start, count, size, write, pid, gap) in runs {
            for index in 0..count {
                trace
                    .process(pid)
                    .request(
                        if write { BlockOp::Write } else { BlockOp::Read },
                        start * 13 + index * size,
                        size,
                    )
                    .after(MS * gap);
            }
        }
        trace
    })
}

fn plans() -> impl Strategy<Value = Plan> {
    let disks =
        prop::sample::select(vec!["none", "fixed", "parallel", "hdd:demand-first=on", "ssd"]);
    let hints = prop::sample::select(vec![
        "window",
        "all:wrong=30%",
        "batches:accesses=5:share=50%",
        "none",
    ]);
    let writes = prop::sample::select(vec![
        "back",
        "back:age=20ms:interval=10ms:limit=30%",
        "back:background=100%",
        "back:flusher=off",
        "through",
    ]);
    let buffer = prop::option::weighted(0.3, 1..20u64);
    let array = prop::sample::select(vec![
        (1, RaidLevel::Raid0),
        (1, RaidLevel::Raid0),
        (3, RaidLevel::Raid0),
        (3, RaidLevel::Raid5),
        (4, RaidLevel::Raid10),
    ]);
    (disks, hints, writes, buffer, array, any::<[bool; 3]>()).prop_map(
        |(disk, hints, writes, buffer, (disks, raid), [open, charged, one_cpu])| {
            let mut plan = on(disk);
            plan.options.replay = Some(if open { Replay::Open } else { Replay::Closed });
            plan.settings.charge_metadata = charged;
            plan.settings.hints = Hints::parse(hints).unwrap();
            plan.settings.writes = WritePolicy::known(writes);
            plan.settings.cpus = one_cpu.then_some(1);
            if disk != "none" {
                plan.settings.writes.buffer = buffer.map(|blocks| BLOCK * blocks);
                plan.settings.array =
                    ArrayLayout { disks, raid, stripe_unit: BLOCK * 2, ..ArrayLayout::default() };
            }
            plan
        },
    )
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let settings = &self.settings;
        let switches = (
            (settings.writes.params.full_spec(), settings.writes.buffer),
            settings.charge_metadata,
            settings.array,
            settings.cpus,
        );
        write!(
            out,
            "{} {} {:?} {switches:?}",
            settings.disk.text, settings.hints.text, self.options.replay
        )
    }
}

/// Checks that the references, the prefetches and the parts of the elapsed time add up in one run.
pub fn check_counters(policies: &[Spec], trace: &TraceBuilder, plan: &Plan, capacity: u64) {
    let mut study = trace.study(plan);
    for (policy, outcome) in run_each(&mut study, policies, capacity) {
        let counts = outcome.counts;
        let name = &policy.text;
        assert_eq!(counts.references(), study.workload.references, "{name}");
        assert_eq!(
            counts.prefetched,
            counts.prefetch_used + counts.prefetch_wasted + outcome.prefetch_resident,
            "{name}"
        );
        assert!(
            outcome.prefetch_resident <= capacity
                && (policy.prefetches() || counts.prefetched == 0),
            "{name}"
        );
        if let Some(timing) = outcome.timing.filter(|_| study.workload.replay == Replay::Closed) {
            assert_eq!(
                timing.elapsed,
                timing.times.compute + timing.times.driver + timing.times.stall,
                "{name}"
            );
        }
    }
}

pub fn check_counters_on_random_traces(policies: &[Spec]) {
    let cases = (
        prop_oneof![requests(0.3), calls(), requests(1.0)],
        plans(),
        prop_oneof![1..3u64, 3..60u64],
    );
    for_all(180, cases, |(trace, plan, capacity)| {
        check_counters(policies, &trace, &plan, capacity)
    });
}

pub fn check_belady_bound(policies: &[Spec]) {
    let evictors: Vec<Spec> =
        policies.iter().filter(|policy| !policy.prefetches()).cloned().collect();
    for_all(60, (prop_oneof![requests(0.3), calls()], 1..60u64), |(trace, capacity)| {
        let optimal_misses = trace.run(&on("none"), "belady", capacity).counts.misses;
        for (policy, outcome) in run_each(&mut trace.study(&on("none")), &evictors, capacity) {
            assert!(outcome.counts.misses >= optimal_misses, "{}", policy.text);
        }
    });
}

/// Checks that appending events to a trace does not change the counts of its first part. Those
/// counts are the longer run's totals minus its totals with the first part as warm-up.
pub fn check_causality(policies: &[Spec]) {
    let online: Vec<Spec> =
        policies.iter().filter(|policy| policy.knowledge() == Knowledge::Online).cloned().collect();
    for_all(
        60,
        (requests(0.2), requests(0.2), 4..60u64, any::<bool>()),
        |(past, future, capacity, timed)| {
            let plan = on(if timed { "fixed" } else { "none" });
            let mut whole = past.clone();
            whole.events.extend(future.events.iter().map(|event| {
                Event::new(event.time + past.now + Nanos::SECOND * 100, past.task, event.kind)
            }));

            let mut shorter = past.study(&plan);
            let mut longer = whole.study(&plan);
            let all = run_each(&mut longer, &online, capacity);
            longer.warmup = shorter.workload.references;

            let measure = |outcome: &Outcome| {
                [
                    outcome.counts.hits,
                    outcome.counts.late_hits,
                    outcome.counts.prefetch_wasted,
                    outcome.traffic.read_bytes.0,
                ]
            };
            for (((policy, alone), (_, all)), (_, later)) in
                run_each(&mut shorter, &online, capacity).iter().zip(all).zip(run_each(
                    &mut longer,
                    &online,
                    capacity,
                ))
            {
                let earlier: [u64; 4] =
                    std::array::from_fn(|index| measure(&all)[index] - measure(&later)[index]);
                assert_eq!(
                    measure(alone),
                    earlier,
                    "{} depends on later events, or on chance",
                    policy.text
                );
            }
        },
    );
}
