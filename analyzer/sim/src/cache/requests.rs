//! What reads, writes, syncs and drops do to the cache.

use super::io::Purpose;
use super::residency::{Cache, State};
use super::{Arrival, Order, Policy, Reference};
use crate::workload::{Access, AccessFlags, Address, BlockId, Span, Step};
use std::ops::Range;

const NOTABLE: State =
    State::RESIDENT.union(State::FILLING).union(State::UNREAD).union(State::ASIDE);

/// Compiles the loop over a request's blocks for each policy, so that its calls are inlined.
pub trait Serve {
    /// References the blocks of a request, for which there must be buffers enough.
    fn serve(&mut self, cache: &mut Cache, access: &Access, found: Option<&mut Vec<Reference>>);

    /// With no clock, takes reads and writes from `steps` for as long as they need nothing special
    /// and under `most` references are done. Returns how many were.
    fn serve_plain(&mut self, cache: &mut Cache, steps: &mut &[Step], most: u64) -> u64;

    /// Gets the processor's caches ready for the steps that come next. It changes nothing.
    fn get_ready(&self, cache: &Cache, later: &[Step]);
}

impl<P: Policy> Serve for P {
    fn get_ready(&self, cache: &Cache, later: &[Step]) {
        cache.cpu_prefetch(self, later);
        cache.pull_in_address(later);
    }

    fn serve_plain(&mut self, cache: &mut Cache, steps: &mut &[Step], most: u64) -> u64 {
        let (mut done, mut rest) = (0, *steps);
        while let [step, later @ ..] = rest
            && done < most
            && let Some(access) = step.access()
            && !access.flags.intersects(AccessFlags::DIRECT | AccessFlags::GROWS)
        {
            cache.asker = step.thread;
            cache.cpu_prefetch(self, later);
            self.serve(cache, access, None);
            (done, rest) = (done + u64::from(access.span.count), later);
        }
        *steps = rest;
        done
    }

    fn serve(&mut self, cache: &mut Cache, access: &Access, found: Option<&mut Vec<Reference>>) {
        match (access.is_write, found) {
            (false, None) => cache.reference::<false>(self, access, |_| {}),
            (false, Some(found)) => cache.reference::<false>(self, access, |x| found.push(x)),
            (_, mut found) => cache.reference::<true>(self, access, |reference| {
                found.iter_mut().for_each(|found| found.push(reference));
            }),
        }
    }
}

impl Cache {
    #[inline(always)]
    fn reference<const WRITE: bool>(
        &mut self,
        policy: &mut impl Policy,
        access: &Access,
        mut found: impl FnMut(Reference),
    ) {
        let (hits_before, pinning) = (self.counts.hits, self.pinning);
        let is_oversize = access.span.count as usize > self.capacity && self.pins_misses;
        if is_oversize {
            (self.pins_misses, self.pinning) = (false, State::IN_FLIGHT);
        }
        (self.writing, self.was_written) = (WRITE, self.was_written | WRITE);
        for block in access.span.blocks() {
            let state = self.state(block) & NOTABLE;
            found(if state == State::RESIDENT {
                self.counts.hits += 1;
                policy.hit(block, self);
                Reference::Hit
            } else if !state.is_empty() {
                self.notable_hit(policy, block)
            } else {
                self.miss(policy, block, !WRITE || holds_other_data(access, block));
                Reference::Miss
            });
            if WRITE {
                self.modify(block, access.flags.contains(AccessFlags::DURABLE));
            }
        }
        if WRITE {
            self.fill_holes(access);
        } else {
            self.counts.read_references += u64::from(access.span.count);
            self.counts.read_hits += self.counts.hits - hits_before;
        }
        if is_oversize {
            (self.pins_misses, self.pinning) = (true, pinning);
            self.pin_misses();
        }
        if !self.io.is_empty() && !self.holds_misses {
            self.send(Purpose::Demand);
        }
    }

    /// Sends a request's misses together with the prefetch that they set off. The request waits only
    /// for the operations that hold its own blocks.
    pub(super) fn end_window(&mut self, request: Span) {
        if self.io.transfers.is_none() {
            return self.end_prefetch(Order::AsAsked);
        }
        let earlier = self.io.needs.len();
        self.send(Purpose::Demand);
        self.io.needs.truncate(earlier);
        for block in request.blocks() {
            if self.is_filling(block) {
                self.io.wait_for_filling(block);
            }
        }
    }

