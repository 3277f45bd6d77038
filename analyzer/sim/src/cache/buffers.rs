//! How buffers change hands.

use super::io::Purpose;
use super::residency::{Cache, State};
use super::transfers::{Effect, Transfer};
use super::{Arrival, Policy};
use crate::base::{Result, require};
use crate::workload::{BlockId, Span};

impl Cache {
    #[inline]
    pub(super) fn state(&self, block: BlockId) -> State {
        self.states[block.0 as usize]
    }

    #[inline]
    pub(super) fn state_mut(&mut self, block: BlockId) -> &mut State {
        &mut self.states[block.0 as usize]
    }

    /// Changes what is dirty or in flight, and keeps the counts of those.
    #[inline(always)]
    pub(super) fn set_state(&mut self, block: BlockId, after: State) {
        let before = std::mem::replace(self.state_mut(block), after);
        self.in_flight += usize::from(after.intersects(State::IN_FLIGHT));
        self.in_flight -= usize::from(before.intersects(State::IN_FLIGHT));
        if (before | after).intersects(State::UNWRITTEN)
            && let Some(flusher) = &mut self.flusher
        {
            flusher.note(block, before, after, self.now);
        }
    }

    /// How many resident blocks cannot be evicted now.
    #[inline]
    pub(super) fn pinned(&self) -> usize {
        let flusher = self.flusher.as_ref().filter(|_| self.pinning.contains(State::DIRTY));
        self.in_flight + flusher.map_or(0, |flusher| flusher.ready())
    }

    /// How many buffers can be had now.
    #[inline]
    pub(super) fn unpinned(&self) -> usize {
        self.capacity.saturating_sub(self.pinned())
    }

    /// How many unpinned buffers a request needs. It takes them all at once, so that its missing
    /// blocks merge as they would with buffers to spare. Its own hits count, since its misses might
    /// evict them.
    pub(super) fn buffers_for(&self, blocks: Span) -> usize {
        if blocks.blocks().all(|block| self.contains(block)) {
            return 0;
        } else if blocks.count as usize > self.capacity {
            return self.capacity;
        }
        blocks.blocks().filter(|&block| !self.state(block).intersects(self.pinning)).count()
    }

