//! The description of the simulated machine, which all runs of a comparison share.

use super::WritePolicy;
use crate::base::{DenseMap, SavedTable};
use crate::cache::CpuOverheads;
use crate::device::{ArrayLayout, DeviceLayer, DiskSpec};
use crate::policy::{AcfsRules, AssumedAdvice};
use crate::workload::{AccessFlags, Hints, SpaceId, Step};
use forecache_formats::Nanos;
use std::sync::Arc;

/// The CPU time that the simulated system adds to a thread's own.
#[derive(Clone, Copy, Debug, Default)]
pub struct CpuCosts {
    /// For each read call and for each write call.
    pub call: [Nanos; 2],
    /// For each block that a read copies, and that a write copies.
    pub block: [Nanos; 2],
    /// For each drive request.
    pub driver: Nanos,
    /// For each block read from a drive.
    pub fetch: Nanos,
    /// The latency from the end of a wait until the thread runs, on an idle CPU.
    pub wake: Nanos,
}

/// What is in the cache at the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum InitialCache {
    /// Nothing.
    #[default]
    Cold,
    /// The blocks that were cached when the trace was recorded.
    Recorded,
    /// Everything that the workload will use, including its inodes and directories.
    Warm,
}

impl InitialCache {
    pub const NAMES: &[(&str, Self)] =
        &[("cold", Self::Cold), ("recorded", Self::Recorded), ("warm", Self::Warm)];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// How to replay waits whose cause the trace does not show. The three modes together give the range of
/// a prediction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum UnknownWaitMode {
    /// Polls and timeouts end when the awaited event happens. Other waits keep their recorded length.
    #[default]
    BestGuess,
    /// Every such wait keeps its recorded length.
    AsRecorded,
    /// Every such wait depends on what other threads did during it, or on the disk.
    Dependent,
}

impl CpuCosts {
    /// Takes `T_hit` and `T_driver`, as the papers call them.
    pub fn new(hit: Nanos, driver: Nanos) -> Self {
        Self { block: [hit; 2], driver, ..Self::default() }
    }

    /// Uses the costs that were measured together with `disk`, if it has any. A CPU that waits for a
    /// slow disk enters a deeper idle state and wakes more slowly, so the costs depend on the disk.
    pub fn on(self, disk: &DiskSpec) -> Self {
        let Some(drive) = &disk.drive else { return self };
        let driver = drive.driver.unwrap_or(self.driver);
        let fetch = (self.fetch.0.saturating_mul(driver.0))
            .checked_div(self.driver.0)
            .map_or(self.fetch, Nanos);
        Self { driver, fetch, wake: drive.wake.unwrap_or(self.wake), ..self }
    }

    /// Returns the part that the cache and its policy use.
    pub fn overheads(&self) -> CpuOverheads {
        CpuOverheads { hit: self.block[0], driver: self.driver, fetch: self.fetch }
    }

    /// Returns the CPU time of a read or write call. A page fault has none, and direct I/O copies no data.
    pub(super) fn copy_time(&self, step: &Step) -> Nanos {
        let Some(access) = step.access().filter(|it| !it.flags.contains(AccessFlags::FAULT)) else {
            return Nanos::ZERO;
        };
        let kind = usize::from(access.is_write);
        let copied = if access.is_direct() { 0 } else { access.span.count };
        self.call[kind] + self.block[kind] * copied.into()
    }
}

/// The settings that all runs of a comparison share.
#[derive(Clone)]
pub struct Settings {
    pub disk: DiskSpec,
    pub array: ArrayLayout,
    /// Further block devices between the arrays and the write buffer, from the bottom up.
    pub layers: Vec<DeviceLayer>,
    pub writes: WritePolicy,
    pub costs: CpuCosts,
    /// `None` means the recorded number if the trace has scheduler events, or else one for each thread.
    pub cpus: Option<usize>,
    pub initial: InitialCache,
    pub unknown_waits: UnknownWaitMode,
    /// Times between requests are divided by this.
    pub load: f64,
    /// Whether predictor tables are taken out of the cache's memory.
    pub charge_metadata: bool,
    pub hints: Hints,
    pub rules: Arc<AcfsRules>,
    /// A saved table for `adaptive` to start from.
    pub table: Option<Arc<SavedTable>>,
    /// Files that are assumed to be cached elsewhere. Their requests cost only CPU time.
    pub warm_files: Option<Arc<DenseMap<SpaceId, bool>>>,
    /// Advice that the program is assumed to have given.
    pub assumed: Option<AssumedAdvice>,
    /// Whether `collector preload` runs beside the program. The workload must include a preload plan.
    pub preload: bool,
    pub seed: u64,
    /// Whether the outcome includes the policy's table, a timeline, and totals by process.
    pub save_table: bool,
    pub timeline: bool,
    pub by_process: bool,
}

impl Settings {
    pub fn new(disk: DiskSpec) -> Self {
        Self {
            disk,
            array: ArrayLayout::default(),
            layers: Vec::new(),
            writes: WritePolicy::default(),
            costs: CpuCosts::default(),
            cpus: None,
            initial: InitialCache::default(),
            unknown_waits: UnknownWaitMode::default(),
            load: 1.0,
            charge_metadata: false,
            hints: Hints::default(),
            rules: Arc::default(),
            table: None,
            warm_files: None,
            assumed: None,
            preload: false,
            seed: 1,
            save_table: false,
            timeline: false,
            by_process: false,
        }
    }

    pub(super) fn scaled(&self, time: Nanos) -> Nanos {
        if self.load == 1.0 { time } else { Nanos((time.0 as f64 / self.load) as u64) }
    }

    pub fn is_timed(&self) -> bool {
        self.disk.drive.is_some()
    }
}
