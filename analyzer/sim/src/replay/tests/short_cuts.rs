//! The quick paths against the general one, which every request takes when processes are counted apart.

use crate::study::Study;
use crate::testing::*;
use crate::workload::{Replay, Source, Step};
use forecache_formats::{BlockOp, Bytes, Flags, Kind, Nanos, Summary, Writer};
use proptest::prelude::*;
use std::fmt::Debug;

/// Reads, some of them too close for the disk, with a rare write. Most have one block, and in some
/// traces all. There are enough that several lie between two of a run's samples.
fn requests() -> impl Strategy<Value = Sketch> {
    let gap = prop_oneof![Just(0), 0..20_000u64, 20_000..90_000u64];
    let request =
        (0..60u64, prop_oneof![4 => Just(1), 1 => 1..12u64], prop::bool::weighted(0.03), gap);
    let (longest, in_seconds) = (prop_oneof![Just(1), Just(12)], prop::bool::weighted(0.2));
    (prop::collection::vec(request, 900..1500), longest, in_seconds).prop_map(
        |(requests, longest, in_seconds)| {
            let mut sketch = Sketch::new(100);
            for (first, blocks, write, gap) in requests {
                sketch
                    .request(
                        if write { BlockOp::Write } else { BlockOp::Read },
                        first,
                        blocks.min(longest),
                    )
                    .after(Nanos::MICROSECOND * gap);
            }
            if in_seconds {
                sketch.header.source = "tencent".into();
                sketch
                    .events
                    .iter_mut()
                    .for_each(|event| event.time.0 -= event.time.0 % Nanos::SECOND.0);
            }
            sketch
        },
    )
}

fn results(study: &mut Study, policy: &str, capacity: u64) -> impl PartialEq + Debug + use<> {
    let [outcome] = study.outcomes([policy], capacity).unwrap();
    let timeline =
        outcome.timeline.into_iter().map(|sample| (sample.references, sample.time, sample.gauges));
    (outcome.counts, outcome.traffic, outcome.timing, timeline.collect::<Vec<_>>())
}

fn steps(study: &Study) -> Vec<Step> {
    let mut cursor = study.workload.merged.cursor(&study.workload.metadata.footprint, false);
    std::iter::from_fn(|| cursor.next_step().unwrap()).collect()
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
        only_reads in prop::bool::weighted(0.7),
        load in prop_oneof![Just(1.0), 0.3..3.0],
        copying in prop_oneof![Just(0), 1..5000u64],
        warmup in prop_oneof![Just(0), 1..5u64],
    ) {
        sketch.events.retain(|event| !only_reads || event.kind.name() != "write");
        let mut plan = writing(disk, writes);
        plan.options.replay = Some(Replay::Open);
        (plan.settings.load, plan.settings.costs.block) = (load, [Nanos(copying); 2]);
        plan.settings.timeline = true;
        let mut study = sketch.study(&plan);
        study.warmup = study.workload.references * warmup / 10;
        let quick = results(&mut study, policy, capacity);
        study.settings.by_process = true;
        prop_assert_eq!(quick, results(&mut study, policy, capacity));
    }

    #[test]
    fn a_trace_file_makes_the_workload_that_its_events_do(
        sketch in requests(),
        changes in prop::collection::vec((0..900usize, 0..6u8), 0..4),
        frame in 100..2000usize,
        disk in prop::sample::select(vec!["none", "hdd"]),
        block_size in prop::sample::select(vec![512, 4096, 12_288, 65_536]),
    ) {
        let (mut sketch, mut plan) = (sketch, on(disk));
        plan.options.block_size = Bytes(block_size);
        for (place, change) in changes {
            let event = &mut sketch.events[place];
            let Kind::Block(request) = &mut event.kind else { unreachable!() };
            match change {
                0 => request.flags = Flags::FUA,
                1 => request.size = Bytes::ZERO,
                2 => request.op = BlockOp::Flush,
                3 => request.offset += Bytes(512),
                4 => event.time = Nanos(event.time.0 / 2),
                _ => (event.task.pid, event.task.tid) = (2, 2),
            }
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut writer = Writer::new(file.reopen().unwrap(), &sketch.header).unwrap();
        for events in sketch.events.chunks(frame) {
            events.iter().for_each(|event| writer.write(event, &sketch.catalog).unwrap());
            writer.flush().unwrap();
        }
        writer.finish(&Summary::default()).unwrap();
        let source = Source { paths: vec![file.path().into()], ..Source::default() };
        let [mut loaded, mut pushed] = [Study::load(&[source], &plan).unwrap(), sketch.study(&plan)];
        prop_assert_eq!(steps(&loaded), steps(&pushed));
        prop_assert_eq!(results(&mut loaded, "lru+obl", 9), results(&mut pushed, "lru+obl", 9));
    }
}
