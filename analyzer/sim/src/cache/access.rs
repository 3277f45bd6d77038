//! What a read or a write does to the range of blocks that it covers.

use super::block_io::Submitter;
use super::page_cache::{Cache, CacheAwareEvictor, FillReason};
use super::page_table::PageFlags;
use crate::workload::{Access, AccessFlags, BlockId, SpaceId, Span};

/// What a read or write found for one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessResult {
    /// The block was resident.
    Hit,
    /// The block's read was in flight, and the call waits for it.
    LateHit,
    /// The block was absent.
    Miss,
}

/// A resident block with none of the other flags here is a plain hit.
const RELEVANT_FLAGS: PageFlags = PageFlags::RESIDENT
    .union(PageFlags::FILLING)
    .union(PageFlags::PREFETCHED)
    .union(PageFlags::RECLAIM);

/// References the blocks of a cached read or write, for which there must be enough buffers. If
/// `results` is given, what was found for each block is appended to it.
pub fn access_blocks<P: CacheAwareEvictor + ?Sized>(
    cache: &mut Cache,
    policy: &mut P,
    access: &Access,
    mut results: Option<&mut Vec<AccessResult>>,
) {
    // The loop is compiled separately for each case, and for each policy, so that it is tight.
    match (access.is_write, &mut results) {
        (false, None) => reference::<false, P>(cache, policy, access, |_| {}),
        (false, Some(results)) => {
            reference::<false, P>(cache, policy, access, |it| results.push(it))
        }
        (true, _) => reference::<true, P>(cache, policy, access, |result| {
            results.iter_mut().for_each(|results| results.push(result));
        }),
    }
    if !cache.io.batch.is_empty() && !cache.call.defers_misses {
        cache.submit(Submitter::Call);
    }
}

#[inline(always)]
fn reference<const IS_WRITE: bool, P: CacheAwareEvictor + ?Sized>(
    cache: &mut Cache,
    policy: &mut P,
    access: &Access,
    mut report: impl FnMut(AccessResult),
) {
    // In a request that is larger than the cache, the last blocks take the buffers of the first, so
    // its own misses and dirty blocks must not be pinned until it is done.
    let is_oversize = cache.io.is_timed() && access.span.count as usize > cache.capacity();
    let pins_misses = cache.io.is_timed() && !is_oversize;
    let unevictable = cache.unevictable;
    if is_oversize {
        cache.unevictable = PageFlags::IN_FLIGHT;
    }

    let hits_before = cache.counts.hits;
    let space = if IS_WRITE { cache.address(access.span.first).space() } else { SpaceId(0) };
    let writes_through = cache.write_through || access.flags.contains(AccessFlags::DURABLE);
    cache.call.is_write = IS_WRITE;
    for block in access.span.blocks() {
        let flags = cache.pages.flags(block) & RELEVANT_FLAGS;
        report(if flags == PageFlags::RESIDENT {
            cache.counts.hits += 1;
            policy.hit(block, cache);
            AccessResult::Hit
        } else if flags.is_empty() {
            miss(cache, policy, block, !IS_WRITE || is_partly_written(access, block), pins_misses);
            AccessResult::Miss
        } else {
            special_hit(cache, policy, block)
        });
        if IS_WRITE && writes_through {
            cache.writeback.queue_write(&mut cache.pages, &mut cache.io, block);
        } else if IS_WRITE {
            cache.writeback.mark_dirty(&mut cache.pages, space, block, cache.io.events.now());
        }
    }

    if IS_WRITE {
        fill_holes(cache, access.span);
    } else {
        cache.counts.read_references += u64::from(access.span.count);
        cache.counts.read_hits += cache.counts.hits - hits_before;
    }
    if is_oversize {
        cache.unevictable = unevictable;
        pin_remaining_misses(cache);
    }
}

#[inline(always)]
fn miss<P: CacheAwareEvictor + ?Sized>(
    cache: &mut Cache,
    policy: &mut P,
    block: BlockId,
    needs_old_data: bool,
    pins: bool,
) {
    cache.counts.misses += 1;
    cache.make_room(policy, block, FillReason::Demand);

    let reads = needs_old_data && !cache.is_in_hole(block);
    let waits = reads || (cache.io.is_timed() && !cache.io.batch.victim_writes.is_empty());
    cache.pages.insert(block, if waits && pins { PageFlags::FILLING } else { PageFlags::empty() });
    if reads {
        cache.io.batch.reads.push(block);
    } else if waits {
        cache.io.batch.overwritten.push(Span { first: block, count: 1 });
    }
    policy.admit(block, FillReason::Demand, cache);
}

/// References a resident block that is still being read, was prefetched, or is a pinned victim.
fn special_hit<P: CacheAwareEvictor + ?Sized>(
    cache: &mut Cache,
    policy: &mut P,
    block: BlockId,
) -> AccessResult {
    let flags = cache.pages.flags(block);
    cache.counts.prefetch_used += u64::from(flags.contains(PageFlags::PREFETCHED));
    cache.pages.mark(block, PageFlags::PREFETCHED, false);
    if flags.contains(PageFlags::RECLAIM) {
        cache.readmit(policy, block, FillReason::Demand);
    } else if flags.contains(PageFlags::PREFETCHED) {
        policy.first_use(block, cache);
    } else {
        policy.hit(block, cache);
    }

    if !flags.contains(PageFlags::FILLING) {
        cache.counts.hits += 1;
        return AccessResult::Hit;
    }
    cache.io.wait_for_fill(block);
    cache.counts.late_hits += 1;
    AccessResult::LateHit
}

/// Pins the misses of an oversize request that still have their buffers.
#[cold]
fn pin_remaining_misses(cache: &mut Cache) {
    let batch = &cache.io.batch;
    let spans: Vec<Span> = batch.reads.spans().chain(batch.overwritten.clone()).collect();
    for block in spans.into_iter().flat_map(Span::blocks) {
        if cache.pages.has(block, PageFlags::RESIDENT) {
            cache.set_flags(block, cache.pages.flags(block) | PageFlags::FILLING);
        }
    }
}

/// Performs an `O_DIRECT` read or write. As in Linux, a read first writes back the dirty blocks in
/// its range, and a write invalidates the cached ones.
pub(super) fn access_directly(
    cache: &mut Cache,
    policy: &mut dyn CacheAwareEvictor,
    access: &Access,
) {
    let span = access.span;
    cache.counts.misses += u64::from(span.count);
    if access.is_write {
        span.blocks().for_each(|block| cache.invalidate(policy, block));
        cache.io.batch.writes.push_span(span);
        fill_holes(cache, span);
    } else {
        cache.counts.read_references += u64::from(span.count);
        for block in span.blocks() {
            if cache.pages.has(block, PageFlags::DIRTY) {
                cache.set_flags(block, cache.pages.flags(block) - PageFlags::DIRTY);
                cache.io.batch.victim_writes.push(block);
            }
            if !cache.is_in_hole(block) {
                cache.io.batch.reads.push(block);
            }
        }
    }
    cache.submit(Submitter::DirectCall);
}

fn fill_holes(cache: &mut Cache, written: Span) {
    if cache.files.has_holes() {
        let first = cache.address(written.first);
        cache.files.fill_holes(first..first.plus(written.count.into()));
    }
}

/// Returns whether a write leaves some of the block's old data in place.
fn is_partly_written(write: &Access, block: BlockId) -> bool {
    (write.flags.contains(AccessFlags::PARTIAL_HEAD) && block == write.span.first)
        || (write.flags.contains(AccessFlags::PARTIAL_TAIL) && block == write.span.last())
}
