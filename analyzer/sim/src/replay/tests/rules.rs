//! The simulation rules of docs/architecture.md, each checked on a case worked out by hand.

use crate::base::quantity::Size;
use crate::testing::*;
use forecache_formats::FileOp::*;
use forecache_formats::{BlockOp, Bytes, Extent, Flags, Kind, Nanos};

const PAGE: u64 = BLOCK.0;

/// Starts a trace in which file 1 is this many blocks long.
fn with_file(blocks: u64) -> TraceBuilder {
    let mut trace = TraceBuilder::new(0);
    trace.call(Size, 1, 0, blocks * PAGE);
    trace
}

/// Returns the number of disk reads and writes, which must be the same in timed and untimed replay.
fn disk_operations(trace: &TraceBuilder, capacity: u64) -> (u64, u64) {
    let [timed, untimed] = ["fixed", "none"]
        .map(|disk| trace.run(&writing(disk, NO_FLUSHER), "lru", capacity).traffic);
    assert_eq!(timed, untimed);
    (timed.reads, timed.writes)
}

/// Grimsrud, Archibald and Nelson 1993, Fig. 25.
#[test]
fn three_simultaneous_requests_complete_at_20_40_and_60_ms() {
    let mut plan = on("fixed:access=19ms:transfer=1ms");
    plan.options.block_size = Bytes::KIB;
    let mut trace = TraceBuilder::new(100);
    for (sector, delay) in [(10, 20), (30, 20 + 40), (50, 20 + 40 + 60)] {
        let volume = trace.catalog.add_device(b"volume");
        trace.push(Kind::Block(forecache_formats::BlockEvent::new(
            BlockOp::Read,
            volume,
            Bytes::KIB * sector,
            Bytes::KIB,
        )));
        assert_eq!(timing(&trace.run(&plan, "lru", 10)).times.stall, MS * delay);
    }
    assert_eq!(timing(&trace.run(&plan, "lru", 10)).elapsed, MS * 60);
}

#[test]
fn a_request_covers_its_blocks_and_files_share_none() {
    let mut trace = with_file(10);
    trace
        .call(Read, 1, PAGE - 1, 2)
        .call(Read, 1, PAGE, 0)
        .call(Read, 1, PAGE, PAGE)
        .call(Read, 2, 0, 1);
    let counts = trace.run(&on("none"), "lru", 10).counts;
    assert_eq!((counts.hits, counts.misses), (1, 3));
}

#[test]
fn a_late_hit_waits_for_the_rest_of_the_read() {
    // Block 1 is prefetched from 20 to 40 ms, and requested at 25 ms.
    let outcome = TraceBuilder::of_reads(2, MS * 25, [0, 1]).run(&on("fixed"), "obl", 10);
    assert_eq!(
        (outcome.counts.late_hits, outcome.counts.prefetched, timing(&outcome).times.stall),
        (1, 1, MS * (20 + 15))
    );
}

#[test]
fn adjacent_misses_merge_up_to_the_maximum_transfer_size() {
    let mut trace = TraceBuilder::new(100);
    trace.request(BlockOp::Read, 2, 1).request(BlockOp::Read, 0, 12);
    // The disk reads block 2, then blocks 0-1, 3-6, 7-10 and 11.
    for disk in ["none", "fixed"] {
        assert_eq!(
            trace.run(&on(&format!("{disk}:max-transfer=16KiB")), "lru", 100).traffic.reads,
            5
        );
    }
}

#[test]
fn extents_decide_what_is_adjacent() {
    let mut trace = with_file(4);
    let file = trace.file(1);
    let device = trace.catalog.add_device(b"volume");
    trace.call(Read, 1, 0, 4 * PAGE);
    assert_eq!(disk_operations(&trace, 10), (1, 0));
    for (offset, device_block) in [(0, 50), (2, 10)] {
        trace.push(Kind::Extent(Extent {
            file,
            offset: BLOCK * offset,
            size: BLOCK * 2,
            device,
            device_offset: BLOCK * device_block,
        }));
    }
    assert_eq!(
        (disk_operations(&trace, 10), trace.study(&on("none")).workload.metadata.layout.kind),
        ((2, 0), "extents")
    );
}

#[test]
fn dirty_blocks_are_written_back_on_eviction_on_fsync_and_at_the_end() {
    let mut trace = with_file(0);
    trace.call(Write, 1, 0, PAGE).call(Write, 1, 0, PAGE);
    assert_eq!(disk_operations(&trace, 1), (0, 1));
    trace.call(Sync, 1, 0, 0).call(Write, 1, 0, PAGE).call(Write, 1, PAGE, PAGE);
    assert_eq!((disk_operations(&trace, 1), disk_operations(&trace, 2)), ((0, 3), (0, 2)));
    let plan = writing("fixed", "through");
    assert_eq!(timing(&trace.run(&plan, "lru", 2)).elapsed, MS * 80);
}

#[test]
fn a_partial_write_reads_only_a_block_that_holds_data() {
    assert_eq!(disk_operations(with_file(1).call(Write, 1, 10, 10), 10), (1, 1));
    assert_eq!(disk_operations(with_file(1).call(Write, 1, 0, PAGE), 10), (0, 1));
    assert_eq!(disk_operations(with_file(1).call(Write, 1, PAGE, 10), 10), (0, 1));
}

#[test]
fn direct_io_bypasses_the_cache() {
    let mut trace = with_file(1);
    trace
        .flagged(Read, 1, 0, PAGE, Flags::DIRECT)
        .call(Read, 1, 0, PAGE)
        .flagged(Read, 1, 0, PAGE, Flags::DIRECT)
        .call(Read, 1, 0, PAGE);
    assert_eq!(disk_operations(&trace, 10), (3, 0));
}

