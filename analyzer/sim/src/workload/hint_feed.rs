//! Generates each thread's hints as the replay runs, by reading ahead in that thread's steps.

use super::decoded::Workload;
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

/// The most blocks of a file that one hint covers.
const MAX_RANGE_BLOCKS: u64 = 1 << 22;

/// One hint, for a read, a file or a range. The hint for a long read may come in several parts.
pub struct DisclosedHint {
    pub blocks: HintedBlocks,
    pub kind: HintKind,
}

pub enum HintedBlocks {
    Blocks(Span),
    /// This may include blocks that the trace never references.
    Range(Range<Address>),
}

/// The attributes of a hinted block.
#[derive(Clone, Copy, Debug, Default)]
pub struct HintKind {
    /// It belongs to the same hint as the previous block.
    pub continues: bool,
    /// Its thread will write the block before it reads it, so there is nothing to fetch until then.
    pub awaits_write: bool,
}

/// The random outcome of a hint, which the `share` and `wrong` parameters control.
#[derive(Clone, Copy)]
enum HintAccuracy {
    Correct,
    Withheld,
    /// The hint names the blocks that lie this many ids further on in the footprint.
    Wrong(u32),
}

/// Reads one thread's steps ahead of the replay.
struct Lookahead<'w> {
    cursor: StepCursor<'w>,
    random: Pcg64Mcg,
    /// Whether the thread's process matches the `from` parameter.
    gives_hints: bool,
    started: Nanos,
    /// The number of block reads that have been disclosed and that the thread has not yet made.
    ahead: u64,
    /// The undisclosed part of the read at the cursor, and the outcome of that read's hint.
    rest: Span,
    accuracy: HintAccuracy,
    /// The blocks with a write that the cursor has passed and the thread has not yet made, each with
    /// the number of that write. A block is removed when the cursor passes a read of it.
    pending_writes: FxHashMap<BlockId, u64>,
    writes_seen: u64,
    writes_replayed: u64,
    listed_files: FxHashSet<SpaceId>,
    last_read: Option<BlockId>,
}

/// The hints of one run.
pub struct HintFeed<'w> {
    workload: &'w Workload,
    hints: &'w Hints,
    seed: u64,
    threads: DenseMap<ThreadId, Option<Box<Lookahead<'w>>>>,
    schedules: DenseMap<ThreadId, Schedule>,
    /// New hints, which the caller drains.
    pub disclosed: Vec<DisclosedHint>,
}

impl<'w> HintFeed<'w> {
    /// The workload must have been split by thread.
    pub fn new(workload: &'w Workload, hints: &'w Hints, seed: u64) -> Result<Self> {
        let schedules = match &hints.source {
            HintSource::Listed(lines) => HintLine::resolve(lines, &workload.metadata)?,
            _ => DenseMap::default(),
        };
        Ok(Self {
            workload,
            hints,
            seed,
            threads: DenseMap::default(),
            schedules,
            disclosed: Vec::new(),
        })
    }

