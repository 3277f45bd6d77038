//! The write path, on cases worked out by hand. The `fixed` disk takes 20 ms for each operation.

use crate::device::{ArrayLayout, RaidLevel};
use crate::study::Plan;
use crate::testing::*;
use forecache_formats::BlockOp::{Read, Write};
use forecache_formats::{FileOp, Nanos};

/// Simultaneous one-block writes, no two of which are adjacent.
fn scattered_writes(count: u64) -> TraceBuilder {
    let mut trace = TraceBuilder::new(1000);
    (0..count).for_each(|index| _ = trace.request(Write, 2 * index, 1));
    trace
}

fn stall(trace: &TraceBuilder, plan: &Plan, capacity: u64) -> Nanos {
    timing(&trace.run(plan, "lru", capacity)).times.stall
}

fn with_write_buffer(blocks: u64, write_policy: &str) -> Plan {
    let mut plan = writing("fixed", write_policy);
    plan.settings.writes.buffer = Some(BLOCK * blocks);
    plan
}

/// A block that is written at 1 s expires at 31 s, and the flusher next wakes up at 35 s.
#[test]
fn an_expired_block_is_written_when_the_flusher_next_wakes_up() {
    let writes = |again_at: u64, plan: &Plan| {
        let mut trace = TraceBuilder::new(1000);
        trace.request(Read, 9, 1).after(MS * 1000).request(Write, 0, 1);
        trace
            .after(MS * (again_at - 1000))
            .request(Write, 0, 1)
            .run(plan, "lru", 100)
            .traffic
            .writes
    };
    assert_eq!([34_999, 35_001].map(|time| writes(time, &on("fixed"))), [1, 2]);
    assert_eq!(writes(35_001, &writing("fixed", NO_FLUSHER)), 1);
}

/// Ten of the hundred cached blocks may stay dirty, so they are written only at the end of the run.
#[test]
fn blocks_over_the_background_threshold_are_written_immediately() {
    for (count, left) in [(7, 7), (10, 10), (25, 10)] {
        let outcome = scattered_writes(count).after(MS * 5000).request(Read, 0, 1).run(
            &on("fixed"),
            "lru",
            100,
        );
        assert_eq!((timing(&outcome).drain, outcome.traffic.writes), (MS * 20 * left, count));
    }
}

/// The sixth, seventh and eighth writer wait until one, two and three blocks have been written.
#[test]
fn writers_are_throttled_at_the_dirty_limit() {
    let stall = |policy| stall(&scattered_writes(8), &writing("fixed", policy), 100);
    assert_eq!(["back", "back:limit=5%"].map(stall), [Nanos::ZERO, MS * (20 + 40 + 60)]);
}

#[test]
fn a_write_completes_once_it_is_in_the_write_buffer() {
    for policy in ["back", "through", NO_FLUSHER] {
        let stall = |count| stall(&scattered_writes(count), &with_write_buffer(4, policy), 100);
        assert_eq!([4, 6].map(stall), [Nanos::ZERO, MS * (20 + 40)], "{policy}");
    }
    let mut commit = TraceBuilder::new(0);
    commit.call(FileOp::Write, 1, 0, 10).call(FileOp::Sync, 1, 0, 0);
    let stalls = [on("fixed"), with_write_buffer(4, "back")].map(|plan| stall(&commit, &plan, 100));
    assert_eq!(stalls, [MS * 20, Nanos::ZERO]);
}

#[test]
fn an_evicted_block_is_read_from_the_write_buffer() {
    let outcome =
        scattered_writes(3).request(Read, 0, 1).run(&with_write_buffer(100, "back"), "lru", 1);
    assert_eq!((outcome.counts.misses, outcome.traffic.reads), (4, 0));
}

/// Only the first block has expired at 30 s, but its whole stripe is written, so the parity needs no
/// reads.
#[test]
fn the_write_buffer_is_destaged_by_stripe() {
    let mut plan = with_write_buffer(100, "back");
    plan.settings.array = ArrayLayout {
        disks: 5,
        stripe_unit: BLOCK,
        raid: RaidLevel::Raid5,
        ..ArrayLayout::default()
    };
    let mut trace = TraceBuilder::new(100);
    [3, 0, 2, 1].into_iter().for_each(|block| _ = trace.request(Write, block, 1).after(MS * 4000));
    let outcome = trace.after(MS * 30_000).request(Read, 0, 1).run(&plan, "lru", 100);
    assert_eq!((outcome.traffic.reads, outcome.traffic.writes), (0, 5));
    assert_eq!(timing(&outcome).drain, Nanos::ZERO);
}

