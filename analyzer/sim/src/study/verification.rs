//! Holds the simulator against the kernel, on a recording that has both layers.

use super::observed::Observed;
use crate::base::quantity::{show_bytes, show_seconds};
use crate::base::{Result, require};
use crate::disk::{Fit, Fitter, Model};
use crate::policy::Spec;
use crate::replay::{Outcome, Settings};
use crate::study::{Plan, Study};
use crate::workload::{Options, Replay, Source};
use forecache_formats::{Bytes, Catalog, Event, Header, Layer, Nanos};
use serde::Serialize;
use std::sync::Arc;

/// Gathers, while a trace is read, what a verification needs.
#[derive(Default)]
struct Witness {
    observed: Observed,
    fitter: Fitter,
}

impl Witness {
    fn watch(&mut self, events: &[Event], catalog: &Catalog, header: &Header) {
        if header.source == "collector" {
            self.fitter.push(events, catalog);
            events.iter().for_each(|event| self.observed.push(event, catalog));
        }
    }
}

/// The recorded machine as the simulator sees it, and how well that matches.
pub struct Verification {
    pub settings: Settings,
    /// In blocks.
    pub capacity: u64,
    pub fit: Fit,
    pub predicted: Outcome,
    observed: Observed,
    /// Files on devices from which nothing was read.
    warm_files: usize,
    memory_is_known: bool,
}

/// What was read and how long it all took, as predicted or as observed.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Measures {
    pub disk_reads: u64,
    pub disk_read_bytes: Bytes,
    pub elapsed_s: f64,
    pub file_reads: u64,
    pub file_read_bytes: Bytes,
}

/// Predicted over observed, less one.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ModelError {
    pub file_read_bytes: f64,
    pub elapsed_s: f64,
}

/// Loads a study, and verifies the simulator on it where that is possible as it stands.
pub fn load(sources: &[Source], plan: &Plan) -> Result<(Study, Option<Verification>)> {
    load_watching(sources, plan, |_, _, _| {})
}

pub fn load_watching(
    sources: &[Source],
    plan: &Plan,
    mut watch: impl FnMut(&[Event], &Catalog, &Header),
) -> Result<(Study, Option<Verification>)> {
    let Options { block_size, layer, replay, think, timed, .. } = plan.options;
    let as_recorded = block_size == Options::default().block_size && think.is_none() && timed;
    let whole = matches!(sources, [source] if source.filter.is_empty());
    let possible =
        as_recorded && whole && layer != Some(Layer::Block) && replay != Some(Replay::Open);
    let mut witness = possible.then(Witness::default);
    let mut study = Study::load_watching(sources, plan, |events, catalog, header| {
        witness.iter_mut().for_each(|witness| witness.watch(events, catalog, header));
        watch(events, catalog, header);
    })?;
    let verification =
        witness.and_then(|witness| Verification::new(&mut study, witness, None).ok());
    Ok((study, verification))
}

/// Like [`load`], but says why it is not possible. `cache` replaces the recorded memory.
pub fn verify(
    source: &Source,
    cache: Option<crate::base::quantity::Size>,
) -> Result<(Study, Result<Verification>)> {
    let mut plan = Plan::on("hdd")?;
    plan.options.layer = Some(Layer::Syscall);
    let mut witness = Witness::default();
    let watch = |events: &[Event], catalog: &Catalog, header: &Header| {
        witness.watch(events, catalog, header)
    };
    let mut study = Study::load_watching(std::slice::from_ref(source), &plan, watch)?;
    let capacity = study.capacities(cache.as_slice())?.pop();
    let verification = Verification::new(&mut study, witness, capacity);
    Ok((
        study,
        verification.map_err(|error| error.within(format!("{} cannot be verified", source.name()))),
    ))
}

/// The memory that the recorded processes could use for files, in blocks.
pub fn recorded_memory(study: &Study) -> Option<u64> {
    let options = &study.workload.sources[0].1.options;
    let bytes: u64 = options.get("memory_available_bytes")?.parse().ok()?;
    Some((bytes / study.workload.world.block_size.0).max(1))
}

/// So large that nothing is ever evicted.
pub const AMPLE: u64 = 1 << 31;