#[test]
fn truncate_and_unlink_drop_dirty_blocks_without_writeback() {
    assert_eq!(
        disk_operations(with_file(0).call(Write, 1, 0, 3 * PAGE).call(Unlink, 1, 0, 0), 10),
        (0, 0)
    );
    let traffic = with_file(0)
        .call(Write, 1, 0, 3 * PAGE)
        .call(Truncate, 1, 0, PAGE)
        .run(&on("fixed"), "lru", 100)
        .traffic;
    assert_eq!(traffic.write_bytes, BLOCK);
}

#[test]
fn a_script_speeds_up_by_the_sum_of_its_commands_savings() {
    let mut script = TraceBuilder::new(0);
    for (child, reads) in [(2, 3), (3, 5)] {
        let began = script.process(1).after(MS).push(Kind::Fork { pid: child, tid: child }).now;
        for block in 0..reads {
            script
                .process(child)
                .after(MS * 2)
                .call(Read, child.into(), block * PAGE, PAGE)
                .lasting(MS * 7);
        }
        let blocked =
            script.push(Kind::Exit).process(1).push(Kind::Wait { pid: child }).now - began;
        script.events.last_mut().unwrap().latency = Some(blocked);
    }
    // The shell computes for 1 ms between the commands, which compute for 2 ms before each of 8 reads.
    for access in [20, 7, 1] {
        let outcome = script.run(&on(&format!("fixed:access={access}ms")), "lru", 100);
        let times = timing(&outcome).times;
        assert_eq!(
            (times.compute, times.stall, timing(&outcome).elapsed),
            (MS * 17, MS * 8 * access, MS * (17 + 8 * access))
        );
    }
}

/// The recording has eight requests, 1 ms apart, that each took 4 ms, so its queue depth was four.
/// On a 20 ms disk the first four start at 0 to 3 ms, and the others start as those complete.
#[test]
fn closed_loop_replay_keeps_the_recorded_queue_depth() {
    let mut trace = TraceBuilder::of_reads(100, MS, (0..8).map(|index| index * 2));
    trace.events.iter_mut().for_each(|event| event.latency = Some(MS * 4));
    let mut plan = on("parallel:access=20ms");
    plan.options.replay = Some(crate::workload::Replay::Closed);
    assert_eq!(timing(&trace.run(&plan, "lru", 100)).elapsed, MS * 43);
}

#[test]
fn threads_share_the_cpus() {
    let mut trace = TraceBuilder::new(10);
    trace.request(BlockOp::Read, 0, 1).process(2).request(BlockOp::Read, 5, 1);
    let mut plan = closed("parallel:access=20ms", MS * 4);
    assert_eq!(timing(&trace.run(&plan, "lru", 10)).elapsed, MS * 24);
    plan.settings.cpus = Some(1);
    assert_eq!(timing(&trace.run(&plan, "lru", 10)).elapsed, MS * 28);
}

#[test]
fn only_a_disk_that_cannot_keep_up_is_saturated() {
    let saturated = |gap| {
        timing(&TraceBuilder::of_reads(1000, MS * gap, 0..1000).run(&on("fixed"), "lru", 500))
            .saturated
    };
    assert_eq!([10, 19, 21, 100].map(saturated), [true, true, false, false]);
}

#[test]
fn the_warm_up_is_excluded_from_the_results() {
    let mut plan = closed("fixed", Nanos::ZERO);
    plan.warmup = Some(Size::Blocks(2));
    let outcome = TraceBuilder::of_reads(10, MS, [0, 1, 0, 5]).run(&plan, "lru", 10);
    assert_eq!(
        (outcome.counts.hits, outcome.counts.misses, timing(&outcome).elapsed),
        (1, 1, MS * 20)
    );
}

#[test]
fn charged_predictor_tables_reduce_the_cache_size() {
    let trace = TraceBuilder::of_reads(1000, MS, (0..500).chain(0..500));
    let mut plan = on("none");
    let hits = |plan: &_| trace.run(plan, "adaptive:levels=0", 500).counts.hits;
    assert_eq!(hits(&plan), 500);
    plan.settings.charge_metadata = true;
    assert_eq!(hits(&plan), 0);
}

/// Ten requests have the timestamp 0 s and two have 1 s, on a 20 ms disk. As two bursts, they wait
/// 20 x (1 + ... + 10) + 20 x (1 + 2) ms in total. Spread over their seconds, none is queued, and
/// the last arrives at 1.5 s.
#[test]
fn requests_are_spread_only_if_timestamps_are_whole_seconds() {
    let mut trace = TraceBuilder::of_reads(100, Nanos::ZERO, (0..10).map(|index| index * 2));
    trace.after(Nanos::SECOND).request(BlockOp::Read, 50, 1).request(BlockOp::Read, 60, 1);
    let times = |trace: &TraceBuilder, source: &str| {
        let mut trace = trace.clone();
        trace.header.source = source.into();
        let outcome = trace.run(&on("fixed"), "lru", 100);
        (timing(&outcome).times.stall, timing(&outcome).elapsed)
    };
    assert_eq!(times(&trace, "msr"), (MS * 1160, MS * 1040));
    assert_eq!(times(&trace, "tencent"), (MS * 240, MS * 1520));
    trace.after(MS * 500).request(BlockOp::Read, 70, 1);
    assert_eq!(times(&trace, "strace"), (MS * 1180, MS * 1520));
}
