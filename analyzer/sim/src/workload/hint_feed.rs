//! Hands out each thread's hints as the replay reaches them.

use super::hint_file::Schedule;
use super::hints::Source;
use super::{Address, BlockId, Cursor, HintLine, Hints, SpaceId, Span, Step, ThreadId, Workload};
use crate::base::{Dense, Result};
use forecache_formats::Nanos;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// One hint covers no more blocks of a file than this.
const LONGEST_RANGE: u64 = 1 << 22;

pub enum Disclosed {
    Blocks(Span),
    /// May hold blocks that are never referenced.
    Range(Range<Address>),
}

/// Reads ahead of one thread.
struct Scout<'w> {
    cursor: Cursor<'w>,
    random: Pcg64Mcg,
    hints: bool,
    started: Nanos,
    /// Reads, in blocks, that the cursor has passed and the thread has not yet made.
    ahead: u64,
    /// What is left of the request at the cursor.
    rest: Span,
    listed: FxHashSet<SpaceId>,
    last_read: Option<BlockId>,
}

pub struct HintFeed<'w> {
    workload: &'w Workload,
    hints: &'w Hints,
    seed: u64,
    scouts: Dense<ThreadId, Option<Box<Scout<'w>>>>,
    schedules: Dense<ThreadId, Schedule>,
    pub disclosed: Vec<Disclosed>,
}

impl<'w> HintFeed<'w> {
    /// The workload must have been split by thread.
    pub fn new(workload: &'w Workload, hints: &'w Hints, seed: u64) -> Result<Self> {
        let schedules = match &hints.source {
            Source::Listed(lines) => HintLine::resolve(lines, &workload.world)?,
            _ => Dense::default(),
        };
        let (scouts, disclosed) = Default::default();
        Ok(Self { workload, hints, seed, scouts, schedules, disclosed })
    }

    fn scout(&mut self, thread: ThreadId, now: Nanos) -> Box<Scout<'w>> {
        self.scouts[thread].take().unwrap_or_else(|| {
            let (workload, world) = (self.workload, &self.workload.world);
            let process = &world.processes[world.process_of(thread)];
            Box::new(Scout {
                cursor: workload.by_thread[thread.0 as usize].cursor(&world.footprint, false),
                random: Pcg64Mcg::seed_from_u64(self.seed ^ u64::from(thread.0) << 32),
                hints: self.hints.from.matches_process(&process.comm, process.pid),
                started: now,
                ahead: 0,
                rest: Span::default(),
                listed: FxHashSet::default(),
                last_read: None,
            })
        })
    }

    /// Adds to `disclosed` what the thread says before `next`, its next step.
    pub fn before(&mut self, next: &Step, now: Nanos) -> std::io::Result<()> {
        let mut scout = self.scout(next.thread, now);
        let reads = if next.is_cached_read() { u64::from(next.count) } else { 0 };
        match self.hints.source {
            _ if !scout.hints => {}
            Source::Accesses { accesses, refill_at } if scout.ahead < refill_at.max(reads) => {
                self.disclose_accesses(&mut scout, accesses.max(reads))?;
            }
            Source::Files { accesses } => self.disclose_files(&mut scout, accesses)?,
            Source::Listed(_) => {
                let age = now - scout.started;
                while let Some((_, range)) =
                    self.schedules[next.thread].pop_front_if(|(time, _)| *time <= age)
                {
                    self.disclose_range(&mut scout, range);
                }
            }
            _ => {}
        }
        scout.ahead = scout.ahead.saturating_sub(reads);
        self.scouts[next.thread] = Some(scout);
        Ok(())
    }

    /// The program said that it will need a range.
    pub fn advised(&mut self, step: &Step, now: Nanos) {
        let mut scout = self.scout(step.thread, now);
        if scout.hints && matches!(self.hints.source, Source::Advice) {
            self.disclose_range(&mut scout, step.range());
        }
        self.scouts[step.thread] = Some(scout);
    }

    pub fn exited(&mut self, thread: ThreadId) {
        self.scouts[thread] = None;
    }

    fn disclose_accesses(&mut self, scout: &mut Scout, accesses: u64) -> std::io::Result<()> {
        while scout.ahead < accesses {
            if scout.rest.count == 0 {
                let Some(read) = scout.next_read()? else { break };
                scout.rest = read;
            }
            let count = u64::from(scout.rest.count).min(accesses - scout.ahead) as u32;
            let span = scout.rest.take(count);
            scout.ahead += u64::from(count);
            if self.is_perfect() {
                self.disclosed.push(Disclosed::Blocks(span));
            } else {
                for first in span.blocks() {
                    self.disclose_one(scout, Disclosed::Blocks(Span { first, count: 1 }));
                }
            }
        }
        Ok(())
    }

    /// A file is listed for its first read, and for each later one that starts it again.
    fn disclose_files(&mut self, scout: &mut Scout, accesses: u64) -> std::io::Result<()> {
        while scout.ahead < accesses
            && let Some(read) = scout.next_read()?
        {
            scout.ahead += u64::from(read.count);
            let address = self.workload.world.footprint.address(read.first).unwrap_or_default();
            let again = scout.last_read.replace(read.last()) != Some(read.first);
            if scout.listed.insert(address.space()) || (address.index() == 0 && again) {
                self.disclose_range(scout, address.at(0)..address.at(u64::MAX));
            }
        }
        Ok(())
    }

    fn disclose_range(&mut self, scout: &mut Scout, range: Range<Address>) {
        let (world, first) = (&self.workload.world, range.start);
        let blocks = world.blocks_in(world.spaces[first.space()].largest_size);
        let end = range.end.min(first.at(blocks)).min(first.plus(LONGEST_RANGE));
        if self.is_perfect() {
            return self.disclosed.push(Disclosed::Range(first..end));
        }
        for address in (first.0..end.0).map(Address) {
            self.disclose_one(scout, Disclosed::Range(address..address.plus(1)));
        }
    }

    fn is_perfect(&self) -> bool {
        self.hints.share == 1.0 && self.hints.wrong == 0.0
    }

    fn disclose_one(&mut self, scout: &mut Scout, right: Disclosed) {
        if !scout.random.random_bool(self.hints.share) {
            return;
        }
        if !scout.random.random_bool(self.hints.wrong) {
            return self.disclosed.push(right);
        }
        let footprint = &self.workload.world.footprint;
        let truth = match right {
            Disclosed::Blocks(span) => Some(span.first),
            Disclosed::Range(range) => footprint.find(range.start),
        };
        let blocks = footprint.blocks() as u32;
        let step = scout.random.random_range(1..blocks.max(2));
        let first = BlockId((truth.unwrap_or_default().0 + step) % blocks);
        self.disclosed.push(Disclosed::Blocks(Span { first, count: 1 }));
    }
}

impl Scout<'_> {
    fn next_read(&mut self) -> std::io::Result<Option<Span>> {
        while let Some(step) = self.cursor.next_step()? {
            if step.is_cached_read() {
                return Ok(Some(step.span()));
            }
        }
        Ok(None)
    }
}
