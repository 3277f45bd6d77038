//! The page cache as a policy sees it, and how its buffers pass from one block to another.

use super::batch::SubmitOrder;
use super::block_ids::BlockIds;
use super::block_io::{BlockIo, CpuOverheads, Submitter};
use super::counts::CacheCounts;
use super::file_sizes::FileSizes;
use super::in_flight::{CacheIo, IoEffect};
use super::page_table::{CleanPages, PageFlags, PageTable};
use super::views::{DrivesView, TraceView};
use super::writeback::Writeback;
use crate::base::{DenseMap, UpcomingBlock};
use crate::device::{BlockDevice, Flusher, FlusherRules, IoLimits};
use crate::engine::EventQueue;
use crate::workload::{Address, BlockId, SpaceId, Span, ThreadId, TraceMetadata};
use forecache_formats::{Bytes, Nanos};
use std::ops::Range;
use std::sync::Arc;

/// The calls that the cache makes to its policy. They come with a read-only view of the cache.
///
/// The policy holds a block from `admit` until it returns it from `victim` or is told to `forget` it.
/// A victim may turn out to be dirty or in flight. The cache then keeps it until it can be freed,
/// and asks for another.
pub trait CacheAwareEvictor {
    /// Announces an upcoming reference, so that its state can be loaded into the CPU cache.
    fn cpu_prefetch(&self, _upcoming: UpcomingBlock) {}
    /// Announces the block that will be admitted next, before any victim is chosen for it.
    fn before_admit(&mut self, _block: BlockId, _reason: FillReason) {}
    /// Takes in a block that it does not hold.
    fn admit(&mut self, block: BlockId, reason: FillReason, cache: &Cache);
    /// Notes a reference to a block that it holds.
    fn hit(&mut self, block: BlockId, cache: &Cache);
    /// Notes the first reference to a prefetched block.
    fn first_use(&mut self, block: BlockId, cache: &Cache) {
        self.hit(block, cache);
    }
    /// Gives up a block. Returning `None` while it holds any ends the run with an error.
    fn victim(&mut self, cache: &Cache) -> Option<BlockId>;
    /// Lets go of a block whose data is gone, as after a truncation.
    fn forget(&mut self, block: BlockId, cache: &Cache);
    /// Returns whether a victim that was in flight should be admitted again when its I/O completes.
    fn readmits_victims(&self) -> bool {
        false
    }
    /// Notes that the data of these blocks has arrived.
    fn read_completed(&mut self, _blocks: Span, _cache: &Cache) {}
}

/// Why a block enters the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FillReason {
    /// A read or write missed it.
    Demand,
    /// A policy asked for it ahead of any reference.
    Prefetch,
}

/// What became of an attempt to prefetch a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefetchResult {
    /// The block has a buffer and will be read.
    Started,
    /// The block was already resident or in flight, or is assumed to be. See `mostly_cached`.
    Present,
    /// The block lies past the end of its file or volume.
    BeyondEof,
    /// Every buffer is pinned, or a call is waiting for those that are not.
    NoBuffer,
}

pub struct CacheConfig<'a> {
    /// The size of the cache in blocks.
    pub capacity: usize,
    /// The top of the device stack, or `None` for an untimed run, and the queue that it was built on.
    pub device: Option<Box<dyn BlockDevice>>,
    pub events: EventQueue,
    /// The largest request in an untimed run.
    pub max_transfer: Bytes,
    /// Whether every write goes to the device immediately.
    pub write_through: bool,
    /// `None` for no background writeback. An untimed run never has any.
    pub flusher: Option<FlusherRules>,
    pub overheads: CpuOverheads,
    /// The blocks that are cached before the first request.
    pub initially_cached: &'a [Span],
}

