//! The set of referenced blocks, numbered in address order.
//!
//! Blocks are noted in bitmaps of 64, so a request costs about one hash look-up, and
//! only while the trace is decoded. A block's id is its rank, which a run gets by counting bits.

use super::{Address, BlockId, Span};
use crate::base::{MemoryHeadroom, Result, require};
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;
use std::ops::Range;

const CHUNK: u64 = 64;
/// Neighbouring chunks share an entry of the hash table, which keeps it in the processor's cache.
const GROUP: u64 = 8;
const LEAST_RECENT: usize = if cfg!(test) { 2 } else { 1 << 10 };
const MOST_RECENT: usize = 1 << 16;
/// The other half of the ids is for blocks that are only ever prefetched.
const MOST_BLOCKS: u64 = 1 << 31;
/// Its address, and the least that any use of a workload keeps for it.
const LEAST_FOR_BLOCK: Bytes = Bytes(24);

/// Added to an id, it makes a stand-in that needs no look-up.
pub(super) const RESOLVED: u64 = 1 << 63;

#[derive(Clone, Copy, Default)]
struct Chunk {
    bits: u64,
    /// The id of its first referenced block.
    rank: u32,
}

#[derive(Default)]
pub struct Footprint {
    /// The first chunk of each group.
    by_address: FxHashMap<u64, u64>,
    /// Some entries of `by_address`, each in the one place that it can have, which is quicker to find.
    recent: Vec<(u64, u64)>,
    /// The stand-ins of requests for one block that have yet to be noted.
    singles: Vec<u64>,
    chunks: Vec<Chunk>,
    blocks: u64,
    addresses: Vec<Address>,
}

impl Footprint {
    /// Replaces each request's address by a stand-in, which [`Footprint::resolve`] turns into an id.
    #[inline]
    pub(super) fn add_all<'a>(
        &mut self,
        requests: impl Iterator<Item = (&'a mut u64, u32)>,
    ) -> Result<()> {
        let mut singles = std::mem::take(&mut self.singles);
        for (operand, count) in requests {
            let at = *operand;
            *operand = match self.recent.get(self.recent_place(at / CHUNK / GROUP)) {
                Some(&(group, first)) if group == at / CHUNK / GROUP && count == 1 => {
                    let stand_in = first * CHUNK + at % (GROUP * CHUNK);
                    prefetch_index::prefetch_index(&self.chunks, (stand_in / CHUNK) as usize);
                    singles.push(stand_in);
                    stand_in
                }
                _ => self.add(Address(at), count)?,
            };
        }
        // In a loop of their own, the stores' places are known early, and hold up no load.
        let (chunks, mut added) = (&mut self.chunks[..], 0);
        for stand_in in singles.drain(..) {
            let (chunk, bit) = (&mut chunks[(stand_in / CHUNK) as usize], stand_in % CHUNK);
            (added, chunk.bits) = (added + (!chunk.bits >> bit & 1), chunk.bits | 1 << bit);
        }
        (self.blocks, self.singles) = (self.blocks + added, singles);
        self.check_size()
    }

    /// The groups of one space do not collide unless they lie far apart.
    #[inline]
    fn recent_place(&self, group: u64) -> usize {
        let space = Address(group * GROUP * CHUNK).space();
        (group as usize + 97 * space.0 as usize) & self.recent.len().wrapping_sub(1)
    }

    /// The first chunk of a group, which is added if it is new.
    #[inline]
    fn first_chunk(&mut self, group: u64) -> Result<u64> {
        match self.recent.get(self.recent_place(group)) {
            Some(&(known, first)) if known == group => return Ok(first),
            _ => {}
        }
        let first = match self.by_address.get(&group) {
            Some(&first) => first,
            None => self.add_group(group)?,
        };
        let place = self.recent_place(group);
        self.recent[place] = (group, first);
        Ok(first)
    }

    fn check_size(&self) -> Result<()> {
        require!(
            self.blocks <= MOST_BLOCKS,
            Workload,
            "the footprint is over 2^31 blocks; raise --block-size"
        );
        Ok(())
    }

