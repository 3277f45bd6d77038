//! The simulated machine, as the runs of one comparison share it.

use super::WritePolicy;
use crate::base::{DenseMap, SavedTable};
use crate::cache::CpuOverheads;
use crate::device::{ArrayLayout, DeviceLayer, DiskSpec};
use crate::policy::{AcfsRules, AssumedAdvice};
use crate::workload::{AccessFlags, Hints, SpaceId, Step};
use forecache_formats::Nanos;
use std::sync::Arc;

/// Processor time that the simulated system adds to a thread's own.
#[derive(Clone, Copy, Debug, Default)]
pub struct Costs {
    /// For each read and for each write.
    pub call: [Nanos; 2],
    /// For each block of a read and of a write.
    pub block: [Nanos; 2],
    /// For each disk operation.
    pub driver: Nanos,
    /// For each block read from a disk.
    pub fetch: Nanos,
    /// From the end of a wait until the thread runs, on a processor that was idle.
    pub wake: Nanos,
}

/// What is in the cache at the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Initial {
    /// Nothing.
    #[default]
    Cold,
    /// What the recording found cached.
    Recorded,
    /// All that the workload will use, with its inodes and directories.
    Warm,
}

impl Initial {
    pub const NAMES: &[(&str, Self)] =
        &[("cold", Self::Cold), ("recorded", Self::Recorded), ("warm", Self::Warm)];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }
}

/// How to take the waits whose cause a trace leaves open. Together the three give a range.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Doubts {
    /// Polls and timeouts end when what they waited for comes, and all else is kept.
    #[default]
    Likely,
    /// Each lasts as long as it did.
    Kept,
    /// Each was a wait for what other threads did meanwhile, or for the disk.
    Followed,
}

impl Costs {
    /// The papers' `T_hit` and `T_driver`.
    pub fn new(hit: Nanos, driver: Nanos) -> Self {
        Self { block: [hit; 2], driver, ..Self::default() }
    }

    /// A processor that waits for a slow disk sleeps more deeply, and is slower when it is woken. So
    /// these costs go with the disk, if it has its own.
    pub fn on(self, disk: &DiskSpec) -> Self {
        let Some(device) = &disk.drive else { return self };
        let driver = device.driver.unwrap_or(self.driver);
        let fetch = (self.fetch.0.saturating_mul(driver.0))
            .checked_div(self.driver.0)
            .map_or(self.fetch, Nanos);
        Self { driver, fetch, wake: device.wake.unwrap_or(self.wake), ..self }
    }

    /// Returns the part that the cache and its policy know of.
    pub fn overheads(&self) -> CpuOverheads {
        CpuOverheads { hit: self.block[0], driver: self.driver, fetch: self.fetch }
    }

    /// Moving a request's data. A fault maps pages, and a direct transfer copies none either.
    #[inline]
    pub(super) fn copy_time(&self, step: &Step) -> Nanos {
        let Some(access) = step.access().filter(|it| !it.flags.contains(AccessFlags::FAULT)) else {
            return Nanos::ZERO;
        };
        let kind = usize::from(access.is_write);
        let copied = if access.is_direct() { 0 } else { access.span.count };
        self.call[kind] + self.block[kind] * copied.into()
    }
}

/// All that the runs of one comparison share.
#[derive(Clone)]
pub struct Settings {
    pub disk: DiskSpec,
    pub arrangement: ArrayLayout,
    /// Further block devices between the arrays and the write buffer, from the bottom up.
    pub layers: Vec<DeviceLayer>,
    pub writes: WritePolicy,
    pub costs: Costs,
    /// `None` for the recorded ones where the trace has pauses, and else one for each thread.
    pub cpus: Option<usize>,
    pub initial: Initial,
    pub doubts: Doubts,
    /// Times between requests are divided by this.
    pub load: f64,
    pub charge_metadata: bool,
    pub hints: Hints,
    pub rules: Arc<AcfsRules>,
    /// For `adaptive` to start from.
    pub table: Option<Arc<SavedTable>>,
    /// Files that are taken to be cached elsewhere. Their requests cost only processor time.
    pub warm: Option<Arc<DenseMap<SpaceId, bool>>>,
    /// Advice that the program is taken to have given.
    pub assumed: Option<AssumedAdvice>,
    /// Whether `collector preload` runs beside the program. The workload must have its plan.
    pub preload: bool,
    pub seed: u64,
    pub save_table: bool,
    pub timeline: bool,
    pub by_process: bool,
}

impl Settings {
    pub fn new(disk: DiskSpec) -> Self {
        Self {
            disk,
            arrangement: ArrayLayout::default(),
            layers: Vec::new(),
            writes: WritePolicy::default(),
            costs: Costs::default(),
            cpus: None,
            initial: Initial::default(),
            doubts: Doubts::default(),
            load: 1.0,
            charge_metadata: false,
            hints: Hints::default(),
            rules: Arc::default(),
            table: None,
            warm: None,
            assumed: None,
            preload: false,
            seed: 1,
            save_table: false,
            timeline: false,
            by_process: false,
        }
    }

    #[inline]
    pub(super) fn scaled(&self, time: Nanos) -> Nanos {
        if self.load == 1.0 { time } else { Nanos((time.0 as f64 / self.load) as u64) }
    }

    pub fn is_timed(&self) -> bool {
        self.disk.drive.is_some()
    }
}
