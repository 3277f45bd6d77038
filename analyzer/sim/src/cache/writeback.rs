//! Dirty blocks, and how they get written: with their neighbours, on a sync, and in the background.

use super::block_ids::BlockIds;
use super::block_io::{BlockIo, Submitter};
use super::page_table::{PageFlags, PageTable};
use crate::base::DenseMap;
use crate::device::{DeviceCommand, DirtyState, Flusher, IoClass};
use crate::engine::{Event, Timer};
use crate::workload::{Address, BlockId, BlockMap, SpaceId, Span, ThreadId};
use forecache_formats::Nanos;
use std::cmp::Reverse;

/// Every change to the flags of a dirty block goes through here, so that the flusher stays informed.
pub struct Writeback {
    /// `None` if only evictions and syncs write dirty blocks.
    flusher: Option<Flusher<BlockId>>,
    timer: Timer,
    /// For each file or volume, the blocks that were dirtied since its last sync.
    dirty_lists: DenseMap<SpaceId, Vec<BlockId>>,
    writes_in_flight: BlockMap<u32>,
}

impl Writeback {
    pub fn new(flusher: Option<Flusher<BlockId>>) -> Self {
        Self {
            flusher,
            timer: Timer::new(Event::Writeback),
            dirty_lists: DenseMap::default(),
            writes_in_flight: BlockMap::default(),
        }
    }

    pub fn flusher(&self) -> Option<&Flusher<BlockId>> {
        self.flusher.as_ref()
    }

    /// Replaces the flags of a block.
    #[inline(always)]
    pub fn update(&mut self, pages: &mut PageTable, block: BlockId, after: PageFlags, now: Nanos) {
        let before = pages.replace(block, after);
        if (before | after).intersects(PageFlags::DIRTY_OR_WRITEBACK)
            && let Some(flusher) = &mut self.flusher
        {
            let state = |flags: PageFlags| DirtyState {
                is_dirty_or_writeback: flags.intersects(PageFlags::DIRTY_OR_WRITEBACK),
                is_flushable: flags.is_flushable(),
            };
            flusher.update(block, state(before), state(after), now);
        }
    }

    #[inline]
    pub fn mark_dirty(
        &mut self,
        pages: &mut PageTable,
        space: SpaceId,
        block: BlockId,
        now: Nanos,
    ) {
        let flags = pages.flags(block);
        if !flags.contains(PageFlags::ON_DIRTY_LIST) {
            self.dirty_lists[space].push(block);
        }
        self.update(pages, block, flags | PageFlags::DIRTY | PageFlags::ON_DIRTY_LIST, now);
    }

    /// Clears the dirty flag of blocks whose data is about to be written, or is no longer wanted.
    pub fn mark_clean(&mut self, pages: &mut PageTable, span: Span, now: Nanos) {
        for block in span.blocks() {
            self.update(pages, block, pages.flags(block) - PageFlags::DIRTY, now);
        }
    }

    /// Adds a write of one block to the current batch.
    #[inline]
    pub fn queue_write(&mut self, pages: &mut PageTable, io: &mut BlockIo, block: BlockId) {
        self.mark_clean(pages, Span { first: block, count: 1 }, io.events.now());
        io.batch.writes.push(block);
    }

    /// Adds writes of all dirty blocks of a file or volume to the current batch.
    pub fn queue_dirty_blocks(&mut self, pages: &mut PageTable, io: &mut BlockIo, space: SpaceId) {
        let mut blocks = std::mem::take(&mut self.dirty_lists[space]);
        blocks.sort_unstable();
        for block in blocks {
            pages.mark(block, PageFlags::ON_DIRTY_LIST, false);
            self.queue_if_dirty(pages, io, block);
        }
    }

    /// Adds a write of a block to the current batch if it is dirty, even if it has I/O in flight.
    pub fn queue_if_dirty(&mut self, pages: &mut PageTable, io: &mut BlockIo, block: BlockId) {
        if pages.has(block, PageFlags::DIRTY) {
            if pages.has(block, PageFlags::FILLING) {
                io.wait_for_fill(block);
            }
            self.queue_write(pages, io, block);
        }
    }

