//! Tests of the online policies, with expected values from their papers or from the kernel.

use super::hits;
use crate::base::SavedTable;
use crate::replay::Outcome;
use crate::testing::*;
use forecache_formats::{BlockOp, FileOp, Nanos};
use std::sync::Arc;

/// The reference string of Belady, Nelson and Shedler 1969, on which FIFO misses more often with a
/// larger cache.
#[test]
fn beladys_anomaly_string_gives_the_published_counts() {
    let misses = |policy| {
        [3, 4].map(|capacity| 12 - hits(policy, capacity, &[1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5]))
    };
    assert_eq!(["fifo", "lru", "belady"].map(misses), [[9, 10], [10, 8], [7, 6]]);
}

#[test]
fn evictors_differ_on_reuse_and_on_a_scan() {
    // Block 1 is reused before block 4 causes an eviction. MRU evicts 1 as the most recently used,
    // and FIFO evicts it as the oldest.
    let reused = ["lru", "fifo", "mru", "lfu", "clock", "sieve", "arc", "slru"]
        .map(|policy| hits(policy, 3, &[1, 2, 3, 1, 4, 1]));
    assert_eq!(reused, [2, 1, 1, 2, 2, 2, 2, 2]);
    // A scan as long as the cache flushes LRU, but not the policies that consider frequency.
    let scanned = ["lru", "lfu", "arc", "slru"].map(|policy| hits(policy, 3, &[1, 1, 2, 3, 4, 1]));
    assert_eq!(scanned, [1, 2, 2, 2]);
}

/// Returns what `adaptive` prefetches on a reference to cluster 0, given each cluster's successors.
fn prefetched(settings: &str, rows: impl IntoIterator<Item = (u64, Vec<(u64, f64)>)>) -> Vec<u64> {
    let mut table = SavedTable::new(BLOCK, 10.0);
    table.names.push("volume".into());
    table.rows = rows
        .into_iter()
        .map(|(cluster, next)| {
            ((0, cluster), next.into_iter().map(|(to, weight)| ((0, to), weight)).collect())
        })
        .collect();
    let mut plan = on("none");
    plan.settings.table = Some(Arc::new(table));
    let is_prefetched = |&cluster: &u64| {
        TraceBuilder::of_reads(100, MS, [0, cluster])
            .run(&plan, &format!("adaptive:{settings}"), 100)
            .counts
            .hits
            == 1
    };
    (1..100).filter(is_prefetched).collect()
}

/// Grimsrud, Archibald and Nelson 1993, Fig. 4.
#[test]
fn the_table_of_figure_4_yields_3_4_2_and_5() {
    let rows = || {
        (0..).zip(
            [(3, 10.0), (10, 3.0), (5, 1.0), (4, 5.0), (2, 6.0), (6, 10.0), (1, 2.0)]
                .map(|next| vec![next]),
        )
    };
    let by_depth = [1, 2, 3, 4]
        .map(|levels| prefetched(&format!("branch=1:threshold=0:levels={levels}"), rows()));
    assert_eq!(by_depth, [vec![3], vec![3, 4], vec![2, 3, 4], vec![2, 3, 4, 5]]);
    assert_eq!(prefetched("branch=1:threshold=5:levels=4", rows()), [3]);
}

#[test]
fn a_binary_tree_holds_30_prefetches_and_its_likeliest_path_4_or_6() {
    let tree =
        || (0..40).map(|cluster| (cluster, vec![(2 * cluster + 1, 9.0), (2 * cluster + 2, 8.0)]));
    assert_eq!(prefetched("path=tree:levels=4", tree()).len(), 30);
    assert_eq!(prefetched("levels=2", tree()), [1, 2, 3, 4]);
    assert_eq!(prefetched("levels=3", tree()), [1, 2, 3, 4, 7, 8]);
}

#[test]
fn adaptive_learns_a_chain_and_strategic_layout_fetches_it_in_one_read() {
    let chain = TraceBuilder::of_reads(100, MS, [10, 50, 30, 70, 20, 90].repeat(3));
    // A weight of 0.4 passes the threshold after two rounds. Only the third round's first read misses.
    assert_eq!(chain.run(&on("none"), "adaptive", 4).counts.misses, 13);
    let once = TraceBuilder::of_reads(100, MS, [10, 50, 30, 1, 3, 5, 7, 10]);
    let reads = |layout| {
        once.run(&on("fixed:access=1us"), &format!("adaptive:threshold=0:layout={layout}"), 4)
            .traffic
            .reads
    };
    assert_eq!([reads("recorded"), reads("strategic")], [8 + 2, 8 + 1]);
}

