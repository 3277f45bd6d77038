//! Finds how many drives a trace needs, when the user has not chosen a disk.

use super::Study;
use crate::base::Result;
use crate::base::quantity::show_bytes;
use crate::device::ArrayLayout;
use crate::policy::Spec;
use crate::replay::Outcome;
use crate::workload::Replay;
use rayon::prelude::*;

const MAX_DRIVES: usize = 1024;

/// How a study's number of drives is decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DriveCount {
    /// The user chose it, or one drive sustains the load.
    Given,
    /// [`fit_drives`] will choose it, and also the stripe unit unless the user chose one.
    ToFit { keeps_stripe: bool },
    /// One drive was saturated, so more were added.
    Fitted,
}

/// Sets an undecided number of drives to the fewest that plain LRU does not saturate at any of
/// these cache sizes. The search doubles the number and then bisects. If no number is enough, the
/// study keeps one drive. Returns LRU's outcome at each size, or nothing if there was no search.
pub fn fit_drives(study: &mut Study, capacities: &[u64], jobs: usize) -> Result<Vec<Outcome>> {
    let DriveCount::ToFit { keeps_stripe } = study.drives else { return Ok(Vec::new()) };
    study.drives = DriveCount::Given;
    if study.workload.replay != Replay::Open || !study.settings.is_timed() {
        return Ok(Vec::new());
    }

    let lru = Spec::known("lru");
    let pool = rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?;
    let single = study.settings.array;
    // A stripe unit of the maximum transfer size splits few operations, so it is tried first. A fast
    // stream through a small cache needs the default unit to keep several drives busy.
    let units = [study.settings.disk.max_transfer, single.stripe_unit];
    let mut replay = |array: ArrayLayout| -> Result<Vec<Outcome>> {
        study.settings.array = array;
        let outcomes = capacities.par_iter().map(|&size| study.simulate(&lru, size, &|_| Ok(())));
        pool.install(|| outcomes.collect())
    };
    let keeps_up = |outcomes: &[Outcome]| !outcomes.iter().any(Outcome::is_saturated);

    let mut best = single;
    let mut best_outcomes = replay(single)?;
    for &stripe_unit in &units[usize::from(keeps_stripe)..] {
        let mut too_few = 1;
        let mut enough = keeps_up(&best_outcomes).then_some(1);
        while enough.map_or(too_few < MAX_DRIVES, |enough| too_few + 1 < enough) {
            let disks = enough.map_or(2 * too_few, |enough| too_few.midpoint(enough));
            let candidate = ArrayLayout { disks, stripe_unit, ..single };
            let outcomes = replay(candidate)?;
            if keeps_up(&outcomes) {
                enough = Some(disks);
                best = candidate;
                best_outcomes = outcomes;
            } else {
                too_few = disks;
            }
        }
    }

    study.settings.array = best;
    if best != single {
        study.drives = DriveCount::Fitted;
    }
    Ok(best_outcomes)
}

pub(super) fn added_drives_warning(study: &Study) -> Option<String> {
    let ArrayLayout { disks, stripe_unit, .. } = study.settings.array;
    (study.drives == DriveCount::Fitted).then(|| {
        format!(
            "{}: LRU saturates one {}, so every run is striped over {disks} drives in units of {}, \
             the fewest that sustain the load; use --disk or --disks to override this",
            study.workload.name(),
            study.settings.disk.text,
            show_bytes(stripe_unit)
        )
    })
}
