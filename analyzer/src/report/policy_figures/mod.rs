//! Charts of how the policies behave on one workload: an overview, and the figures of three papers
//! redrawn for that workload.

mod adaptive;
mod apacs;
mod overview;
mod plotting;
mod runner;
mod sarc;

use super::chart::Figure;
use anyhow::Result;
use forecache_sim::unstable::{Cell, Grid, Knowledge, Metric, Spec, Study};
use runner::Runner;

const FEATURED_ONLINE_POLICIES: usize = 4;

/// Builds the charts. Most of them need further simulations, which it runs on demand.
pub struct PolicyFigures<'a> {
    runner: Runner<'a>,
    /// The cache size, in blocks, of the charts that do not vary it: the median of the grid's sizes.
    pub capacity: u64,
    /// The policies in the overview: LRU, the best online ones, and the best hinted and oracle ones.
    pub featured: Vec<Spec>,
}

impl<'a> PolicyFigures<'a> {
    /// `cells` must be the results of running `grid` on a timed disk with the timeline enabled.
    pub fn new(study: &'a mut Study, grid: &'a Grid, cells: &'a [Cell]) -> Self {
        let featured = featured_policies(study.metric(), grid, cells);
        let runner = Runner::new(study, grid, cells);
        Self { capacity: runner.median_capacity(), runner, featured }
    }

    /// Compares the featured policies across cache sizes and numbers of disks.
    pub fn overview(&mut self) -> Result<Vec<Figure>> {
        overview::figures(&mut self.runner, &self.featured)
    }

    /// The figures of Grimsrud, Archibald and Nelson 1993.
    pub fn adaptive(&mut self) -> Result<Vec<Figure>> {
        adaptive::figures(&mut self.runner)
    }

    /// The figures of Gill and Modha 2005.
    pub fn sarc(&mut self) -> Result<Vec<Figure>> {
        sarc::figures(&mut self.runner)
    }

    /// The figures of Lewis et al. 2010.
    pub fn apacs(&self) -> Vec<Figure> {
        apacs::figures(&self.runner)
    }
}

fn featured_policies(metric: Metric, grid: &Grid, cells: &[Cell]) -> Vec<Spec> {
    // Rank by the geometric mean over the cache sizes. A policy that saturates the disk when LRU
    // does not comes last.
    let log_cost = |cell: &Cell| {
        if cell.outcome.is_saturated() && !cell.lru.is_saturated() {
            f64::INFINITY
        } else {
            metric.of(&cell.outcome).max(1e-12).ln()
        }
    };
    let cost = |policy: &Spec| -> f64 {
        cells.iter().filter(|cell| cell.policy.text == policy.text).map(log_cost).sum()
    };
    let mut ranked = grid.policies.clone();
    ranked.sort_by(|a, b| cost(a).total_cmp(&cost(b)));

    let best = |knowledge, count| {
        ranked
            .iter()
            .filter(move |policy| policy.knowledge() == knowledge && !policy.is_plain_lru())
            .take(count)
    };
    let lru = ranked.iter().filter(|policy| policy.is_plain_lru());
    lru.chain(best(Knowledge::Online, FEATURED_ONLINE_POLICIES))
        .chain(best(Knowledge::Hinted, 1))
        .chain(best(Knowledge::Oracle, 1))
        .cloned()
        .collect()
}
