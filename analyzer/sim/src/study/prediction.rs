//! Replays a recording twice: on the recorded machine as it was, and with the user's changes.

use super::{OptionValues, RecordedMachine, Study};
use crate::base::{Result, require};
use crate::device::DiskSpec;
use crate::policy::Spec;
use crate::replay::{self, InitialCache, Outcome, Run, Settings, UnknownWaitMode};
use crate::workload::Source;
use forecache_formats::Bytes;
use forecache_formats::preload::WORKERS;
use serde::Serialize;

pub const SERVER_NOTE: &str = "This is a server whose clients were not recorded, so the elapsed time is the length of the recording. Compare the time spent waiting for storage instead.";

/// The three treatments of waits whose cause is unknown. The first is the most likely.
pub(super) const WAIT_MODES: [UnknownWaitMode; 3] =
    [UnknownWaitMode::BestGuess, UnknownWaitMode::AsRecorded, UnknownWaitMode::Dependent];

/// How much a run read from disk, and how long it took.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct RunTotals {
    pub disk_reads: u64,
    pub disk_read_bytes: Bytes,
    pub elapsed_s: f64,
    /// The disk reads that were for file data, not metadata.
    pub file_reads: u64,
    pub file_read_bytes: Bytes,
}

/// A replay's totals, with the range of elapsed times that waits of unknown cause allow.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ReplayEstimate {
    #[serde(flatten)]
    pub totals: RunTotals,
    /// Summed over the threads.
    pub io_wait_s: f64,
    pub low_s: f64,
    pub high_s: f64,
}

/// What really happened. The reads are unknown if the trace has no block requests.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct ObservedTotals {
    pub disk_reads: Option<u64>,
    pub disk_read_bytes: Option<Bytes>,
    pub elapsed_s: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Prediction {
    pub trace: String,
    pub observed: ObservedTotals,
    /// The replay with nothing changed.
    pub baseline: ReplayEstimate,
    pub predicted: ReplayEstimate,
    /// Whether unrecorded clients drive the workload, so that only the I/O wait can change.
    pub server: bool,
    pub notes: Vec<String>,
}

/// The observed run, the baseline or the prediction, as a table row.
#[derive(Clone, Debug, Default, Serialize)]
pub struct PredictionRow {
    run: &'static str,
    elapsed_s: f64,
    low_s: Option<f64>,
    high_s: Option<f64>,
    io_wait_s: Option<f64>,
    disk_reads: Option<u64>,
    disk_read_bytes: Option<Bytes>,
}

impl RunTotals {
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

    fn mean_read_size(&self) -> f64 {
        self.disk_read_bytes.0 as f64 / self.disk_reads as f64
    }
}

impl ReplayEstimate {
    /// The study must come from [`Study::as_recorded`].
    fn of(study: &Study, settings: &Settings, policy: &Spec, capacity: u64) -> Result<Self> {
        let outcomes = study.in_parallel(&WAIT_MODES, |&unknown_waits| {
            let settings = Settings { unknown_waits, ..settings.clone() };
            replay::simulate(&study.workload, &Run::new(&settings, policy, capacity))
        })?;

        let times: Vec<f64> = match study.observations.as_ref() {
            Some(server) if study.workload.waits.is_server => vec![server.elapsed().as_secs()],
            _ => outcomes.iter().map(Outcome::elapsed).collect(),
        };
        Ok(Self {
            totals: RunTotals { elapsed_s: times[0], ..RunTotals::of(&outcomes[0]) },
            io_wait_s: outcomes[0].io_wait(),
            low_s: times.iter().copied().fold(f64::INFINITY, f64::min),
            high_s: times.iter().copied().fold(0.0, f64::max),
        })
    }
}