    /// Frees a buffer for `block`. A dirty victim joins the write-backs of the current batch.
    #[inline(always)]
    pub(super) fn take_buffer<P: Policy + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
        arrival: Arrival,
    ) {
        policy.expect(block, arrival);
        while self.resident >= self.capacity {
            self.evict_one(policy);
        }
    }

    /// Some resident block must not be pinned.
    #[inline(always)]
    pub(super) fn evict_one<P: Policy + ?Sized>(&mut self, policy: &mut P) {
        let victim = loop {
            if let Some(block) = self.landed_aside.pop_front() {
                if self.state(block) & (State::ASIDE | self.pinning) == State::ASIDE {
                    break block;
                }
                continue;
            }
            let block = self.next_victim(policy);
            let state = self.state(block);
            if !state.intersects(self.pinning) {
                break block;
            }
            self.state_mut(block).insert(State::ASIDE);
            if state.is_ready() {
                self.hand_to_flusher(block);
            }
        };
        if self.state(victim).contains(State::DIRTY) {
            self.write_victim(victim);
        }
        self.vacate(victim);
    }

    #[inline(always)]
    fn next_victim<P: Policy + ?Sized>(&self, policy: &mut P) -> BlockId {
        let block = policy.victim(self).expect("a policy holds every block that it admitted");
        assert!(
            self.state(block) & (State::RESIDENT | State::ASIDE) == State::RESIDENT,
            "a policy gave up a block that it does not hold"
        );
        block
    }

    fn hand_to_flusher(&mut self, victim: BlockId) {
        self.flusher.iter_mut().for_each(|flusher| flusher.victims.push(victim));
    }

    #[inline]
    pub(super) fn occupy(&mut self, block: BlockId, state: State) {
        self.state_mut(block).insert(State::RESIDENT | state);
        self.resident += 1;
        self.in_flight += usize::from(state.contains(State::FILLING));
    }

    #[inline]
    fn vacate(&mut self, block: BlockId) {
        self.counts.prefetch_wasted += u64::from(self.is_unread(block));
        *self.state_mut(block) &= State::LISTED;
        self.resident -= 1;
    }

    /// Gives the policy a block that it gave up while it was pinned, and that is wanted after all.
    pub(super) fn take_back<P: Policy + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
        arrival: Arrival,
    ) {
        self.state_mut(block).remove(State::ASIDE | State::DOOMED);
        policy.expect(block, arrival);
        policy.admit(block, arrival, self);
    }

    /// Drops a block without writing it.
    pub(super) fn discard<P: Policy + ?Sized>(&mut self, policy: &mut P, block: BlockId) {
        let state = self.state(block);
        if !state.contains(State::RESIDENT) {
            return;
        }
        if !state.contains(State::ASIDE) {
            policy.forget(block, self);
        }
        self.set_state(block, state - State::DIRTY);
        if state.intersects(State::IN_FLIGHT) {
            self.state_mut(block).insert(State::ASIDE | State::DOOMED);
        } else {
            self.vacate(block);
        }
    }

    #[inline]
    pub(super) fn send(&mut self, purpose: Purpose) {
        if self.io.transfers.is_none() {
            return self.io.count(&self.ids);
        }
        if !(self.io.write_backs.is_empty() && self.io.writes.is_empty()) {
            self.mark_writing();
        }
        let (before, costs) = (self.io.traffic, self.overheads());
        self.io.submit(&self.ids, purpose, self.now);
        // The flusher runs on a thread of its own.
        if costs.has_driver() && !matches!(purpose, Purpose::Flush { .. }) {
            let operations = self.io.traffic.operations() - before.operations();
            let fetched = self.ids.world.blocks_in(self.io.traffic.read_bytes - before.read_bytes);
            self.debts[self.asker] += costs.driver * operations + costs.fetch * fetched;
        }
    }

    pub(super) fn land(&mut self, policy: &mut dyn Policy, transfer: &Transfer) {
        self.io.retire(&self.ids, transfer);
        self.flusher.iter_mut().for_each(|flusher| flusher.under_way -= transfer.flushed);
        for &span in transfer.spans.iter().filter(|_| transfer.effect != Effect::Nothing) {
            for block in span.blocks() {
                let changed = match transfer.effect {
                    Effect::Filled => self.end_filling(block, transfer),
                    _ => self.end_write(block),
                };
                if changed && self.state(block) & (State::ASIDE | State::IN_FLIGHT) == State::ASIDE
                {
                    self.land_aside(policy, block);
                }
            }
            if let Some(hinted) = policy.hinted().filter(|_| transfer.effect == Effect::Filled) {
                hinted.landed(span, self);
            }
        }
    }

    /// Returns false for a block that lost its buffer to a later block of the same request.
    #[inline]
    fn end_filling(&mut self, block: BlockId, transfer: &Transfer) -> bool {
        let waited = self.is_filling(block) && self.io.filled_by[block] as usize == transfer.id;
        if waited {
            self.set_state(block, self.state(block) - State::FILLING);
        }
        waited
    }

    fn land_aside(&mut self, policy: &mut dyn Policy, block: BlockId) {
        if self.state(block).contains(State::DOOMED) {
            self.vacate(block);
        } else if policy.reconsiders() {
            self.take_back(policy, block, Arrival::Prefetch);
        } else if self.state(block).intersects(self.pinning) {
            self.hand_to_flusher(block);
        } else {
            self.landed_aside.push_back(block);
        }
    }

    pub(super) fn count(&self, state: State) -> u64 {
        // Sums that fit a byte are made sixteen at a time.
        let some = |states: &[State]| {
            states.iter().map(|each| u8::from(each.intersects(state))).sum::<u8>()
        };
        self.states.chunks(240).map(|states| u64::from(some(states))).sum()
    }

    /// Run at the end: a number that breaks a rule must not reach the user.
    pub(super) fn check(&self) -> Result<()> {
        let counts = self.counts;
        let accounted = counts.prefetch_used + counts.prefetch_wasted + self.count(State::UNREAD);
        require!(counts.prefetched == accounted, Policy, "prefetched blocks do not add up");
        require!(
            self.count(State::RESIDENT) == self.resident as u64,
            Policy,
            "buffers do not add up"
        );
        require!(self.resident <= self.capacity, Policy, "the cache is over its budget");
        let flushed =
            self.flusher.as_ref().is_none_or(|flusher| flusher.unwritten + flusher.under_way == 0);
        let landed = self.count(State::IN_FLIGHT | State::DIRTY) + self.in_flight as u64 == 0;
        require!(flushed && landed, Policy, "a block never reached the disk");
        Ok(())
    }
}