    #[inline(never)]
    fn add(&mut self, first: Address, count: u32) -> Result<u64> {
        let (mut at, end) = (first.0, first.0 + u64::from(count));
        let mut stand_in = None;
        while at < end {
            let number = self.first_chunk(at / CHUNK / GROUP)? + at / CHUNK % GROUP;
            let (bit, taken) = (at % CHUNK, (end - at).min(CHUNK - at % CHUNK));
            let (chunk, bits) =
                (&mut self.chunks[number as usize], u64::MAX >> (CHUNK - taken) << bit);
            self.blocks += u64::from((bits & !chunk.bits).count_ones());
            chunk.bits |= bits;
            stand_in.get_or_insert(number * CHUNK + bit);
            at += taken;
        }
        self.check_size()?;
        Ok(stand_in.unwrap_or_default())
    }

    #[cold]
    fn add_group(&mut self, group: u64) -> Result<u64> {
        if self.chunks.len() == self.chunks.capacity() {
            // It doubles, and the table with it.
            MemoryHeadroom::require(
                Bytes(40) * self.chunks.len() as u64,
                "noting the trace's blocks",
            )?;
        }
        let first = self.chunks.len() as u64;
        self.chunks.extend([Chunk::default(); GROUP as usize]);
        self.by_address.insert(group, first);
        if self.recent.len() < self.by_address.len().min(MOST_RECENT) {
            self.recent = vec![(u64::MAX, 0); (2 * self.recent.len()).max(LEAST_RECENT)];
        }
        Ok(first)
    }

    pub(super) fn number_blocks(&mut self) -> Result<()> {
        MemoryHeadroom::require(
            LEAST_FOR_BLOCK * self.blocks,
            &format!("a footprint of {} blocks", self.blocks),
        )?;
        self.recent = Vec::new();
        let mut order: Vec<(u64, u64)> =
            self.by_address.iter().map(|(&at, &number)| (at, number)).collect();
        order.sort_unstable();
        self.addresses.reserve_exact(self.blocks as usize);
        let chunks = order.into_iter().flat_map(|(group, first)| {
            (0..GROUP).map(move |within| (group * GROUP + within, first + within))
        });
        for (at, number) in chunks {
            let chunk = &mut self.chunks[number as usize];
            chunk.rank = self.addresses.len() as u32;
            let mut bits = chunk.bits;
            while bits != 0 {
                self.addresses.push(Address(at * CHUNK + u64::from(bits.trailing_zeros())));
                bits &= bits - 1;
            }
        }
        Ok(())
    }

    #[inline]
    pub(super) fn resolve(&self, stand_in: u64) -> BlockId {
        if stand_in >= RESOLVED {
            return BlockId(stand_in as u32);
        }
        let chunk = self.chunks[(stand_in / CHUNK) as usize];
        BlockId(chunk.rank + (chunk.bits & ((1 << (stand_in % CHUNK)) - 1)).count_ones())
    }

    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> Bytes {
        Bytes(8 * self.blocks + 24 * self.chunks.len() as u64)
    }

    /// Asks the processor to load a block's address.
    #[inline]
    pub fn cpu_prefetch(&self, block: BlockId) {
        prefetch_index::prefetch_index(&self.addresses, block.0 as usize);
    }

    /// `None` for an id past the footprint's.
    #[inline]
    pub fn address(&self, block: BlockId) -> Option<Address> {
        self.addresses.get(block.0 as usize).copied()
    }

    #[inline]
    pub fn find(&self, address: Address) -> Option<BlockId> {
        let (chunk, bit) = (address.0 / CHUNK, address.0 % CHUNK);
        let number = self.by_address.get(&(chunk / GROUP))? + chunk % GROUP;
        let referenced = self.chunks[number as usize].bits >> bit & 1 == 1;
        referenced.then(|| self.resolve(number * CHUNK + bit))
    }

    /// The referenced blocks in `range`. Their ids are consecutive; their addresses need not be.
    pub fn within(&self, range: &Range<Address>) -> Span {
        let rank =
            |limit: Address| self.addresses.partition_point(|&address| address < limit) as u32;
        Span { first: BlockId(rank(range.start)), count: rank(range.end) - rank(range.start) }
    }
}
