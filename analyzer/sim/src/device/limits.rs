//! How a device wants a long run of blocks to be split into requests.

use crate::workload::DeviceOffset;
use forecache_formats::Bytes;
use std::ops::Range;

/// The largest request and the preferred alignment, like Linux's `max_sectors_kb`,
/// `optimal_io_size` and `alignment_offset`. Sizes are in cache blocks.
#[derive(Clone, Debug)]
pub struct IoLimits {
    /// The size of a cache block.
    pub block_size: Bytes,
    /// The most blocks in one request. It is a multiple of `alignment`.
    pub max_blocks: u32,
    /// Long runs are split at multiples of this many blocks. 1 means anywhere.
    pub alignment: u32,
    /// Where each volume starts on the device, which shifts its aligned offsets.
    pub volume_starts: Vec<Bytes>,
}

impl IoLimits {
    /// Limits only the size of a request.
    pub fn new(max_transfer: Bytes, block_size: Bytes) -> Self {
        let max_blocks = (max_transfer.0 / block_size.0).clamp(1, u32::MAX.into()) as u32;
        Self { block_size, max_blocks, alignment: 1, volume_starts: Vec::new() }
    }

    /// Returns how many blocks lie between the last aligned offset and the block at `location`.
    pub fn misalignment(&self, location: impl FnOnce() -> DeviceOffset) -> u32 {
        if self.alignment == 1 {
            return 0;
        }
        let DeviceOffset { volume, offset } = location();
        let block = (self.volume_starts[volume] + offset).0 / self.block_size.0;
        (block % u64::from(self.alignment)) as u32
    }

    /// Returns the most blocks in a request that starts at `start`.
    pub fn max_blocks_from(&self, start: DeviceOffset) -> u32 {
        self.max_blocks - self.misalignment(|| start)
    }

    /// Extends the write of one dirty block over its dirty neighbours, as far as one request reaches.
    /// An unaligned tail is left for later if a whole aligned unit comes before it.
    ///
    /// Blocks are named by their distance from the first dirty one, in the closures and in the result.
    pub fn cluster(
        &self,
        location: impl Fn(i64) -> DeviceOffset,
        is_flushable: impl Fn(i64) -> bool,
    ) -> Range<i64> {
        let neighbours = |direction: i64, most: u32| {
            (1..=i64::from(most)).take_while(|steps| is_flushable(direction * steps)).count() as u32
        };
        let before =
            neighbours(-1, self.max_blocks - self.alignment + self.misalignment(|| location(0)));
        let first = -i64::from(before);

        let head = self.misalignment(|| location(first));
        let count = before + 1 + neighbours(1, (self.max_blocks - head).saturating_sub(before + 1));
        let aligned = count.saturating_sub((head + count) % self.alignment);
        let count = if aligned > before && aligned >= self.alignment { aligned } else { count };
        first..first + i64::from(count)
    }
}
