//! Finds how many drives a trace needs, where the user named no disk.

use super::Study;
use crate::engine::Outcome;
use crate::policy::Spec;
use crate::workload::Replay;
use anyhow::Result;
use rayon::prelude::*;

const MOST_DRIVES: usize = 1024;

/// Where a study's number of drives comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drives {
    /// The user named it, or one drive carries the load.
    Given,
    /// It is open, until [`Study::fit_drives`].
    ToFit,
    /// One drive was saturated, so there are more.
    Fitted,
}

impl Study {
    /// Settles an open number of drives on the fewest that plain LRU saturates at none of these
    /// sizes, by doubling and then halving. If no number will do, one drive stays. Returns LRU's
    /// outcome at each size, if it had to be replayed.
    pub fn fit_drives(&mut self, capacities: &[u64], jobs: usize) -> Result<Option<Vec<Outcome>>> {
        if self.drives != Drives::ToFit {
            return Ok(None);
        }
        self.drives = Drives::Given;
        if self.workload.replay != Replay::Open || !self.settings.is_timed() {
            return Ok(None);
        }
        let (lru, pool) =
            (Spec::known("lru"), rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?);
        let mut replay = |drives: usize| -> Result<Vec<Outcome>> {
            self.settings.arrangement.disks = drives;
            let outcomes = capacities.par_iter().map(|&size| self.simulate(&lru, size, &|_| {}));
            pool.install(|| outcomes.collect())
        };
        let carries = |outcomes: &[Outcome]| !outcomes.iter().any(Outcome::is_saturated);

        let mut best = (1, replay(1)?);
        let (mut too_few, mut enough) = (1, carries(&best.1).then_some(1));
        while enough.map_or(too_few < MOST_DRIVES, |enough| too_few + 1 < enough) {
            let drives = enough.map_or(2 * too_few, |enough| too_few.midpoint(enough));
            match replay(drives)? {
                outcomes if carries(&outcomes) => {
                    (enough, best) = (Some(drives), (drives, outcomes))
                }
                _ => too_few = drives,
            }
        }
        self.settings.arrangement.disks = best.0;
        if best.0 > 1 {
            self.drives = Drives::Fitted;
        }
        Ok(Some(best.1))
    }

    /// Says so if there are more drives than the user asked for.
    pub fn added_drives(&self) -> Option<String> {
        let (disk, drives) = (&self.settings.disk.text, self.settings.arrangement.disks);
        (self.drives == Drives::Fitted).then(|| {
            format!(
                "{}: LRU saturates one {disk}, so every run is striped over {drives} drives, the fewest \
                 that carry the load; --disk or --disks chooses otherwise",
                self.workload.name()
            )
        })
    }
}
