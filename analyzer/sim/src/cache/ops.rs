//! The operations on the page cache that the replay performs for programs. Policies cannot reach them.

use super::access::access_directly;
use super::batch::SubmitOrder;
use super::block_io::Submitter;
use super::counts::CacheCounts;
use super::in_flight::{CacheIo, CallId};
use super::page_cache::{Cache, CacheAwareEvictor, CacheConfig, FillReason};
use super::page_table::PageFlags;
use crate::base::{Result, require};
use crate::device::{DeviceCommand, Flusher, IoClass, IoKind, IoRequest, Traffic, WriteThrottle};
use crate::engine::{DeviceEvent, EventQueue};
use crate::workload::{
    Access, AccessFlags, Address, BlockId, DeviceOffset, MetadataIo, MetadataKind, SpaceId, Span,
    SyncScope, ThreadId, TraceMetadata,
};
use forecache_formats::{Bytes, Nanos};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

pub struct CacheOps {
    pub cache: Cache,
    throttle: WriteThrottle<CallId>,
    /// The I/O whose waiters [`Self::next_woken_call`] is returning.
    completed: CacheIo,
}

impl CacheOps {
    pub fn new(trace: Arc<TraceMetadata>, config: CacheConfig) -> Self {
        let cache = Cache::new(trace, config);
        let throttle = WriteThrottle::new(cache.writeback.flusher().and_then(Flusher::limit));
        Self { cache, throttle, completed: CacheIo::default() }
    }

    /// Puts a block in the cache before the first request.
    pub fn insert_initial(&mut self, policy: &mut dyn CacheAwareEvictor, block: BlockId) {
        let cache = &mut self.cache;
        if !cache.pages.has(block, PageFlags::RESIDENT) {
            cache.make_room(policy, block, FillReason::Demand);
            cache.pages.insert(block, PageFlags::empty());
            policy.admit(block, FillReason::Demand, cache);
        }
    }

    pub fn events(&mut self) -> &mut EventQueue {
        &mut self.cache.io.events
    }

    pub fn counts(&self) -> CacheCounts {
        self.cache.counts
    }

    pub fn traffic(&self) -> Traffic {
        self.cache.io.traffic()
    }

    /// Returns how many prefetched blocks have been neither referenced nor evicted.
    pub fn unused_prefetches(&self) -> u64 {
        self.cache.pages.count_with(PageFlags::PREFETCHED)
    }

    /// Restarts all counters. Unused prefetches will end up used or wasted, so they count as new.
    pub fn reset_stats(&mut self) {
        self.cache.counts =
            CacheCounts { prefetched: self.unused_prefetches(), ..Default::default() };
        self.cache.io.control(DeviceCommand::ResetStats);
    }

    /// Returns the driver CPU time that a thread has caused since this was last called for it.
    pub fn take_pending_cpu_time(&mut self, thread: ThreadId) -> Nanos {
        self.cache.io.take_pending_cpu_time(thread)
    }

    /// From now on, each piece of metadata is read only once.
    pub fn cache_metadata(&mut self) {
        self.cache.io.cache_metadata();
    }

    pub fn set_current_thread(&mut self, thread: ThreadId) {
        self.cache.call.thread = thread;
    }

    pub fn set_buffer_starved(&mut self, is_starved: bool) {
        self.cache.is_buffer_starved = is_starved;
    }

    /// Returns whether a read or write can have its buffers now. It takes them all at once, so that its
    /// misses merge as they would with buffers to spare. Buffers are handed out in order, so with
    /// `has_waiters_ahead` it can proceed only if it needs none.
    #[inline]
    pub fn has_buffers_for(&self, access: &Access, has_waiters_ahead: bool) -> bool {
        let cache = &self.cache;
        let available = if has_waiters_ahead { 0 } else { cache.unpinned() };
        let blocks = access.span.count as usize;
        if blocks <= available
            || access.is_direct()
            || cache.pages.count_without(access.span, PageFlags::RESIDENT) == 0
        {
            return true;
        }
        // Reserve buffers for its resident blocks too, since its misses could evict them.
        match blocks > cache.capacity() {
            true => cache.capacity() <= available,
            false => cache.pages.count_without(access.span, cache.unevictable) <= available,
        }
    }

