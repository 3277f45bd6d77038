//! Compares the simulator with a slow reference model that shares no code with it.

use crate::testing::*;
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;

const VOLUME: u64 = 40;
pub const ACCESS_MS: u64 = 10;

#[derive(Clone, Copy, Debug)]
pub struct ModelRequest {
    /// The milliseconds since the previous request.
    pub gap: u64,
    pub write: bool,
    pub first: u64,
    pub blocks: u64,
}

pub fn requests(writes: bool) -> impl Strategy<Value = Vec<ModelRequest>> {
    let request = (0..25u64, any::<bool>(), 0..VOLUME - 3, 1..=3u64);
    let request = request.prop_map(move |(gap, write, first, blocks)| ModelRequest {
        gap,
        write: write && writes,
        first,
        blocks,
    });
    prop::collection::vec(request, 1..120)
}

fn trace(requests: &[ModelRequest]) -> TraceBuilder {
    let mut trace = TraceBuilder::new(VOLUME);
    for request in requests {
        trace.after(MS * request.gap).request(
            if request.write { BlockOp::Write } else { BlockOp::Read },
            request.first,
            request.blocks,
        );
    }
    trace
}

#[derive(Clone, Copy)]
struct ModelBuffer {
    block: u64,
    /// When its read completes.
    ready: u64,
    dirty: bool,
}

/// The results of a run. Times are in milliseconds.
#[derive(Debug, Default, PartialEq)]
pub struct ModelTotals {
    pub hits: u64,
    pub late_hits: u64,
    pub misses: u64,
    pub reads: u64,
    pub writes: u64,
    pub stall: u64,
    pub end: u64,
}

impl ModelTotals {
    pub fn count_hit(&mut self, is_late: bool) {
        if is_late {
            self.late_hits += 1;
        } else {
            self.hits += 1;
        }
    }
}

/// Groups blocks into disk operations, with one for each run of adjacent blocks.
pub fn merge_adjacent(mut blocks: Vec<u64>) -> Vec<Vec<u64>> {
    blocks.sort_unstable();
    blocks.dedup();
    blocks.chunk_by(|one, next| one + 1 == *next).map(<[u64]>::to_vec).collect()
}

/// Cleans the dirty blocks that are contiguous with a victim, and returns them with the victim.
fn clean_around(victim: u64, cache: &mut [ModelBuffer], now: u64) -> Vec<u64> {
    let dirty = cache
        .iter()
        .filter(|buffer| buffer.dirty && buffer.ready <= now)
        .map(|buffer| buffer.block);
    let runs = merge_adjacent(dirty.chain([victim]).collect());
    let run = runs.into_iter().find(|run| run.contains(&victim)).unwrap();
    cache.iter_mut().for_each(|buffer| buffer.dirty &= !run.contains(&buffer.block));
    run
}

/// Models an LRU or FIFO cache with no flusher, in front of a disk with a FIFO queue. Returns `None`
/// if a victim still has I/O in flight, which this model does not cover.
fn run_model(
    requests: &[ModelRequest],
    capacity: usize,
    lru: bool,
    lookahead: bool,
    closed: bool,
) -> Option<ModelTotals> {
    let mut cache = Vec::<ModelBuffer>::new();
    let mut totals = ModelTotals::default();
    let mut now = 0;
    let mut disk_free = 0;
    for (index, request) in requests.iter().enumerate() {
        now = if closed { totals.end } else { now } + if index > 0 { request.gap } else { 0 };
        let requested = request.first..request.first + request.blocks;
        let mut done = now;
        for (blocks, is_demand) in [
            (requested.clone(), true),
            (requested.end..requested.end + u64::from(lookahead), false),
        ] {
            let mut missing = Vec::new();
            let mut written_back = Vec::new();
            for block in blocks {
                let position = cache.iter().position(|buffer| buffer.block == block);
                if is_demand {
                    match position {
                        Some(position) => totals.count_hit(cache[position].ready > now),
                        None => totals.misses += 1,
                    }
                }
                match position {
                    Some(position) if is_demand => {
                        done = done.max(cache[position].ready);
                        cache[position].dirty |= request.write;
                        cache[position..].rotate_left(usize::from(lru));
                    }
                    Some(_) => {}
                    None => {
                        if cache.len() == capacity {
                            let victim =
                                Some(cache.remove(0)).filter(|victim| victim.ready <= now)?;
                            if victim.dirty {
                                written_back.extend(clean_around(victim.block, &mut cache, now));
                            }
                        }
                        cache.push(ModelBuffer {
                            block,
                            ready: now + u64::from(!request.write || !written_back.is_empty()),
                            dirty: request.write,
                        });
                        missing.push(block);
                    }
                }
            }

            let mut serve = |count: &mut u64| {
                *count += 1;
                disk_free = disk_free.max(now) + ACCESS_MS;
                disk_free
            };
            done = merge_adjacent(written_back)
                .iter()
                .fold(done, |done, _| done.max(serve(&mut totals.writes)));
            for operation in merge_adjacent(missing).iter().filter(|_| !request.write) {
                let ready = serve(&mut totals.reads);
                cache
                    .iter_mut()
                    .filter(|buffer| operation.contains(&buffer.block))
                    .for_each(|buffer| buffer.ready = ready);
                done = if is_demand { ready } else { done };
            }
        }
        totals.stall += done - now;
        totals.end = totals.end.max(done);
    }

    totals.writes += merge_adjacent(
        cache.iter().filter(|buffer| buffer.dirty).map(|buffer| buffer.block).collect(),
    )
    .len() as u64;
    Some(totals)
}

pub fn run_simulator(
    requests: &[ModelRequest],
    capacity: usize,
    policy: &str,
    writes: &str,
    closed: bool,
) -> ModelTotals {
    let mut plan = writing("fixed:access=10ms", writes);
    plan.options.replay = closed.then_some(crate::workload::Replay::Closed);
    let outcome = trace(requests).run(&plan, policy, capacity as u64);

    let ms = |time: Nanos| time.0 / MS.0;
    ModelTotals {
        hits: outcome.counts.hits,
        late_hits: outcome.counts.late_hits,
        misses: outcome.counts.misses,
        reads: outcome.traffic.reads,
        writes: outcome.traffic.writes,
        stall: ms(timing(&outcome).times.stall),
        end: ms(timing(&outcome).elapsed),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn reads_match_the_model(requests in requests(false), capacity in 8..30usize, lru: bool, lookahead: bool, closed: bool) {
        let expected = run_model(&requests, capacity, lru, lookahead, closed);
        prop_assume!(expected.is_some());
        let policy = format!("{}{}", if lru { "lru" } else { "fifo" }, if lookahead { "+obl" } else { "" });
        prop_assert_eq!(Some(run_simulator(&requests, capacity, &policy, NO_FLUSHER, closed)), expected);
    }

    #[test]
    fn writes_match_the_model(requests in requests(true), capacity in 8..30usize, lru: bool) {
        let expected = run_model(&requests, capacity, lru, false, true);
        prop_assume!(expected.is_some());
        prop_assert_eq!(Some(run_simulator(&requests, capacity, if lru { "lru" } else { "fifo" }, NO_FLUSHER, true)), expected);
    }
}
