//! A trace that has been loaded once and can be replayed any number of times.

use super::observed::Observations;
use super::recorded;
use super::{Cell, DriveCount, MemoryEstimate, Metric, Plan, RunResult};
use super::{OptionValues, UNLIMITED_CACHE, UserOverrides};
use crate::base::quantity::Size;
use crate::base::{Result, SharedListener, require};
use crate::device::{DiskFit, DiskFitter, FitResult};
use crate::policy::{Knowledge, Spec};
use crate::replay::{self, InitialCache, Outcome, Run, Settings};
use crate::stats::StatsCollector;
use crate::workload::{self, Replay, Source, Workload, WorkloadBuilder};
use forecache_formats::{Header, Layer};
use rayon::prelude::*;

/// A workload, with the settings under which it is replayed.
pub struct Study {
    pub workload: Workload,
    pub settings: Settings,
    pub drives: DriveCount,
    /// The number of initial references that are excluded from the results.
    pub warmup: u64,
    /// Set if the disk model was fitted to the trace.
    pub fit: Option<DiskFit>,
    /// How many runs fit in memory at the same time. A grid works this out for itself.
    jobs: usize,
    pub(super) listener: SharedListener,
    /// Set if the trace may be replayed on the machine that it was recorded on.
    pub(super) observations: Option<Observations>,
}

impl Study {
    pub fn new(workload: Workload, plan: &Plan, fit: Option<DiskFit>) -> Result<Self> {
        let mut settings = plan.settings.clone();
        if let Some(fit) = &fit {
            settings.disk = settings.disk.fitted(fit)?;
        }

        let name = workload.name();
        let total = workload.references;
        let warmup =
            plan.warmup.map_or(Ok(0), |size| size.blocks(workload.metadata.block_size, total))?;
        let leaves_some = warmup == 0 || warmup < total;
        require!(leaves_some, Setting, "--warmup covers all {total} references of {name}");

        let drives = plan.drives;
        let listener = SharedListener::default();
        Ok(Self { workload, settings, drives, warmup, fit, jobs: 1, listener, observations: None })
    }

    /// Reads the traces. Several sources are replayed concurrently against one cache.
    pub fn load(sources: &[Source], plan: &Plan) -> Result<Self> {
        Self::load_with_stats(sources, plan, None)
    }

    /// Also passes every event to `collector`, because standard input can be read only once.
    pub fn load_with_stats(
        sources: &[Source],
        plan: &Plan,
        mut collector: Option<&mut StatsCollector>,
    ) -> Result<Self> {
        let mut builder = WorkloadBuilder::new(plan.options.clone(), sources.len() > 1);
        let mut fit = None;
        let mut observations = None::<Observations>;
        let is_unaltered = matches!(sources, [source] if source.filter.is_empty())
            && plan.options.think.is_none()
            && plan.options.block_size == OptionValues::default().block_size;

        for source in sources {
            let name = source.name();
            let mut fitter =
                (plan.settings.disk.needs_fit() && fit.is_none()).then(DiskFitter::default);
            let trace = source.read(|events, catalog, header| {
                let can_verify = is_unaltered && header.source == "collector";
                let is_observed = plan.options.timed
                    && sources.len() == 1
                    && (can_verify || plan.recorded.is_some());

                fitter.iter_mut().for_each(|fitter| fitter.push(events, catalog));
                if is_observed {
                    observations.get_or_insert_default().push(events, catalog, header);
                }
                collector.iter_mut().for_each(|stats| stats.push(events, catalog, header));
                builder.push(events, catalog, header).map_err(|error| error.context(&name))
            })?;
            if let Some(fitter) = fitter {
                let context = format!("no disk model can be fitted to {name}");
                fit = Some(fitter.finish().map_err(|error| error.context(context))?);
            }
            builder.end_trace(name, trace.header, trace.summary)?;
        }
        let workload = builder.finish()?;
        observations.iter_mut().for_each(Observations::finish);

        let listener = sources.first().map(|source| source.listener.clone()).unwrap_or_default();
        for warning in workload.hidden_wait_warning().iter().chain(&workload.block_size_warning()) {
            listener.warn(warning);
        }
        if let Some(DiskFit { result: FitResult { device, .. }, other_requests: 1.., .. }) = &fit {
            listener
                .warn(&format!("the disk model was fitted only to {device}, the busiest device"));
        }

        let mut study = Self { listener, observations, ..Self::new(workload, plan, fit)? };
        if let Some(overrides) = plan.recorded {
            recorded::apply_recorded_settings(&mut study, overrides)?;
        } else if plan.settings.initial == InitialCache::Recorded {
            require!(
                study.workload.has("cached_pages"),
                Workload,
                "{} does not say which pages were cached; give --initial cold or warm",
                study.workload.name()
            );
        }
        Ok(study)
    }

