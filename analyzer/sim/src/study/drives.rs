//! Finds how many drives a trace needs, where the user named no disk.

use super::Study;
use crate::base::Result;
use crate::base::quantity::show_bytes;
use crate::disk::Arrangement;
use crate::policy::Spec;
use crate::replay::Outcome;
use crate::workload::Replay;
use rayon::prelude::*;

const MOST_DRIVES: usize = 1024;

/// Where a study's number of drives comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drives {
    /// The user named it, or one drive carries the load.
    Given,
    /// It is open, until [`Study::fit_drives`]. So is the stripe unit, unless the user named one.
    ToFit { keeps_stripe: bool },
    /// One drive was saturated, so there are more.
    Fitted,
}

impl Study {
    /// Settles an open number of drives on the fewest that plain LRU saturates at none of these
    /// sizes, by doubling and then halving. If no number will do, one drive stays. Returns LRU's
    /// outcome at each size, if it had to be replayed.
    pub fn fit_drives(&mut self, capacities: &[u64], jobs: usize) -> Result<Option<Vec<Outcome>>> {
        let Drives::ToFit { keeps_stripe } = self.drives else { return Ok(None) };
        self.drives = Drives::Given;
        if self.workload.replay != Replay::Open || !self.settings.is_timed() {
            return Ok(None);
        }
        let (lru, pool) =
            (Spec::known("lru"), rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?);
        let single = self.settings.arrangement;
        // A unit of the largest transfer splits few operations. A quick stream through a small cache
        // needs the usual one, to keep several drives at work.
        let units = [self.settings.disk.max_transfer, single.stripe_unit];
        let mut replay = |shape: Arrangement| -> Result<Vec<Outcome>> {
            self.settings.arrangement = shape;
            let outcomes = capacities.par_iter().map(|&size| self.simulate(&lru, size, &|_| {}));
            pool.install(|| outcomes.collect())
        };
        let carries = |outcomes: &[Outcome]| !outcomes.iter().any(Outcome::is_saturated);

        let mut best = (single, replay(single)?);
        for &stripe_unit in &units[usize::from(keeps_stripe)..] {
            let (mut too_few, mut enough) = (1, carries(&best.1).then_some(1));
            while enough.map_or(too_few < MOST_DRIVES, |enough| too_few + 1 < enough) {
                let disks = enough.map_or(2 * too_few, |enough| too_few.midpoint(enough));
                let shape = Arrangement { disks, stripe_unit, ..single };
                match replay(shape)? {
                    outcomes if carries(&outcomes) => {
                        (enough, best) = (Some(disks), (shape, outcomes))
                    }
                    _ => too_few = disks,
                }
            }
        }
        self.settings.arrangement = best.0;
        if best.0 != single {
            self.drives = Drives::Fitted;
        }
        Ok(Some(best.1))
    }

    /// Says so if there are more drives than the user asked for.
    pub fn added_drives(&self) -> Option<String> {
        let (disk, drives) = (&self.settings.disk.text, self.settings.arrangement.disks);
        (self.drives == Drives::Fitted).then(|| {
            format!(
                "{}: LRU saturates one {disk}, so every run is striped over {drives} drives in units of {}, \
                 the fewest that carry the load; --disk or --disks chooses otherwise",
                self.workload.name(),
                show_bytes(self.settings.arrangement.stripe_unit)
            )
        })
    }
}
