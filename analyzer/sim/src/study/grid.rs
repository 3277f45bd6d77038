//! Runs every policy at every size, on all cores.

use super::{Needs, Study};
use crate::base::{Result, abandon};
use crate::policy::Knowledge;
use crate::policy::Spec;
use crate::replay::{self, Outcome, Run};
use forecache_formats::Bytes;
use rayon::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

pub struct Grid {
    pub policies: Vec<Spec>,
    /// In blocks.
    pub capacities: Vec<u64>,
    /// `None` for one a core.
    pub jobs: Option<usize>,
    pub memory: Option<Bytes>,
}

impl Grid {
    pub fn new(policies: Vec<Spec>, capacities: Vec<u64>) -> Self {
        Self { policies, capacities, jobs: None, memory: None }
    }
}

#[derive(Clone)]
pub struct Cell {
    pub policy: Spec,
    pub capacity: u64,
    pub outcome: Arc<Outcome>,
    /// Plain LRU at the same size.
    pub lru: Arc<Outcome>,
}

impl Cell {
    /// Returns the run of plain LRU at the same size.
    pub fn baseline(&self) -> Self {
        Self { policy: Spec::known("lru"), outcome: self.lru.clone(), ..self.clone() }
    }
}

impl Study {
    /// Adds to the workload what these policies need, after checking that they can run on it.
    pub fn prepare(&mut self, policies: &[Spec]) -> Result<()> {
        if policies.iter().any(|policy| policy.knowledge() == Knowledge::Hinted) {
            self.settings.hints.check(&self.workload)?;
        }
        // An oracle's future goes into the lanes, so it comes before they are split.
        let mut policies: Vec<&Spec> = policies.iter().collect();
        policies.sort_by_key(|policy| policy.knowledge() != Knowledge::Oracle);
        policies
            .into_iter()
            .try_for_each(|policy| replay::prepare(&mut self.workload, &self.settings, policy))
    }