    /// Marks a dirty block and the dirty blocks around it clean, and returns them to be written.
    pub fn take_cluster(
        &mut self,
        pages: &mut PageTable,
        ids: &BlockIds,
        io: &BlockIo,
        block: BlockId,
    ) -> Span {
        let address = ids.address(block);
        let at = |distance: i64| BlockId((i64::from(block.0) + distance) as u32);
        let is_flushable = |distance: i64| {
            let expected = Address(address.0.wrapping_add_signed(distance));
            ids.trace().footprint.address(at(distance)) == Some(expected)
                && pages.flags(at(distance)).is_flushable()
        };
        let cluster =
            io.write_limits().cluster(|distance| ids.location(at(distance)), is_flushable);

        let span = Span { first: at(cluster.start), count: (cluster.end - cluster.start) as u32 };
        self.mark_clean(pages, span, io.events.now());
        span
    }

    /// Puts the blocks that the current batch writes under writeback.
    pub fn start_writes(&mut self, pages: &mut PageTable, io: &BlockIo) {
        for span in io.batch.victim_writes.spans().chain(io.batch.writes.spans()) {
            self.writes_in_flight.get_or_grow(span.last());
            for block in span.blocks() {
                self.writes_in_flight[block] += 1;
                // An evicted victim or a direct write has no buffer to pin.
                if pages.has(block, PageFlags::RESIDENT) {
                    let flags = pages.flags(block) | PageFlags::WRITEBACK;
                    self.update(pages, block, flags, io.events.now());
                }
            }
        }
    }

    /// Notes that one write of a block has completed. Returns whether that ended its writeback.
    #[inline(always)]
    pub fn complete_write(&mut self, pages: &mut PageTable, block: BlockId, now: Nanos) -> bool {
        self.writes_in_flight[block] -= 1;
        let ends = self.writes_in_flight[block] == 0 && pages.has(block, PageFlags::WRITEBACK);
        if ends {
            self.update(pages, block, pages.flags(block) - PageFlags::WRITEBACK, now);
        }
        ends
    }

    pub fn complete_flusher_requests(&mut self, count: usize) {
        self.flusher.iter_mut().for_each(|flusher| flusher.requests_completed(count));
    }

    /// Asks the flusher to write a dirty victim before any other block.
    pub fn write_first(&mut self, victim: BlockId) {
        self.flusher.iter_mut().for_each(|flusher| flusher.write_first(victim));
    }

    /// Lets the flusher start what is due. With `under_pressure`, some call is waiting for its work.
    #[inline]
    pub fn run_flusher(
        &mut self,
        pages: &mut PageTable,
        ids: &BlockIds,
        io: &mut BlockIo,
        under_pressure: bool,
    ) {
        let mut wakeup = None;
        if self.flusher().is_some_and(|flusher| flusher.dirty_or_writeback() > 0) {
            self.start_due_writes(pages, ids, io, under_pressure);
            wakeup = self.flusher().and_then(|flusher| flusher.next_wakeup(io.events.now()));
        }
        self.timer.set(wakeup, &mut io.events);
    }

    fn start_due_writes(
        &mut self,
        pages: &mut PageTable,
        ids: &BlockIds,
        io: &mut BlockIo,
        under_pressure: bool,
    ) {
        if under_pressure {
            io.control(DeviceCommand::PromoteWriteback);
        }
        let class = if under_pressure { IoClass::Foreground } else { IoClass::Background };
        let sort = |pass: &mut Vec<BlockId>| match ids.trace().is_one_volume() {
            true => pass.sort_by_key(|&block| Reverse(block)),
            false => pass.sort_by_cached_key(|&block| Reverse(ids.location(block))),
        };

        let now = io.events.now();
        while let Some(block) =
            self.flusher.as_mut().and_then(|flusher| flusher.next_block(now, under_pressure, sort))
        {
            let cluster = self.take_cluster(pages, ids, io, block);
            io.batch.writes.push_span(cluster);
            self.start_writes(pages, io);
            let started = io.submit_batch(ids, Submitter::Flusher(class), ThreadId::default());
            self.flusher.iter_mut().for_each(|flusher| flusher.requests_started(started));
        }
    }
}
