//! The flusher against a model that follows docs/disks.md, a millisecond at a time.

use super::slow_model::{ACCESS, Request, Totals, engine, operations, requests};
use crate::testing::seeded;
use proptest::prelude::*;
use std::collections::VecDeque;

/// Times are in milliseconds, and `background` is in percent.
#[derive(Clone, Copy, Debug)]
struct Rules {
    age: u64,
    interval: u64,
    background: usize,
    depth: usize,
}

struct Operation {
    write: bool,
    blocks: Vec<u64>,
    end: u64,
}

/// LRU in open replay, before a disk that serves in order.
#[derive(Default)]
struct Model {
    now: u64,
    capacity: usize,
    /// The least recently used first.
    lru: Vec<u64>,
    /// Victims that keep their buffers for now, and those of them that have become free to go.
    passed_over: Vec<u64>,
    free_to_go: VecDeque<u64>,
    dirty: Vec<u64>,
    /// The dirty blocks that are not in flight, each with the time since which it has been so.
    writable: Vec<(u64, u64)>,
    dirty_victims: Vec<u64>,
    /// What is left of the pass over victims, and of the other.
    passes: [VecDeque<u64>; 2],
    disk: VecDeque<Operation>,
    totals: Totals,
}

impl Model {
    fn in_flight(&self, block: u64) -> Option<&Operation> {
        self.disk.iter().find(|operation| operation.blocks.contains(&block))
    }

    fn is_writable(&self, block: u64) -> bool {
        self.writable.iter().any(|&(known, _)| known == block)
    }

    fn is_pinned(&self, block: u64) -> bool {
        self.dirty.contains(&block) || self.in_flight(block).is_some()
    }

    fn note_if_writable(&mut self, block: u64) {
        if self.dirty.contains(&block)
            && self.in_flight(block).is_none()
            && !self.is_writable(block)
        {
            self.writable.push((block, self.now));
        }
    }

    fn submit(&mut self, write: bool, blocks: Vec<u64>) -> u64 {
        *if write { &mut self.totals.writes } else { &mut self.totals.reads } += 1;
        let end = self.disk.back().map_or(self.now, |last| last.end) + ACCESS;
        self.disk.push_back(Operation { write, blocks, end });
        end
    }

    fn land(&mut self) {
        let Some(done) = self.disk.pop_front_if(|first| first.end == self.now) else { return };
        for block in done.blocks {
            self.note_if_writable(block);
            match self.passed_over.contains(&block) {
                true if self.dirty.contains(&block) => self.dirty_victims.push(block),
                true => self.free_to_go.push_back(block),
                false => {}
            }
        }
    }

    fn next_to_flush(&mut self, rules: Rules) -> Option<u64> {
        let excess = self.writable.len().saturating_sub(self.capacity * rules.background / 100);
        let last_look = self.now - self.now % rules.interval;
        let due = (self.writable.iter().enumerate())
            .filter(|&(rank, &(_, since))| rank < excess || since + rules.age <= last_look);
        let due: Vec<u64> = due.map(|(_, &(block, _))| block).collect();
        for (pass, is_new) in [(0, false), (0, true), (1, false), (1, true)] {
            if is_new {
                let blocks =
                    if pass == 0 { std::mem::take(&mut self.dirty_victims) } else { due.clone() };
                self.passes[pass] = blocks.into();
                self.passes[pass].make_contiguous().sort_unstable();
            }
            while let Some(block) = self.passes[pass].pop_front() {
                if self.is_writable(block) {
                    return Some(block);
                }
            }
        }
        None
    }

    fn flush(&mut self, rules: Rules) {
        while self.disk.iter().filter(|operation| operation.write).count() < rules.depth
            && let Some(block) = self.next_to_flush(rules)
        {
            let runs = operations(self.writable.iter().map(|&(block, _)| block).collect());
            let run = runs.into_iter().find(|run| run.contains(&block)).unwrap();
            self.dirty.retain(|block| !run.contains(block));
            self.writable.retain(|(block, _)| !run.contains(block));
            self.submit(true, run);
        }
    }

    /// `own` are the current request's misses.
    fn evict(&mut self, own: &[u64]) {
        while let Some(block) = self.free_to_go.pop_front() {
            if self.passed_over.contains(&block) && !self.is_pinned(block) {
                return self.passed_over.retain(|&other| other != block);
            }
        }
        loop {
            let victim = self.lru.remove(0);
            if !self.is_pinned(victim) && !own.contains(&victim) {
                return;
            }
            self.passed_over.push(victim);
            self.dirty_victims.extend(self.is_writable(victim).then_some(victim));
        }
    }

    /// `None` if buffers might run out, which this model has no answer for.
    fn request(&mut self, request: &Request) -> Option<()> {
        let held = self.lru.iter().chain(&self.passed_over);
        let pinned = held.filter(|&&block| self.is_pinned(block)).count();
        (pinned + request.blocks as usize <= self.capacity).then_some(())?;
        let (mut missing, mut done) = (Vec::new(), self.now);
        for block in request.first..request.first + request.blocks {
            if self.lru.contains(&block) || self.passed_over.contains(&block) {
                let filled = self.in_flight(block).filter(|it| !it.write).map(|read| read.end);
                self.totals.found[usize::from(filled.is_some())] += 1;
                done = done.max(filled.unwrap_or(0));
                self.lru.retain(|&other| other != block);
                self.passed_over.retain(|&other| other != block);
            } else {
                self.totals.found[2] += 1;
                if self.lru.len() + self.passed_over.len() == self.capacity {
                    self.evict(&missing);
                }
                missing.extend((!request.write).then_some(block));
            }
            self.lru.push(block);
            if request.write && !self.dirty.contains(&block) {
                self.dirty.push(block);
                self.note_if_writable(block);
            }
        }
        operations(missing).into_iter().for_each(|run| done = self.submit(false, run));
        self.totals.stall += done - self.now;
        self.totals.end = self.totals.end.max(done);
        Some(())
    }
}

fn model(mut requests: &[Request], capacity: usize, rules: Rules) -> Option<Totals> {
    let (mut model, mut arrival) = (Model { capacity, ..Model::default() }, 0);
    while !requests.is_empty() || model.now <= model.totals.end {
        model.land();
        model.flush(rules);
        while let Some(request) = requests.first().filter(|_| arrival == model.now) {
            model.request(request)?;
            model.flush(rules);
            requests = &requests[1..];
            arrival += requests.first().map_or(0, |next| next.gap);
        }
        model.now += 1;
    }
    model.totals.writes += operations(model.dirty).len() as u64;
    Some(model.totals)
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn flushes_agree(requests in requests(true), capacity in prop::sample::select(vec![16usize, 32]), age in 1..300u64, interval in 1..50u64, quarters in 0..=4usize, depth in 1..5usize) {
        let background = 25 * quarters;
        let expected = model(&requests, capacity, Rules { age, interval, background, depth });
        prop_assume!(expected.is_some());
        let writes = format!("back:age={age}ms:interval={interval}ms:background={background}%:depth={depth}");
        prop_assert_eq!(Some(engine(&requests, capacity, "lru", &writes, false)), expected);
    }
}
