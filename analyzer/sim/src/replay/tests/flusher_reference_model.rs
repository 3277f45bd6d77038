//! Compares writeback with a slow reference model that follows docs/disks.md and advances one
//! millisecond at a time.

use super::cache_reference_model::{
    ACCESS_MS, ModelRequest, ModelTotals, merge_adjacent, requests, run_simulator,
};
use crate::testing::seeded;
use proptest::prelude::*;
use std::collections::VecDeque;

/// Times are in milliseconds, and `background` is in percent.
#[derive(Clone, Copy, Debug)]
struct FlusherSettings {
    age: u64,
    interval: u64,
    background: usize,
    depth: usize,
}

struct InFlightIo {
    write: bool,
    blocks: Vec<u64>,
    end: u64,
}

/// An LRU cache in open-loop replay, in front of a disk with a FIFO queue.
#[derive(Default)]
struct FlusherModel {
    now: u64,
    capacity: usize,
    /// The least recently used block is first.
    lru: Vec<u64>,
    /// Victims that could not be evicted, because they were dirty or had I/O in flight.
    skipped_victims: Vec<u64>,
    /// Skipped victims that have since become clean and idle.
    reclaimable: VecDeque<u64>,
    dirty: Vec<u64>,
    /// The dirty blocks that are not in flight, each with the time at which it became flushable.
    flushable: Vec<(u64, u64)>,
    dirty_victims: Vec<u64>,
    /// The blocks that remain in the flusher's pass over dirty victims, and in its pass over the
    /// blocks that are too old or exceed the background threshold.
    passes: [VecDeque<u64>; 2],
    disk: VecDeque<InFlightIo>,
    totals: ModelTotals,
}

impl FlusherModel {
    fn in_flight(&self, block: u64) -> Option<&InFlightIo> {
        self.disk.iter().find(|operation| operation.blocks.contains(&block))
    }

    fn is_flushable(&self, block: u64) -> bool {
        self.flushable.iter().any(|&(known, _)| known == block)
    }

    fn is_pinned(&self, block: u64) -> bool {
        self.dirty.contains(&block) || self.in_flight(block).is_some()
    }

    fn note_if_flushable(&mut self, block: u64) {
        if self.dirty.contains(&block)
            && self.in_flight(block).is_none()
            && !self.is_flushable(block)
        {
            self.flushable.push((block, self.now));
        }
    }

    fn submit(&mut self, write: bool, blocks: Vec<u64>) -> u64 {
        *if write { &mut self.totals.writes } else { &mut self.totals.reads } += 1;
        let end = self.disk.back().map_or(self.now, |last| last.end) + ACCESS_MS;
        self.disk.push_back(InFlightIo { write, blocks, end });
        end
    }

    fn complete_io(&mut self) {
        let Some(done) = self.disk.pop_front_if(|first| first.end == self.now) else { return };
        for block in done.blocks {
            self.note_if_flushable(block);
            match self.skipped_victims.contains(&block) {
                true if self.dirty.contains(&block) => self.dirty_victims.push(block),
                true => self.reclaimable.push_back(block),
                false => {}
            }
        }
    }

    fn next_to_flush(&mut self, settings: FlusherSettings) -> Option<u64> {
        let excess = self.flushable.len().saturating_sub(self.capacity * settings.background / 100);
        let last_wakeup = self.now - self.now % settings.interval;
        let due = (self.flushable.iter().enumerate())
            .filter(|&(rank, &(_, since))| rank < excess || since + settings.age <= last_wakeup);
        let due: Vec<u64> = due.map(|(_, &(block, _))| block).collect();
        // Try what is left of the pass over victims, then a new one, then likewise the regular pass.
        for (pass, is_new) in [(0, false), (0, true), (1, false), (1, true)] {
            if is_new {
                let blocks =
                    if pass == 0 { std::mem::take(&mut self.dirty_victims) } else { due.clone() };
                self.passes[pass] = blocks.into();
                self.passes[pass].make_contiguous().sort_unstable();
            }
            while let Some(block) = self.passes[pass].pop_front() {
                if self.is_flushable(block) {
                    return Some(block);
                }
            }
        }
        None
    }