    /// Loads a trace's syscall layer, to be replayed on the machine that it was recorded on.
    pub fn as_recorded(source: &Source) -> Result<Self> {
        let mut plan = Plan::on("hdd")?;
        plan.options.layer = Some(Layer::Syscall);
        plan.options.mark_hidden_waits = true;
        plan.options.preload = true;
        plan.recorded = Some(UserOverrides::default());

        let mut study = Self::load(std::slice::from_ref(source), &plan)?;
        let linux = Spec::known("linux");
        study.jobs = MemoryEstimate::of(&study, &[(UNLIMITED_CACHE, &linux)]).jobs(None, None)?;
        study.prepare(&[linux])?;
        Ok(study)
    }

    /// Returns the header of the first trace.
    pub fn header(&self) -> &Header {
        &self.workload.sources[0].1
    }

    /// Parses a value that the collector stored in the trace's header.
    pub(super) fn recorded_option<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.header().options.get(name)?.parse().ok()
    }

    /// Returns the memory that the recorded processes could use as page cache, in blocks.
    pub(super) fn recorded_memory(&self) -> Option<u64> {
        let bytes: u64 = self.recorded_option("memory_available_bytes")?;
        Some((bytes / self.workload.metadata.block_size.0).max(1))
    }

    /// Whether the trace has the block requests that its system calls caused.
    pub(super) fn has_both_layers(&self) -> bool {
        let Header { source, options, unavailable, .. } = self.header();
        source == "collector"
            && options.get("layers").is_none_or(|layers| layers.contains(Layer::Block.name()))
            && !unavailable.contains_key("block requests")
    }

    /// Converts cache sizes to blocks, and removes duplicates.
    pub fn capacities(&self, sizes: &[Size]) -> Result<Vec<u64>> {
        let metadata = &self.workload.metadata;
        let blocks = |size: &Size| size.blocks(metadata.block_size, metadata.footprint.blocks());
        let distinct: indexmap::IndexSet<u64> = sizes.iter().map(blocks).collect::<Result<_>>()?;
        Ok(distinct.into_iter().collect())
    }

    /// With no sizes, returns the recorded machine's memory, or 5%, 20% and 50% of the footprint.
    pub fn capacities_or_default(&self, sizes: &[Size], plan: &Plan) -> Result<Vec<u64>> {
        match (sizes, plan.recorded) {
            ([], Some(_)) => Ok(vec![self.recorded_memory().unwrap_or(UNLIMITED_CACHE)]),
            ([], None) => self.capacities(&[5.0, 20.0, 50.0].map(Size::Percent)),
            _ => self.capacities(sizes),
        }
    }

    /// Checks that these policies can run on the workload, and adds the data that they need to it.
    pub fn prepare(&mut self, policies: &[Spec]) -> Result<()> {
        if policies.iter().any(|policy| policy.knowledge() == Knowledge::Hinted) {
            self.settings.hints.check(&self.workload)?;
        }

        // Oracles go first: their next-use data must be in the step stream before it is split by thread.
        let mut policies: Vec<&Spec> = policies.iter().collect();
        policies.sort_by_key(|policy| policy.knowledge() != Knowledge::Oracle);
        for policy in policies {
            replay::prepare(&mut self.workload, &self.settings, policy)?;
        }
        Ok(())
    }

    /// Replays the workload once. `capacity` is the cache size in blocks.
    pub fn simulate(
        &self,
        policy: &Spec,
        capacity: u64,
        progress: &(dyn Fn(u64) -> Result<()> + Sync),
    ) -> Result<Outcome> {
        self.listener.check_interrupted()?;
        let progress = &|done| self.listener.check_interrupted().and_then(|()| progress(done));
        let run =
            Run { warmup: self.warmup, progress, ..Run::new(&self.settings, policy, capacity) };
        replay::simulate(&self.workload, &run)
    }

    /// Runs each policy at one cache size. The policies must be valid, as literals in the source are.
    pub fn outcomes<const N: usize>(
        &mut self,
        policies: [&str; N],
        capacity: u64,
    ) -> Result<[Outcome; N]> {
        let policies = policies.map(Spec::known);
        let runs = policies.each_ref().map(|policy| (capacity, policy));
        self.jobs = MemoryEstimate::of(self, &runs).jobs(None, None)?;
        self.prepare(&policies)?;

        let simulate = |policy: &Spec| self.simulate(policy, capacity, &|_| Ok(()));
        let mut outcomes = self.in_parallel(&policies, simulate)?.into_iter();
        Ok(std::array::from_fn(|_| outcomes.next().unwrap_or_default()))
    }

    /// Calls `run` for each input, with as many in parallel as fit in memory.
    pub(super) fn in_parallel<T: Sync, R: Send>(
        &self,
        inputs: &[T],
        run: impl Fn(&T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let run = |input| self.listener.check_interrupted().and_then(|()| run(input));
        let run_batch = |batch| <[T]>::par_iter(batch).map(run).collect::<Vec<_>>();
        inputs.chunks(self.jobs).flat_map(run_batch).collect()
    }

    /// Returns the metric by which this study's runs are ranked.
    pub fn metric(&self) -> Metric {
        match self.workload.replay {
            _ if !self.settings.is_timed() => Metric::Misses,
            Replay::Closed => Metric::Elapsed,
            Replay::Open => Metric::MeanResponse,
        }
    }

    pub fn result(&self, cell: &Cell) -> RunResult {
        RunResult::new(self, cell)
    }

    /// Returns warnings about the traces themselves, such as lost events.
    pub fn trace_warnings(&self) -> Vec<String> {
        let sources = self.workload.sources.iter();
        sources
            .flat_map(|(name, header, summary)| workload::warnings(name, header, summary))
            .chain(self.workload.hidden_wait_warning())
            .chain(self.workload.block_size_warning())
            .collect()
    }

    /// Returns warnings about anything that could make the results of these runs misleading.
    pub fn run_warnings(&self, cells: &[Cell]) -> Vec<String> {
        let name = self.workload.name();
        let disk = &self.settings.disk.text;
        let timings = || cells.iter().filter_map(|cell| cell.outcome.timing.as_ref());
        let mut warnings = Vec::from_iter(super::drives::added_drives_warning(self));

        if let saturated @ 1.. = timings().filter(|timing| timing.saturated).count() {
            warnings.push(format!(
                "{name}: {disk} is saturated in {saturated} of {} runs, so their response times measure the \
                 backlog; add --disks, choose a faster --disk, lower --load, or use --replay closed",
                cells.len()
            ));
        }
        if timings().any(|timing| timing.wrapped) {
            warnings.push(format!(
                "{name} has offsets past the end of {disk}, which were wrapped around; add --disks"
            ));
        }
        if let Some(missing) = self.fit.as_ref().and_then(|fit| fit.borrowed) {
            let mut traffic = cells.iter().map(|cell| cell.outcome.traffic);
            if traffic.any(|all| if missing == "read" { all.reads > 0 } else { all.writes > 0 }) {
                warnings.push(format!(
                    "{name} has no {missing} to fit the disk model to, so reads and writes cost the same"
                ));
            }
        }
        for rule in self.settings.rules.unmatched(&self.workload.metadata) {
            warnings.push(format!("rule {rule} of --rules matches no process or file of {name}"));
        }
        warnings
    }
}