    /// Takes a thread's state out of `threads`, or creates it. The caller puts it back.
    fn take_lookahead(&mut self, thread: ThreadId, now: Nanos) -> Box<Lookahead<'w>> {
        self.threads[thread].take().unwrap_or_else(|| {
            let Workload { metadata, by_thread, .. } = self.workload;
            let process = &metadata.processes[metadata.process_of(thread)];
            Box::new(Lookahead {
                cursor: by_thread[thread.0 as usize].cursor(&metadata.footprint, false),
                random: Pcg64Mcg::seed_from_u64(self.seed ^ u64::from(thread.0) << 32),
                gives_hints: self.hints.from.matches_process(&process.comm, process.pid),
                started: now,
                ahead: 0,
                rest: Span::default(),
                accuracy: HintAccuracy::Correct,
                pending_writes: FxHashMap::default(),
                writes_seen: 0,
                writes_replayed: 0,
                listed_files: FxHashSet::default(),
                last_read: None,
            })
        })
    }

    /// Adds to `disclosed` the hints that a thread gives before its step `next`.
    pub fn before(&mut self, next: &Step, now: Nanos) -> std::io::Result<()> {
        let mut lookahead = self.take_lookahead(next.thread, now);
        let reads = next.cached_read().map_or(0, |span| u64::from(span.count));
        match self.hints.source {
            _ if !lookahead.gives_hints => {}
            HintSource::Accesses { accesses, refill_at }
                if lookahead.ahead < refill_at.max(reads) =>
            {
                self.disclose_accesses(&mut lookahead, accesses.max(reads))?;
            }
            HintSource::Files { accesses } => self.disclose_files(&mut lookahead, accesses)?,
            HintSource::Listed(_) => {
                let age = now - lookahead.started;
                while let Some((_, range)) =
                    self.schedules[next.thread].pop_front_if(|(time, _)| *time <= age)
                {
                    self.disclose_range(&mut lookahead, range);
                }
            }
            _ => {}
        }

        lookahead.ahead = lookahead.ahead.saturating_sub(reads);
        if let Some(span) = next.cached_write() {
            lookahead.on_write(span);
        }
        self.threads[next.thread] = Some(lookahead);
        Ok(())
    }

    /// The program gave WILLNEED advice for a range.
    pub fn advised(&mut self, thread: ThreadId, range: Range<Address>, now: Nanos) {
        let mut lookahead = self.take_lookahead(thread, now);
        if lookahead.gives_hints && matches!(self.hints.source, HintSource::Advice) {
            self.disclose_range(&mut lookahead, range);
        }
        self.threads[thread] = Some(lookahead);
    }

    pub fn exited(&mut self, thread: ThreadId) {
        self.threads[thread] = None;
    }

    fn disclose_accesses(
        &mut self,
        lookahead: &mut Lookahead,
        accesses: u64,
    ) -> std::io::Result<()> {
        while lookahead.ahead < accesses {
            let mut continues = lookahead.rest.count > 0;
            if !continues {
                let Some(read) = lookahead.next_read()? else { break };
                lookahead.rest = read;
                lookahead.accuracy = self.draw_accuracy(lookahead);
            }

            let count = u64::from(lookahead.rest.count).min(accesses - lookahead.ahead) as u32;
            let mut span = lookahead.rest.take(count);
            lookahead.ahead += u64::from(count);
            while span.count > 0 {
                let (count, awaits_write) = lookahead.leading_run(span);
                let kind = HintKind { continues, awaits_write };
                self.disclose(HintedBlocks::Blocks(span.take(count)), kind, lookahead.accuracy);
                continues = true;
            }
        }
        Ok(())
    }

    /// A file is disclosed for its first read, and for each later read that starts again at its beginning.
    fn disclose_files(&mut self, lookahead: &mut Lookahead, accesses: u64) -> std::io::Result<()> {
        while lookahead.ahead < accesses
            && let Some(read) = lookahead.next_read()?
        {
            lookahead.ahead += u64::from(read.count);
            let address = self.workload.metadata.footprint.address(read.first).unwrap_or_default();
            let is_reread = lookahead.last_read.replace(read.last()) != Some(read.first);
            if lookahead.listed_files.insert(address.space()) || (address.index() == 0 && is_reread)
            {
                self.disclose_range(lookahead, address.at(0)..address.at(u64::MAX));
            }
        }
        Ok(())
    }

    fn disclose_range(&mut self, lookahead: &mut Lookahead, range: Range<Address>) {
        let metadata = &self.workload.metadata;
        let first = range.start;
        let blocks = metadata.blocks_in(metadata.spaces[first.space()].largest_size);
        let end = range.end.min(first.at(blocks)).min(first.plus(MAX_RANGE_BLOCKS));
        let accuracy = self.draw_accuracy(lookahead);
        self.disclose(HintedBlocks::Range(first..end), HintKind::default(), accuracy);
    }

    fn draw_accuracy(&self, lookahead: &mut Lookahead) -> HintAccuracy {
        let Hints { share, wrong, .. } = *self.hints;
        if share < 1.0 && !lookahead.random.random_bool(share) {
            HintAccuracy::Withheld
        } else if wrong > 0.0 && lookahead.random.random_bool(wrong) {
            let blocks = self.workload.metadata.footprint.blocks() as u32;
            HintAccuracy::Wrong(lookahead.random.random_range(1..blocks.max(2)))
        } else {
            HintAccuracy::Correct
        }
    }

    fn disclose(&mut self, blocks: HintedBlocks, kind: HintKind, accuracy: HintAccuracy) {
        let footprint = &self.workload.metadata.footprint;
        let (correct, shift) = match (accuracy, blocks) {
            (HintAccuracy::Correct, blocks) => {
                return self.disclosed.push(DisclosedHint { blocks, kind });
            }
            (HintAccuracy::Withheld, _) => return,
            (HintAccuracy::Wrong(shift), HintedBlocks::Blocks(span)) => (span, shift),
            (HintAccuracy::Wrong(shift), HintedBlocks::Range(range)) => {
                (footprint.within(&range), shift)
            }
        };

        let total = footprint.blocks() as u32;
        let first = (correct.first.0 + shift) % total;
        let span = Span { first: BlockId(first), count: correct.count.clamp(1, total - first) };
        let kind = HintKind { awaits_write: false, ..kind };
        self.disclosed.push(DisclosedHint { blocks: HintedBlocks::Blocks(span), kind });
    }
}

impl Lookahead<'_> {
    /// Advances the cursor to the next read that goes through the cache.
    fn next_read(&mut self) -> std::io::Result<Option<Span>> {
        while let Some(step) = self.cursor.next_step()? {
            if let Some(span) = step.cached_read() {
                return Ok(Some(span));
            } else if let Some(span) = step.cached_write() {
                self.writes_seen += 1;
                if self.writes_seen > self.writes_replayed {
                    self.pending_writes
                        .extend(span.blocks().map(|block| (block, self.writes_seen)));
                }
            }
        }
        Ok(None)
    }

    /// The thread has made a write.
    fn on_write(&mut self, span: Span) {
        self.writes_replayed += 1;
        if self.pending_writes.is_empty() {
            return;
        }
        for block in span.blocks() {
            if self.pending_writes.get(&block) == Some(&self.writes_replayed) {
                self.pending_writes.remove(&block);
            }
        }
    }

    /// Splits off the leading blocks of a read that all await a write, or that all do not.
    /// Returns how many there are, and whether they await one.
    fn leading_run(&mut self, span: Span) -> (u32, bool) {
        if self.pending_writes.is_empty() {
            return (span.count, false);
        }
        let awaits = self.pending_writes.contains_key(&span.first);
        let is_in_run = |block: &BlockId| match awaits {
            true => self.pending_writes.remove(block).is_some(),
            false => !self.pending_writes.contains_key(block),
        };
        (span.blocks().take_while(is_in_run).count() as u32, awaits)
    }
}
