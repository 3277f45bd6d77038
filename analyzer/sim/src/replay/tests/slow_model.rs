//! The engine against a model that shares no code with it.

use crate::testing::*;
use forecache_formats::{BlockOp, Nanos};
use proptest::prelude::*;

const VOLUME: u64 = 40;
pub const ACCESS: u64 = 10;

#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// Milliseconds after the last one.
    pub gap: u64,
    pub write: bool,
    pub first: u64,
    pub blocks: u64,
}

pub fn requests(writes: bool) -> impl Strategy<Value = Vec<Request>> {
    let request = (0..25u64, any::<bool>(), 0..VOLUME - 3, 1..=3u64);
    let request = request.prop_map(move |(gap, write, first, blocks)| Request {
        gap,
        write: write && writes,
        first,
        blocks,
    });
    prop::collection::vec(request, 1..120)
}

fn trace(requests: &[Request]) -> TraceBuilder {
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
struct Buffer {
    block: u64,
    ready: u64,
    dirty: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Totals {
    pub found: [u64; 3],
    pub reads: u64,
    pub writes: u64,
    pub stall: u64,
    pub end: u64,
}

/// Adjacent blocks are one operation.
pub fn operations(mut blocks: Vec<u64>) -> Vec<Vec<u64>> {
    blocks.sort_unstable();
    blocks.dedup();
    blocks.chunk_by(|one, next| one + 1 == *next).map(<[u64]>::to_vec).collect()
}

/// Cleans the dirty blocks that adjoin a victim, and returns them with it.
fn clean_around(victim: u64, cache: &mut [Buffer], now: u64) -> Vec<u64> {
    let dirty = cache
        .iter()
        .filter(|buffer| buffer.dirty && buffer.ready <= now)
        .map(|buffer| buffer.block);
    let runs = operations(dirty.chain([victim]).collect());
    let run = runs.into_iter().find(|run| run.contains(&victim)).unwrap();
    cache.iter_mut().for_each(|buffer| buffer.dirty &= !run.contains(&buffer.block));
    run
}

/// LRU or FIFO with no flusher, before a disk that serves in order. `None` if a victim is still in
/// flight, which this model has no answer for.
fn model(
    requests: &[Request],
    capacity: usize,
    lru: bool,
    lookahead: bool,
    closed: bool,
) -> Option<Totals> {
    let (mut cache, mut totals) = (Vec::<Buffer>::new(), Totals::default());
    let (mut now, mut disk_free) = (0, 0);
    for (index, request) in requests.iter().enumerate() {
        now = if closed { totals.end } else { now } + if index > 0 { request.gap } else { 0 };
        let (asked, mut done) = (request.first..request.first + request.blocks, now);
        for (blocks, is_demand) in
            [(asked.clone(), true), (asked.end..asked.end + u64::from(lookahead), false)]
        {
            let (mut missing, mut written_back) = (Vec::new(), Vec::new());
            for block in blocks {
                let place = cache.iter().position(|buffer| buffer.block == block);
                if is_demand {
                    totals.found[place.map_or(2, |place| usize::from(cache[place].ready > now))] +=
                        1;
                }
                match place {
                    Some(place) if is_demand => {
                        (done, cache[place].dirty) =
                            (done.max(cache[place].ready), cache[place].dirty || request.write);
                        cache[place..].rotate_left(usize::from(lru));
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
                        cache.push(Buffer {
                            block,
                            ready: now + u64::from(!request.write || !written_back.is_empty()),
                            dirty: request.write,
                        });
                        missing.push(block);
                    }
                }
            }
            let mut serve = |count: &mut u64| {
                (*count, disk_free) = (*count + 1, disk_free.max(now) + ACCESS);
                disk_free
            };
            done = operations(written_back)
                .iter()
                .fold(done, |done, _| done.max(serve(&mut totals.writes)));
            for operation in operations(missing).iter().filter(|_| !request.write) {
                let ready = serve(&mut totals.reads);
                cache
                    .iter_mut()
                    .filter(|buffer| operation.contains(&buffer.block))
                    .for_each(|buffer| buffer.ready = ready);
                done = if is_demand { ready } else { done };
            }
        }
        (totals.stall, totals.end) = (totals.stall + done - now, totals.end.max(done));
    }
    totals.writes +=
        operations(cache.iter().filter(|buffer| buffer.dirty).map(|buffer| buffer.block).collect())
            .len() as u64;
    Some(totals)
}

pub fn engine(
    requests: &[Request],
    capacity: usize,
    policy: &str,
    writes: &str,
    closed: bool,
) -> Totals {
    let mut plan = writing("fixed:access=10ms", writes);
    plan.options.replay = closed.then_some(crate::workload::Replay::Closed);
    let outcome = trace(requests).run(&plan, policy, capacity as u64);
    let (counts, traffic, ms) = (outcome.counts, outcome.traffic, |time: Nanos| time.0 / MS.0);
    let (stall, end) = (ms(timing(&outcome).times.stall), ms(timing(&outcome).elapsed));
    Totals {
        found: [counts.hits, counts.late_hits, counts.misses],
        reads: traffic.reads,
        writes: traffic.writes,
        stall,
        end,
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn reads_agree(requests in requests(false), capacity in 8..30usize, lru: bool, lookahead: bool, closed: bool) {
        let expected = model(&requests, capacity, lru, lookahead, closed);
        prop_assume!(expected.is_some());
        let policy = format!("{}{}", if lru { "lru" } else { "fifo" }, if lookahead { "+obl" } else { "" });
        prop_assert_eq!(Some(engine(&requests, capacity, &policy, NO_FLUSHER, closed)), expected);
    }

    #[test]
    fn writes_agree(requests in requests(true), capacity in 8..30usize, lru: bool) {
        let expected = model(&requests, capacity, lru, false, true);
        prop_assume!(expected.is_some());
        prop_assert_eq!(Some(engine(&requests, capacity, if lru { "lru" } else { "fifo" }, NO_FLUSHER, true)), expected);
    }
}
