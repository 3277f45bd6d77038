//! A read of one block that has the machine to itself needs none of the books for what is in flight,
//! unless the next request comes before it ends.

use super::residency::State;
use super::{Call, Machine, Monitor};
use crate::disk::Job;
use crate::workload::{Op, Step};
use forecache_formats::Nanos;

impl<M: Monitor> Machine<'_, M> {
    /// Does what [`Machine::issue`] would now, and any completion up to `next_arrival`. Returns false,
    /// having done nothing, unless the step is such a read.
    #[inline(always)]
    pub fn issue_alone(&mut self, step: &Step, next_arrival: Nanos) -> bool {
        let is_alone = self.is_plain
            && (step.op, step.count, step.flags.is_empty()) == (Op::Read, 1, true)
            && self.calls.is_empty()
            && self.meter.until_mark() > 0
            && self.cache.is_clean()
            && self.cache.storage().is_some_and(|storage| storage.is_one_idle_drive());
        if !is_alone {
            return false;
        }
        let (block, now, measured) = (step.span().first, self.cache.now, self.meter.is_warm());
        let call = Call {
            step: *step,
            arrival: now,
            think: Nanos::ZERO,
            waits: 1,
            overhead: Nanos::ZERO,
            measured,
        };
        self.meter.pass(1);
        if !self.policy.read_at_once(&mut self.cache, block) {
            let cache = &mut self.cache;
            let (place, size) = (cache.ids.place(block), cache.ids.world.block_size);
            let transfers = cache.io.transfers.as_mut().expect("it has a drive");
            cache.io.traffic.add(false, size);
            match transfers.read_alone(
                place,
                Job { size, ..Job::default() },
                step.span(),
                now..next_arrival,
            ) {
                Ok(end) => cache.now = end,
                Err(id) => {
                    transfers.get_mut(id).calls.push(self.calls.insert(call));
                    cache.io.filled_by[block] = id as u32;
                    cache.set_state(block, cache.state(block) | State::FILLING);
                    return true;
                }
            }
        }
        self.conclude(&call);
        true
    }
}
