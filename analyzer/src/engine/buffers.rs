//! How buffers change hands.

use super::cache::{Cache, State};
use super::io::Purpose;
use super::transfers::{Effect, Transfer};
use crate::block::BlockId;
use crate::policy::{Arrival, Policy};
use anyhow::{Result, ensure};

impl Cache {
    #[inline]
    pub(super) fn state(&self, block: BlockId) -> State {
        self.states[block.0 as usize]
    }

    #[inline]
    pub(super) fn state_mut(&mut self, block: BlockId) -> &mut State {
        &mut self.states[block.0 as usize]
    }

    #[inline]
    pub(super) fn has_buffer(&self) -> bool {
        self.in_flight < self.capacity
    }

    /// Frees a buffer for `block`. Returns whether a dirty victim must be written out of it first.
    #[inline(always)]
    pub(super) fn take_buffer<P: Policy + ?Sized>(
        &mut self,
        policy: &mut P,
        block: BlockId,
        arrival: Arrival,
    ) -> bool {
        policy.expect(block, arrival);
        let mut was_dirty = false;
        while self.resident >= self.capacity {
            was_dirty |= self.evict_one(policy);
        }
        was_dirty
    }

    /// Some resident block must not be in flight. Returns whether the victim was dirty.
    #[inline(always)]
    pub(super) fn evict_one<P: Policy + ?Sized>(&mut self, policy: &mut P) -> bool {
        let victim = loop {
            if let Some(block) = self.landed_aside.pop_front() {
                if self.state(block) & (State::ASIDE | State::IN_FLIGHT) == State::ASIDE {
                    break block;
                }
                continue;
            }
            let block = policy.victim(self).expect("a policy holds every block that it admitted");
            let state = self.state(block);
            assert!(
                state & (State::RESIDENT | State::ASIDE) == State::RESIDENT,
                "a policy gave up a block that it does not hold"
            );
            if !state.intersects(State::IN_FLIGHT) {
                break block;
            }
            self.state_mut(block).insert(State::ASIDE);
        };
        let dirty = self.state(victim).contains(State::DIRTY);
        if dirty {
            self.io.write_backs.push(victim);
        }
        self.vacate(victim);
        dirty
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

    /// Gives the policy a block that it gave up in flight, and that is wanted after all.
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
        if state.intersects(State::IN_FLIGHT) {
            *self.state_mut(block) = (state | State::ASIDE | State::DOOMED) - State::DIRTY;
        } else {
            self.vacate(block);
        }
    }

    /// Adds a resident block to the writes of the current batch.
    pub(super) fn write_out(&mut self, block: BlockId) {
        self.io.writes.push(block);
        self.state_mut(block).remove(State::DIRTY);
        if self.io.transfers.is_some() {
            self.in_flight += usize::from(!self.state(block).intersects(State::IN_FLIGHT));
            self.state_mut(block).insert(State::WRITING);
            *self.writes_in_flight.entry(block).or_default() += 1;
        }
    }

    #[inline]
    pub(super) fn send(&mut self, purpose: Purpose) {
        if self.io.transfers.is_none() {
            return self.io.count(&self.ids);
        }
        let (before, costs) = (self.io.traffic, self.costs());
        self.io.submit(&self.ids, purpose, self.now);
        if costs.has_driver() {
            let operations = self.io.traffic.operations() - before.operations();
            let fetched = self.ids.world.blocks_in(self.io.traffic.read_bytes - before.read_bytes);
            self.debts[self.asker] += costs.driver * operations + costs.fetch * fetched;
        }
    }

    pub(super) fn land(&mut self, policy: &mut dyn Policy, transfer: &Transfer) {
        for &span in transfer.spans.iter().filter(|_| transfer.effect != Effect::Nothing) {
            for block in span.blocks() {
                if transfer.effect == Effect::Filled {
                    self.state_mut(block).remove(State::FILLING);
                } else if self.end_write(block) {
                    self.state_mut(block).remove(State::WRITING);
                }
                let state = self.state(block);
                if !state.intersects(State::IN_FLIGHT) {
                    self.in_flight -= 1;
                    if state.contains(State::ASIDE) {
                        self.land_aside(policy, block);
                    }
                }
            }
            if transfer.effect == Effect::Filled {
                policy.landed(span, self);
            }
        }
    }

    /// Returns whether that was the block's last write in flight.
    fn end_write(&mut self, block: BlockId) -> bool {
        let left = self.writes_in_flight.remove(&block).unwrap_or(1) - 1;
        if left > 0 {
            self.writes_in_flight.insert(block, left);
        }
        left == 0
    }

    fn land_aside(&mut self, policy: &mut dyn Policy, block: BlockId) {
        if self.state(block).contains(State::DOOMED) {
            self.vacate(block);
        } else if policy.reconsiders() {
            self.take_back(policy, block, Arrival::Prefetch);
        } else {
            self.landed_aside.push_back(block);
        }
    }

    pub(super) fn count(&self, state: State) -> u64 {
        self.states.iter().filter(|each| each.intersects(state)).count() as u64
    }

    /// Run at the end: a number that breaks a rule must not reach the user.
    pub(super) fn check(&self) -> Result<()> {
        let counts = self.counts;
        let accounted = counts.prefetch_used + counts.prefetch_wasted + self.count(State::UNREAD);
        ensure!(counts.prefetched == accounted, "prefetched blocks do not add up");
        ensure!(self.count(State::RESIDENT) == self.resident as u64, "buffers do not add up");
        ensure!(self.resident <= self.capacity, "the cache is over its budget");
        ensure!(self.count(State::IN_FLIGHT | State::DIRTY) == 0, "a block never reached the disk");
        Ok(())
    }
}
