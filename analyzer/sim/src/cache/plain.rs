//! A short cut for reads under a plain evictor, while nothing has been written and no block is in flight.
//! It does just what the general path would; a property test holds it to that.

use super::ids::Ids;
use super::residency::{Cache, State};
use super::{Arrival, Evictor, Machine, Monitor, Policy};
use crate::base::UpcomingBlock;
use crate::workload::{BlockId, Span, Step};

/// How many steps ahead memory is asked for. At some nanoseconds each, that covers a miss in the processor's cache.
pub(super) const AHEAD: usize = 16;

/// Compiles the loops over reads for each evictor, so that its calls are inlined. Misses arrive at once,
/// and each stretch of them in a read counts as a disk operation.
pub trait Plain {
    /// Serves reads of one block each, and stops after `most_misses`. Returns how many it served, and
    /// how many of those missed.
    fn read_blocks(
        &mut self,
        cache: &mut Cache,
        reads: &[Span],
        most_misses: usize,
    ) -> (usize, usize);

    /// Serves reads of any length.
    fn read_runs(&mut self, cache: &mut Cache, reads: &[Span]);
}

/// What a short cut changes of a cache, apart from the rest so that it can stay in registers.
struct Buffers<'a> {
    states: &'a mut [State],
    free: usize,
    ids: &'a Ids,
}

impl<'a> Buffers<'a> {
    fn of(cache: &'a mut Cache) -> Self {
        Self { free: cache.free(), states: &mut cache.states, ids: &cache.ids }
    }

    #[inline(always)]
    fn cpu_prefetch(&self, evictor: &impl Evictor, soon: Option<&Span>) {
        if let Some(soon) = soon {
            prefetch_index::prefetch_index(&*self.states, soon.first.0 as usize);
            evictor.cpu_prefetch(UpcomingBlock::new(soon.first));
        }
    }

    /// Returns whether it hit.
    #[inline(always)]
    fn read(&mut self, evictor: &mut impl Evictor, block: BlockId) -> bool {
        if !self.states[block.0 as usize].is_empty() {
            evictor.hit(block);
            return true;
        }
        evictor.expect(block, Arrival::Demand);
        if self.free == 0 {
            let victim = evictor.victim().expect("a policy holds every block that it admitted");
            // Not looking at its state spares a wait for memory. The end of the run checks the count of buffers.
            self.states[victim.0 as usize] = State::empty();
        } else {
            self.free -= 1;
        }
        self.states[block.0 as usize] = State::RESIDENT;
        evictor.locate(block, || self.ids.address(block));
        evictor.admit(block, Arrival::Demand);
        false
    }
}

impl<E: Evictor> Plain for E {
    fn read_blocks(
        &mut self,
        cache: &mut Cache,
        reads: &[Span],
        most_misses: usize,
    ) -> (usize, usize) {
        let (mut buffers, mut served, mut misses) = (Buffers::of(cache), 0, 0);
        while let Some(read) = reads.get(served) {
            buffers.cpu_prefetch(self, reads.get(served + AHEAD));
            served += 1;
            if !buffers.read(self, read.first) {
                misses += 1;
                if misses == most_misses {
                    break;
                }
            }
        }
        cache.count_plain(served as u64, misses as u64, misses as u64);
        (served, misses)
    }

    fn read_runs(&mut self, cache: &mut Cache, reads: &[Span]) {
        let (mut buffers, mut misses, mut operations) = (Buffers::of(cache), 0, 0);
        for (index, read) in reads.iter().enumerate() {
            buffers.cpu_prefetch(self, reads.get(index + AHEAD / 4));
            let mut follows_hit = true;
            for block in read.blocks() {
                let is_hit = buffers.read(self, block);
                if !is_hit {
                    (misses, operations) = (misses + 1, operations + u64::from(follows_hit));
                }
                follows_hit = is_hit;
            }
        }
        cache.count_plain(reads.iter().map(|read| u64::from(read.count)).sum(), misses, operations);
    }
}

impl Cache {
    #[inline(always)]
    pub(super) fn cpu_prefetch(&self, policy: &impl Policy, later: &[Step]) {
        let Some(soon) = later.get(AHEAD).and_then(Step::access).map(|it| it.span.first) else {
            return;
        };
        prefetch_index::prefetch_index(&self.states, soon.0 as usize);
        policy.cpu_prefetch(UpcomingBlock::new(soon));
    }

    /// A miss with a clock needs its block's address too.
    #[inline(always)]
    pub(super) fn pull_in_address(&self, later: &[Step]) {
        later
            .get(AHEAD / 2)
            .and_then(Step::access)
            .into_iter()
            .for_each(|soon| self.ids.world.footprint.cpu_prefetch(soon.span.first));
    }

    #[inline]
    fn count_plain(&mut self, references: u64, misses: u64, operations: u64) {
        self.resident += self.free().min(misses as usize);
        let (counts, traffic) = (&mut self.counts, &mut self.io.traffic);
        counts.read_references += references;
        counts.hits += references - misses;
        counts.read_hits += references - misses;
        counts.misses += misses;
        traffic.reads += operations;
        traffic.read_bytes += self.ids.world.block_size * misses;
    }

    /// The most blocks of a read that is sure to lie in a row on the disk, and to fit one operation.
    pub(super) fn longest_run(&self) -> u32 {
        if self.ids.world.layout.has_extents { 1 } else { self.io.read_cuts.most }
    }
}

impl<M: Monitor> Machine<'_, M> {
    /// Whether reads may take a short cut now.
    #[inline]
    pub fn takes_reads(&self) -> bool {
        let cache = &self.cache;
        self.is_plain
            && !cache.was_written
            && cache.holes.is_empty()
            && cache.landed_aside.is_empty()
    }

    /// With no clock, serves the first of `reads` for as long as they need nothing special. Returns
    /// how many those were. `are_single` promises that each has one block.
    pub fn count_reads(&mut self, reads: &[Span], are_single: bool) -> usize {
        let (true, Some(evictor)) = (self.takes_reads(), self.policy.plain()) else { return 0 };
        let (cache, most) = (&mut self.cache, self.meter.until_mark());
        if are_single {
            let reads = &reads[..reads.len().min(most as usize)];
            evictor.read_blocks(cache, reads, usize::MAX);
            self.meter.pass(reads.len() as u64);
            return reads.len();
        }
        let (mut references, longest) = (0, cache.longest_run());
        let fits = |read: &&Span| {
            let fits = references < most && read.count <= longest;
            references += u64::from(if fits { read.count } else { 0 });
            fits
        };
        let served = reads.iter().take_while(fits).count();
        evictor.read_runs(cache, &reads[..served]);
        self.meter.pass(references);
        served
    }
}