impl Prediction {
    /// Loads a recording, and predicts the effect of the options that `analyzer predict` takes.
    pub fn of(source: &Source, changes: &OptionValues) -> Result<Self> {
        let disk = changes.disk.as_deref().map(DiskSpec::load).transpose()?;
        let is_timed = disk.as_ref().is_none_or(|disk| disk.drive.is_some());
        require!(is_timed, Setting, "a prediction of time needs a --disk other than none");

        let study = Study::as_recorded(source)?;
        let machine = RecordedMachine::of(&study, None)?;
        let settings = changed_settings(&study, &machine, disk, changes)?;
        let capacity = study.capacities(changes.cache_size.as_slice())?.pop();
        let capacity = capacity.unwrap_or(machine.capacity);
        let read_ahead = changes.read_ahead.map(|size| format!(":max={}", size.0));
        let policy = Spec::parse(&format!("linux{}", read_ahead.unwrap_or_default()))?;

        let baseline =
            ReplayEstimate::of(&study, &machine.settings, &Spec::known("linux"), machine.capacity)?;
        let mut predicted = ReplayEstimate::of(&study, &settings, &policy, capacity)?;
        let best_case_disk = settings.disk.with_queue_depth(WORKERS).filter(|_| changes.preload);
        if let Some(disk) = best_case_disk.clone() {
            let settings = Settings { disk, ..settings.clone() };
            let best_case = ReplayEstimate::of(&study, &settings, &policy, capacity)?;
            predicted.low_s = predicted.low_s.min(best_case.low_s);
        }

        let waits = &study.workload.waits;
        let estimates_metadata =
            settings.initial == InitialCache::Cold && waits.cached_metadata.contains(&true);
        let growth = predicted.totals.mean_read_size() / baseline.totals.mean_read_size();
        let extrapolates = changes.disk.is_none() && (growth >= 1.5 || growth <= 1.0 / 1.5);
        let notes = [
            extrapolates.then_some("The read sizes differ from those that the disk model was fitted to. A --disk that was measured with both sizes is more reliable."),
            best_case_disk.map(|_| "The disk was never observed at the preloader's queue depth. The low end of the range assumes that it serves all those requests in parallel."),
            waits.is_server.then_some(SERVER_NOTE),
            estimates_metadata.then_some("Inodes and directories were cached during the recording, so their reads are estimated from the files that it names."),
        ];
        let notes = notes.into_iter().flatten().map(String::from).chain(machine.assumptions);

        let observations =
            study.observations.as_ref().expect("a recorded machine has observations");
        let reads = study.has_both_layers().then(|| observations.all_reads());
        Ok(Self {
            trace: study.workload.name(),
            observed: ObservedTotals {
                disk_reads: reads.map(|reads| reads.count),
                disk_read_bytes: reads.map(|reads| reads.bytes),
                elapsed_s: observations.elapsed().as_secs(),
            },
            baseline,
            predicted,
            server: waits.is_server,
            notes: notes.collect(),
        })
    }

    pub fn rows(&self) -> [PredictionRow; 3] {
        let row = |run, estimate: ReplayEstimate| PredictionRow {
            run,
            elapsed_s: estimate.totals.elapsed_s,
            low_s: Some(estimate.low_s),
            high_s: Some(estimate.high_s),
            io_wait_s: Some(estimate.io_wait_s),
            disk_reads: Some(estimate.totals.disk_reads),
            disk_read_bytes: Some(estimate.totals.disk_read_bytes),
        };
        let ObservedTotals { disk_reads, disk_read_bytes, elapsed_s } = self.observed;
        let empty = PredictionRow::default();
        let observed =
            PredictionRow { run: "observed", elapsed_s, disk_reads, disk_read_bytes, ..empty };
        [observed, row("baseline", self.baseline), row("predicted", self.predicted)]
    }
}

/// Applies the user's changes to the recorded machine's settings. `disk` is the loaded `--disk`.
fn changed_settings(
    study: &Study,
    machine: &RecordedMachine,
    disk: Option<DiskSpec>,
    changes: &OptionValues,
) -> Result<Settings> {
    let mut settings =
        machine.starting_from(changes.initial.unwrap_or(InitialCache::Recorded), study);
    settings.cpus = changes.cpus.or(settings.cpus);
    settings.preload = changes.preload;

    settings.disk = match (disk, &machine.fit) {
        (Some(disk), Some(fit)) if disk.needs_fit() => disk.fitted(fit)?,
        (disk, _) => disk.unwrap_or(settings.disk),
    };
    let name = study.workload.name();
    require!(
        !settings.disk.needs_fit(),
        Workload,
        "{name} has too few block requests to fit a disk model to"
    );
    settings.costs = settings.costs.on(&settings.disk);
    Ok(settings)
}
