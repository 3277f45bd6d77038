//! Hands out each thread's hints as the replay reaches them.

use super::Workload;
use super::hint_file::{HintLine, Schedule};
use super::hints::{HintSource, Hints};
use super::ids::{Address, BlockId, SpaceId, Span, ThreadId};
use super::step::Step;
use super::stream::StepCursor;
use crate::base::{DenseMap, Result};
use forecache_formats::Nanos;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// One hint covers no more blocks of a file than this.
const LONGEST_RANGE: u64 = 1 << 22;

/// One entry of a list of hints: a read, a file or a range. A long read may come in several parts.
pub struct DisclosedHint {
    pub blocks: HintedBlocks,
    pub kind: HintKind,
}

pub enum HintedBlocks {
    Blocks(Span),
    /// May hold blocks that are never referenced.
    Range(Range<Address>),
}

/// What a hint says besides its block.
#[derive(Clone, Copy, Debug, Default)]
pub struct HintKind {
    /// It belongs to the same entry as the hint before.
    pub continues: bool,
    /// Its thread will write the block before it reads it, so there is nothing to fetch until then.
    pub awaits_write: bool,
}

/// What becomes of an entry.
#[derive(Clone, Copy, Default, PartialEq)]
enum Fate {
    #[default]
    Told,
    Withheld,
    /// The blocks this many further on in the footprint are named in its place.
    Wrong(u32),
}

/// Reads ahead of one thread.
struct Scout<'w> {
    cursor: StepCursor<'w>,
    random: Pcg64Mcg,
    hints: bool,
    started: Nanos,
    /// Reads, in blocks, that the cursor has passed and the thread has not yet made.
    ahead: u64,
    /// What is left of the request at the cursor.
    rest: Span,
    fate: Fate,
    /// The blocks that the cursor has seen written and not read since, with the write's number.
    written: FxHashMap<BlockId, u64>,
    /// How many writes the cursor has passed, and how many the thread has made.
    writes: (u64, u64),
    listed: FxHashSet<SpaceId>,
    last_read: Option<BlockId>,
}

pub struct HintFeed<'w> {
    workload: &'w Workload,
    hints: &'w Hints,
    seed: u64,
    scouts: DenseMap<ThreadId, Option<Box<Scout<'w>>>>,
    schedules: DenseMap<ThreadId, Schedule>,
    pub disclosed: Vec<DisclosedHint>,
}

impl<'w> HintFeed<'w> {
    /// The workload must have been split by thread.
    pub fn new(workload: &'w Workload, hints: &'w Hints, seed: u64) -> Result<Self> {
        let schedules = match &hints.source {
            HintSource::Listed(lines) => HintLine::resolve(lines, &workload.metadata)?,
            _ => DenseMap::default(),
        };
        let (scouts, disclosed) = Default::default();
        Ok(Self { workload, hints, seed, scouts, schedules, disclosed })
    }

