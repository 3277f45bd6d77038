//! A trace whose statistics can be worked out by hand.

use super::{BLOCK, MS, TraceBuilder, on};
use crate::stats::{Stats, StatsCollector};
use forecache_formats::BlockOp::{Read, Write};
use forecache_formats::{Kind, Load};

/// The blocks referenced are 0 1 | 2 | 7 | 0 | 8, at 0, 10, 20, 30 and 40 ms. Process 2 writes.
pub fn five_requests() -> TraceBuilder {
    let mut trace = TraceBuilder::new(100);
    trace.push(Kind::Load(Load { hundredths: [150, 0, 0], users: 3 }));
    for (pid, op, first, blocks, latency) in [
        (1, Read, 0, 2, 1),
        (1, Read, 2, 1, 2),
        (2, Write, 7, 1, 1),
        (1, Read, 0, 1, 8),
        (2, Write, 8, 1, 1),
    ] {
        trace
            .process(pid)
            .request(op, first, blocks)
            .lasting(MS * latency)
            .after(MS * (10 - latency));
    }
    trace
}

/// Computes a trace's statistics and passes them to `check`.
pub fn with_stats(trace: &TraceBuilder, check: impl FnOnce(&Stats)) {
    let study = trace.study(&on("none"));
    let mut collector = StatsCollector::new(BLOCK);
    collector.push(&trace.events, &trace.catalog, &trace.header);
    check(&Stats::new(&study.workload, collector).unwrap());
}
