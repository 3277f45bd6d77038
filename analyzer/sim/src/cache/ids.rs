//! Numbers for blocks, including those that only a prefetch ever names.

use crate::base::DenseMap;
use crate::workload::{Address, BlockId, DeviceOffset, SpaceId, Span, TraceMetadata};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// The workload numbers the referenced blocks. A run numbers the others, its strays, as it meets
/// them. Policies cannot tell the two apart, since that would tell them the future.
pub struct Ids {
    pub world: Arc<TraceMetadata>,
    strays: Vec<Address>,
    by_address: FxHashMap<Address, BlockId>,
    by_space: DenseMap<SpaceId, Vec<BlockId>>,
    /// Prefetches mostly ask for the block after the last.
    latest: BlockId,
}

impl Ids {
    pub fn new(world: Arc<TraceMetadata>) -> Self {
        let (strays, by_address, by_space, latest) = Default::default();
        Self { world, strays, by_address, by_space, latest }
    }

    pub fn len(&self) -> usize {
        self.world.footprint.blocks() as usize + self.strays.len()
    }

    #[inline]
    pub fn address(&self, block: BlockId) -> Address {
        let footprint = &self.world.footprint;
        let stray = || self.strays[block.0 as usize - footprint.blocks() as usize];
        footprint.address(block).unwrap_or_else(stray)
    }

    #[inline]
    pub fn place(&self, block: BlockId) -> DeviceOffset {
        self.world.locate(self.address(block)).0
    }

    /// How many of these blocks, from the first on, have consecutive addresses.
    #[inline]
    pub fn adjacent(&self, span: Span) -> u32 {
        let first = self.address(span.first);
        // The workload's ids are in the order of their addresses, so the two ends tell.
        if self.world.footprint.address(span.last())
            == Some(Address(first.0 + u64::from(span.count) - 1))
        {
            return span.count;
        }
        span.blocks()
            .zip(first.0..)
            .take_while(|&(block, address)| self.address(block).0 == address)
            .count() as u32
    }

    #[inline]
    pub fn find(&self, address: Address) -> Option<BlockId> {
        self.world.footprint.find(address).or_else(|| self.by_address.get(&address).copied())
    }

    #[inline]
    pub fn number(&mut self, address: Address) -> BlockId {
        let next = BlockId(self.latest.0 + 1);
        let follows = (next.0 as usize) < self.len() && self.address(next) == address;
        self.latest = if follows { next } else { self.find_or_add(address) };
        self.latest
    }

    fn find_or_add(&mut self, address: Address) -> BlockId {
        let new = BlockId(self.len() as u32);
        self.world.footprint.find(address).unwrap_or_else(|| {
            *self.by_address.entry(address).or_insert_with(|| {
                self.strays.push(address);
                self.by_space[address.space()].push(new);
                new
            })
        })
    }

    /// Every numbered block in `range`.
    pub fn within(&self, range: &Range<Address>) -> Vec<BlockId> {
        let mut blocks: Vec<BlockId> = self.world.footprint.within(range).blocks().collect();
        let strays = &self.by_space[range.start.space()];
        if range.end.0 - range.start.0 < strays.len() as u64 {
            let addresses = (range.start.0..range.end.0).map(Address);
            blocks.extend(addresses.filter_map(|address| self.by_address.get(&address)));
        } else {
            blocks.extend(strays.iter().filter(|&&block| range.contains(&self.address(block))));
        }
        blocks
    }
}
