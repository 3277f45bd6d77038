//! Tests against Tomkins, Patterson and Gibson 1997. Fig. 4 is tested in `informed/hint_list.rs`.

use crate::replay::{CpuCosts, Outcome};
use crate::testing::*;
use crate::workload::Hints;
use forecache_formats::Nanos;

const POLICIES: [&str; 4] = ["tip2", "tiptoe", "lrusp-aggressive", "lrusp-forestall"];

/// An access takes 1 ms and a fetch takes 10 ms. The blocks are 17 apart, which spreads them over
/// the disks.
fn run(blocks: impl Iterator<Item = u64>, disks: usize, buffers: u64) -> [Outcome; 4] {
    let mut plan = closed("fixed:access=10ms", MS);
    plan.settings.array.disks = disks;
    plan.settings.hints = Hints::parse("all").unwrap();
    plan.settings.costs = CpuCosts::new(Nanos::ZERO, Nanos::MICROSECOND * 100);
    TraceBuilder::of_reads(1 << 20, MS, blocks.map(|block| block * 17))
        .study(&plan)
        .outcomes(POLICIES, buffers)
        .unwrap()
}

/// Fig. 2: 4,000 accesses to 10 cached blocks, then 300 new ones.
#[test]
fn tip2_idles_a_constrained_disk_and_tiptoe_does_not() {
    let [tip2, deep @ ..] = run((0..4000).map(|access| access % 10).chain(10..310), 1, 500)
        .map(|outcome| timing(&outcome).times.stall);
    // TIP2 starts 63 accesses ahead, so of 3,000 ms of fetching it hides 63 + 300 and its driver
    // time. Both wait about 90 ms for the first ten blocks.
    assert!(tip2 > MS * 2600 && deep.iter().all(|&stall| stall < MS * 100), "{tip2:?} {deep:?}");
}

/// Fig. 3: ten passes over 1,000 blocks with 800 buffers, on enough disks for any fetch to be hidden.
#[test]
fn aggressive_wastes_ios_on_a_wide_array_and_tiptoe_does_not() {
    let [tip2, tiptoe, aggressive, forestall] =
        run((0..1000).cycle().take(10_000), 32, 800).map(|outcome| outcome.traffic.reads);
    // A policy that uses only a horizon of buffers for prefetching fetches about 1,000 - (800 - 63)
    // blocks in each later pass.
    assert!(
        [tip2, tiptoe, forestall].iter().all(|&reads| reads < 1000 + 9 * 320),
        "{tip2} {tiptoe} {forestall}"
    );
    assert!(aggressive > 9000, "{aggressive}");
}

#[test]
fn a_policy_sees_only_hints_that_have_arrived() {
    let elapsed = |hints: &str| {
        let mut plan = closed("parallel:access=10ms", MS);
        plan.settings.hints = Hints::parse(hints).unwrap();
        timing(
            &TraceBuilder::of_reads(1000, MS, (0..100).map(|block| block * 2))
                .run(&plan, "tip2", 200),
        )
        .elapsed
        .0 / MS.0
    };
    // A batch is disclosed 1 ms before its first read, which then waits 9 ms.
    assert_eq!(
        ["none", "batches:accesses=1", "batches:accesses=10", "all"].map(elapsed),
        [1100, 1000, 190, 109]
    );
}

#[test]
fn misses_of_other_processes_do_not_starve_prefetching() {
    let mut trace = TraceBuilder::new(1 << 20);
    for (step, pid) in (0..600).flat_map(|step| (1..=3).map(move |pid| (step, pid))) {
        trace.process(pid).request(
            forecache_formats::BlockOp::Read,
            u64::from(pid) * 10_000 + step * 2,
            1,
        );
    }
    let mut plan = closed("fixed:access=10ms", MS);
    plan.settings.hints = Hints::parse("all:from=p1").unwrap();
    plan.settings.by_process = true;
    // The two processes without hints keep the disk permanently busy.
    for outcome in trace.study(&plan).outcomes(["tip2", "tiptoe", "lrusp-forestall"], 500).unwrap()
    {
        let misses: Vec<u64> =
            outcome.processes.iter().map(|(_, process)| process.misses).collect();
        assert!(misses[0] < 10 && misses[1..] == [600, 600], "{misses:?}");
    }
}
