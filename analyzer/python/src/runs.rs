//! Grids in which built-in policies and those in Python stand side by side.

use crate::job::{Answer, Given, Job, options, raise};
use crate::parts::{attached, cause_of, plugin};
use forecache_sim::base::StatusListener;
use forecache_sim::base::quantity::Size;
use forecache_sim::policy::Spec;
use forecache_sim::study::{Cell, Grid, MissCurve, Plan, Study};
use forecache_sim::{Options, Result};
use pyo3::prelude::*;
use serde_json::json;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(FromPyObject)]
pub enum Part {
    BuiltIn(String),
    /// A name, whether it evicts, and the class.
    Own(String, bool, Py<PyAny>),
}

/// A policy's name, and its one or two parts.
type Described = (String, Vec<Part>);

struct Runs {
    job: Job,
    options: Options,
    plan: Plan,
    study: Study,
    sizes: Vec<Size>,
    policies: Vec<Spec>,
    /// The names of those that have a part in Python.
    own: Vec<String>,
}

fn spec((text, parts): Described, own: &mut Vec<String>) -> Result<Spec> {
    if parts.iter().all(|part| matches!(part, Part::BuiltIn(_))) {
        return Spec::parse(&text);
    }
    // Only the built-in part is tried beforehand, so that a class is made for real runs alone.
    let mut needs_clock = false;
    let parts = parts.into_iter().map(|part| match part {
        Part::BuiltIn(text) => {
            needs_clock |= Spec::parse(&text)?.needs_clock;
            Spec::part(&text)
        }
        Part::Own(name, is_evictor, class) => plugin(name, is_evictor, class).into_part(),
    });
    let mut spec = Spec::of_parts(&text, &parts.collect::<Result<Vec<_>>>()?)?;
    spec.needs_clock = needs_clock;
    own.push(text);
    Ok(spec)
}

impl Runs {
    fn load(
        py: Python,
        paths: Vec<PathBuf>,
        policies: Vec<Described>,
        sizes: &[String],
        options: Options,
    ) -> PyResult<Self> {
        let (job, plan, mut own) =
            (Job::default(), options.simulation.plan().map_err(raise)?, Vec::new());
        let policies =
            policies.into_iter().map(|policy| spec(policy, &mut own)).collect::<Result<_>>();
        let policies = plan.runnable(policies.map_err(raise)?, &job.listener()).map_err(raise)?;
        let sizes =
            sizes.iter().map(|text| Size::parse(text)).collect::<Result<_>>().map_err(raise)?;
        let source = job.source(paths, &options)?;
        let study = job.detached(py, || Study::load(&[source], &plan))?;
        Ok(Self { job, options, plan, study, sizes, policies, own })
    }

    /// Returns the policies that are in Python, and a grid of the others.
    fn parted(&self, capacities: Vec<u64>) -> (Vec<Spec>, Grid) {
        let (own, built_in) =
            self.policies.iter().cloned().partition(|policy| self.own.contains(&policy.text));
        (own, self.options.grid(built_in, capacities))
    }

    /// Policies in Python run on the caller's thread, one after another, as its lock would have them.
    fn beside(&self, own: &[Spec], baselines: &[Cell]) -> PyResult<Vec<Cell>> {
        let signals = |_| attached(|py| py.check_signals());
        let run = |(policy, lru): (&Spec, &Cell)| {
            let outcome = self.study.simulate(policy, lru.capacity, &signals).map_err(cause_of)?;
            Ok(Cell { policy: policy.clone(), outcome: Arc::new(outcome), ..lru.clone() })
        };
        own.iter()
            .flat_map(|policy| baselines.iter().map(move |lru| (policy, lru)))
            .map(run)
            .collect()
    }

    /// By size, and within a size in the order of the policies.
    fn cells(&mut self, py: Python, capacities: Vec<u64>) -> PyResult<Vec<Cell>> {
        let (own, mut grid) = self.parted(capacities);
        if grid.policies.is_empty() {
            grid.policies.push(Spec::known("lru"));
        }
        let mut cells = self.job.detached(py, || {
            self.study.prepare(&own)?;
            self.study.run(&grid)
        })?;
        let baselines = Vec::from_iter(cells.iter().step_by(grid.policies.len()).cloned());
        cells.extend(self.beside(&own, &baselines)?);
        let wanted = grid
            .capacities
            .iter()
            .flat_map(|&size| self.policies.iter().map(move |policy| (size, &policy.text)));
        let find = |wanted| cells.iter().rfind(|cell| (cell.capacity, &cell.policy.text) == wanted);
        Ok(wanted.filter_map(find).cloned().collect())
    }
}

#[pyfunction]
pub fn compare(
    py: Python,
    paths: Vec<PathBuf>,
    policies: Vec<Described>,
    sizes: Vec<String>,
    given: Given,
) -> PyResult<Answer> {
    let mut runs = Runs::load(py, paths, policies, &sizes, options(&given, None)?)?;
    let capacities = runs.study.capacities_or_usual(&runs.sizes, &runs.plan).map_err(raise)?;
    let cells = runs.cells(py, capacities)?;
    runs.study.cautions(&cells).iter().for_each(|caution| runs.job.warn(caution));
    runs.job.answer(&Vec::from_iter(cells.iter().map(|cell| runs.study.result(cell))))
}

#[pyfunction]
pub fn mrc(
    py: Python,
    paths: Vec<PathBuf>,
    policies: Vec<Described>,
    sizes: Vec<String>,
    given: Given,
) -> PyResult<Answer> {
    let options = options(&given, Some(&["block-size", "layer", "disk", "jobs", "memory"]))?;
    let mut runs = Runs::load(py, paths, policies, &sizes, options)?;
    let world = &runs.study.workload.metadata;
    let block_size = world.block_size;
    let sizes = MissCurve::sizes(&runs.sizes, block_size, world.footprint.blocks());
    let (own, grid) = runs.parted(sizes.map_err(raise)?);
    let mut curves = runs.job.detached(py, || runs.study.miss_curves(&grid))?;
    if !own.is_empty() {
        runs.policies = own;
        let cells = runs.cells(py, grid.capacities)?;
        curves.extend(runs.policies.iter().map(|policy| runs.study.replayed_curve(policy, &cells)));
    }
    let rows = curves.iter().flat_map(|MissCurve { policy, method, points, .. }| {
        points.iter().map(move |&(blocks, miss_ratio, misses)| {
            json!({
                "policy": policy, "method": method, "cache_blocks": blocks,
                "cache_bytes": block_size * blocks, "miss_ratio": miss_ratio, "misses": misses,
            })
        })
    });
    runs.job.answer(&Vec::from_iter(rows))
}
