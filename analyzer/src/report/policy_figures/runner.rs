//! Runs the further simulations that the charts need, reusing the original results where it can.

use anyhow::Result;
use forecache_sim::unstable::{Cell, Grid, Settings, Spec, Study};

/// A run, with the value that the varied setting had in it.
pub type VariedRun = (f64, Cell);

/// A study, and the results of the grid that it has already run.
pub struct Runner<'a> {
    study: &'a mut Study,
    grid: &'a Grid,
    cells: &'a [Cell],
}

impl<'a> Runner<'a> {
    pub fn new(study: &'a mut Study, grid: &'a Grid, cells: &'a [Cell]) -> Self {
        Self { study, grid, cells }
    }

    pub fn study(&self) -> &Study {
        self.study
    }

    /// Converts a number of blocks to bytes, as a chart coordinate.
    pub fn bytes(&self, blocks: u64) -> f64 {
        (self.study.workload.metadata.block_size * blocks).0 as f64
    }

    /// The grid's cache sizes in blocks, smallest first.
    pub fn capacities(&self) -> Vec<u64> {
        let mut capacities = self.grid.capacities.clone();
        capacities.sort_unstable();
        capacities
    }

    pub fn median_capacity(&self) -> u64 {
        self.capacities()[self.grid.capacities.len() / 2]
    }

    /// The grid's policies that are, or are composed from, any of `names`.
    pub fn policies_using(&self, names: &[&str]) -> Vec<Spec> {
        let matches = |policy: &&Spec| names.iter().any(|name| policy.uses(name));
        self.grid.policies.iter().filter(matches).cloned().collect()
    }

    /// The original runs at the median cache size.
    pub fn at_median_capacity(&self) -> Vec<&Cell> {
        let capacity = self.median_capacity();
        self.cells.iter().filter(|cell| cell.capacity == capacity).collect()
    }

    /// The original runs, with their cache sizes in bytes, smallest first.
    pub fn by_cache_size(&self) -> Vec<VariedRun> {
        let mut runs: Vec<VariedRun> =
            self.cells.iter().map(|cell| (self.bytes(cell.capacity), cell.clone())).collect();
        runs.sort_by_key(|(_, cell)| cell.capacity);
        runs
    }

    /// Runs `policies` at the median cache size, with a temporary change to the settings.
    pub fn run(
        &mut self,
        policies: &[Spec],
        change: impl FnOnce(&mut Settings),
    ) -> Result<Vec<Cell>> {
        self.run_at(vec![self.median_capacity()], policies, change)
    }

    /// Like [`Self::run`], at each of `capacities`.
    pub fn run_at(
        &mut self,
        capacities: Vec<u64>,
        policies: &[Spec],
        change: impl FnOnce(&mut Settings),
    ) -> Result<Vec<Cell>> {
        let original = self.study.settings.clone();
        change(&mut self.study.settings);

        let reusable = self.reusable_cells(&original);
        let grid = Grid { policies: policies.to_vec(), capacities, ..*self.grid };
        let cells = grid.run_reusing(self.study, &reusable);

        self.study.settings = original;
        Ok(cells?)
    }

    /// Like [`Self::run`], once for each of the `values` of a setting.
    pub fn vary(
        &mut self,
        policies: &[Spec],
        values: &[f64],
        set: impl Fn(&mut Settings, f64),
    ) -> Result<Vec<VariedRun>> {
        let mut runs = Vec::new();
        for &value in values {
            let cells = self.run(policies, |settings| set(settings, value))?;
            runs.extend(cells.into_iter().map(|cell| (value, cell)));
        }
        Ok(runs)
    }

    /// Returns the original results that are still valid under the study's current settings.
    ///
    /// This compares only the settings that the charts change. A chart that changes another one
    /// must add it here.
    fn reusable_cells(&self, original: &Settings) -> Vec<Cell> {
        let current = &self.study.settings;
        if current.array != original.array || current.load != original.load {
            return Vec::new();
        }

        // The settings for predictor tables do not affect LRU, so the baselines remain valid.
        let has_same_tables = !current.save_table
            && current.table.is_none()
            && original.table.is_none()
            && current.charge_metadata == original.charge_metadata;
        if has_same_tables {
            self.cells.to_vec()
        } else {
            self.cells.iter().map(Cell::baseline).collect()
        }
    }
}
