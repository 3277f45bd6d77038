//! Derives the simulator's settings from the machine that a trace was recorded on.

use super::Study;
use super::observed::Observations;
use crate::base::quantity::{show_bytes, show_seconds};
use crate::base::{Result, format_err, require};
use crate::device::{DiskFit, DiskSpec};
use crate::replay::{InitialCache, Settings, WritePolicy};
use crate::workload::{AddressSpace, Replay, Workload};
use forecache_formats::{Bytes, Layer};
use std::sync::Arc;

/// A cache size in blocks that is so large that nothing is ever evicted.
pub const UNLIMITED_CACHE: u64 = 1 << 31;

/// Which of a plan's settings the user chose. The others are taken from the recording.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UserOverrides {
    pub disk: bool,
    pub array: bool,
    pub writes: bool,
    pub costs: bool,
    pub initial: bool,
}

/// The model of the machine that a trace was recorded on.
#[derive(Clone)]
pub struct RecordedMachine {
    pub settings: Settings,
    /// The page cache size in blocks.
    pub capacity: u64,
    /// `None` if the trace has too few block requests, in which case the disk model is a guess.
    pub fit: Option<DiskFit>,
    /// What had to be assumed, as sentences for the user.
    pub assumptions: Vec<String>,
}

impl RecordedMachine {
    /// `capacity`, in blocks, overrides the recorded page cache size.
    pub fn of(study: &Study, capacity: Option<u64>) -> Result<Self> {
        let workload = &study.workload;
        require!(
            workload.layer == Layer::Syscall,
            Workload,
            "{} has no syscall layer, so it does not show what its programs requested",
            workload.name()
        );
        let observations =
            study.observations.as_ref().filter(|_| workload.replay == Replay::Closed);
        let observations = observations.ok_or_else(|| {
            format_err!(Setting, "the recorded machine needs one trace, closed-loop replay and a --disk other than none")
        })?;

        let fit = observations.fitter.finish().ok();
        let memory = capacity.or(study.recorded_memory());
        let capacity = memory.unwrap_or(UNLIMITED_CACHE);
        let warm = always_cached(workload, observations);
        let warm_files = warm.iter().filter(|&&warm| warm).count();
        let mut settings = Settings {
            seed: study.settings.seed,
            costs: observations.costs(),
            writes: recorded_write_policy(study, capacity),
            cpus: workload.waits.cpus,
            initial: InitialCache::Recorded,
            warm_files: Some(Arc::new(warm.into())),
            ..Settings::new(recorded_disk(study, fit.as_ref())?)
        };
        settings.array.separate_volumes = true;

        let unexplained = workload.waits.unexplained;
        let assumptions = [
            (!workload.has("cached_pages")).then(|| match warm_files {
                0 => "The trace does not say which pages were cached, so the cache is assumed to have been empty.".into(),
                files => format!("{files} files are on devices with no recorded reads, and are assumed to have been cached."),
            }),
            (!workload.metadata.layout.has_extents).then(|| "The trace has no extents, so files were placed at random.".into()),
            Some(match memory {
                Some(blocks) => format!("The page cache size is assumed to be {}.", show_bytes(workload.metadata.block_size * blocks)),
                None => "The trace does not say how much memory there was, so the page cache is assumed to be unlimited.".into(),
            }),
            Some(match &fit {
                Some(fit) => fit.result.sentence(),
                None => format!("The trace has too few block requests to fit a disk model to, so {} is assumed.", settings.disk.text),
            }),
            (unexplained.0 * 100 > observations.elapsed().0).then(|| {
                format!("Threads were blocked in the kernel for {} with no matching block request; record with --device to capture every request.", show_seconds(unexplained.as_secs()))
            }),
            (!workload.has("waits")).then(|| "The trace does not record every wait, so most waits are replayed with their recorded duration.".into()),
        ];
        Ok(Self {
            settings,
            capacity,
            fit,
            assumptions: assumptions.into_iter().flatten().collect(),
        })
    }

    /// Returns the settings with other initial cache contents. Unless those are the recorded ones,
    /// only files on memory-backed file systems are always cached.
    pub(super) fn starting_from(&self, initial: InitialCache, study: &Study) -> Settings {
        let in_memory = study.workload.metadata.spaces.iter().map(|(_, space)| space.in_memory);
        let warm = Some(Arc::new(in_memory.collect::<Vec<_>>().into()));
        match initial {
            InitialCache::Recorded => self.settings.clone(),
            _ => Settings { initial, warm_files: warm, ..self.settings.clone() },
        }
    }
}