/// The page cache of one run. Its public methods are all that a policy can ask or do.
pub struct Cache {
    pub(super) ids: BlockIds,
    pub(super) pages: PageTable,
    pub(super) files: FileSizes,
    pub(super) writeback: Writeback,
    pub(super) io: BlockIo,
    pub(super) counts: CacheCounts,
    pub(super) call: CurrentCall,
    pub(super) write_through: bool,
    /// Whether some call is waiting for buffers, in which case prefetches get none.
    pub(super) is_buffer_starved: bool,
    /// The flags that keep a block from being evicted. With a flusher, a dirty block waits for it.
    pub(super) unevictable: PageFlags,
    /// Files that were mostly cached at the start. See [`mostly_cached`].
    mostly_cached: DenseMap<SpaceId, bool>,
    /// Whether the policy has failed to name a victim, or named a block that it did not hold.
    pub(super) has_invalid_victim: bool,
}

/// The call that the cache is working for.
#[derive(Default)]
pub(super) struct CurrentCall {
    pub thread: ThreadId,
    pub is_write: bool,
    /// Whether its misses stay in the batch, so that the prefetch that follows can merge with them.
    pub defers_misses: bool,
}

/// Finds the files that were mostly cached at the start. A trace says nothing about blocks that it never
/// reads. In these files, such blocks are assumed to be cached, for as long as there are free buffers.
fn mostly_cached(trace: &TraceMetadata, initially_cached: &[Span]) -> DenseMap<SpaceId, bool> {
    let mut counts = DenseMap::<SpaceId, u64>::default();
    for span in initially_cached.iter().filter(|span| span.count > 0) {
        let first = trace.footprint.address(span.first);
        first.into_iter().for_each(|first| counts[first.space()] += u64::from(span.count));
    }
    let touched = |id| trace.footprint.of_space(id).count;
    let mostly =
        trace.spaces.iter().map(|(id, _)| counts[id] > 0 && 2 * counts[id] > touched(id).into());
    mostly.collect::<Vec<_>>().into()
}

impl Cache {
    pub(super) fn new(trace: Arc<TraceMetadata>, config: CacheConfig) -> Self {
        let limits = IoLimits::new(config.max_transfer, trace.block_size);
        let io = BlockIo::new(config.device, config.events, limits, config.overheads);
        let flusher = (config.flusher.zip(io.device()))
            .map(|(rules, (_, device))| Flusher::new(rules, config.capacity, device));
        let mut unevictable = PageFlags::IN_FLIGHT;
        unevictable.set(PageFlags::DIRTY, flusher.is_some());
        Self {
            pages: PageTable::new(trace.footprint.blocks() as usize, config.capacity),
            files: FileSizes::new(&trace),
            mostly_cached: mostly_cached(&trace, config.initially_cached),
            ids: BlockIds::new(trace),
            writeback: Writeback::new(flusher),
            io,
            counts: CacheCounts::default(),
            call: CurrentCall::default(),
            write_through: config.write_through,
            is_buffer_starved: false,
            unevictable,
            has_invalid_victim: false,
        }
    }

    /// Returns the simulated time, which stays at zero in an untimed run.
    pub fn now(&self) -> Nanos {
        self.io.events.now()
    }

    /// Returns the CPU time that the simulated system adds to a thread's own.
    pub fn overheads(&self) -> CpuOverheads {
        self.io.overheads()
    }

    /// Returns the size of the cache in blocks.
    pub fn capacity(&self) -> usize {
        self.pages.capacity()
    }

    /// Returns how many buffers are available without evicting anything.
    pub fn free_buffers(&self) -> usize {
        self.capacity().saturating_sub(self.pages.resident())
    }

    /// Returns the thread whose call or prefetch is being served.
    pub fn current_thread(&self) -> ThreadId {
        self.call.thread
    }

    /// Returns whether the call being served is a write.
    pub fn is_writing(&self) -> bool {
        self.call.is_write
    }