    /// Extends the file if a read or write ends beyond it.
    #[inline]
    pub fn grow_file(&mut self, access: &Access) {
        if access.flags.contains(AccessFlags::GROWS) {
            let last = self.cache.address(access.span.last());
            if last.index() >= self.cache.size_in_blocks(last.space()) {
                self.resize(last.plus(1), access.flags.contains(AccessFlags::LEAVES_HOLE));
            }
        }
    }

    pub fn resize(&mut self, end: Address, leaves_hole: bool) {
        self.cache.files.resize(end, leaves_hole);
    }

    /// Sets whether the next read's misses wait in the batch for [`Self::submit_deferred_misses`].
    pub fn defer_misses(&mut self, defers: bool) {
        self.cache.call.defers_misses = defers;
    }

    pub fn has_deferred_misses(&self) -> bool {
        self.cache.call.defers_misses && !self.cache.io.batch.reads.is_empty()
    }

    /// Submits a read's misses together with the prefetch that they triggered. The call waits only for
    /// the requests that hold its own blocks.
    pub fn submit_deferred_misses(&mut self, read: Span) {
        let cache = &mut self.cache;
        if !cache.io.is_timed() {
            return cache.submit_prefetches(SubmitOrder::AsRequested);
        }
        let awaited = cache.io.awaited_count();
        cache.submit(Submitter::Call);
        cache.io.truncate_awaited(awaited);
        for block in read.blocks().filter(|&block| cache.pages.has(block, PageFlags::FILLING)) {
            cache.io.wait_for_fill(block);
        }
    }

    /// Performs an `O_DIRECT` read or write.
    pub fn access_directly(&mut self, policy: &mut dyn CacheAwareEvictor, access: &Access) {
        access_directly(&mut self.cache, policy, access);
    }

    /// Reads a range for the preloader, without referencing it. The current call waits for the reads.
    /// Like `readahead(2)`, this skips the blocks for which no buffer is available.
    pub fn preload_range(&mut self, policy: &mut dyn CacheAwareEvictor, range: Range<Address>) {
        let cache = &mut self.cache;
        for address in (range.start.0..range.end.0).map(Address) {
            let block = cache.block_at(address);
            if cache.is_filling(block) {
                cache.io.wait_for_fill(block);
            }
            cache.prefetch(policy, block, false);
        }
        cache.submit(Submitter::Call);
    }

    /// Drops the blocks of a range without writing them, and tells the device to discard them.
    pub fn discard(&mut self, policy: &mut dyn CacheAwareEvictor, range: Range<Address>) {
        let cache = &mut self.cache;
        for block in cache.ids.within(&range) {
            cache.invalidate(policy, block);
        }

        let trace = cache.ids.trace();
        let size = trace.blocks_in(trace.spaces[range.start.space()].largest_size);
        let end = range.end.min(range.start.at(size));
        let mut address = range.start;
        while address < end {
            let (start, contiguous) = trace.locate(address);
            let blocks = contiguous.min(end.0 - address.0);
            let size = trace.block_size * blocks;
            let request = IoRequest::new(IoKind::Discard, IoClass::Background, start, size);
            cache.io.submit_without_buffers(request, false);
            address = address.plus(blocks);
        }
    }

    /// Sends a recorded metadata request to the device. The current call waits for it.
    pub fn submit_metadata(&mut self, io: MetadataIo) {
        let (kind, size) = match io.kind {
            MetadataKind::Read | MetadataKind::AssumedRead => (IoKind::Read, io.size),
            MetadataKind::Write => (IoKind::Write, io.size),
            MetadataKind::Flush => (IoKind::Flush, Bytes::ZERO),
        };
        self.cache.io.submit_without_buffers(
            IoRequest::new(kind, IoClass::Metadata, io.location, size),
            true,
        );
    }