/// Says for each file whether it is assumed to be cached throughout. If the trace does not list
/// the cached pages, this includes the files on devices with no recorded reads.
fn always_cached(workload: &Workload, observations: &Observations) -> Vec<bool> {
    let spaces = || workload.metadata.spaces.iter().map(|(_, space)| space);
    let was_read = |space: &AddressSpace| {
        space.device.as_ref().is_some_and(|name| observations.devices.contains(name))
    };
    // If no file is on a device that was read, the two layers name devices differently, as under LVM.
    let can_infer = !workload.has("cached_pages") && spaces().any(was_read);
    spaces().map(|space| space.in_memory || (can_infer && !was_read(space))).collect()
}

/// Returns the fitted model, or without a fit a built-in model of the recorded kind of device.
fn recorded_disk(study: &Study, fit: Option<&DiskFit>) -> Result<DiskSpec> {
    let spaces = study.workload.metadata.spaces.iter().map(|(_, space)| space);
    let largest = spaces.max_by_key(|space| space.largest_size);
    let name = fit
        .map(|fit| fit.result.device.as_str())
        .or(largest.and_then(|space| space.device.as_deref()));
    let device = study.header().devices.iter().find(|device| Some(device.name.as_str()) == name);
    let Some(fit) = fit else {
        return DiskSpec::parse(match device.and_then(|device| device.kind.as_deref()) {
            Some("nvme") => "nvme",
            Some("hdd") | None => "hdd",
            Some(_) => "ssd",
        });
    };

    let limit = device.and_then(|device| device.max_transfer).filter(|max| *max >= Bytes::KIB * 4);
    let limit = limit.map(|size| format!(":max-transfer={}", size.0.min(1 << 30)));
    let mut model =
        DiskSpec::parse(&format!("measured{}", limit.unwrap_or_default()))?.fitted(fit)?;
    model.text = "measured".into();
    Ok(model)
}

/// Translates the recorded `vm.dirty_*` sysctls. As in Linux, a size in bytes overrides a ratio.
fn recorded_write_policy(study: &Study, capacity: u64) -> WritePolicy {
    let cache = (study.workload.metadata.block_size * capacity).0 as f64;
    let threshold = |name: &str| {
        let bytes = study.recorded_option::<f64>(&format!("dirty_{name}bytes"));
        let percent = bytes.filter(|&set| set > 0.0).map(|set| (100.0 * set / cache).min(100.0));
        let percent = percent.or(study.recorded_option(&format!("dirty_{name}ratio")))?;
        Some(format!("{percent}%"))
    };
    let centisecs = |name: &str| study.recorded_option::<u32>(&format!("dirty_{name}_centisecs"));
    let time = |name| centisecs(name).map(|time| format!("{time}0ms"));

    // An interval of 0 turns periodic writeback off.
    let age = if centisecs("writeback") == Some(0) { Some("off".into()) } else { time("expire") };
    let params = [
        ("age", age),
        ("interval", time("writeback")),
        ("background", threshold("background_")),
        ("limit", threshold("").or(Some("20%".into()))),
    ];
    let params = params.into_iter().filter_map(|(key, value)| Some(format!(":{key}={}", value?)));
    WritePolicy::parse(&format!("back{}", params.collect::<String>())).unwrap_or_default()
}

/// Returns the model for `--save-disk`. One fitted to a recording includes that machine's CPU costs.
pub fn disk_to_save(study: &Study) -> Result<DiskSpec> {
    let observations =
        study.observations.as_ref().filter(|all| all.has_pauses && study.fit.is_some());
    match observations.map(Observations::costs) {
        Some(costs) => study.settings.disk.with_cpu_costs(costs.driver, costs.wake),
        None => Ok(study.settings.disk.clone()),
    }
}

/// Replaces every setting that the user did not override with the recorded machine's.
pub(super) fn apply_recorded_settings(study: &mut Study, overrides: UserOverrides) -> Result<()> {
    let machine = RecordedMachine::of(study, None)?;
    let initial = if overrides.initial { study.settings.initial } else { InitialCache::Recorded };
    let recorded = machine.starting_from(initial, study);

    let settings = &mut study.settings;
    settings.initial = recorded.initial;
    settings.warm_files = recorded.warm_files;
    if !overrides.disk {
        settings.disk = recorded.disk;
        study.fit = machine.fit;
    }
    if !overrides.array {
        settings.array = recorded.array;
    }
    if !overrides.writes {
        settings.writes = WritePolicy { buffer: settings.writes.buffer, ..recorded.writes };
    }
    if !overrides.costs {
        settings.costs = recorded.costs.on(&settings.disk);
    }
    Ok(())
}
