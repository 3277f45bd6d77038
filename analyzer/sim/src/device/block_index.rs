//! Gives dense ids to the blocks that a layer keeps state for, so that the state can live in arrays.

use crate::base::key;
use crate::workload::DeviceOffset;
use forecache_formats::Bytes;
use rustc_hash::FxHashMap;

/// Adjacent blocks get their ids this many at a time, so that a request touches few hash table entries.
const CHUNK: u32 = 8;

key! {
    /// A block of a device. Ids are never reused.
    DeviceBlockId
}

pub struct BlockIndex {
    block_size: Bytes,
    /// The start of each chunk, and the number of the chunk at each start.
    starts: Vec<DeviceOffset>,
    chunks: FxHashMap<DeviceOffset, u32>,
}

impl BlockIndex {
    pub fn new(block_size: Bytes) -> Self {
        Self { block_size, starts: Vec::new(), chunks: FxHashMap::default() }
    }

    /// Returns the start of a block's chunk, and the block's position in it.
    fn chunk_of(&self, location: DeviceOffset) -> (DeviceOffset, u32) {
        let position = location.offset.0 / self.block_size.0 % u64::from(CHUNK);
        let offset = location.offset - self.block_size * position;
        (DeviceOffset { offset, ..location }, position as u32)
    }

    pub fn find(&self, location: DeviceOffset) -> Option<DeviceBlockId> {
        let (start, position) = self.chunk_of(location);
        Some(DeviceBlockId(self.chunks.get(&start)? * CHUNK + position))
    }

    pub fn find_or_add(&mut self, location: DeviceOffset) -> DeviceBlockId {
        let (start, position) = self.chunk_of(location);
        let chunk = self.chunks.entry(start).or_insert_with(|| {
            self.starts.push(start);
            self.starts.len() as u32 - 1
        });
        DeviceBlockId(*chunk * CHUNK + position)
    }

    pub fn location(&self, block: DeviceBlockId) -> DeviceOffset {
        self.starts[(block.0 / CHUNK) as usize] + self.block_size * (block.0 % CHUNK).into()
    }

    /// Returns every block that has an id, in no particular order.
    pub fn all(&self) -> impl ExactSizeIterator<Item = DeviceBlockId> + use<> {
        (0..self.starts.len() as u32 * CHUNK).map(DeviceBlockId)
    }

    /// Returns the blocks with an id among the `count` from `start` on, in ascending order.
    pub fn within(&self, start: DeviceOffset, count: u64) -> impl Iterator<Item = DeviceBlockId> {
        (0..count).filter_map(move |index| self.find(start + self.block_size * index))
    }
}
