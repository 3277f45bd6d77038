//! Runs every policy at every cache size, in parallel.

use super::{MemoryEstimate, OptionValues, Study, fit_drives};
use crate::base::Result;
use crate::policy::Spec;
use crate::replay::Outcome;
use forecache_formats::Bytes;
use rayon::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub struct Grid {
    pub policies: Vec<Spec>,
    /// Cache sizes in blocks.
    pub capacities: Vec<u64>,
    /// The number of parallel runs, or `None` for one on each core.
    pub jobs: Option<usize>,
    pub memory: Option<Bytes>,
}

/// The run of one policy at one cache size.
#[derive(Clone)]
pub struct Cell {
    pub policy: Spec,
    pub capacity: u64,
    pub outcome: Arc<Outcome>,
    /// The outcome of plain LRU at the same size.
    pub lru: Arc<Outcome>,
}

impl Cell {
    /// Returns the run of plain LRU at the same size.
    pub fn baseline(&self) -> Self {
        Self { policy: Spec::known("lru"), outcome: self.lru.clone(), ..self.clone() }
    }

    /// Returns this cell's outcome for `policy` at `capacity`, if it has one.
    fn outcome_of(&self, policy: &Spec, capacity: u64) -> Option<Arc<Outcome>> {
        match self.capacity == capacity {
            true if policy.is_plain_lru() => Some(self.lru.clone()),
            true if self.policy.full_spec() == policy.full_spec() => Some(self.outcome.clone()),
            _ => None,
        }
    }
}

impl Grid {
    pub fn new(policies: Vec<Spec>, capacities: Vec<u64>, options: &OptionValues) -> Self {
        Self { policies, capacities, jobs: options.jobs, memory: options.memory }
    }

    /// Returns the cells ordered by size, and then by policy.
    pub fn run(&self, study: &mut Study) -> Result<Vec<Cell>> {
        self.run_reusing(study, &[])
    }

    /// Skips the runs that are in `earlier`, which must come from the study's current settings.
    pub fn run_reusing(&self, study: &mut Study, earlier: &[Cell]) -> Result<Vec<Cell>> {
        let mut policies = self.policies.clone();
        let lru = policies.iter().position(Spec::is_plain_lru).unwrap_or_else(|| {
            policies.push(Spec::known("lru"));
            policies.len() - 1
        });
        let runs_at = |&capacity: &u64| policies.iter().map(move |policy| (capacity, policy));
        let runs: Vec<(u64, &Spec)> = self.capacities.iter().flat_map(runs_at).collect();

        let jobs = MemoryEstimate::of(study, &runs).jobs(self.jobs, self.memory)?;
        study.prepare(&policies)?;
        let lru_outcomes = fit_drives(study, &self.capacities, jobs)?;

        let references = study.workload.references;
        let total = references.saturating_mul(runs.len() as u64);
        let advance = study.listener.begin("replaying", Some(total));
        let simulate = |&(capacity, policy): &(u64, &Spec)| {
            let known = self.capacities.iter().zip(&lru_outcomes).find(|run| *run.0 == capacity);
            if let Some((_, outcome)) = known.filter(|_| policy.is_plain_lru()) {
                advance(references);
                return Ok(Arc::new(outcome.clone()));
            }
            let reported = AtomicU64::new(0);
            let progress = |done| {
                advance(done - reported.swap(done, Ordering::Relaxed));
                Ok(())
            };
            let reused = earlier.iter().find_map(|cell| cell.outcome_of(policy, capacity));
            reused.map_or_else(|| study.simulate(policy, capacity, &progress).map(Arc::new), Ok)
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?;
        let outcomes: Vec<_> =
            pool.install(|| runs.par_iter().with_max_len(1).map(simulate).collect());
        let outcomes = outcomes.into_iter().collect::<Result<Vec<_>>>()?;

        let by_size = self.capacities.iter().zip(outcomes.chunks(policies.len()));
        let cells = by_size.flat_map(|(&capacity, outcomes)| {
            self.policies.iter().zip(outcomes).map(move |(policy, outcome)| Cell {
                policy: policy.clone(),
                capacity,
                outcome: outcome.clone(),
                lru: outcomes[lru].clone(),
            })
        });
        Ok(cells.collect())
    }
}
