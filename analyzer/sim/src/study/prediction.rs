//! Replays the recorded machine as it was, and with only the named things changed.

use super::recorded::Machine;
use super::{AMPLE, Named, Needs, Plan, Study};
use crate::base::quantity::Size;
use crate::base::{Result, require};
use crate::disk::Model;
use crate::policy::Spec;
use crate::replay::{self, Doubts, Initial, Outcome, Run, Settings};
use crate::workload::Source;
use forecache_formats::preload::WORKERS;
use forecache_formats::{Bytes, Layer};
use serde::Serialize;

/// What is to be different.
#[derive(Clone, Default)]
pub struct Changes {
    pub disk: Option<Model>,
    pub cache_size: Option<Size>,
    pub read_ahead: Option<Bytes>,
    pub initial: Option<Initial>,
    pub cpus: Option<usize>,
    pub preload: bool,
}

/// What was read and how long it all took.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Measures {
    pub disk_reads: u64,
    pub disk_read_bytes: Bytes,
    pub elapsed_s: f64,
    /// The part of the reads that was of file data.
    pub file_reads: u64,
    pub file_read_bytes: Bytes,
}

/// A replay, with the range that the trace's open waits leave for its elapsed time.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Replayed {
    #[serde(flatten)]
    pub measures: Measures,
    /// Summed over the threads.
    pub io_wait_s: f64,
    pub low_s: f64,
    pub high_s: f64,
}

/// What really happened. A trace without block requests does not say what was read.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Happened {
    pub disk_reads: Option<u64>,
    pub disk_read_bytes: Option<Bytes>,
    pub elapsed_s: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Prediction {
    pub trace: String,
    pub observed: Happened,
    pub baseline: Replayed,
    pub predicted: Replayed,
    /// Whether clients that were not recorded set the pace, so that only the wait can change.
    pub server: bool,
    pub notes: Vec<String>,
}

/// The observed run, the baseline or the prediction, as a line of one table.
#[derive(Clone, Debug, Serialize)]
pub struct PredictionRow {
    run: &'static str,
    elapsed_s: f64,
    low_s: Option<f64>,
    high_s: Option<f64>,
    io_wait_s: Option<f64>,
    disk_reads: Option<u64>,
    disk_read_bytes: Option<Bytes>,
}

impl Prediction {
    pub fn rows(&self) -> [PredictionRow; 3] {
        let row = |run, of: Replayed| PredictionRow {
            run,
            elapsed_s: of.measures.elapsed_s,
            low_s: Some(of.low_s),
            high_s: Some(of.high_s),
            io_wait_s: Some(of.io_wait_s),
            disk_reads: Some(of.measures.disk_reads),
            disk_read_bytes: Some(of.measures.disk_read_bytes),
        };
        let Happened { disk_reads, disk_read_bytes, elapsed_s } = self.observed;
        let observed = PredictionRow {
            run: "observed",
            elapsed_s,
            low_s: None,
            high_s: None,
            io_wait_s: None,
            disk_reads,
            disk_read_bytes,
        };
        [observed, row("baseline", self.baseline), row("predicted", self.predicted)]
    }
}

impl Measures {
    pub(super) fn of(outcome: &Outcome) -> Self {
        let traffic = outcome.traffic;
        Self {
            disk_reads: traffic.reads,
            disk_read_bytes: traffic.read_bytes,
            elapsed_s: outcome.elapsed(),
            file_reads: traffic.reads - traffic.metadata_reads,
            file_read_bytes: traffic.read_bytes - traffic.metadata_read_bytes,
        }
    }
}

pub const SERVER_NOTE: &str = "Clients that were not recorded set the pace, so the elapsed time is the recording's length. Go by the wait for storage.";

impl Study {
    /// Loads a trace's syscall layer, to be replayed on the machine that it was recorded on.
    pub fn as_recorded(source: &Source) -> Result<Self> {
        let mut plan = Plan::on("hdd")?;
        (plan.options.layer, plan.options.mark_hidden_waits, plan.options.preload) =
            (Some(Layer::Syscall), true, true);
        plan.recorded = Some(Named::default());
        let mut study = Self::load(std::slice::from_ref(source), &plan)?;
        let linux = Spec::known("linux");
        study.jobs = Needs::of(&study, &[(AMPLE, &linux)]).jobs(None, None)?;
        study.prepare(&[linux])?;
        Ok(study)
    }

    /// Whether the trace has the block requests that its calls led to.
    pub(super) fn has_both_layers(&self) -> bool {
        let header = &self.workload.sources[0].1;
        header.source == "collector"
            && header
                .options
                .get("layers")
                .is_none_or(|layers| layers.contains(Layer::Block.name()))
            && !header.unavailable.contains_key("block requests")
    }