    fn spaces_in(&self, scope: SyncScope) -> Vec<SpaceId> {
        let spaces = self.cache.ids.trace().spaces.iter();
        match scope {
            SyncScope::Space(space) => vec![space],
            SyncScope::Range { range, .. } => vec![range.start.space()],
            SyncScope::Volume(volume) => {
                spaces.filter(|(_, space)| space.volume == volume).map(|(id, _)| id).collect()
            }
            SyncScope::All => spaces.map(|(id, _)| id).collect(),
        }
    }

    /// The first half of `fsync` and its relatives: writes the dirty blocks in `scope`. The current call
    /// waits for those writes, and for earlier writes of the same files that are still in flight.
    pub fn sync(&mut self, scope: SyncScope) {
        let spaces = self.spaces_in(scope);
        let Cache { ids, pages, writeback, io, .. } = &mut self.cache;
        let earlier: Vec<_> = spaces.iter().flat_map(|&space| io.writes_in_flight(space)).collect();
        if let SyncScope::Range { range, waits } = scope {
            for block in ids.trace().footprint.within(&range.into()).blocks() {
                // As in Linux, only a call that waits also writes the blocks with I/O in flight.
                if waits || !pages.has(block, PageFlags::IN_FLIGHT) {
                    writeback.queue_if_dirty(pages, io, block);
                }
            }
        } else {
            spaces.into_iter().for_each(|space| writeback.queue_dirty_blocks(pages, io, space));
        }

        let awaited = io.awaited_count();
        self.cache.submit(Submitter::Call);
        let io = &mut self.cache.io;
        if matches!(scope, SyncScope::Range { waits: false, .. }) {
            io.truncate_awaited(awaited);
        } else if !earlier.is_empty() {
            io.control(DeviceCommand::PromoteWriteback);
            io.wait_for(earlier);
        }
    }

    /// The second half, once those writes have completed: sends a flush to each volume in `scope`.
    /// As in Linux, `sync_file_range` sends none. Returns how many flushes `call` has to wait for.
    pub fn flush_device(&mut self, call: CallId, scope: SyncScope) -> usize {
        if matches!(scope, SyncScope::Range { .. }) {
            return 0;
        }
        let spaces = &self.cache.ids.trace().spaces;
        let volumes: BTreeSet<usize> =
            self.spaces_in(scope).into_iter().map(|space| spaces[space].volume).collect();
        for volume in volumes {
            let start = DeviceOffset { volume, offset: Bytes::ZERO };
            let flush = IoRequest::new(IoKind::Flush, IoClass::Foreground, start, Bytes::ZERO);
            self.cache.io.submit_without_buffers(flush, true);
        }
        self.cache.io.register_waiter(call, None)
    }

    /// Shrinks or grows the cache, evicting what no longer fits and is not pinned.
    pub fn set_capacity(&mut self, policy: &mut dyn CacheAwareEvictor, capacity: usize) {
        let cache = &mut self.cache;
        cache.pages.set_capacity(capacity);
        while cache.pages.resident() > capacity.max(cache.pinned()) && cache.evict_one(policy) {}
        cache.submit_prefetches(SubmitOrder::AsRequested);
    }

    /// Returns how many blocks the flusher has yet to get onto the device.
    pub fn dirty_or_writeback(&self) -> usize {
        self.cache.writeback.flusher().map_or(0, Flusher::dirty_or_writeback)
    }

    /// Returns whether a write must wait for the flusher, given [`Self::dirty_or_writeback`] before it.
    pub fn throttle_write(&mut self, call: CallId, dirty_before: usize) -> bool {
        self.throttle.must_wait(call, dirty_before, self.dirty_or_writeback())
    }

    /// Makes `call` wait for the I/O that it has needed, and for the victim writes of its thread's
    /// earlier prefetches. Returns how many times [`Self::next_woken_call`] will return it.
    pub fn register_waiter(&mut self, call: CallId, thread: ThreadId) -> usize {
        self.cache.io.register_waiter(call, Some(thread))
    }