    /// Returns what the trace says about its processes, files and volumes.
    pub fn trace(&self) -> TraceView<'_> {
        TraceView(self.ids.trace())
    }

    /// Returns the state of the drives.
    pub fn drives(&self) -> DrivesView<'_> {
        DrivesView { io: &self.io, ids: &self.ids }
    }

    /// Returns the current length of a file or volume in blocks.
    pub fn size_in_blocks(&self, space: SpaceId) -> u64 {
        self.files.size(space)
    }

    /// Returns the position of a block in its file or volume.
    #[inline]
    pub fn address(&self, block: BlockId) -> Address {
        self.ids.address(block)
    }

    /// Returns the block at an address, whether or not it is cached.
    #[inline]
    pub fn block_at(&mut self, address: Address) -> BlockId {
        let block = self.ids.find_or_add(address);
        self.pages.extend_to(block);
        block
    }

    /// Returns the block at an address if it is resident or in flight.
    pub fn cached(&self, address: Address) -> Option<BlockId> {
        self.ids.find(address).filter(|&block| self.pages.has(block, PageFlags::RESIDENT))
    }

    /// Returns whether a block's read is in flight.
    pub fn is_filling(&self, block: BlockId) -> bool {
        self.pages.has(block, PageFlags::FILLING)
    }

    /// Returns whether a block was prefetched and has not been referenced since.
    pub fn is_unused_prefetch(&self, block: BlockId) -> bool {
        self.pages.has(block, PageFlags::PREFETCHED)
    }

    /// Charges the CPU time of the prefetches that follow to `thread`.
    pub fn prefetch_as(&mut self, thread: ThreadId) {
        if thread != self.call.thread {
            self.submit_prefetches(SubmitOrder::AsRequested);
            self.call.thread = thread;
        }
    }

    /// Gives `block` a buffer and adds its read to the current batch. With `assume_contiguous`, the block is
    /// assumed to follow the previous one of the batch directly on the device.
    #[inline]
    pub fn prefetch<P: CacheAwareEvictor + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
        assume_contiguous: bool,
    ) -> PrefetchResult {
        let flags = self.pages.flags(block);
        if flags.contains(PageFlags::RESIDENT) {
            if flags & (PageFlags::RECLAIM | PageFlags::INVALIDATED) == PageFlags::RECLAIM {
                self.readmit(policy, block, FillReason::Prefetch);
            }
            return PrefetchResult::Present;
        }
        let address = self.address(block);
        if address.index() >= self.size_in_blocks(address.space()) {
            return PrefetchResult::BeyondEof;
        }
        if self.mostly_cached[address.space()]
            && self.free_buffers() > 0
            && self.ids.trace().footprint.address(block).is_none()
        {
            return PrefetchResult::Present;
        }
        if self.is_buffer_starved || self.unpinned() == 0 {
            return PrefetchResult::NoBuffer;
        }

        self.make_room(policy, block, FillReason::Prefetch);
        if self.is_in_hole(block) {
            self.pages.insert(block, PageFlags::PREFETCHED);
        } else {
            self.pages.insert(block, PageFlags::FILLING | PageFlags::PREFETCHED);
            let reads = &mut self.io.batch.reads;
            if assume_contiguous { reads.push_assumed_contiguous(block) } else { reads.push(block) }
        }
        self.counts.prefetched += 1;
        policy.admit(block, FillReason::Prefetch, self);
        PrefetchResult::Started
    }

    /// Submits the prefetches of the current batch. This also happens after every call to a policy.
    #[inline]
    pub fn submit_prefetches(&mut self, order: SubmitOrder) {
        if self.io.batch.is_empty() {
            return;
        }
        if !self.io.is_timed() {
            // The data arrives immediately. The blocks were pinned only so that the prefetch could
            // not evict its own blocks.
            for block in self.io.batch.reads.spans().flat_map(Span::blocks) {
                let flags = self.pages.replace(block, self.pages.flags(block) - PageFlags::FILLING);
                if flags.contains(PageFlags::RECLAIM) {
                    self.pages.push_reclaimable(block);
                }
            }
        }
        self.submit(Submitter::Prefetcher(order));
    }

    /// Frees a block's buffer now, unless it is dirty or in flight. Returns whether it did.
    pub fn release(&mut self, policy: &mut impl CacheAwareEvictor, block: BlockId) -> bool {
        let busy = PageFlags::DIRTY | PageFlags::IN_FLIGHT;
        let is_idle = self.pages.flags(block) & (PageFlags::RESIDENT | busy) == PageFlags::RESIDENT;
        if is_idle {
            self.invalidate(policy, block);
        }
        is_idle
    }

    /// Releases every block in a range.
    pub fn release_range(&mut self, policy: &mut impl CacheAwareEvictor, range: &Range<Address>) {
        for block in self.ids.within(range) {
            self.release(policy, block);
        }
    }

    /// Loads the state of a block that will be referenced soon into the CPU cache.
    #[inline(always)]
    pub fn cpu_prefetch(&self, policy: &(impl CacheAwareEvictor + ?Sized), block: BlockId) {
        self.pages.cpu_prefetch(block);
        self.io.cpu_prefetch(block);
        self.ids.trace().footprint.cpu_prefetch(block);
        policy.cpu_prefetch(UpcomingBlock::new(block));
    }

    /// Runs the read fast path's `work`, which is given the page table and the address of any block.
    #[inline(always)]
    pub fn with_clean_pages<T>(
        &mut self,
        work: impl FnOnce(&mut CleanPages, &dyn Fn(BlockId) -> Address) -> T,
    ) -> T {
        self.pages.with_clean_pages(|pages| work(pages, &|block| self.ids.address(block)))
    }

    #[inline]
    pub(super) fn is_in_hole(&self, block: BlockId) -> bool {
        self.files.has_holes() && self.files.is_in_hole(self.address(block))
    }

    /// Returns how many resident blocks cannot be evicted now.
    pub(super) fn pinned(&self) -> usize {
        let flusher =
            self.writeback.flusher().filter(|_| self.unevictable.contains(PageFlags::DIRTY));
        self.pages.in_flight() + flusher.map_or(0, Flusher::flushable)
    }

    /// Returns how many buffers are free or can be freed now.
    #[inline]
    pub(super) fn unpinned(&self) -> usize {
        self.capacity().saturating_sub(self.pinned())
    }

    #[inline(always)]
    pub(super) fn set_flags(&mut self, block: BlockId, flags: PageFlags) {
        self.writeback.update(&mut self.pages, block, flags, self.io.events.now());
    }

    #[inline]
    pub(super) fn submit(&mut self, submitter: Submitter) {
        if !self.io.is_timed() {
            return self.io.count_batch(&self.ids);
        }
        self.writeback.start_writes(&mut self.pages, &self.io);
        self.io.submit_batch(&self.ids, submitter, self.call.thread);
    }

    /// Frees a buffer for `block`.
    #[inline(always)]
    pub(super) fn make_room<P: CacheAwareEvictor + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
        reason: FillReason,
    ) {
        policy.before_admit(block, reason);
        while self.pages.resident() >= self.capacity() && self.evict_one(policy) {}
    }

    /// Evicts one block, of which at least one must be unpinned. A dirty victim is added to the
    /// current batch. Returns false if the policy gave no valid victim.
    #[inline(always)]
    pub(super) fn evict_one<P: CacheAwareEvictor + ?Sized>(&mut self, policy: &mut P) -> bool {
        let Some(victim) = self.unpinned_victim(policy) else {
            self.has_invalid_victim = true;
            return false;
        };
        if self.pages.has(victim, PageFlags::DIRTY) {
            let cluster = self.writeback.take_cluster(&mut self.pages, &self.ids, &self.io, victim);
            self.io.batch.victim_writes.push_span(cluster);
        }
        self.free_buffer(victim);
        true
    }

    /// Returns an earlier victim that is no longer pinned, or else asks the policy for victims until it
    /// names one that is not.
    #[inline(always)]
    fn unpinned_victim<P: CacheAwareEvictor + ?Sized>(
        &mut self,
        policy: &mut P,
    ) -> Option<BlockId> {
        if let Some(victim) = self.pages.pop_reclaimable(self.unevictable) {
            return Some(victim);
        }
        loop {
            let victim = policy.victim(self)?;
            let flags = self.pages.flags(victim);
            if flags & (PageFlags::RESIDENT | PageFlags::RECLAIM) != PageFlags::RESIDENT {
                return None;
            } else if !flags.intersects(self.unevictable) {
                return Some(victim);
            }
            self.pages.mark(victim, PageFlags::RECLAIM, true);
            if flags.is_flushable() {
                self.writeback.write_first(victim);
            }
        }
    }

    #[inline]
    fn free_buffer(&mut self, block: BlockId) {
        self.counts.prefetch_wasted += u64::from(self.is_unused_prefetch(block));
        self.pages.remove(block);
    }

    /// Gives the policy back a pinned victim that turns out to be wanted.
    pub(super) fn readmit<P: CacheAwareEvictor + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
        reason: FillReason,
    ) {
        self.pages.mark(block, PageFlags::RECLAIM | PageFlags::INVALIDATED, false);
        policy.before_admit(block, reason);
        policy.admit(block, reason, self);
    }

    /// Drops a block without writing it.
    pub(super) fn invalidate<P: CacheAwareEvictor + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
    ) {
        let flags = self.pages.flags(block);
        if !flags.contains(PageFlags::RESIDENT) {
            return;
        }
        if !flags.contains(PageFlags::RECLAIM) {
            policy.forget(block, self);
        }
        self.set_flags(block, flags - PageFlags::DIRTY);
        if flags.intersects(PageFlags::IN_FLIGHT) {
            self.pages.mark(block, PageFlags::RECLAIM | PageFlags::INVALIDATED, true);
        } else {
            self.free_buffer(block);
        }
    }

    /// Updates the blocks of an I/O that has completed.
    pub(super) fn complete_io(&mut self, policy: &mut dyn CacheAwareEvictor, io: &CacheIo) {
        self.writeback.complete_flusher_requests(io.flusher_requests);
        let now = self.now();
        for &span in &io.spans {
            match io.effect {
                IoEffect::None => {}
                IoEffect::Filled => {
                    for block in span.blocks() {
                        // A request larger than the cache may have reused the buffer since.
                        if self.is_filling(block) && self.io.is_filled_by(block, io.id) {
                            self.set_flags(block, self.pages.flags(block) - PageFlags::FILLING);
                            self.finish_deferred_eviction(policy, block);
                        }
                    }
                    policy.read_completed(span, self);
                }
                IoEffect::Written => {
                    for block in span.blocks() {
                        if self.writeback.complete_write(&mut self.pages, block, now) {
                            self.finish_deferred_eviction(policy, block);
                        }
                    }
                }
            }
        }
    }

    /// Deals with a block that was chosen as a victim or invalidated while its I/O was in flight.
    #[inline(always)]
    fn finish_deferred_eviction(&mut self, policy: &mut dyn CacheAwareEvictor, block: BlockId) {
        let flags = self.pages.flags(block);
        if flags & (PageFlags::RECLAIM | PageFlags::IN_FLIGHT) != PageFlags::RECLAIM {
            // It is not such a block, or it has more I/O in flight.
        } else if flags.contains(PageFlags::INVALIDATED) {
            self.free_buffer(block);
        } else if policy.readmits_victims() {
            self.readmit(policy, block, FillReason::Prefetch);
        } else if flags.intersects(self.unevictable) {
            self.writeback.write_first(block);
        } else {
            self.pages.push_reclaimable(block);
        }
    }
}
