//! The set of referenced blocks, numbered in address order.
//!
//! Blocks are noted in bitmaps of 64, so a request costs about one hash look-up, and
//! only while the trace is decoded. A block's id is its rank, which a run gets by counting bits.

use super::{Address, BlockId, Span, Step};
use crate::base::{Result, Room, require};
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;
use std::ops::Range;

const CHUNK: u64 = 64;
/// Neighbouring chunks share an entry of the hash table, which keeps it in the processor's cache.
const GROUP: u64 = 8;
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
    chunks: Vec<Chunk>,
    blocks: u64,
    addresses: Vec<Address>,
}

impl Footprint {
    /// Replaces each request's address by a stand-in, which [`Footprint::resolve`] turns into an id.
    #[inline]
    pub(super) fn add_all<'a>(
        &mut self,
        requests: impl Iterator<Item = &'a mut Step>,
    ) -> Result<()> {
        for step in requests {
            let (at, bit) = (step.operand, step.operand % CHUNK);
            step.operand = match self.by_address.get(&(at / CHUNK / GROUP)) {
                Some(&first) if step.count == 1 => {
                    let number = first + at / CHUNK % GROUP;
                    let bits = &mut self.chunks[number as usize].bits;
                    (self.blocks, *bits) = (self.blocks + (!*bits >> bit & 1), *bits | 1 << bit);
                    number * CHUNK + bit
                }
                _ => self.add(step.address(), step.count)?,
            };
        }
        self.check_size()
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
            let first = match self.by_address.get(&(at / CHUNK / GROUP)) {
                Some(&first) => first,
                None => self.add_group(at)?,
            };
            let number = first + at / CHUNK % GROUP;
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
    fn add_group(&mut self, at: u64) -> Result<u64> {
        if self.chunks.len() == self.chunks.capacity() {
            // It doubles, and the table with it.
            Room::require(Bytes(40) * self.chunks.len() as u64, "noting the trace's blocks")?;
        }
        let first = self.chunks.len() as u64;
        self.chunks.extend([Chunk::default(); GROUP as usize]);
        self.by_address.insert(at / CHUNK / GROUP, first);
        Ok(first)
    }

    pub(super) fn number_blocks(&mut self) -> Result<()> {
        Room::require(
            LEAST_FOR_BLOCK * self.blocks,
            &format!("a footprint of {} blocks", self.blocks),
        )?;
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
    pub fn pull_in(&self, block: BlockId) {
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