    pub fn on_event(&mut self, event: DeviceEvent) {
        self.cache.io.on_event(event);
    }

    pub fn has_completed_io(&self) -> bool {
        self.cache.io.has_completed()
    }

    /// Finishes completed I/O, and returns the next call for which one of its waits is over.
    #[inline]
    pub fn next_woken_call(&mut self, policy: &mut dyn CacheAwareEvictor) -> Option<CallId> {
        loop {
            if let Some(call) = self.completed.waiters.pop() {
                return Some(call);
            }
            let cache = &mut self.cache;
            if !cache.io.take_completed(&cache.ids, &mut self.completed) {
                return None;
            }
            cache.complete_io(policy, &self.completed);
        }
    }

    /// Returns the next throttled write that may now continue.
    pub fn next_unthrottled_call(&mut self) -> Option<CallId> {
        self.throttle.release(self.dirty_or_writeback())
    }

    /// Lets the flusher start the writes that are due.
    #[inline]
    pub fn run_flusher(&mut self) {
        let Cache { ids, pages, writeback, io, is_buffer_starved, .. } = &mut self.cache;
        writeback.run_flusher(pages, ids, io, *is_buffer_starved || self.throttle.has_waiters());
    }

    /// Starts writing everything that is dirty, at the end of a run.
    pub fn start_final_writeback(&mut self) {
        let Cache { ids, pages, writeback, io, .. } = &mut self.cache;
        ids.trace()
            .spaces
            .iter()
            .for_each(|(space, _)| writeback.queue_dirty_blocks(pages, io, space));
        self.cache.submit(Submitter::Call);
        self.cache.io.truncate_awaited(0);
        self.cache.io.control(DeviceCommand::Drain);
    }

    /// Returns the longest read that is certain to be one request if all its blocks miss, or `None` if
    /// a hole might need no read at all.
    pub fn max_unsplit_read_blocks(&self) -> Option<u32> {
        let has_extents = self.cache.ids.trace().layout.has_extents;
        let longest = if has_extents { 1 } else { self.cache.io.max_read_blocks() };
        (!self.cache.files.has_holes()).then_some(longest)
    }

    /// Counts the reads that the fast path has served.
    pub fn count_reads(&mut self, references: u64, misses: u64, requests: u64) {
        let counts = &mut self.cache.counts;
        counts.read_references += references;
        counts.hits += references - misses;
        counts.read_hits += references - misses;
        counts.misses += misses;
        let read_bytes = self.cache.ids.trace().block_size * misses;
        self.cache.io.add_untimed_traffic(Traffic {
            reads: requests,
            read_bytes,
            ..Default::default()
        });
    }

    /// Returns whether the policy has failed to name a victim, or named a block that it did not hold.
    pub fn has_invalid_victim(&self) -> bool {
        self.cache.has_invalid_victim
    }

    /// Checks the bookkeeping at the end of a run, so that an inconsistent result never reaches the user.
    pub fn check_invariants(&self) -> Result<()> {
        let Cache { pages, counts, writeback, .. } = &self.cache;
        let accounted = counts.prefetch_used + counts.prefetch_wasted + self.unused_prefetches();
        require!(counts.prefetched == accounted, Policy, "the prefetched blocks do not add up");
        let resident = pages.count_with(PageFlags::RESIDENT);
        require!(resident == pages.resident() as u64, Policy, "the buffers do not add up");
        require!(pages.resident() <= pages.capacity(), Policy, "the cache is over its capacity");

        let unfinished = pages.count_with(PageFlags::IN_FLIGHT | PageFlags::DIRTY);
        let is_finished = unfinished + pages.in_flight() as u64 == 0
            && writeback.flusher().is_none_or(Flusher::is_finished)
            && self.cache.drives().stats().is_none_or(|stats| stats.dirty_blocks == 0);
        require!(is_finished, Policy, "a block never reached the disk");
        Ok(())
    }
}