    fn scout(&mut self, thread: ThreadId, now: Nanos) -> Box<Scout<'w>> {
        self.scouts[thread].take().unwrap_or_else(|| {
            let (workload, world) = (self.workload, &self.workload.metadata);
            let process = &world.processes[world.process_of(thread)];
            Box::new(Scout {
                cursor: workload.by_thread[thread.0 as usize].cursor(&world.footprint, false),
                random: Pcg64Mcg::seed_from_u64(self.seed ^ u64::from(thread.0) << 32),
                hints: self.hints.from.matches_process(&process.comm, process.pid),
                started: now,
                ahead: 0,
                rest: Span::default(),
                fate: Fate::Told,
                written: FxHashMap::default(),
                writes: (0, 0),
                listed: FxHashSet::default(),
                last_read: None,
            })
        })
    }

    /// Adds to `disclosed` what the thread says before `next`, its next step.
    pub fn before(&mut self, next: &Step, now: Nanos) -> std::io::Result<()> {
        let mut scout = self.scout(next.thread, now);
        let reads = next.cached_read().map_or(0, |span| u64::from(span.count));
        match self.hints.source {
            _ if !scout.hints => {}
            HintSource::Accesses { accesses, refill_at } if scout.ahead < refill_at.max(reads) => {
                self.disclose_accesses(&mut scout, accesses.max(reads))?;
            }
            HintSource::Files { accesses } => self.disclose_files(&mut scout, accesses)?,
            HintSource::Listed(_) => {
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
        if let Some(span) = next.cached_write() {
            scout.wrote(span);
        }
        self.scouts[next.thread] = Some(scout);
        Ok(())
    }

    /// The program said that it will need a range.
    pub fn advised(&mut self, thread: ThreadId, range: Range<Address>, now: Nanos) {
        let mut scout = self.scout(thread, now);
        if scout.hints && matches!(self.hints.source, HintSource::Advice) {
            self.disclose_range(&mut scout, range);
        }
        self.scouts[thread] = Some(scout);
    }

    pub fn exited(&mut self, thread: ThreadId) {
        self.scouts[thread] = None;
    }

    fn disclose_accesses(&mut self, scout: &mut Scout, accesses: u64) -> std::io::Result<()> {
        while scout.ahead < accesses {
            let mut continues = scout.rest.count > 0;
            if !continues {
                let Some(read) = scout.next_read()? else { break };
                (scout.rest, scout.fate) = (read, self.draw(scout));
            }
            let count = u64::from(scout.rest.count).min(accesses - scout.ahead) as u32;
            let mut span = scout.rest.take(count);
            scout.ahead += u64::from(count);
            while span.count > 0 {
                let (count, awaits_write) = scout.leading_alike(span);
                let kind =
                    HintKind { continues: std::mem::replace(&mut continues, true), awaits_write };
                self.disclose(HintedBlocks::Blocks(span.take(count)), kind, scout.fate);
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
            let address = self.workload.metadata.footprint.address(read.first).unwrap_or_default();
            let again = scout.last_read.replace(read.last()) != Some(read.first);
            if scout.listed.insert(address.space()) || (address.index() == 0 && again) {
                self.disclose_range(scout, address.at(0)..address.at(u64::MAX));
            }
        }
        Ok(())
    }

    fn disclose_range(&mut self, scout: &mut Scout, range: Range<Address>) {
        let (world, first) = (&self.workload.metadata, range.start);
        let blocks = world.blocks_in(world.spaces[first.space()].largest_size);
        let end = range.end.min(first.at(blocks)).min(first.plus(LONGEST_RANGE));
        let fate = self.draw(scout);
        self.disclose(HintedBlocks::Range(first..end), HintKind::default(), fate);
    }

    fn draw(&self, scout: &mut Scout) -> Fate {
        let Hints { share, wrong, .. } = *self.hints;
        if share < 1.0 && !scout.random.random_bool(share) {
            Fate::Withheld
        } else if wrong > 0.0 && scout.random.random_bool(wrong) {
            let blocks = self.workload.metadata.footprint.blocks() as u32;
            Fate::Wrong(scout.random.random_range(1..blocks.max(2)))
        } else {
            Fate::Told
        }
    }

    fn disclose(&mut self, blocks: HintedBlocks, kind: HintKind, fate: Fate) {
        let footprint = &self.workload.metadata.footprint;
        let (truth, step) = match (fate, blocks) {
            (Fate::Told, blocks) => return self.disclosed.push(DisclosedHint { blocks, kind }),
            (Fate::Withheld, _) => return,
            (Fate::Wrong(step), HintedBlocks::Blocks(span)) => (span, step),
            (Fate::Wrong(step), HintedBlocks::Range(range)) => (footprint.within(&range), step),
        };
        let all = footprint.blocks() as u32;
        let first = (truth.first.0 + step) % all;
        let span = Span { first: BlockId(first), count: truth.count.clamp(1, all - first) };
        let kind = HintKind { awaits_write: false, ..kind };
        self.disclosed.push(DisclosedHint { blocks: HintedBlocks::Blocks(span), kind });
    }
}

impl Scout<'_> {
    fn next_read(&mut self) -> std::io::Result<Option<Span>> {
        while let Some(step) = self.cursor.next_step()? {
            if let Some(span) = step.cached_read() {
                return Ok(Some(span));
            } else if let Some(span) = step.cached_write() {
                self.writes.0 += 1;
                if self.writes.0 > self.writes.1 {
                    self.written.extend(span.blocks().map(|block| (block, self.writes.0)));
                }
            }
        }
        Ok(None)
    }

    fn wrote(&mut self, span: Span) {
        self.writes.1 += 1;
        if self.written.is_empty() {
            return;
        }
        for block in span.blocks() {
            if self.written.get(&block) == Some(&self.writes.1) {
                self.written.remove(&block);
            }
        }
    }

    /// How many of a read's first blocks are alike in awaiting a write, and whether they do.
    fn leading_alike(&mut self, span: Span) -> (u32, bool) {
        if self.written.is_empty() {
            return (span.count, false);
        }
        let awaits = self.written.contains_key(&span.first);
        let is_alike = |block: &BlockId| match awaits {
            true => self.written.remove(block).is_some(),
            false => !self.written.contains_key(block),
        };
        (span.blocks().take_while(is_alike).count() as u32, awaits)
    }
}