impl Verification {
    fn new(study: &mut Study, witness: Witness, capacity: Option<u64>) -> Result<Self> {
        let Witness { mut observed, fitter } = witness;
        observed.finish();
        let (world, header) = (study.workload.world.clone(), &study.workload.sources[0].1);
        require!(
            header.source == "collector",
            Workload,
            "only a recording of `collector record` has both layers"
        );
        require!(study.workload.layer == Layer::Syscall, Workload, "it has no syscall layer");
        require!(
            observed.file_reads.count > 0,
            Workload,
            "no file was read from a disk; record both layers from a cold cache"
        );
        let fit = fitter.finish()?;

        // Without a file on any device that was read, the devices go by other names, as under LVM.
        let was_read = |space: &crate::workload::Space| {
            space.device.as_ref().is_some_and(|name| observed.devices.contains(name))
        };
        let recognised = world.spaces.iter().any(|(_, space)| was_read(space));
        let warm: Vec<bool> =
            world.spaces.iter().map(|(_, space)| recognised && !was_read(space)).collect();
        let warm_files = warm.iter().filter(|&&warm| warm).count();
        let mut settings = Settings::new(Model::parse("measured")?.fitted(&fit)?);
        (settings.costs, settings.warm) = (observed.costs(), Some(Arc::new(warm.into())));
        (settings.arrangement.separate_volumes, settings.seed) = (true, study.settings.seed);

        let (memory, linux) = (capacity.or_else(|| recorded_memory(study)), Spec::known("linux"));
        let capacity = memory.unwrap_or(AMPLE);
        crate::replay::prepare(&mut study.workload, &settings, &linux)?;
        let predicted = crate::replay::simulate(
            &study.workload,
            &crate::replay::Run::new(&settings, &linux, capacity),
        )?;
        Ok(Self {
            settings,
            capacity,
            fit,
            predicted,
            observed,
            warm_files,
            memory_is_known: memory.is_some(),
        })
    }

    fn elapsed(&self) -> Nanos {
        self.predicted.timing.as_ref().map(|timing| timing.elapsed).unwrap_or_default()
    }

    pub fn predicted(&self) -> Measures {
        let traffic = self.predicted.traffic;
        Measures {
            disk_reads: traffic.reads,
            disk_read_bytes: traffic.read_bytes,
            elapsed_s: self.elapsed().as_secs(),
            file_reads: traffic.reads,
            file_read_bytes: traffic.read_bytes,
        }
    }

    pub fn observed(&self) -> Measures {
        let Observed { file_reads: files, metadata_reads: metadata, .. } = self.observed;
        Measures {
            disk_reads: files.count + metadata.count,
            disk_read_bytes: files.bytes + metadata.bytes,
            elapsed_s: self.observed.elapsed().as_secs(),
            file_reads: files.count,
            file_read_bytes: files.bytes,
        }
    }

    fn byte_error(&self) -> f64 {
        self.predicted.traffic.read_bytes.0 as f64 / self.observed.file_reads.bytes.0.max(1) as f64
            - 1.0
    }

    pub fn elapsed_error(&self) -> f64 {
        self.elapsed().0 as f64 / self.observed.elapsed().0.max(1) as f64 - 1.0
    }

    pub fn errors(&self) -> ModelError {
        ModelError { file_read_bytes: self.byte_error(), elapsed_s: self.elapsed_error() }
    }

    pub fn sentence(&self) -> String {
        let (bytes, elapsed) = (self.byte_error() * 100.0, self.elapsed_error() * 100.0);
        format!(
            "Replayed as recorded, the simulator is off by {bytes:+.0}% in file bytes read and {elapsed:+.0}% in elapsed time."
        )
    }

    /// What the model leaves out or had to assume.
    pub fn explanations(&self, study: &Study) -> Vec<String> {
        let (world, metadata) = (&study.workload.world, self.observed.metadata_reads);
        let costs = self.settings.costs;
        let notes = [
            (metadata.count > 0).then(|| {
                let size = show_bytes(metadata.bytes);
                format!("{} reads ({size}) were of metadata or lay in no recorded file, and are not modelled. Their time stays as recorded.", metadata.count)
            }),
            (self.warm_files > 0).then(|| {
                format!("{} files lie on devices from which nothing was recorded as read, and are taken to have been cached.", self.warm_files)
            }),
            (self.byte_error() > 0.1).then(|| "Less was read than predicted: the cache was probably warm, or the files have holes.".into()),
            (self.byte_error() < -0.1).then(|| "More was read than predicted: memory was tighter than assumed, or other processes used the device.".into()),
            (!world.layout.has_extents).then(|| "The trace has no extents, so files were placed at random.".into()),
            Some(match self.memory_is_known {
                true => format!("The cache was taken to be {}.", show_bytes(Bytes(world.block_size.0 * self.capacity))),
                false => "The trace does not say how much memory there was, so it was taken to be ample.".into(),
            }),
            Some(self.fit.sentence()),
            Some(format!(
                "From the recorded calls, a read costs {} of processor time and {} for each page; a fetch costs {} and {} for each page.",
                show_seconds(costs.call[0].as_secs()),
                show_seconds(costs.block[0].as_secs()),
                show_seconds(costs.driver.as_secs()),
show_seconds(costs.fetch.as_secs()),
            )),
        ];
        notes.into_iter().flatten().collect()
    }
}