/// The read of block 50 completes at 20 ms. Its prefetch evicts the dirty block 99, whose writeback
/// completes at 40 ms. The thread's next call is a hit, but waits for that write.
#[test]
fn a_thread_waits_for_the_victims_of_its_prefetches() {
    let mut plan = closed("fixed", Nanos::ZERO);
    plan.settings.writes = crate::replay::WritePolicy::known(NO_FLUSHER);
    let mut trace = TraceBuilder::new(100);
    trace.request(Write, 99, 1).request(Read, 50, 1).request(Read, 50, 1);
    let elapsed = |policy| timing(&trace.run(&plan, policy, 2)).elapsed;
    assert_eq!(["lru", "obl"].map(elapsed), [MS * 20, MS * 40]);
}

#[test]
fn a_request_larger_than_the_cache_is_still_one_operation() {
    for (op, traffic) in [(Read, (1, 0)), (Write, (0, 2))] {
        let outcome = TraceBuilder::new(100).request(op, 0, 50).run(&on("fixed"), "lru", 8);
        assert_eq!((outcome.traffic.reads, outcome.traffic.writes), traffic);
    }
}

/// The writes complete immediately. The read misses, and takes 20 ms.
#[test]
fn read_and_write_latencies_are_reported_separately() {
    let outcome = scattered_writes(3).request(Read, 99, 1).run(&on("fixed"), "lru", 100);
    let times = timing(&outcome);
    let means = [times.response, times.read_response, times.write_response];
    assert_eq!(means.map(|kind| kind.unwrap().mean_ms), [5.0, 20.0, 0.0]);
}

/// Two files have one dirty block each, and a third has two that are not adjacent.
#[test]
fn each_kind_of_sync_waits_for_its_own_blocks() {
    use forecache_formats::{Flags, Kind};
    let waited = |sync: &dyn Fn(&mut TraceBuilder)| {
        let mut trace = TraceBuilder::new(1000);
        for (file, block) in [(1, 0), (2, 0), (3, 0), (3, 5)] {
            trace.call(FileOp::Write, file, block * BLOCK.0, BLOCK.0);
        }
        sync(&mut trace);
        stall(&trace, &writing("fixed", NO_FLUSHER), 100)
    };
    assert_eq!(waited(&|trace| _ = trace.push(Kind::SyncAll { device: None })), MS * 80);
    assert_eq!(
        waited(&|trace| _ = trace.flagged(FileOp::WriteBack, 3, 0, 4096, Flags::SYNC)),
        MS * 20
    );
    assert_eq!(waited(&|trace| _ = trace.call(FileOp::WriteBack, 3, 0, 0)), Nanos::ZERO);
    assert_eq!(
        waited(&|trace| _ =
            trace.call(FileOp::CloneFrom, 3, 0, 1 << 20).call(FileOp::Clone, 4, 0, 1 << 20)),
        MS * 40
    );
    assert_eq!(
        waited(&|trace| _ = trace.call(FileOp::Punch, 3, 0, 4096).call(FileOp::Sync, 3, 0, 0)),
        MS * 20
    );
}

/// The first `sync_file_range` only starts a write, from 0 to 20 ms. The block is dirtied again, so the
/// second one has to wait for another write, which ends at 40 ms.
#[test]
fn a_waiting_range_sync_rewrites_a_block_that_was_dirtied_under_writeback() {
    let mut trace = TraceBuilder::new(1000);
    trace.call(FileOp::Write, 1, 0, BLOCK.0).call(FileOp::WriteBack, 1, 0, BLOCK.0);
    trace.call(FileOp::Write, 1, 0, BLOCK.0);
    trace.flagged(FileOp::WriteBack, 1, 0, BLOCK.0, forecache_formats::Flags::SYNC);
    assert_eq!(stall(&trace, &on("fixed"), 100), MS * 40);
}
