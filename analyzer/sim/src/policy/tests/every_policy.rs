//! What holds for everything in the registry. The engine itself ends each run by checking the
//! budget and the counters, so a run that returns has passed those.

use crate::cache::{Knowledge, WritePolicy};
use crate::disk::{Arrangement, Raid};
use crate::policy::{Build, POLICIES, Spec};
use crate::replay::{self, Outcome, Run};
use crate::study::{Plan, Study};
use crate::testing::*;
use crate::workload::{Hints, Replay};
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;

const VOLUME: u64 = 200;

/// Every policy, and every prefetcher over every evictor.
fn compositions() -> Vec<Spec> {
    let names = |kind| {
        POLICIES
            .iter()
            .filter(move |entry: &&crate::base::spec::Entry<Build>| entry.build.kind() == kind)
            .map(|entry| entry.name)
    };
    let pairs = names("evictor").flat_map(|evictor| {
        names("prefetcher").map(move |prefetcher| Spec::known(&format!("{evictor}+{prefetcher}")))
    });
    Spec::all().into_iter().chain(pairs).collect()
}

fn each(study: &mut Study, policies: &[Spec], capacity: u64) -> Vec<(Spec, Outcome)> {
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

/// Runs of adjacent requests that recur, so that every predictor has something to find.
fn requests(writes: f64) -> impl Strategy<Value = Sketch> {
    let run = (0..12u64, 1..8u64, 1..4u64, prop::bool::weighted(writes), 1..3u32, 0..30u64);
    prop::collection::vec(run, 1..40).prop_map(|runs| {
        let mut sketch = Sketch::new(VOLUME);
        for (start, count, size, write, pid, gap) in runs {
            for index in 0..count {
                sketch
                    .process(pid)
                    .request(
                        if write { BlockOp::Write } else { BlockOp::Read },
                        start * 13 + index * size,
                        size,
                    )
                    .after(MS * gap);
            }
        }
        sketch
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
        (1, Raid::Striped),
        (1, Raid::Striped),
        (3, Raid::Striped),
        (3, Raid::Parity),
        (4, Raid::Mirrored),
    ]);
    (disks, hints, writes, buffer, array, any::<[bool; 3]>()).prop_map(
        |(disk, hints, writes, buffer, (disks, raid), [open, charged, one_cpu])| {
            let mut plan = on(disk);
            plan.options.replay = Some(if open { Replay::Open } else { Replay::Closed });
            (plan.settings.charge_metadata, plan.settings.hints) =
                (charged, Hints::parse(hints).unwrap());
            (plan.settings.writes, plan.settings.cpus) =
                (WritePolicy::known(writes), one_cpu.then_some(1));
            if disk != "none" {
                plan.settings.writes.buffer = buffer.map(|blocks| BLOCK * blocks);
                plan.settings.arrangement =
                    Arrangement { disks, raid, stripe_unit: BLOCK * 2, ..Arrangement::default() };
            }
            plan
        },
    )
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let settings = &self.settings;
        let switches = (
            (settings.writes.params.in_full(), settings.writes.buffer),
            settings.charge_metadata,
            settings.arrangement,
            settings.cpus,
        );
        write!(
            out,
            "{} {} {:?} {switches:?}",
            settings.disk.text, settings.hints.text, self.options.replay
        )
    }
}

fn check_books(sketch: &Sketch, plan: &Plan, capacity: u64) {
    let mut study = sketch.study(plan);
    for (policy, outcome) in each(&mut study, &compositions(), capacity) {
        let (counts, name) = (outcome.counts, &policy.text);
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

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_books_balance_on_a_volume(sketch in requests(0.3), plan in plans(), capacity in prop_oneof![1..3u64, 3..60u64]) {
        check_books(&sketch, &plan, capacity);
    }

    #[test]
    fn the_books_balance_on_files(sketch in calls(), plan in plans(), capacity in prop_oneof![1..3u64, 3..60u64]) {
        check_books(&sketch, &plan, capacity);
    }

    #[test]
    fn the_books_balance_with_only_writes(sketch in requests(1.0), plan in plans(), capacity in 1..60u64) {
        check_books(&sketch, &plan, capacity);
    }

    #[test]
    fn no_evictor_beats_belady(sketch in prop_oneof![requests(0.3), calls()], capacity in 1..60u64) {
        let evictors: Vec<Spec> = Spec::all().into_iter().filter(|policy| !policy.prefetches()).collect();
        let least = sketch.run(&on("none"), "belady", capacity).counts.misses;
        for (policy, outcome) in each(&mut sketch.study(&on("none")), &evictors, capacity) {
            prop_assert!(outcome.counts.misses >= least, "{}", policy.text);
        }
    }

    /// A run's counts up to some point are its whole counts less those after a warm-up to there.
    #[test]
    fn online_policies_do_not_depend_on_later_events(past in requests(0.2), future in requests(0.2), capacity in 4..60u64, timed: bool) {
        let online: Vec<Spec> = Spec::all().into_iter().filter(|policy| policy.knowledge() == Knowledge::Online).collect();
        let (plan, mut whole) = (on(if timed { "fixed" } else { "none" }), past.clone());
        whole.events.extend(future.events.iter().map(|event| forecache_formats::Event::new(event.time + past.now + Nanos::SECOND * 100, past.task, event.kind)));
        let (mut shorter, mut longer) = (past.study(&plan), whole.study(&plan));
        let all = each(&mut longer, &online, capacity);
        longer.warmup = shorter.workload.references;
        let measure = |outcome: &Outcome| [outcome.counts.hits, outcome.counts.late_hits, outcome.counts.prefetch_wasted, outcome.traffic.read_bytes.0];
        for (((policy, alone), (_, all)), (_, later)) in each(&mut shorter, &online, capacity).iter().zip(all).zip(each(&mut longer, &online, capacity)) {
            let earlier: [u64; 4] = std::array::from_fn(|index| measure(&all)[index] - measure(&later)[index]);
            prop_assert_eq!(measure(alone), earlier, "{}", policy.text);
        }
    }
}

#[test]
fn a_request_may_be_larger_than_the_cache() {
    let mut sketch = Sketch::new(VOLUME);
    sketch.request(BlockOp::Read, 0, 150).request(BlockOp::Write, 20, 150).request(
        BlockOp::Read,
        10,
        150,
    );
    for (plan, capacity) in [(on("hdd"), 1), (closed("hdd", MS), 7), (on("none"), 7)] {
        check_books(&sketch, &plan, capacity);
    }
}

#[test]
fn tables_stay_within_their_bound() {
    let sketch = Sketch::of_reads(1 << 20, MS, (0..20_000).map(|index| index * 7919 % 10_007 * 9));
    let bounded = |entry: &crate::base::spec::Entry<Build>| {
        let has_table = entry.params().iter().any(|param| param.name == "table");
        format!("{}{}", entry.name, if has_table { ":table=40KiB" } else { "" })
    };
    let policies: Vec<Spec> = POLICIES.iter().map(|entry| Spec::known(&bounded(entry))).collect();
    // Those without the parameter keep to a tenth of the cache, which is as much.
    for (policy, outcome) in each(&mut sketch.study(&on("parallel")), &policies, 100) {
        assert!(outcome.metadata.0 <= 40 << 10, "{}: {:?}", policy.text, outcome.metadata);
    }
}
