//! Compares the read fast path with the general path. Counting processes separately forces every
//! request onto the general path.

use crate::study::Study;
use crate::testing::*;
use crate::workload::{Source, Step};
use forecache_formats::{BlockOp, Bytes, Flags, Kind, Nanos, Summary, Task, Writer};
use proptest::prelude::*;
use std::fmt::Debug;

/// Generates reads with an occasional write. Most are one block long, and in some traces all are.
/// The trace is long enough that several requests fall between two of the meter's checkpoints.
fn requests() -> impl Strategy<Value = TraceBuilder> {
    let length = prop_oneof![4 => Just(1), 1 => 1..12u64];
    let request = (0..60u64, length, prop::bool::weighted(0.003), 0..90_000u64);
    let longest = prop_oneof![Just(1), Just(12)];
    (prop::collection::vec(request, 900..1500), longest).prop_map(|(requests, longest)| {
        let mut trace = TraceBuilder::new(100);
        for (first, blocks, write, gap) in requests {
            let op = if write { BlockOp::Write } else { BlockOp::Read };
            trace.request(op, first, blocks.min(longest)).after(Nanos::MICROSECOND * gap);
        }
        trace
    })
}

/// Returns everything that a run measures, and how many references took the fast path.
fn results(
    study: &mut Study,
    policy: &str,
    capacity: u64,
) -> (impl PartialEq + Debug + use<>, u64) {
    let [outcome] = study.outcomes([policy], capacity).unwrap();
    let measured = (outcome.counts, outcome.traffic, outcome.timing, outcome.timeline);
    (measured, outcome.fast_path_references)
}

fn steps(study: &Study) -> Vec<Step> {
    let mut cursor = study.workload.merged.cursor(&study.workload.metadata.footprint, false);
    std::iter::from_fn(|| cursor.next_step().unwrap()).collect()
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn the_fast_path_runs_and_changes_no_result(
        trace in requests(),
        disk in prop::sample::select(vec!["none", "none:max-transfer=16KiB"]),
        writes in prop::sample::select(vec!["back", "through"]),
        policy in prop::sample::select(vec!["lru", "mru", "sieve", "arc", "lirs", "w-tinylfu"]),
        capacity in 1..50u64,
        warmup in prop_oneof![Just(0), 1..5u64],
    ) {
        // The trace starts with reads of one block, so the fast path always has something to do.
        let mut reads = TraceBuilder::of_reads(100, Nanos::ZERO, (0..64).map(|block| block % 20));
        reads.events.extend(trace.events);
        let mut plan = writing(disk, writes);
        plan.settings.timeline = true;
        let mut study = reads.study(&plan);
        study.warmup = study.workload.references * warmup / 10;

        let (fast, fast_references) = results(&mut study, policy, capacity);
        study.settings.by_process = true;
        let (general, general_references) = results(&mut study, policy, capacity);
        prop_assert!(fast_references > 30 && general_references == 0);
        prop_assert_eq!(fast, general);
    }

    #[test]
    fn a_trace_file_gives_the_same_workload_as_its_events(
        trace in requests(),
        changes in prop::collection::vec((0..900usize, 0..6u8), 0..4),
        frame in 100..2000usize,
        disk in prop::sample::select(vec!["none", "hdd"]),
        block_size in prop::sample::select(vec![512, 4096, 12_288, 65_536]),
    ) {
        let mut trace = trace;
        let mut plan = on(disk);
        plan.options.block_size = Bytes(block_size);
        for (index, change) in changes {
            let event = &mut trace.events[index];
            let Kind::Block(request) = &mut event.kind else { unreachable!() };
            match change {
                0 => request.flags = Flags::FUA,
                1 => request.size = Bytes::ZERO,
                2 => request.op = BlockOp::Flush,
                3 => request.offset += Bytes(512),
                4 => event.time = Nanos(event.time.0 / 2),
                _ => event.task = Task { pid: 2, tid: 2, ..event.task },
            }
        }

        let file = tempfile::NamedTempFile::new().unwrap();
        let mut writer = Writer::new(file.reopen().unwrap(), &trace.header).unwrap();
        for events in trace.events.chunks(frame) {
            events.iter().for_each(|event| writer.write(event, &trace.catalog).unwrap());
            writer.flush().unwrap();
        }
        writer.finish(&Summary::default()).unwrap();
        let source = Source { paths: vec![file.path().into()], ..Source::default() };

        let mut loaded = Study::load(&[source], &plan).unwrap();
        let mut pushed = trace.study(&plan);
        prop_assert_eq!(steps(&loaded), steps(&pushed));
        prop_assert_eq!(results(&mut loaded, "lru+obl", 9), results(&mut pushed, "lru+obl", 9));
    }
}
