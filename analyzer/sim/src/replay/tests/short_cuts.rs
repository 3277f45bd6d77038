//! The quick paths against the general one, which every request takes when processes are counted apart.

use crate::replay::Outcome;
use crate::testing::*;
use crate::workload::Replay;
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;

/// Mostly single reads, some of them too close for the disk, with a rare write.
fn requests() -> impl Strategy<Value = Sketch> {
    let gap = prop_oneof![Just(0), 0..20_000u64, 20_000..90_000u64];
    let request =
        (0..60u64, prop_oneof![4 => Just(1), 1 => 1..12u64], prop::bool::weighted(0.03), gap);
    prop::collection::vec(request, 600..900).prop_map(|requests| {
        let mut sketch = Sketch::new(100);
        for (first, blocks, write, gap) in requests {
            sketch
                .request(if write { BlockOp::Write } else { BlockOp::Read }, first, blocks)
                .after(Nanos::MICROSECOND * gap);
        }
        sketch
    })
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_short_cut_changes_no_result(
        mut sketch in prop_oneof![3 => requests(), 1 => calls()],
        disk in prop::sample::select(vec!["none", "none:max-transfer=16KiB", "hdd", "fixed:access=5ms", "nvme", "parallel:access=0"]),
        writes in prop::sample::select(vec!["back:background=0%", "back", "through", NO_FLUSHER]),
        policy in prop::sample::select(vec!["lru", "mru", "sieve", "arc", "lirs"]),
        capacity in 1..50u64,
        only_reads: bool,
    ) {
        sketch.events.retain(|event| !only_reads || event.kind.name() != "write");
        let mut plan = writing(disk, writes);
        plan.options.replay = Some(Replay::Open);
        let quick = sketch.run(&plan, policy, capacity);
        plan.settings.by_process = true;
        let results = |outcome: Outcome| (outcome.counts, outcome.traffic, outcome.timing);
        prop_assert_eq!(results(quick), results(sketch.run(&plan, policy, capacity)));
    }
}