#[test]
fn per_process_streams_learn_interleaved_patterns() {
    let mut trace = TraceBuilder::new(1000);
    for step in 0..200 {
        trace.process(1).request(BlockOp::Read, step % 10 * 3, 1).process(2).request(
            BlockOp::Read,
            100 + step * 3,
            1,
        );
    }
    let hits =
        |streams| trace.run(&on("none"), &format!("adaptive:streams={streams}"), 8).counts.hits;
    // With separate streams, process 1 hits from the second read of its third round onwards.
    assert_eq!([hits("one"), hits("pid")], [0, 200 - 21]);
}

fn read_files(files: impl IntoIterator<Item = u64>, gap: Nanos) -> TraceBuilder {
    let mut trace = TraceBuilder::new(0);
    files.into_iter().for_each(|file| _ = trace.call(FileOp::Read, file, 0, BLOCK.0).after(gap));
    trace
}

/// Lewis et al. 2010, Fig. 1: 6 / (6 + 5 + 3) is 42.9%.
#[test]
fn edges_of_6_5_and_3_give_42_9_percent() {
    let mut trace = TraceBuilder::new(0);
    for next in [[2; 6].as_slice(), &[3; 5], &[4; 3]].concat() {
        trace
            .call(FileOp::Read, 1, 0, 1)
            .after(MS * 5)
            .call(FileOp::Read, next, 0, 1)
            .after(Nanos::SECOND);
    }
    trace.call(FileOp::Read, 1, 0, 1).after(MS * 5).call(FileOp::Read, 2, 0, 1);
    let mut plan = on("parallel:access=1us");
    plan.warmup = Some(crate::base::quantity::Size::Blocks(29));
    let is_prefetched =
        |chance| trace.run(&plan, &format!("probgraph:chance={chance}"), 2).counts.hits == 1;
    assert_eq!(["42.8%", "42.9%"].map(is_prefetched), [true, false]);
}

#[test]
fn apacs_pipelines_a_recurring_sequence() {
    let trace = read_files((1..=60).cycle().take(1200), MS * 3);
    let plan = on("parallel");
    let [with, without] = ["on", "off"].map(|pipeline| {
        trace.run(
            &plan,
            &format!("apacs:window=15ms:chance=90%:chance-step=0:buffer=40%:pipeline={pipeline}"),
            30,
        )
    });
    // Each file has several successors within the window, so none has the minimum chance.
    assert!(
        with.gauge("pipelines") > Some(500.0) && with.gauge("horizon") == Some(3.0),
        "{:?}",
        with.gauges
    );
    assert!(
        timing(&with).elapsed.0 * 2 < timing(&without).elapsed.0,
        "{:?}",
        [timing(&with), timing(&without)]
    );
}

/// Replays single-block reads without simulated time.
fn untimed(policy: &str, capacity: u64, blocks: impl IntoIterator<Item = u64>) -> Outcome {
    TraceBuilder::of_reads(1000, MS, blocks).run(&on("none"), policy, capacity)
}

fn stream(settings: &str, tracks: u64) -> Outcome {
    let policy = format!("lru-top:track=4KiB:g=1:{settings}");
    TraceBuilder::of_reads(1003, MS, 0..1003).run(&on("none"), &policy, tracks)
}

/// Gill and Modha 2005, section II. It takes two misses to detect the stream.
#[test]
fn one_stream_misses_once_in_m_plus_1_tracks_or_with_the_trigger_never_again() {
    assert_eq!(stream("async=off", 100).counts.misses, 2 + 1001u64.div_ceil(25));
    assert_eq!(stream("async=on", 100).counts.misses, 2 + 1);
}

#[test]
fn the_anomaly_shows_without_the_remedy_and_vanishes_with_it() {
    let falls = |remedy| {
        (4..60)
            .map(|tracks| stream(remedy, tracks).counts.misses)
            .is_sorted_by(|one, next| one >= next)
    };
    assert_eq!([falls("remedy=off"), falls("remedy=on")], [false, true]);
}

/// The kernel's windows: 4, 8, 16 and 32 pages, fetched at pages 0, 1, 4 and 12.
#[test]
fn readahead_ramps_up() {
    let fetched = |pages| untimed("readahead", 1000, 0..pages).traffic.read_bytes.0 / BLOCK.0;
    assert_eq!([1, 2, 4, 5, 12, 13, 28, 29].map(fetched), [4, 12, 12, 28, 28, 60, 60, 92]);
    assert_eq!(untimed("readahead", 1000, [500, 100, 300]).counts.prefetched, 0);
}

#[test]
fn a_mapped_fault_reads_around_itself() {
    let mut trace = TraceBuilder::new(0);
    trace.call(FileOp::Size, 1, 0, 1000 * BLOCK.0);
    [100, 84, 83]
        .into_iter()
        .for_each(|page| _ = trace.call(FileOp::Fault, 1, page * BLOCK.0, BLOCK.0));
    let counts = trace.run(&on("none"), "readahead", 1000).counts;
    assert_eq!((counts.hits, counts.misses), (1, 2));
}

