use super::*;
use crate::base::ErrorKind;
use crate::policy::Spec;
use crate::replay::{self, Outcome, Run};
use crate::testing::*;
use forecache_formats::FileOp;
use proptest::prelude::*;

/// A simple LRU. `stray` is added to each victim's offset, to make it return a wrong block.
struct Recent {
    blocks: Vec<Block>,
    stray: Option<i64>,
}

impl Evictor for Recent {
    fn admit(&mut self, block: Block) {
        self.blocks.push(block);
    }

    fn hit(&mut self, block: Block) {
        self.forget(block);
        self.admit(block);
    }

    fn victim(&mut self) -> Option<Block> {
        self.blocks.remove(0).offset(self.stray?)
    }

    fn forget(&mut self, block: Block) {
        self.blocks.retain(|&held| held != block);
    }
}

/// Prefetches the block at this distance after each read.
struct Ahead(u64);

impl Prefetcher for Ahead {
    fn requested(&mut self, request: &Request, fetches: &mut Fetches) {
        if !request.write {
            fetches.add(Block::from_number(request.last.to_number() + self.0), 1);
        }
    }
}

fn recent(stray: Option<i64>) -> Plugin {
    Plugin::evictor("recent", move |_| Ok(Recent { blocks: Vec::new(), stray }))
}

/// Runs plugins without registering them, which would add them to the runs of other tests.
fn run<const N: usize>(
    trace: &TraceBuilder,
    disk: &str,
    plugins: [Plugin; N],
    capacity: u64,
) -> crate::Result<Outcome> {
    let spec = Spec::of_parts("own", &plugins.map(|own| own.into_part().unwrap()))?;
    let mut study = trace.study(&on(disk));
    study.prepare(std::slice::from_ref(&spec))?;
    replay::simulate(&study.workload, &Run::new(&study.settings, &spec, capacity))
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn plugged_lru_and_lookahead_equal_the_built_in_ones(trace in calls(), disk in prop::sample::select(vec!["none", "hdd"]), capacity in 1..40u64) {
        let own = run(&trace, disk, [recent(Some(0)), Plugin::prefetcher("ahead", |_| Ok(Ahead(1)))], capacity).unwrap();
        let built_in = trace.run(&on(disk), "lru+obl", capacity);
        prop_assert_eq!((own.counts, own.traffic, own.timing), (built_in.counts, built_in.traffic, built_in.timing));
    }
}

#[test]
fn a_victim_that_is_not_held_ends_the_run_with_an_error() {
    let trace = TraceBuilder::of_reads(100, MS, [1, 2, 3]);
    for (stray, complaint) in [
        (Some(50), "recent named block 51 of file 0 as its victim, and does not hold it"),
        (None, "recent named no victim, though it holds 2 blocks"),
    ] {
        let error = run(&trace, "none", [recent(stray)], 2).unwrap_err();
        assert_eq!((error.kind(), error.to_string()), (ErrorKind::Policy, complaint.into()));
    }
}

#[test]
fn a_prefetcher_cannot_guess_the_next_file() {
    let mut trace = TraceBuilder::new(0);
    (0..9).for_each(|file| _ = trace.call(FileOp::Read, file, 0, 1));
    let outcome =
        run(&trace, "none", [Plugin::prefetcher("ahead", |_| Ok(Ahead(1 << 38)))], 4).unwrap();
    assert_eq!((outcome.counts.misses, outcome.counts.prefetched), (9, 0));
}

#[test]
fn a_plugged_disk_takes_its_parameters_and_a_queue() {
    struct Steady(u64);
    impl Disk for Steady {
        fn service(&mut self, _: &Operation) -> forecache_formats::Nanos {
            MS * self.0
        }
    }
    let steady = |name| {
        Plugin::disk(name, |setup| Ok(Steady(setup.parameter("ms")?))).parameter("ms", "5", "")
    };
    steady("steady").register().unwrap();
    assert!(["steady", "hdd", "a+b"].iter().all(|name| steady(name).register().is_err()));
    // Four reads arrive at the same time.
    let elapsed = |disk| {
        TraceBuilder::of_reads(100, forecache_formats::Nanos::ZERO, [1, 3, 5, 7])
            .run(&on(disk), "lru", 9)
            .elapsed()
    };
    assert_eq!(["steady", "steady:ms=7:channels=2"].map(elapsed), [0.02, 0.014]);
}
