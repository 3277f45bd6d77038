//! `compare` and `mrc`, which run built-in policies and policies written in Python together.

use crate::call::{Call, Keywords, Reply, options, raise};
use crate::parts::{cause_of, check_python, plugin};
use forecache_sim::Result;
use forecache_sim::unstable::{
    Cell, Grid, MissCurve, OptionValues, Plan, Size, Spec, StatusListener, Study,
};
use pyo3::prelude::*;
use serde_json::json;
use std::path::PathBuf;
use std::sync::Arc;

/// An evictor or a prefetcher.
#[derive(FromPyObject)]
pub enum PolicyPart {
    BuiltIn(String),
    /// The class's name, whether it is an evictor, and the class.
    Python(String, bool, Py<PyAny>),
}

/// A policy's name, and its one or two parts.
type PolicyDescription = (String, Vec<PolicyPart>);

struct Comparison {
    call: Call,
    options: OptionValues,
    plan: Plan,
    study: Study,
    sizes: Vec<Size>,
    policies: Vec<Spec>,
    /// The names of the policies that have a part written in Python.
    in_python: Vec<String>,
}

/// Builds a policy, and adds its name to `in_python` if it has a part written in Python.
fn spec((text, parts): PolicyDescription, in_python: &mut Vec<String>) -> Result<Spec> {
    if parts.iter().all(|part| matches!(part, PolicyPart::BuiltIn(_))) {
        return Spec::parse(&text);
    }

    // Only a built-in part is validated in advance, so that a class is instantiated only for real runs.
    let mut needs_clock = false;
    let parts = parts.into_iter().map(|part| match part {
        PolicyPart::BuiltIn(text) => {
            needs_clock |= Spec::parse(&text)?.needs_clock;
            Spec::part(&text)
        }
        PolicyPart::Python(name, is_evictor, class) => plugin(name, is_evictor, class).into_part(),
    });
    let mut spec = Spec::of_parts(&text, &parts.collect::<Result<Vec<_>>>()?)?;
    spec.needs_clock = needs_clock;
    in_python.push(text);
    Ok(spec)
}

impl Comparison {
    fn load(
        py: Python,
        paths: Vec<PathBuf>,
        policies: Vec<PolicyDescription>,
        sizes: &[String],
        options: OptionValues,
    ) -> PyResult<Self> {
        let call = Call::default();
        let plan = Plan::new(&options).map_err(raise)?;
        let mut in_python = Vec::new();
        let policies =
            policies.into_iter().map(|policy| spec(policy, &mut in_python)).collect::<Result<_>>();
        let policies = plan.runnable(policies.map_err(raise)?, &call.listener()).map_err(raise)?;
        let sizes =
            sizes.iter().map(|text| Size::parse(text)).collect::<Result<_>>().map_err(raise)?;

        let source = call.source(paths, &options)?;
        let study = call.detached(py, || Study::load(&[source], &plan))?;
        Ok(Self { call, options, plan, study, sizes, policies, in_python })
    }

    /// Returns the policies that are written in Python, and a grid of the others.
    fn partition(&self, capacities: Vec<u64>) -> (Vec<Spec>, Grid) {
        let (in_python, built_in) =
            self.policies.iter().cloned().partition(|policy| self.in_python.contains(&policy.text));
        (in_python, Grid::new(built_in, capacities, &self.options))
    }

    /// Runs each policy at the size of each baseline. These runs hold the GIL, so they are made one
    /// after another on the calling thread.
    fn run_python_policies(&self, in_python: &[Spec], baselines: &[Cell]) -> PyResult<Vec<Cell>> {
        let run = |(policy, lru): (&Spec, &Cell)| {
            let outcome = self.study.simulate(policy, lru.capacity, &|_| check_python());
            let outcome = outcome.and_then(|it| check_python().map(|()| it)).map_err(cause_of)?;
            Ok(Cell { policy: policy.clone(), outcome: Arc::new(outcome), ..lru.clone() })
        };
        in_python
            .iter()
            .flat_map(|policy| baselines.iter().map(move |lru| (policy, lru)))
            .map(run)
            .collect()
    }

    /// Runs every policy. The cells are ordered by size, and then by policy.
    fn cells(&mut self, py: Python, capacities: Vec<u64>) -> PyResult<Vec<Cell>> {
        let (in_python, mut grid) = self.partition(capacities);
        if grid.policies.is_empty() {
            grid.policies.push(Spec::known("lru"));
        }
        let mut cells = self.call.detached(py, || {
            self.study.prepare(&in_python)?;
            grid.run(&mut self.study)
        })?;

        let baselines = Vec::from_iter(cells.iter().step_by(grid.policies.len()).cloned());
        cells.extend(self.run_python_policies(&in_python, &baselines)?);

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
    policies: Vec<PolicyDescription>,
    sizes: Vec<String>,
    keywords: Keywords,
) -> PyResult<Reply> {
    let mut comparison =
        Comparison::load(py, paths, policies, &sizes, options("compare", &keywords)?)?;
    let capacities = comparison.study.capacities_or_default(&comparison.sizes, &comparison.plan);
    let cells = comparison.cells(py, capacities.map_err(raise)?)?;

    let Comparison { call, study, .. } = comparison;
    study.run_warnings(&cells).iter().for_each(|warning| call.warn(warning));
    call.reply(&Vec::from_iter(cells.iter().map(|cell| study.result(cell))))
}

#[pyfunction]
pub fn mrc(
    py: Python,
    paths: Vec<PathBuf>,
    policies: Vec<PolicyDescription>,
    sizes: Vec<String>,
    keywords: Keywords,
) -> PyResult<Reply> {
    let options = options("mrc", &keywords)?;
    let mut comparison = Comparison::load(py, paths, policies, &sizes, options)?;
    let metadata = &comparison.study.workload.metadata;
    let block_size = metadata.block_size;
    let sizes = MissCurve::sizes(&comparison.sizes, block_size, metadata.footprint.blocks());
    let (in_python, grid) = comparison.partition(sizes.map_err(raise)?);

    let mut curves =
        comparison.call.detached(py, || MissCurve::of_grid(&mut comparison.study, &grid))?;
    if !in_python.is_empty() {
        comparison.policies = in_python;
        let cells = comparison.cells(py, grid.capacities)?;
        let curve = |policy| MissCurve::of_cells(&comparison.study, policy, &cells);
        curves.extend(comparison.policies.iter().map(curve));
    }

    let rows = curves.iter().flat_map(|MissCurve { policy, method, points, .. }| {
        points.iter().map(move |&(blocks, miss_ratio, misses)| {
            json!({
                "policy": policy, "method": method, "cache_blocks": blocks,
                "cache_bytes": block_size * blocks, "miss_ratio": miss_ratio, "misses": misses,
            })
        })
    });
    comparison.call.reply(&Vec::from_iter(rows))
}