#[test]
fn linux_keeps_twice_used_pages_through_a_scan() {
    let blocks = [&[1, 3, 1, 3][..], &(10..40).collect::<Vec<_>>(), &[1, 3]].concat();
    assert_eq!([hits("linux:max=0", 10, &blocks), hits("lru", 10, &blocks)], [4, 2]);
}

#[test]
fn amp_learns_to_hide_the_latency_of_a_stream() {
    let outcome = TraceBuilder::of_reads(5000, MS, 0..5000).run(&closed("fixed", MS), "amp", 1000);
    assert!(
        timing(&outcome).times.stall < MS * 1000 && outcome.counts.prefetch_wasted == 0,
        "{outcome:?}"
    );
}

#[test]
fn mithril_links_blocks_that_recur_together() {
    // Each pair recurs every 2,000 reads, which is too far apart for a cache of 1,500 blocks.
    let trace = TraceBuilder::of_reads(
        10_000,
        MS,
        (0..1000).cycle().take(10_000).flat_map(|pair| [pair * 3, 9000 - pair * 3]),
    );
    let hits = |policy| trace.run(&on("none"), policy, 1500).counts.hits;
    assert!(hits("lru") == 0 && hits("mithril") > 2000, "{}", hits("mithril"));
}

/// Four files of 40 blocks in turn, each read ten blocks at a time, with room for one in each buffer.
#[test]
fn a_prefetched_file_is_not_evicted_by_its_successor() {
    let mut trace = TraceBuilder::new(0);
    for (file, part) in (0..20).flat_map(|turn| (0..4).map(move |part| (turn % 4 + 1, part))) {
        trace.call(FileOp::Read, file, BLOCK.0 * 10 * part, BLOCK.0 * 10).after(MS * 4);
    }
    let misses = |access| {
        trace.run(&on(&format!("parallel:access={access}")), "fpb:buffer=45%", 90).counts.misses
    };
    // Only the first round misses, plus the first file once more. The disk's speed does not affect
    // what is learnt.
    assert_eq!(["1ms", "100ms"].map(misses), [5 * 40; 2]);
}

/// A scan fills the cache, a second scan follows, and then the middle of the first is read again.
#[test]
fn lru_bottom_inserts_near_the_end_from_the_start() {
    let hits = |policy| {
        let mut plan = on("none");
        plan.warmup = Some(crate::base::quantity::Size::Blocks(1100));
        let trace = TraceBuilder::of_reads(5000, MS, (0..100).chain(2000..3000).chain([50]));
        trace.run(&plan, &format!("{policy}:track=4KiB:m=4:g=1"), 200).counts.hits
    };
    assert_eq!(["lru-top", "lru-bottom"].map(hits), [0, 1]);
}

#[test]
fn newer_evictors_resist_loops_and_scans() {
    let ratio = |policy, blocks: &[u64]| {
        let counts = TraceBuilder::of_reads(1 << 20, MS, blocks.iter().copied())
            .run(&on("none"), policy, 100)
            .counts;
        counts.hits as f64 / counts.references() as f64
    };
    // LRU never hits on a loop of 150, and no policy can hit more than 100 in 150.
    let looped: Vec<u64> = (0..150).cycle().take(15_000).collect();
    assert_eq!(ratio("lru", &looped), 0.0);
    for policy in ["clock-pro", "w-tinylfu"] {
        assert!(
            (0.5..0.67).contains(&ratio(policy, &looped)),
            "{policy}: {}",
            ratio(policy, &looped)
        );
    }
    // Each round reads 60 blocks twice and then scans 100 others. LRU hits 60 of those 220
    // references, and no policy can hit more than 120.
    let round = |round: u64| {
        (0..60).chain(0..60).chain((1..=100).map(move |step| 100 * (round + 1) + step))
    };
    let scanned: Vec<u64> = (0..100).flat_map(round).collect();
    assert_eq!(ratio("lru", &scanned), 60.0 / 220.0);
    for policy in ["slru", "clock-pro", "w-tinylfu", "lecar"] {
        assert!(ratio(policy, &scanned) > 0.45, "{policy}: {}", ratio(policy, &scanned));
    }
}

/// After the first read and nine strides of 7, that stride is a majority of 16. The windows are
/// then 1, 2, 4 and 8, so reads 0 to 9, 11, 14, 19 and every ninth after that miss.
#[test]
fn leap_finds_a_stride_and_doubles_its_window() {
    for backwards in [false, true] {
        let blocks = (0..100).map(|step| 7 * if backwards { 200 - step } else { step });
        assert_eq!(
            TraceBuilder::of_reads(2000, MS, blocks).run(&on("none"), "leap", 50).counts.misses,
            10 + 3 + 8
        );
    }
}
