//! Maps between block ids and addresses, including blocks that only a prefetcher ever names.

use crate::base::DenseMap;
use crate::workload::{Address, BlockId, DeviceOffset, SpaceId, Span, TraceMetadata};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// The workload numbers the blocks that the trace references. Any other block gets the next free
/// number when a run first names it. Policies cannot tell the two apart, since that would reveal
/// the future.
pub struct BlockIds {
    trace: Arc<TraceMetadata>,
    /// The addresses of the blocks that the trace never references, in the order of their ids.
    unreferenced: Vec<Address>,
    unreferenced_by_address: FxHashMap<Address, BlockId>,
    unreferenced_by_space: DenseMap<SpaceId, Vec<BlockId>>,
    /// The last block that was looked up. Prefetchers mostly ask for the one after it.
    latest: BlockId,
}

impl BlockIds {
    pub fn new(trace: Arc<TraceMetadata>) -> Self {
        Self {
            trace,
            unreferenced: Vec::new(),
            unreferenced_by_address: FxHashMap::default(),
            unreferenced_by_space: DenseMap::default(),
            latest: BlockId::default(),
        }
    }

    pub fn trace(&self) -> &TraceMetadata {
        &self.trace
    }

    fn len(&self) -> usize {
        self.trace.footprint.blocks() as usize + self.unreferenced.len()
    }

    #[inline]
    pub fn address(&self, block: BlockId) -> Address {
        let footprint = &self.trace.footprint;
        let unreferenced = || self.unreferenced[block.0 as usize - footprint.blocks() as usize];
        footprint.address(block).unwrap_or_else(unreferenced)
    }

    pub fn location(&self, block: BlockId) -> DeviceOffset {
        self.trace.locate(self.address(block)).0
    }

    /// Splits off the leading blocks of `span` that are contiguous on the device, and returns them
    /// with their location.
    #[inline]
    pub fn take_contiguous(&self, span: &mut Span) -> (DeviceOffset, Span) {
        let first = self.address(span.first);
        let (location, in_extent) = self.trace.locate(first);
        let reach = Span { count: u64::from(span.count).min(in_extent) as u32, ..*span };

        // The ids of referenced blocks are in address order, so checking the two ends is enough.
        let last = Address(first.0 + u64::from(reach.count) - 1);
        if reach.count == 1 || self.trace.footprint.address(reach.last()) == Some(last) {
            return (location, span.take(reach.count));
        }
        let is_consecutive = |&(block, address): &(BlockId, u64)| self.address(block).0 == address;
        let count = reach.blocks().zip(first.0..).take_while(is_consecutive).count();
        (location, span.take(count as u32))
    }

    pub fn find(&self, address: Address) -> Option<BlockId> {
        let unreferenced = || self.unreferenced_by_address.get(&address).copied();
        self.trace.footprint.find(address).or_else(unreferenced)
    }

    #[inline]
    pub fn find_or_add(&mut self, address: Address) -> BlockId {
        let next = BlockId(self.latest.0 + 1);
        let follows = (next.0 as usize) < self.len() && self.address(next) == address;
        self.latest = if follows { next } else { self.search_or_add(address) };
        self.latest
    }

    fn search_or_add(&mut self, address: Address) -> BlockId {
        let new = BlockId(self.len() as u32);
        self.trace.footprint.find(address).unwrap_or_else(|| {
            *self.unreferenced_by_address.entry(address).or_insert_with(|| {
                self.unreferenced.push(address);
                self.unreferenced_by_space[address.space()].push(new);
                new
            })
        })
    }

    /// Returns every block in `range` that has an id.
    pub fn within(&self, range: &Range<Address>) -> Vec<BlockId> {
        let mut blocks: Vec<BlockId> = self.trace.footprint.within(range).blocks().collect();
        let unreferenced = &self.unreferenced_by_space[range.start.space()];
        if range.end.0 - range.start.0 < unreferenced.len() as u64 {
            let addresses = (range.start.0..range.end.0).map(Address);
            blocks
                .extend(addresses.filter_map(|address| self.unreferenced_by_address.get(&address)));
        } else {
            blocks
                .extend(unreferenced.iter().filter(|&&block| range.contains(&self.address(block))));
        }
        blocks
    }
}
