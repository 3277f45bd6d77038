//! A comparison: one workload through a grid of policies and sizes.

mod advice;
pub mod choices;
mod curves;
mod drives;
mod grid;
mod memory;
mod metric;
mod observed;
mod prediction;
mod recorded;
mod results;
mod verification;

pub use advice::{Finding, Findings, ReadAheadTrial, TimeSpent, advise, quoted};
pub use curves::MissCurve;
pub use drives::Drives;
pub use grid::{Cell, Grid};
pub use memory::Needs;
pub use metric::Metric;
pub use prediction::{
    Changes, Happened, Measures, Prediction, PredictionRow, Replayed, SERVER_NOTE,
};
pub use recorded::{AMPLE, Machine, Named};
pub use results::{FitResult, ProcessResult, RunResult, RunSettings, TimelinePoint};
pub use verification::{ModelError, Verification};

use crate::base::quantity::Size;
use crate::base::{Result, SharedListener, require};
use crate::disk::{Fit, Fitter, Model};
use crate::policy::Spec;
use crate::replay::{Initial, Settings};
use crate::workload::{Source, Workload, WorkloadBuilder, WorkloadOptions};
use forecache_formats::{Catalog, Event, Header};
use recorded::Witness;

/// How to replay, whatever the policy and the size.
#[derive(Clone)]
pub struct Plan {
    pub options: WorkloadOptions,
    pub settings: Settings,
    pub drives: Drives,
    /// Of the references.
    pub warmup: Option<Size>,
    /// Set if the runs are to be on the recorded machine.
    pub recorded: Option<Named>,
}

impl Plan {
    /// With the defaults of the command line.
    pub fn on(disk: &str) -> Result<Self> {
        let settings = Settings::new(Model::parse(disk)?);
        Ok(Self {
            options: WorkloadOptions { timed: settings.is_timed(), ..WorkloadOptions::default() },
            settings,
            drives: Drives::Given,
            warmup: None,
            recorded: None,
        })
    }

    /// Each of the policies once, if all can run. With none given, every one that can.
    pub fn runnable(&self, given: Vec<Spec>, listener: &SharedListener) -> Result<Vec<Spec>> {
        let (is_bare, mut policies) = (given.is_empty(), Vec::<Spec>::new());
        for policy in if is_bare { Spec::all() } else { given } {
            if policies.iter().all(|known| known.text != policy.text) {
                policies.push(policy);
            }
        }
        let refused =
            policies.extract_if(.., |policy| policy.needs_clock && !self.settings.is_timed());
        let refused = Vec::from_iter(refused.map(|policy| policy.text)).join(", ");
        if !refused.is_empty() {
            let complaint = format!("these need a clock, and cannot run on --disk none: {refused}");
            require!(is_bare, Setting, "{complaint}");
            listener.warn(&complaint);
        }
        let uses_table = policies.iter().any(|policy| policy.uses("adaptive"));
        require!(
            self.settings.table.is_none() || uses_table,
            Setting,
            "--load-table is for the adaptive policy"
        );
        Ok(policies)
    }
}

/// A workload, ready to be replayed by a plan.
pub struct Study {
    pub workload: Workload,
    pub settings: Settings,
    pub drives: Drives,
    /// In references.
    pub warmup: u64,
    /// If the disk was fitted to the trace.
    pub fit: Option<Fit>,
    /// How many runs fit in memory at once, outside a grid.
    jobs: usize,
    listener: SharedListener,
    witness: Option<Witness>,
}

type Watcher<'a> = &'a mut dyn FnMut(&[Event], &Catalog, &Header);

impl Study {
    /// Several sources run together against one cache.
    pub fn load(sources: &[Source], plan: &Plan) -> Result<Self> {
        Self::read(sources, plan, None)
    }

    /// Shows `watch` every event too, since standard input can be read only once.
    pub fn load_watching(
        sources: &[Source],
        plan: &Plan,
        mut watch: impl FnMut(&[Event], &Catalog, &Header),
    ) -> Result<Self> {
        Self::read(sources, plan, Some(&mut watch))
    }

