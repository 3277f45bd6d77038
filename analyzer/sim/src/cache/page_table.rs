//! The state of every block, and the counts of buffers that follow from it.

use crate::workload::{BlockId, Span};
use std::collections::VecDeque;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct PageFlags: u8 {
        /// Has a buffer.
        const RESIDENT = 1 << 0;
        /// The buffer is waiting for its data.
        const FILLING = 1 << 1;
        /// A write of the block is in flight.
        const WRITEBACK = 1 << 2;
        const DIRTY = 1 << 3;
        /// Prefetched, and not referenced since.
        const PREFETCHED = 1 << 4;
        /// The policy chose it as a victim while it was pinned. It is evicted first once it is
        /// unpinned, like a page with `PG_reclaim` in Linux.
        const RECLAIM = 1 << 5;
        /// Truncated or discarded while its I/O was in flight. It is freed when that completes.
        const INVALIDATED = 1 << 6;
        /// On its file's list of blocks that may be dirty.
        const ON_DIRTY_LIST = 1 << 7;

        const IN_FLIGHT = Self::FILLING.bits() | Self::WRITEBACK.bits();
        const DIRTY_OR_WRITEBACK = Self::DIRTY.bits() | Self::WRITEBACK.bits();
    }
}

impl PageFlags {
    /// Returns whether the block is dirty and has no I/O in flight, so that it can be written now.
    pub fn is_flushable(self) -> bool {
        self & (Self::DIRTY | Self::IN_FLIGHT) == Self::DIRTY
    }
}

pub struct PageTable {
    flags: Vec<PageFlags>,
    capacity: usize,
    resident: usize,
    in_flight: usize,
    /// Blocks marked `RECLAIM` whose I/O has completed. Some may have been referenced again since.
    reclaimable: VecDeque<BlockId>,
}

impl PageTable {
    pub fn new(blocks: usize, capacity: usize) -> Self {
        let flags = vec![PageFlags::empty(); blocks];
        Self { flags, capacity, resident: 0, in_flight: 0, reclaimable: VecDeque::new() }
    }

    /// Adds an entry for a block that has just been given the next free id.
    pub fn extend_to(&mut self, block: BlockId) {
        if block.0 as usize == self.flags.len() {
            self.flags.push(PageFlags::empty());
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
    }

    pub fn resident(&self) -> usize {
        self.resident
    }

    pub fn in_flight(&self) -> usize {
        self.in_flight
    }

    pub fn flags(&self, block: BlockId) -> PageFlags {
        self.flags[block.0 as usize]
    }

    /// Returns whether the block has any of `flags`.
    pub fn has(&self, block: BlockId, flags: PageFlags) -> bool {
        self.flags(block).intersects(flags)
    }

    /// Returns how many blocks of `span` have none of `flags`.
    pub fn count_without(&self, span: Span, flags: PageFlags) -> usize {
        let entries = &self.flags[span.first.0 as usize..][..span.count as usize];
        entries.iter().filter(|entry| !entry.intersects(flags)).count()
    }

    /// Returns how many blocks have any of `flags`.
    pub fn count_with(&self, flags: PageFlags) -> u64 {
        // Sums that fit in a byte let the compiler add sixteen entries at a time.
        let count = |entries: &[PageFlags]| {
            entries.iter().map(|entry| u8::from(entry.intersects(flags))).sum::<u8>()
        };
        self.flags.chunks(240).map(|entries| u64::from(count(entries))).sum()
    }

    /// Replaces the flags of a block and returns the old ones. A change that concerns a dirty block
    /// must go through `Writeback::update` instead.
    #[inline(always)]
    pub fn replace(&mut self, block: BlockId, after: PageFlags) -> PageFlags {
        let before = std::mem::replace(&mut self.flags[block.0 as usize], after);
        self.in_flight += usize::from(after.intersects(PageFlags::IN_FLIGHT));
        self.in_flight -= usize::from(before.intersects(PageFlags::IN_FLIGHT));
        before
    }

    /// Sets or clears flags that no count depends on.
    pub fn mark(&mut self, block: BlockId, flags: PageFlags, value: bool) {
        debug_assert!(!flags.intersects(PageFlags::IN_FLIGHT | PageFlags::DIRTY));
        self.flags[block.0 as usize].set(flags, value);
    }

    /// Gives an absent block a buffer.
    pub fn insert(&mut self, block: BlockId, flags: PageFlags) {
        self.flags[block.0 as usize].insert(PageFlags::RESIDENT | flags);
        self.resident += 1;
        self.in_flight += usize::from(flags.contains(PageFlags::FILLING));
    }

    /// Frees the buffer of a clean block that has no I/O in flight.
    pub fn remove(&mut self, block: BlockId) {
        self.flags[block.0 as usize] &= PageFlags::ON_DIRTY_LIST;
        self.resident -= 1;
    }

    pub fn push_reclaimable(&mut self, block: BlockId) {
        self.reclaimable.push_back(block);
    }

    /// Returns the oldest block that is still marked `RECLAIM` and has none of the `unevictable` flags.
    #[inline(always)]
    pub fn pop_reclaimable(&mut self, unevictable: PageFlags) -> Option<BlockId> {
        std::iter::from_fn(|| self.reclaimable.pop_front()).find(|block| {
            self.flags[block.0 as usize] & (PageFlags::RECLAIM | unevictable) == PageFlags::RECLAIM
        })
    }

    #[inline(always)]
    pub fn cpu_prefetch(&self, block: BlockId) {
        prefetch_index::prefetch_index(&self.flags, block.0 as usize);
    }

    /// Runs `work` on a view of the table. No block may have a flag other than `RESIDENT`.
    #[inline(always)]
    pub fn with_clean_pages<T>(&mut self, work: impl FnOnce(&mut CleanPages) -> T) -> T {
        let mut pages = CleanPages { free: self.capacity - self.resident, flags: &mut self.flags };
        let result = work(&mut pages);
        self.resident = self.capacity - pages.free;
        result
    }
}

/// A page table in which every block is either absent or resident, clean and idle. It is small
/// enough to stay in CPU registers, which the read fast path depends on.
pub struct CleanPages<'a> {
    flags: &'a mut [PageFlags],
    free: usize,
}

impl CleanPages<'_> {
    #[inline(always)]
    pub fn cpu_prefetch(&self, block: BlockId) {
        prefetch_index::prefetch_index(&*self.flags, block.0 as usize);
    }

    #[inline(always)]
    pub fn is_resident(&self, block: BlockId) -> bool {
        !self.flags[block.0 as usize].is_empty()
    }

    /// Gives a block a free buffer, or else that of `victim`. Returns `None` if there is no victim.
    ///
    /// The victim's entry is not checked, to avoid a CPU cache miss. The end of the run verifies the
    /// number of resident blocks instead.
    #[inline(always)]
    pub fn insert(
        &mut self,
        block: BlockId,
        victim: impl FnOnce() -> Option<BlockId>,
    ) -> Option<()> {
        if self.free == 0 {
            self.flags[victim()?.0 as usize] = PageFlags::empty();
        } else {
            self.free -= 1;
        }
        self.flags[block.0 as usize] = PageFlags::RESIDENT;
        Some(())
    }
}
