//! Short cuts for reads under a plain evictor, while no block is dirty, prefetched or in flight.
//! Each does just what the general path would; a property test holds them to that.

use super::list::Soon;
use super::residency::{Cache, State};
use super::{Arrival, Policy};
use crate::workload::{BlockId, Span, Step};

/// How many steps ahead memory is asked for. At some nanoseconds each, that covers a miss in the processor's cache.
const AHEAD: usize = 24;

impl Cache {
    #[inline(always)]
    pub(super) fn pull_in(&self, policy: &impl Policy, later: &[Step]) {
        let Some(later) = later.first_chunk::<AHEAD>() else { return };
        let far = later[AHEAD - 1].span().first;
        prefetch_index::prefetch_index(&self.states, far.0 as usize);
        policy.pull_in(Soon(far));
    }

    /// A miss with a clock needs its block's address too.
    #[inline(always)]
    pub(super) fn pull_in_address(&self, later: &[Step]) {
        later
            .get(AHEAD / 3)
            .into_iter()
            .for_each(|soon| self.ids.world.footprint.pull_in(soon.span().first));
    }

    /// Whether every block is simply there or not, given that nothing prefetches or is in flight.
    #[inline]
    pub(super) fn is_clean(&self) -> bool {
        let is_flushed = || {
            self.write_buffer.is_none()
                && self.flusher.as_ref().is_some_and(|flusher| flusher.unwritten == 0)
        };
        self.holes.is_empty() && self.landed_aside.is_empty() && (!self.was_written || is_flushed())
    }

    #[inline(always)]
    pub(super) fn read_at_once(&mut self, policy: &mut impl Policy, block: BlockId) -> bool {
        let is_hit = self.contains(block);
        (self.writing, self.counts.read_references) = (false, self.counts.read_references + 1);
        if is_hit {
            (self.counts.hits, self.counts.read_hits) =
                (self.counts.hits + 1, self.counts.read_hits + 1);
            policy.hit(block, self);
        } else {
            self.counts.misses += 1;
            policy.expect(block, Arrival::Demand);
            if self.resident >= self.capacity {
                // A bare store spares a wait for memory. The end of the run checks the count of buffers.
                let victim =
                    policy.victim(self).expect("a policy holds every block that it admitted");
                let kept = if self.was_written {
                    self.state(victim) & State::LISTED
                } else {
                    State::empty()
                };
                *self.state_mut(victim) = kept;
            } else {
                self.resident += 1;
            }
            self.state_mut(block).insert(State::RESIDENT);
            policy.admit(block, Arrival::Demand, self);
        }
        is_hit
    }

    /// With no clock.
    #[inline(always)]
    pub(super) fn read_clean(&mut self, policy: &mut impl Policy, block: BlockId) {
        if !self.read_at_once(policy, block) {
            self.io.traffic.reads += 1;
            self.io.traffic.read_bytes.0 += self.ids.world.block_size.0;
        }
    }

    /// Whether a request's blocks lie in a row on the disk, and fit one operation.
    #[inline]
    pub(super) fn is_one_run(&self, step: &Step) -> bool {
        !self.ids.world.layout.has_extents && step.count <= self.io.read_cuts.most
    }

    /// With no clock. Each stretch of misses is one operation.
    #[inline(always)]
    pub(super) fn read_clean_run(&mut self, policy: &mut impl Policy, blocks: Span) {
        let (mut operations, mut misses, mut last_hit) = (0, 0, true);
        for block in blocks.blocks() {
            let is_hit = self.read_at_once(policy, block);
            (operations, misses) =
                (operations + u64::from(last_hit & !is_hit), misses + u64::from(!is_hit));
            last_hit = is_hit;
        }
        self.io.traffic.reads += operations;
        self.io.traffic.read_bytes += self.ids.world.block_size * misses;
    }
}
