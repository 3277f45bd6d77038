//! A comparison: one workload through a grid of policies and sizes.

mod drives;
mod figures;
mod grid;
mod memory;
mod records;
mod verdict;

pub use drives::Drives;
pub use figures::Gallery;
pub use grid::{Cell, Grid};
pub use memory::Needs;
pub use verdict::Metric;

use crate::base::quantity::{Size, usage};
use crate::disk::{Fit, Fitter, Model};
use crate::replay::Settings;
use crate::report::console;
use crate::workload::{Builder, Options, Source, Workload};
use anyhow::{Context, Result, ensure};
use forecache_formats::{Catalog, Event, Header};

/// How to replay, whatever the policy and the size.
#[derive(Clone)]
pub struct Plan {
    pub options: Options,
    pub settings: Settings,
    pub drives: Drives,
    /// Of the references.
    pub warmup: Option<Size>,
}

impl Plan {
    /// With the defaults of the command line.
    pub fn on(disk: &str) -> Result<Self> {
        let settings = Settings::new(Model::parse(disk)?);
        Ok(Self {
            options: Options { timed: settings.is_timed(), ..Options::default() },
            settings,
            drives: Drives::Given,
            warmup: None,
        })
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
}

impl Study {
    /// Several sources run together against one cache.
    pub fn load(sources: &[Source], plan: &Plan) -> Result<Self> {
        Self::load_watching(sources, plan, |_, _, _| {})
    }

    /// Shows `watch` every event too, since standard input can be read only once.
    pub fn load_watching(
        sources: &[Source],
        plan: &Plan,
        mut watch: impl FnMut(&[Event], &Catalog, &Header),
    ) -> Result<Self> {
        let mut builder = Builder::new(plan.options.clone(), sources.len() > 1);
        let mut fit = None;
        for source in sources {
            let mut fitter =
                (plan.settings.disk.needs_fit() && fit.is_none()).then(Fitter::default);
            let trace = source.read(|events, catalog, header| {
                fitter.iter_mut().for_each(|fitter| fitter.push(events, catalog));
                watch(events, catalog, header);
                builder.push(events, catalog, header).with_context(|| source.name())
            })?;
            if let Some(fitter) = fitter {
                let fitted = fitter.finish();
                fit = Some(
                    fitted
                        .with_context(|| format!("no disk can be fitted to {}", source.name()))?,
                );
            }
            builder.end_trace(source.name(), trace.header, trace.summary)?;
        }
        let workload = builder.finish()?;
        workload.hidden_wait().iter().for_each(|warning| console::warn(warning));
        Self::new(workload, plan, fit)
    }

    pub fn new(workload: Workload, plan: &Plan, fit: Option<Fit>) -> Result<Self> {
        let mut settings = plan.settings.clone();
        if let Some(fit) = &fit {
            settings.disk = settings.disk.fitted(fit)?;
            if fit.other_requests > 0 {
                console::warn(&format!(
                    "the disk was fitted to {} alone, the busiest of several",
                    fit.device
                ));
            }
        }
        let (references, block_size) = (workload.references, workload.world.block_size);
        let warmup = || {
            let warmup = plan.warmup.map_or(Ok(0), |size| size.blocks(block_size, references))?;
            ensure!(
                warmup < references,
                "--warmup takes all {references} references of {}",
                workload.name()
            );
            Ok(warmup)
        };
        Ok(Self { warmup: warmup().map_err(usage)?, workload, settings, drives: plan.drives, fit })
    }

    /// What the traces lack.
    pub fn warnings(&self) -> Vec<String> {
        let sources = self.workload.sources.iter();
        sources
            .flat_map(|(name, header, summary)| crate::workload::warnings(name, header, summary))
            .chain(self.workload.hidden_wait())
            .collect()
    }

    /// Sizes in blocks, each once.
    pub fn capacities(&self, sizes: &[Size]) -> Result<Vec<u64>> {
        let world = &self.workload.world;
        let mut capacities = Vec::new();
        for size in sizes {
            let blocks = size.blocks(world.block_size, world.footprint.blocks()).map_err(usage)?;
            if !capacities.contains(&blocks) {
                capacities.push(blocks);
            }
        }
        Ok(capacities)
    }
}
