//! Runs a sweep's cells (one run each) on a local thread pool.

use super::{SavedCell, Sweep, SweepCell, VERSION, store};
use crate::report::console;
use anyhow::{Result, ensure};
use forecache_sim::unstable::{
    Cell, MemoryEstimate, OptionValues, RunSettings, Spec, Study, fit_drives,
};
use rayon::prelude::*;
use std::sync::Arc;
use std::time::SystemTime;

/// Runs the cells that are not saved yet. `hashed_at` is when the hashing of their traces began.
pub fn run_locally(
    sweep: &Sweep,
    cells: &[SweepCell],
    hashed_at: SystemTime,
    options: &OptionValues,
) -> Result<()> {
    let remaining: Vec<&SweepCell> = cells.iter().filter(|cell| !cell.is_done()).collect();
    let advance = console::progress("sweeping", Some(remaining.len() as u64));
    sweep.for_each_group(&remaining, |cells, study, runs| {
        for path in &sweep.groups[cells[0].group].source.paths {
            let changed = (hashed_at..=SystemTime::now()).contains(&path.metadata()?.modified()?);
            ensure!(!changed, "{} changed during the sweep; run it again", path.display());
        }

        let threads = MemoryEstimate::of(study, runs).jobs(options.jobs, options.memory)?;
        // Choose the number of drives from all the plan's cache sizes, so that every shard agrees on it.
        let sizes: Vec<_> = sweep.sizes.iter().map(|(_, size)| *size).collect();
        let capacities = study.capacities(&sizes)?;
        fit_drives(study, &capacities, threads)?;
        study.prepare(&runs.iter().map(|(_, policy)| (*policy).clone()).collect::<Vec<_>>())?;

        let run = |(cell, &(capacity, policy)): (&&SweepCell, &(u64, &Spec))| {
            let outcome = Arc::new(study.simulate(policy, capacity, &|_| Ok(()))?);
            // LRU runs as a separate cell, so the overheads relative to it are filled in by `merge`.
            let run = Cell { policy: policy.clone(), capacity, lru: outcome.clone(), outcome };
            store::save(&cell.path, &saved_cell(sweep, cell, study, run))?;
            advance(1);
            Ok(())
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        pool.install(|| cells.par_iter().zip(runs).with_max_len(1).try_for_each(run))
    })
}

fn saved_cell(sweep: &Sweep, cell: &SweepCell, study: &Study, run: Cell) -> SavedCell {
    SavedCell {
        run: study.result(&run),
        settings: RunSettings::of(study),
        size: sweep.sizes[cell.size].0.clone(),
        plan_sizes: sweep.size_list(),
        policy_settings: run.policy.full_spec(),
        options: sweep.groups[cell.group].options.join(" "),
        metric: study.metric().names().0.into(),
        warnings: [study.trace_warnings(), study.run_warnings(&[run])].concat().join("; "),
        trace_sha256: cell.trace_hash.clone(),
        version: VERSION.into(),
    }
}
