//! Reads of one block that have the machine to themselves need none of the books for what is in
//! flight, unless the next request comes before one ends.

use super::plain::AHEAD;
use super::residency::State;
use super::{Call, Machine, Monitor};
use crate::disk::Job;
use crate::workload::{BlockId, Span, Step};
use forecache_formats::Nanos;

const LOOKS: usize = 6;

/// A read that was still under way when the next request could have come.
pub struct Overtaken {
    transfer: usize,
    arrival: Nanos,
}

impl<M: Monitor> Machine<'_, M> {
    /// Whether [`Machine::issue_alone`] is worth trying for the next reads.
    pub fn may_be_alone(&self) -> bool {
        let has_one_drive = self.cache.storage().is_some_and(|storage| storage.arrays.disks == 1);
        self.takes_reads() && has_one_drive && self.calls.len() <= 1
    }

    /// Does what [`Machine::issue`] and the completions would for the first of `reads`, each of one block and at its
    /// arrival, for as long as they are alone. Returns how many it issued. If it returns that the last
    /// was overtaken, [`Machine::keep_waiting`] must follow.
    pub fn issue_alone(
        &mut self,
        reads: &[Span],
        arrivals: &[Nanos],
    ) -> (usize, Option<Overtaken>) {
        let is_alone = self.takes_reads()
            && self.calls.is_empty()
            && arrivals.first().is_some_and(|&arrival| arrival >= self.cache.now)
            && self.cache.storage().is_some_and(|storage| storage.is_one_idle_drive());
        let (true, Some(evictor)) = (is_alone, self.policy.plain()) else { return (0, None) };
        let (cache, most) = (&mut self.cache, reads.len().min(self.meter.until_mark() as usize));
        let job = Job { size: cache.ids.world.block_size, ..Job::default() };
        let (mut issued, mut looked, mut overtaken) = (0, 0, None);
        while issued < most && overtaken.is_none() {
            let (served, misses) = evictor.read_blocks(cache, &reads[issued..most], 1);
            issued += served;
            let (read, arrival) = (reads[issued - 1], arrivals[issued - 1]);
            self.meter.hit_alone((served - misses) as u64);
            cache.now = arrival;
            if misses == 0 {
                break;
            }
            // A fixed number of looks ahead, as a loop of varying length would be mispredicted.
            looked = looked.max(issued);
            if let Some(later) = reads.get(looked..).and_then(<[Span]>::first_chunk::<LOOKS>)
                && looked < issued + AHEAD - LOOKS
            {
                for soon in later {
                    // A hit needs no address, and block 0 stands in for it.
                    let block = BlockId(soon.first.0 * u32::from(!cache.contains(soon.first)));
                    cache.ids.world.footprint.cpu_prefetch(block);
                }
                looked += LOOKS;
            }
            let (place, next) = (cache.ids.place(read.first), arrivals.get(issued));
            let transfers = cache.io.transfers.as_mut().expect("it has a drive");
            match transfers.read_alone(place, job, read, arrival..*next.unwrap_or(&arrival)) {
                Ok(end) => {
                    cache.now = end;
                    self.meter.missed_alone(
                        end - arrival,
                        &transfers.storage,
                        cache.io.read_cuts.most,
                    );
                }
                Err(transfer) => overtaken = Some(Overtaken { transfer, arrival }),
            }
        }
        self.meter.pass(issued as u64);
        (issued, overtaken)
    }

    /// Opens the books for the read of `step`.
    pub fn keep_waiting(&mut self, step: &Step, Overtaken { transfer, arrival }: Overtaken) {
        let (think, overhead, measured) = (Nanos::ZERO, Nanos::ZERO, self.meter.is_warm());
        let call = Call { step: *step, arrival, think, waits: 1, overhead, measured };
        let (cache, block) = (&mut self.cache, step.cached_read().expect("it is a read").first);
        let transfers = cache.io.transfers.as_mut().expect("it has a drive");
        transfers.get_mut(transfer).calls.push(self.calls.insert(call));
        cache.io.filled_by[block] = transfer as u32;
        cache.set_state(block, cache.state(block) | State::FILLING);
    }
}
