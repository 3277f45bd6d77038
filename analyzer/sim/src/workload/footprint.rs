//! The set of blocks that a trace reads or writes, numbered in address order.
//!
//! Blocks are recorded in bitmaps, so a request costs about one hash lookup, and only while the trace
//! is decoded. A block's id is its rank in the set. That is known only at the end of the trace, so
//! stored steps name a block by its slot, which is the position of its bit. A run turns a slot into
//! an id by counting bits.

use super::ids::{Address, BlockId, SpaceId, Span};
use crate::base::{MemoryHeadroom, Result, require};
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The number of blocks in one bitmap.
const CHUNK: u64 = 64;
/// This many adjacent chunks share one hash table entry, so that the table fits in the CPU cache.
const GROUP: u64 = 8;
/// The other half of the 32-bit ids is for blocks that are prefetched but never referenced.
const MAX_BLOCKS: u64 = 1 << 31;
/// The least memory that a block takes in any use of a workload, including its address.
const MIN_BYTES_PER_BLOCK: Bytes = Bytes(24);

/// The blocks of a request before they have ids: the first block's slot, and how many there are.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    pub first: u64,
    pub count: u32,
}

#[derive(Clone, Copy, Default)]
struct Chunk {
    /// One bit for each block, set if the block is referenced.
    bits: u64,
    /// The id of its first referenced block.
    rank: u32,
}

#[derive(Default)]
pub struct Footprint {
    /// For each group, the index in `chunks` of its first chunk.
    groups: FxHashMap<u64, u64>,
    chunks: Vec<Chunk>,
    blocks: u64,
    /// By block id. It is empty until [`Footprint::assign_ids`].
    addresses: Vec<Address>,
}

impl Footprint {
    /// Adds `count` blocks from `first` on.
    #[inline]
    pub(super) fn add(&mut self, first: Address, count: u32) -> Result<Slots> {
        let end = first.0 + u64::from(count);
        let mut address = first.0;
        let mut first_slot = None;
        while address < end {
            let group = address / CHUNK / GROUP;
            let first_chunk = match self.groups.get(&group) {
                Some(&first_chunk) => first_chunk,
                None => self.add_group(group)?,
            };
            let index = first_chunk + address / CHUNK % GROUP;
            let bit = address % CHUNK;
            first_slot.get_or_insert(index * CHUNK + bit);

            let length = (end - address).min(CHUNK - bit);
            let bits = u64::MAX >> (CHUNK - length) << bit;
            let chunk = &mut self.chunks[index as usize];
            self.blocks += u64::from((bits & !chunk.bits).count_ones());
            chunk.bits |= bits;
            address += length;
        }

        require!(
            self.blocks <= MAX_BLOCKS,
            Workload,
            "the footprint is over 2^31 blocks; raise --block-size"
        );
        Ok(Slots { first: first_slot.unwrap_or_default(), count })
    }

    #[cold]
    fn add_group(&mut self, group: u64) -> Result<u64> {
        if self.chunks.len() == self.chunks.capacity() {
            // The vector is about to double, and so is the hash table.
            MemoryHeadroom::require(
                Bytes(40) * self.chunks.len() as u64,
                "indexing the trace's blocks",
            )?;
        }

        let first_chunk = self.chunks.len() as u64;
        self.chunks.extend([Chunk::default(); GROUP as usize]);
        self.groups.insert(group, first_chunk);
        Ok(first_chunk)
    }

    /// Numbers the blocks in address order. No block may be added afterwards.
    pub(super) fn assign_ids(&mut self) -> Result<()> {
        let purpose = format!("a footprint of {} blocks", self.blocks);
        MemoryHeadroom::require(MIN_BYTES_PER_BLOCK * self.blocks, &purpose)?;
        self.addresses.reserve_exact(self.blocks as usize);

        let mut groups: Vec<_> =
            self.groups.iter().map(|(&group, &first)| (group, first)).collect();
        groups.sort_unstable();
        for (group, first_chunk) in groups {
            for offset in 0..GROUP {
                let start = (group * GROUP + offset) * CHUNK;
                let chunk = &mut self.chunks[(first_chunk + offset) as usize];
                chunk.rank = self.addresses.len() as u32;

                let mut bits = chunk.bits;
                while bits != 0 {
                    self.addresses.push(Address(start + u64::from(bits.trailing_zeros())));
                    bits &= bits - 1;
                }
            }
        }
        Ok(())
    }

    /// Turns slots into block ids.
    #[inline]
    pub(super) fn resolve(&self, slots: Slots) -> Span {
        let chunk = self.chunks[(slots.first / CHUNK) as usize];
        let earlier_bits = chunk.bits & ((1 << (slots.first % CHUNK)) - 1);
        Span { first: BlockId(chunk.rank + earlier_bits.count_ones()), count: slots.count }
    }

    /// The number of distinct blocks.
    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    /// The memory that this structure takes.
    pub fn bytes(&self) -> Bytes {
        Bytes(8 * self.blocks + 24 * self.chunks.len() as u64)
    }

    /// Prefetches a block's address into the CPU cache.
    pub fn cpu_prefetch(&self, block: BlockId) {
        prefetch_index::prefetch_index(&self.addresses, block.0 as usize);
    }

    /// A block's address, or `None` for an id outside the footprint.
    #[inline]
    pub fn address(&self, block: BlockId) -> Option<Address> {
        self.addresses.get(block.0 as usize).copied()
    }

    /// The id of the block at `address`, or `None` if the trace never references it.
    pub fn find(&self, address: Address) -> Option<BlockId> {
        let index = self.groups.get(&(address.0 / CHUNK / GROUP))? + address.0 / CHUNK % GROUP;
        let bit = address.0 % CHUNK;
        let is_referenced = self.chunks[index as usize].bits >> bit & 1 == 1;
        is_referenced.then(|| self.resolve(Slots { first: index * CHUNK + bit, count: 1 }).first)
    }

    /// The referenced blocks of a file or volume.
    pub fn of_space(&self, space: SpaceId) -> Span {
        self.within(&(Address::new(space, 0)..Address::new(space, u64::MAX)))
    }

    /// The referenced blocks in `range`. Their ids are consecutive; their addresses need not be.
    pub fn within(&self, range: &Range<Address>) -> Span {
        let rank =
            |limit: Address| self.addresses.partition_point(|&address| address < limit) as u32;
        Span { first: BlockId(rank(range.start)), count: rank(range.end) - rank(range.start) }
    }
}
