//! Tests of the `linux` policy, with expected values calculated by hand from `mm/readahead.c`.

use crate::testing::*;
use forecache_formats::{FileOp, Nanos};

/// Returns the number of device reads, and of pages read, that single-page reads of a long file
/// cause.
fn fetched(kernel: &str, pages: impl IntoIterator<Item = u64> + Clone) -> (u64, u64) {
    let mut trace = TraceBuilder::new(0);
    trace.header.kernel = Some(kernel.into());
    trace.call(FileOp::Size, 1, 0, 1000 * BLOCK.0);
    pages.into_iter().for_each(|page| _ = trace.call(FileOp::Read, 1, page * BLOCK.0, BLOCK.0));
    let [timed, untimed] =
        ["fixed", "none"].map(|disk| trace.run(&on(disk), "linux", 1000).traffic);
    assert_eq!(timed, untimed);
    (timed.reads, timed.read_bytes.0 / BLOCK.0)
}

#[test]
fn a_miss_and_its_window_are_one_request() {
    assert_eq!(fetched("6.12.1", 0..1), (1, 4));
    assert_eq!(fetched("6.12.1", 0..13), (4, 4 + 8 + 16 + 32));
}

#[test]
fn since_6_17_a_window_ends_on_a_folio_boundary() {
    // 101 is read alone, and 102 opens 102..106. Its marker at 103 asks for 106..114, which is cut to
    // a multiple of 4. The marker at 106 asks for twice that window, 112..124, which holds no
    // multiple of 16 and stays.
    assert_eq!(fetched("6.18.0", 101..107), (4, 1 + 4 + 6 + 12));
    assert_eq!(fetched("6.12.0", 101..107), (4, 1 + 4 + 8 + 16));
}

#[test]
fn writers_wait_once_a_fifth_of_the_cache_is_dirty() {
    let mut trace = TraceBuilder::new(0);
    (0..30).for_each(|page| _ = trace.call(FileOp::Write, 1, 2 * page * BLOCK.0, BLOCK.0));
    let elapsed = |policy| timing(&trace.run(&on("fixed:access=1ms"), policy, 100)).elapsed;
    // The last ten each wait for one write.
    assert_eq!([elapsed("lru"), elapsed("linux")], [Nanos::ZERO, MS * 10]);
}

/// Page 0 opens a window of four. Of the pages that the trace touches, only that one was absent.
#[test]
fn the_untouched_pages_of_a_mostly_cached_file_are_not_read_ahead() {
    let mut trace = TraceBuilder::new(0);
    trace.header.options.insert("cached_pages".into(), "true".into());
    trace.call(FileOp::Size, 1, 0, 100 * BLOCK.0).call(FileOp::Read, 1, 0, BLOCK.0);
    trace.call(FileOp::Cached, 1, 50 * BLOCK.0, 2 * BLOCK.0).call(
        FileOp::Read,
        1,
        50 * BLOCK.0,
        2 * BLOCK.0,
    );
    let mut plan = on("fixed");
    plan.settings.initial = crate::replay::InitialCache::Recorded;
    assert_eq!(trace.run(&plan, "linux", 100).traffic.read_bytes, BLOCK);
}
