//! Seeded random traces.

use super::{MS, TraceBuilder};
use forecache_formats::{Advice, FileOp, Flags};
use proptest::prelude::{Strategy, prop};

/// Generates file calls of many kinds, by a few processes on a few files.
pub fn calls() -> impl Strategy<Value = TraceBuilder> {
    use FileOp::*;
    let ops = [
        Read,
        Read,
        Read,
        Read,
        Write,
        Write,
        Fault,
        WriteFault,
        Sync,
        Truncate,
        Unlink,
        Size,
        Advise(Advice::WillNeed),
        Advise(Advice::DontNeed),
    ];
    let flags = prop::sample::select(vec![
        Flags::empty(),
        Flags::empty(),
        Flags::empty(),
        Flags::DIRECT,
        Flags::SYNC,
        Flags::ASYNC,
    ]);
    let call = (
        prop::sample::select(ops.to_vec()),
        1..4u64,
        0..80_000u64,
        0..40_000u64,
        flags,
        1..4u32,
        0..9u64,
    );
    prop::collection::vec(call, 0..120).prop_map(|calls| {
        let mut trace = TraceBuilder::new(0);
        trace.call(Read, 1, 0, 1);
        for (op, file, offset, size, flags, pid, gap) in calls {
            trace.process(pid).after(MS * gap).flagged(op, file, offset, size, flags);
        }
        trace
    })
}

/// Returns a configuration with a fixed seed, so that every test run tries the same cases.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
