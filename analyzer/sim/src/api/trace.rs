//! Loads a trace, and compares policies and cache sizes on it.

use crate::base::quantity::Size;
use crate::base::{Result, SharedListener, StatusListener};
use crate::policy::Spec;
use crate::study::{Grid, OptionValues, Plan, RunResult, Study};
use indexmap::IndexSet;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// How to read and replay a trace. The defaults are those of `analyzer compare`.
#[derive(Clone, Debug, Default)]
pub struct Options(OptionValues);

impl Options {
    /// Returns the defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets any option that `analyzer compare --help` lists under Reading, Simulation, Blocks or
    /// Resources. Give the name without its leading dashes, and `true` or `false` for a switch.
    pub fn set(&mut self, name: &str, value: &str) -> Result<&mut Self> {
        self.0.set("compare", name, value)?;
        Ok(self)
    }
}

/// Collects each distinct warning once.
#[derive(Clone, Default)]
struct Warnings(Arc<Mutex<IndexSet<String>>>);

impl StatusListener for Warnings {
    fn warn(&self, warning: &str) {
        self.0.lock().expect("the lock is not poisoned").insert(warning.into());
    }
}

/// A trace that has been decoded once, for any number of runs.
pub struct Trace {
    study: Study,
    plan: Plan,
    options: OptionValues,
    warnings: Warnings,
}

impl Trace {
    /// Reads a trace in any format that `analyzer` accepts. Several files are treated as parts of
    /// one trace, and are merged by time.
    pub fn load(
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        options: &Options,
    ) -> Result<Self> {
        let options = options.0.clone();
        let plan = Plan::new(&options)?;
        let warnings = Warnings::default();
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let source = options.source(paths, SharedListener::new(warnings.clone()))?;
        Ok(Self { study: Study::load(&[source], &plan)?, plan, options, warnings })
    }

    /// Runs each policy at each cache size in parallel. The results are ordered by size, and then
    /// by policy.
    ///
    /// A policy is written as in `arc+adaptive:levels=3`, and a size as in `64MiB`, `1000blocks` or
    /// `10%`. An empty list means all policies, or the sizes 5%, 20% and 50% of the footprint.
    pub fn compare(&mut self, policies: &[&str], sizes: &[&str]) -> Result<Vec<RunResult>> {
        let policies = policies.iter().map(|text| Spec::parse(text)).collect::<Result<_>>()?;
        let sizes = sizes.iter().map(|text| Size::parse(text)).collect::<Result<Vec<_>>>()?;
        let policies = self.plan.runnable(policies, &SharedListener::new(self.warnings.clone()))?;
        let capacities = self.study.capacities_or_default(&sizes, &self.plan)?;

        // The number of drives that an earlier call fitted to its sizes must not affect this one.
        let study = &mut self.study;
        if self.plan.recorded.is_none() {
            study.drives = self.plan.drives;
            study.settings.array = self.plan.settings.array;
        }

        let cells = Grid::new(policies, capacities, &self.options).run(study)?;
        study.run_warnings(&cells).iter().for_each(|warning| self.warnings.warn(warning));
        Ok(cells.iter().map(|cell| study.result(cell)).collect())
    }

    /// Returns the warnings so far, such as that the trace lost events or a disk was saturated.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.0.lock().expect("the lock is not poisoned").iter().cloned().collect()
    }
}
