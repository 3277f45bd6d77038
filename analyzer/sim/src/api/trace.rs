//! Loads a trace, and runs grids on it.

use crate::base::quantity::{self, Size};
use crate::base::{Result, SharedListener, StatusListener, require};
use crate::policy::Spec;
use crate::study::choices::{self, Reading, Simulation};
use crate::study::{Grid, Plan, RunResult, Study};
use forecache_formats::Bytes;
use std::path::Path;
use std::sync::{Arc, Mutex};

/// How to read and replay a trace. The defaults are those of `analyzer compare`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    #[doc(hidden)]
    pub reading: Reading,
    #[doc(hidden)]
    pub simulation: Simulation,
    jobs: Option<usize>,
    memory: Option<Bytes>,
}

impl Options {
    /// Returns the defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets any option that `analyzer compare --help` lists under Reading, Simulation or Blocks, or `jobs`
    /// or `memory`. The name goes without its dashes, and a switch is `true` or `false`.
    pub fn set(&mut self, name: &str, value: &str) -> Result<&mut Self> {
        let key = name.replace('_', "-");
        let mut set = || {
            match &*key {
                "jobs" => self.jobs = Some(choices::count(value)?),
                "memory" => self.memory = Some(quantity::bytes(value)?),
                _ => {
                    let is_known =
                        self.reading.set(&key, value)? || self.simulation.set(&key, value)?;
                    require!(
                        is_known,
                        Setting,
                        "there is no such option; `analyzer compare --help` lists them"
                    );
                }
            }
            Result::<()>::Ok(())
        };
        set().map_err(|error| error.context(name))?;
        Ok(self)
    }

    #[doc(hidden)]
    pub fn grid(&self, policies: Vec<Spec>, capacities: Vec<u64>) -> Grid {
        Grid { jobs: self.jobs, memory: self.memory, ..Grid::new(policies, capacities) }
    }
}

#[derive(Clone, Default)]
struct Warnings(Arc<Mutex<Vec<String>>>);

impl StatusListener for Warnings {
    fn warn(&self, warning: &str) {
        let mut all = self.0.lock().expect("no holder panics");
        if all.iter().all(|known| known != warning) {
            all.push(warning.into());
        }
    }
}

/// A trace that has been decoded once, for any number of runs.
pub struct Trace {
    study: Study,
    plan: Plan,
    options: Options,
    warnings: Warnings,
}

impl Trace {
    /// Reads a trace of any format that `analyzer` takes. Several files are its parts, and are merged by time.
    pub fn load(
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        options: &Options,
    ) -> Result<Self> {
        let (plan, warnings) = (options.simulation.plan()?, Warnings::default());
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let source = options.reading.source(paths, SharedListener::new(warnings.clone()))?;
        Ok(Self { study: Study::load(&[source], &plan)?, plan, options: options.clone(), warnings })
    }

    /// Runs each policy at each size, on all cores, and returns the runs by size and then by policy.
    ///
    /// Policies are as in `arc+adaptive:levels=3`, and sizes as in `64MiB`, `1000blocks` or `10%`. No
    /// policies stands for all of them, and no sizes for 5, 20 and 50%.
    pub fn compare(&mut self, policies: &[&str], sizes: &[&str]) -> Result<Vec<RunResult>> {
        let policies = policies.iter().map(|text| Spec::parse(text)).collect::<Result<_>>()?;
        let sizes = sizes.iter().map(|text| Size::parse(text)).collect::<Result<Vec<_>>>()?;
        let policies = self.plan.runnable(policies, &SharedListener::new(self.warnings.clone()))?;
        let grid = self.options.grid(policies, self.study.capacities_or_usual(&sizes, &self.plan)?);
        // Drives that are fitted to these sizes must not bear on the next call.
        let (study, drives, arrangement) =
            (&mut self.study, self.plan.drives, self.plan.settings.arrangement);
        if self.plan.recorded.is_none() {
            (study.drives, study.settings.arrangement) = (drives, arrangement);
        }
        let cells = study.run(&grid)?;
        study.cautions(&cells).iter().for_each(|caution| self.warnings.warn(caution));
        Ok(cells.iter().map(|cell| study.result(cell)).collect())
    }

    /// Returns what a reader of the results so far should know, such as that events were lost or a disk saturated.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.0.lock().expect("no holder panics").clone()
    }
}