    pub fn simulate(
        &self,
        policy: &Spec,
        capacity: u64,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Outcome> {
        self.listener.check_interrupted()?;
        let progress = &|done| {
            self.listener
                .check_interrupted()
                .map_or_else(|error| abandon(error), |()| progress(done))
        };
        let run =
            Run { warmup: self.warmup, progress, ..Run::new(&self.settings, policy, capacity) };
        replay::simulate(&self.workload, &run)
    }

    /// The cells come by size, and within a size in the order of the policies.
    pub fn run(&mut self, grid: &Grid) -> Result<Vec<Cell>> {
        self.run_beside(grid, &[])
    }

    /// `earlier` are cells of the present settings, whose runs are not made again.
    pub fn run_beside(&mut self, grid: &Grid, earlier: &[Cell]) -> Result<Vec<Cell>> {
        let mut policies = grid.policies.clone();
        let lru = policies.iter().position(Spec::is_plain_lru).unwrap_or_else(|| {
            policies.push(Spec::known("lru"));
            policies.len() - 1
        });
        let runs: Vec<(u64, &Spec)> = grid
            .capacities
            .iter()
            .flat_map(|&size| policies.iter().map(move |policy| (size, policy)))
            .collect();
        let jobs = Needs::of(self, &runs).jobs(grid.jobs, grid.memory)?;

        self.prepare(&policies)?;
        let known = self.fit_drives(&grid.capacities, jobs)?.unwrap_or_default();

        let advance = self
            .listener
            .begin("replaying", Some(self.workload.references.saturating_mul(runs.len() as u64)));
        let simulate = |&(capacity, policy): &(u64, &Spec)| {
            let shown = AtomicU64::new(0);
            let progress = |done| advance(done - shown.swap(done, Ordering::Relaxed));
            let same = grid.capacities.iter().zip(&known).find(|(size, _)| **size == capacity);
            if let Some((_, outcome)) = same.filter(|_| policy.is_plain_lru()) {
                progress(self.workload.references);
                return Ok(Arc::new(outcome.clone()));
            }
            let outcome_of = |cell: &Cell| match cell.capacity == capacity {
                true if policy.is_plain_lru() => Some(cell.lru.clone()),
                true if cell.policy.full_spec() == policy.full_spec() => Some(cell.outcome.clone()),
                _ => None,
            };
            earlier
                .iter()
                .find_map(outcome_of)
                .map_or_else(|| self.simulate(policy, capacity, &progress).map(Arc::new), Ok)
        };
        let pool = rayon::ThreadPoolBuilder::new().num_threads(jobs).build()?;
        let outcomes: Vec<_> =
            pool.install(|| runs.par_iter().with_max_len(1).map(simulate).collect());
        let outcomes = outcomes.into_iter().collect::<Result<Vec<_>>>()?;

        let by_size = grid.capacities.iter().zip(outcomes.chunks(policies.len()));
        let cells = by_size.flat_map(|(&capacity, outcomes)| {
            grid.policies.iter().zip(outcomes).map(move |(policy, outcome)| Cell {
                policy: policy.clone(),
                capacity,
                outcome: outcome.clone(),
                lru: outcomes[lru].clone(),
            })
        });
        Ok(cells.collect())
    }

    /// For policies written in the source: an outcome for each, at one size in blocks.
    pub fn outcomes<const N: usize>(
        &mut self,
        policies: [&str; N],
        capacity: u64,
    ) -> Result<[Outcome; N]> {
        let policies = policies.map(Spec::known);
        self.jobs = Needs::of(self, &policies.each_ref().map(|policy| (capacity, policy)))
            .jobs(None, None)?;
        self.prepare(&policies)?;
        let mut outcomes = self
            .in_waves(&policies, |policy| self.simulate(policy, capacity, &|_| {}))?
            .into_iter();
        Ok(std::array::from_fn(|_| outcomes.next().unwrap_or_default()))
    }

    /// Makes a run for each of the options, as many at once as fit in memory.
    pub(super) fn in_waves<T: Sync, R: Send>(
        &self,
        options: &[T],
        run: impl Fn(&T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        options
            .chunks(self.jobs)
            .flat_map(|wave| {
                wave.par_iter()
                    .map(|option| self.listener.check_interrupted().and_then(|()| run(option)))
                    .collect::<Vec<_>>()
            })
            .collect()
    }

    /// What could mislead a reader of these cells.
    pub fn cautions(&self, cells: &[Cell]) -> Vec<String> {
        let (name, disk) = (self.workload.name(), &self.settings.disk.text);
        let timings = || cells.iter().filter_map(|cell| cell.outcome.timing.as_ref());
        let mut cautions = Vec::from_iter(self.added_drives());
        if let saturated @ 1.. = timings().filter(|timing| timing.saturated).count() {
            cautions.push(format!(
                "{name}: {disk} is saturated in {saturated} of {} runs, whose response times measure the \
                 backlog; add --disks, choose a faster --disk, lower --load, or use --replay closed",
                cells.len()
            ));
        }
        if timings().any(|timing| timing.wrapped) {
            cautions.push(format!(
                "{name} reaches past the end of {disk}, and was wrapped round; add --disks"
            ));
        }
        if let Some(operation) = self.fit.as_ref().and_then(|fit| fit.borrowed) {
            let happens = |cell: &Cell| {
                if operation == "read" {
                    cell.outcome.traffic.reads
                } else {
                    cell.outcome.traffic.writes
                }
            };
            if cells.iter().any(|cell| happens(cell) > 0) {
                cautions.push(format!(
                    "{name} has no {operation} to fit the disk to, so reads and writes cost alike"
                ));
            }
        }
        for rule in self.settings.rules.unmatched(&self.workload.metadata) {
            cautions
                .push(format!("rule {rule} of --rules matches no process or no file of {name}"));
        }
        cautions
    }
}