    fn read(sources: &[Source], plan: &Plan, mut watch: Option<Watcher>) -> Result<Self> {
        let mut builder = WorkloadBuilder::new(plan.options.clone(), sources.len() > 1);
        let (mut fit, mut witness) = (None, None::<Witness>);
        let is_whole = matches!(sources, [source] if source.filter.is_empty())
            && plan.options.think.is_none()
            && plan.options.block_size == WorkloadOptions::default().block_size;
        for source in sources {
            let mut fitter =
                (plan.settings.disk.needs_fit() && fit.is_none()).then(Fitter::default);
            let trace = source.read(|events, catalog, header| {
                let can_verify = is_whole && header.source == "collector";
                let is_witnessed = plan.options.timed
                    && sources.len() == 1
                    && (can_verify || plan.recorded.is_some());

                fitter.iter_mut().for_each(|fitter| fitter.push(events, catalog));
                if is_witnessed {
                    witness.get_or_insert_default().watch(events, catalog, header);
                }
                watch.iter_mut().for_each(|watch| watch(events, catalog, header));
                builder.push(events, catalog, header).map_err(|error| error.context(source.name()))
            })?;
            if let Some(fitter) = fitter {
                let fitted = fitter.finish();
                fit = Some(fitted.map_err(|error| {
                    error.context(format!("no disk can be fitted to {}", source.name()))
                })?);
            }
            builder.end_trace(source.name(), trace.header, trace.summary)?;
        }
        let workload = builder.finish()?;
        let listener = sources.first().map(|source| source.listener.clone()).unwrap_or_default();
        workload
            .hidden_wait_warning()
            .iter()
            .chain(&workload.block_size_warning())
            .for_each(|warning| listener.warn(warning));
        if let Some(Fit { device, other_requests: 1.., .. }) = &fit {
            listener
                .warn(&format!("the disk was fitted to {device} alone, the busiest of several"));
        }
        witness.iter_mut().for_each(|witness| witness.observed.finish());
        let mut study = Self { listener, witness, ..Self::new(workload, plan, fit)? };
        match plan.recorded {
            Some(named) => study.adopt_recorded(named)?,
            None => {
                require!(
                    plan.settings.initial != Initial::Recorded
                        || study.workload.has("cached_pages"),
                    Workload,
                    "{} does not say which pages were cached; give --initial cold or warm",
                    study.workload.name()
                );
            }
        }
        Ok(study)
    }

    pub fn new(workload: Workload, plan: &Plan, fit: Option<Fit>) -> Result<Self> {
        let mut settings = plan.settings.clone();
        if let Some(fit) = &fit {
            settings.disk = settings.disk.fitted(fit)?;
        }
        let (references, block_size) = (workload.references, workload.metadata.block_size);
        let warmup = plan.warmup.map_or(Ok(0), |size| size.blocks(block_size, references))?;
        require!(
            warmup == 0 || warmup < references,
            Setting,
            "--warmup takes all {references} references of {}",
            workload.name()
        );
        Ok(Self {
            warmup,
            workload,
            settings,
            drives: plan.drives,
            fit,
            jobs: 1,
            listener: SharedListener::default(),
            witness: None,
        })
    }

    /// What the traces lack.
    pub fn warnings(&self) -> Vec<String> {
        let sources = self.workload.sources.iter();
        sources
            .flat_map(|(name, header, summary)| crate::workload::warnings(name, header, summary))
            .chain(self.workload.hidden_wait_warning())
            .chain(self.workload.block_size_warning())
            .collect()
    }

    /// With no sizes, a few that fit the footprint, or the recorded machine's memory.
    pub fn capacities_or_usual(&self, sizes: &[Size], plan: &Plan) -> Result<Vec<u64>> {
        match sizes {
            [] if plan.recorded.is_some() => Ok(vec![self.recorded_memory().unwrap_or(AMPLE)]),
            [] => self.capacities(&[5.0, 20.0, 50.0].map(Size::Percent)),
            _ => self.capacities(sizes),
        }
    }

    /// Sizes in blocks, each once.
    pub fn capacities(&self, sizes: &[Size]) -> Result<Vec<u64>> {
        let world = &self.workload.metadata;
        let mut capacities = Vec::new();
        for size in sizes {
            let blocks = size.blocks(world.block_size, world.footprint.blocks())?;
            if !capacities.contains(&blocks) {
                capacities.push(blocks);
            }
        }
        Ok(capacities)
    }
}