    /// The study must have been loaded [as recorded](Self::as_recorded).
    pub fn replay_with_range(
        &self,
        settings: &Settings,
        policy: &Spec,
        capacity: u64,
    ) -> Result<Replayed> {
        let replay = |&doubts: &Doubts| {
            replay::simulate(
                &self.workload,
                &Run::new(&Settings { doubts, ..settings.clone() }, policy, capacity),
            )
        };
        let outcomes = self.in_waves(&[Doubts::Likely, Doubts::Kept, Doubts::Followed], replay)?;
        let times = || outcomes.iter().map(Outcome::elapsed);
        let mut replayed = Replayed {
            measures: Measures::of(&outcomes[0]),
            io_wait_s: outcomes[0].io_wait(),
            low_s: times().fold(f64::INFINITY, f64::min),
            high_s: times().fold(0.0, f64::max),
        };
        if let Some(observed) = self.observed().filter(|_| self.workload.waits.is_server) {
            let length = observed.elapsed().as_secs();
            (replayed.measures.elapsed_s, replayed.low_s, replayed.high_s) =
                (length, length, length);
        }
        Ok(replayed)
    }

    pub fn predict(&self, changes: &Changes) -> Result<Prediction> {
        let machine = self.recorded_machine()?;
        require!(
            changes.disk.as_ref().is_none_or(|disk| disk.device.is_some()),
            Setting,
            "a prediction is about time, so it needs a --disk other than none"
        );
        let (settings, capacity) = self.changed(&machine, changes)?;
        let policy = Spec::parse(
            &changes.read_ahead.map_or("linux".into(), |size| format!("linux:max={}", size.0)),
        )?;
        let baseline =
            self.replay_with_range(&machine.settings, &Spec::known("linux"), machine.capacity)?;
        let mut predicted = self.replay_with_range(&settings, &policy, capacity)?;
        let deeper = settings.disk.at_best_with(WORKERS).filter(|_| changes.preload);
        if let Some(disk) = deeper.clone() {
            let at_best =
                self.replay_with_range(&Settings { disk, ..settings.clone() }, &policy, capacity)?;
            predicted.low_s = predicted.low_s.min(at_best.low_s);
        }

        let observed = self.observed().expect("a recorded machine has been watched");
        let reads = Some(observed.all_reads()).filter(|_| self.has_both_layers());
        let (is_server, waits) = (self.workload.waits.is_server, &self.workload.waits);
        let estimates = settings.initial == Initial::Cold && waits.cached_metadata.contains(&true);
        let size = |replayed: &Replayed| {
            replayed.measures.disk_read_bytes.0 as f64 / replayed.measures.disk_reads as f64
        };
        let growth = size(&predicted) / size(&baseline);
        let extrapolates = changes.disk.is_none() && (growth >= 1.5 || growth <= 1.0 / 1.5);
        let notes = [
            extrapolates.then_some("The reads are of other sizes than those that the disk was fitted to. A --disk that was measured with both is safer."),
            deeper.map(|_| "The disk was never seen with as many requests at once as the preloader makes. The range reaches down to one that serves them all."),
            is_server.then_some(SERVER_NOTE),
            estimates.then_some("Inodes and directories were cached in the recording, so their reads are estimated from the files that it names."),
        ];
        Ok(Prediction {
            trace: self.workload.name(),
            observed: Happened {
                disk_reads: reads.map(|reads| reads.count),
                disk_read_bytes: reads.map(|reads| reads.bytes),
                elapsed_s: observed.elapsed().as_secs(),
            },
            baseline,
            predicted,
            server: is_server,
            notes: notes
                .into_iter()
                .flatten()
                .map(String::from)
                .chain(machine.assumptions)
                .collect(),
        })
    }

    fn changed(&self, machine: &Machine, changes: &Changes) -> Result<(Settings, u64)> {
        let mut settings = machine.starting(changes.initial.unwrap_or(Initial::Recorded), self);
        (settings.cpus, settings.preload) = (changes.cpus.or(settings.cpus), changes.preload);
        match (&changes.disk, &machine.fit) {
            (Some(disk), Some(fit)) if disk.needs_fit() => settings.disk = disk.fitted(fit)?,
            (Some(disk), _) => {
                require!(
                    !disk.needs_fit(),
                    Workload,
                    "{} has too few block requests to fit a disk to",
                    self.workload.name()
                );
                settings.disk = disk.clone();
            }
            (None, _) => {}
        }
        settings.costs = settings.costs.on(&settings.disk);
        Ok((
            settings,
            self.capacities(changes.cache_size.as_slice())?.pop().unwrap_or(machine.capacity),
        ))
    }
}
