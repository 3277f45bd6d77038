//! The files, volumes, blocks, threads and processes of a workload.

use super::footprint::Footprint;
use super::ids::{Address, DeviceOffset, ProcessId, SpaceId, ThreadId};
use super::layout::Layout;
use super::spaces::AddressSpace;
use crate::base::DenseMap;
use forecache_formats::{Bytes, Nanos};

/// Everything about a workload other than its steps. All runs share one copy.
pub struct TraceMetadata {
    pub block_size: Bytes,
    pub footprint: Footprint,
    pub spaces: DenseMap<SpaceId, AddressSpace>,
    pub layout: Layout,
    pub threads: DenseMap<ThreadId, ThreadInfo>,
    pub processes: DenseMap<ProcessId, ProcessInfo>,
}

#[derive(Clone, Debug, Default)]
pub struct ThreadInfo {
    pub process: ProcessId,
    /// When the thread was first seen, or `None` if a fork step starts it.
    pub start: Option<Nanos>,
}

#[derive(Clone, Debug, Default)]
pub struct ProcessInfo {
    pub pid: u32,
    /// The name of the last program that it executed.
    pub comm: Box<str>,
    /// The index of the trace that it belongs to.
    pub source: usize,
    /// How many threads it had over its lifetime.
    pub threads: u32,
}

impl TraceMetadata {
    pub fn process_of(&self, thread: ThreadId) -> ProcessId {
        self.threads[thread].process
    }

    /// How many blocks are needed to hold `size` bytes.
    pub fn blocks_in(&self, size: Bytes) -> u64 {
        size.0.div_ceil(self.block_size.0)
    }

    /// Whether the workload is one volume with no files. Block ids are then in LBA order.
    pub fn is_one_volume(&self) -> bool {
        self.spaces.len() == 1 && !self.spaces[SpaceId(0)].is_file
    }

    /// Where a block is stored, and how many blocks from it on are certain to be contiguous there.
    #[inline]
    pub fn locate(&self, address: Address) -> (DeviceOffset, u64) {
        let space = &self.spaces[address.space()];
        let offset = self.block_size * address.index();
        let next = space.extents.partition_point(|extent| extent.offset <= offset);
        let (volume_offset, contiguous_until) = match space.extents[..next].last() {
            Some(extent) if offset < extent.offset + extent.size => {
                (extent.volume_offset + (offset - extent.offset), Some(extent.offset + extent.size))
            }
            _ => {
                let next_extent = space.extents.get(next).map(|extent| extent.offset);
                (self.layout.start_of(address.space()) + offset, next_extent)
            }
        };

        let contiguous = contiguous_until.map_or(u64::MAX, |end| self.blocks_in(end - offset));
        (DeviceOffset { volume: space.volume, offset: volume_offset }, contiguous)
    }
}