    /// Puts a block in the cache before the first request.
    pub(super) fn preload(&mut self, policy: &mut dyn Policy, block: BlockId) {
        if !self.contains(block) {
            self.take_buffer(policy, block, Arrival::Demand);
            self.occupy(block, State::empty());
            policy.admit(block, Arrival::Demand, self);
        }
    }

    /// Reads a range for a preloader, whose call waits for all of it and references none.
    pub(super) fn fetch_ahead(&mut self, policy: &mut dyn Policy, range: &Range<Address>) {
        for address in (range.start.0..range.end.0).map(Address) {
            let block = self.block_at(address);
            if self.is_filling(block) {
                self.io.wait_for_filling(block);
            }
            self.prefetch(policy, block, false);
        }
        self.send(Purpose::Demand);
    }

    /// Pins the misses of the current batch that still have their buffers.
    #[cold]
    fn pin_misses(&mut self) {
        let spans: Vec<Span> = self.io.reads.spans().chain(self.io.overwritten.clone()).collect();
        for block in spans.into_iter().flat_map(Span::blocks) {
            if self.contains(block) {
                self.set_state(block, self.state(block) | State::FILLING);
            }
        }
    }

    fn notable_hit(&mut self, policy: &mut impl Policy, block: BlockId) -> Reference {
        let state = self.state(block);
        self.counts.prefetch_used += u64::from(state.contains(State::UNREAD));
        self.state_mut(block).remove(State::UNREAD);
        if state.contains(State::ASIDE) {
            self.take_back(policy, block, Arrival::Demand);
        } else if state.contains(State::UNREAD) {
            policy.first_use(block, self);
        } else {
            policy.hit(block, self);
        }
        if !state.contains(State::FILLING) {
            self.counts.hits += 1;
            return Reference::Hit;
        }
        self.io.wait_for_filling(block);
        self.counts.late_hits += 1;
        Reference::LateHit
    }

    #[inline(always)]
    fn miss(&mut self, policy: &mut impl Policy, block: BlockId, reads: bool) {
        self.counts.misses += 1;
        self.take_buffer(policy, block, Arrival::Demand);
        let reads = reads && !self.needs_no_read(block);
        let waits = reads || (self.io.transfers.is_some() && !self.io.write_backs.is_empty());
        self.occupy(block, if waits && self.pins_misses { State::FILLING } else { State::empty() });
        if reads {
            self.io.reads.push(block);
        } else if waits {
            self.io.overwritten.push(Span { first: block, count: 1 });
        }
        policy.admit(block, Arrival::Demand, self);
    }

    /// O_DIRECT. As in Linux, a read first writes what is dirty, and a write drops what is cached.
    pub(super) fn bypass(&mut self, policy: &mut dyn Policy, access: &Access) {
        self.counts.misses += u64::from(access.span.count);
        self.was_written |= access.is_write;
        for block in access.span.blocks() {
            if access.is_write {
                self.discard(policy, block);
                self.modify(block, true);
                continue;
            }
            if self.state(block).contains(State::DIRTY) {
                self.mark_clean(block);
                self.io.write_backs.push(block);
            }
            if !self.needs_no_read(block) {
                self.io.reads.push(block);
            }
            self.counts.read_references += 1;
        }
        if access.is_write {
            self.fill_holes(access);
        }
        self.send(Purpose::Direct);
    }

    #[inline]
    fn fill_holes(&mut self, write: &Access) {
        if !self.holes.is_empty() {
            let first = self.address(write.span.first);
            self.holes.remove(first..first.plus(write.span.count.into()));
        }
    }

    pub(super) fn drop_range(&mut self, policy: &mut dyn Policy, range: &Range<Address>) {
        for block in self.ids.within(range) {
            self.discard(policy, block);
            self.mark_clean(block);
        }
    }
}

/// Whether a write leaves some of the block's old data in place.
#[inline]
fn holds_other_data(access: &Access, block: BlockId) -> bool {
    (access.flags.contains(AccessFlags::PARTIAL_HEAD) && block == access.span.first)
        || (access.flags.contains(AccessFlags::PARTIAL_TAIL) && block == access.span.last())
}