    fn flush(&mut self, settings: FlusherSettings) {
        while self.disk.iter().filter(|operation| operation.write).count() < settings.depth
            && let Some(block) = self.next_to_flush(settings)
        {
            let runs = merge_adjacent(self.flushable.iter().map(|&(block, _)| block).collect());
            let run = runs.into_iter().find(|run| run.contains(&block)).unwrap();
            self.dirty.retain(|block| !run.contains(block));
            self.flushable.retain(|(block, _)| !run.contains(block));
            self.submit(true, run);
        }
    }

    /// Frees one buffer. `own` holds the current request's misses, which cannot be evicted.
    fn evict(&mut self, own: &[u64]) {
        while let Some(block) = self.reclaimable.pop_front() {
            if self.skipped_victims.contains(&block) && !self.is_pinned(block) {
                return self.skipped_victims.retain(|&other| other != block);
            }
        }
        loop {
            let victim = self.lru.remove(0);
            if !self.is_pinned(victim) && !own.contains(&victim) {
                return;
            }
            self.skipped_victims.push(victim);
            self.dirty_victims.extend(self.is_flushable(victim).then_some(victim));
        }
    }

    /// Returns `None` if the cache might run out of buffers, which this model does not cover.
    fn request(&mut self, request: &ModelRequest) -> Option<()> {
        let cached = self.lru.iter().chain(&self.skipped_victims);
        let pinned = cached.filter(|&&block| self.is_pinned(block)).count();
        (pinned + request.blocks as usize <= self.capacity).then_some(())?;

        let mut missing = Vec::new();
        let mut done = self.now;
        for block in request.first..request.first + request.blocks {
            if self.lru.contains(&block) || self.skipped_victims.contains(&block) {
                let filled = self.in_flight(block).filter(|it| !it.write).map(|read| read.end);
                self.totals.count_hit(filled.is_some());
                done = done.max(filled.unwrap_or(0));
                self.lru.retain(|&other| other != block);
                self.skipped_victims.retain(|&other| other != block);
            } else {
                self.totals.misses += 1;
                if self.lru.len() + self.skipped_victims.len() == self.capacity {
                    self.evict(&missing);
                }
                missing.extend((!request.write).then_some(block));
            }
            self.lru.push(block);
            if request.write && !self.dirty.contains(&block) {
                self.dirty.push(block);
                self.note_if_flushable(block);
            }
        }

        merge_adjacent(missing).into_iter().for_each(|run| done = self.submit(false, run));
        self.totals.stall += done - self.now;
        self.totals.end = self.totals.end.max(done);
        Some(())
    }
}

fn run_model(
    mut requests: &[ModelRequest],
    capacity: usize,
    settings: FlusherSettings,
) -> Option<ModelTotals> {
    let mut model = FlusherModel { capacity, ..FlusherModel::default() };
    let mut arrival = 0;
    while !requests.is_empty() || model.now <= model.totals.end {
        model.complete_io();
        model.flush(settings);
        while let Some(request) = requests.first().filter(|_| arrival == model.now) {
            model.request(request)?;
            model.flush(settings);
            requests = &requests[1..];
            arrival += requests.first().map_or(0, |next| next.gap);
        }
        model.now += 1;
    }
    model.totals.writes += merge_adjacent(model.dirty).len() as u64;
    Some(model.totals)
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn writeback_matches_the_model(requests in requests(true), capacity in prop::sample::select(vec![16usize, 32]), age in 1..300u64, interval in 1..50u64, quarters in 0..=4usize, depth in 1..5usize) {
        let background = 25 * quarters;
        let expected = run_model(&requests, capacity, FlusherSettings { age, interval, background, depth });
        prop_assume!(expected.is_some());
        let writes = format!("back:age={age}ms:interval={interval}ms:background={background}%:depth={depth}");
        prop_assert_eq!(Some(run_simulator(&requests, capacity, "lru", &writes, false)), expected);
    }
}
