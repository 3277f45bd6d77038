//! The simulated machine, as the runs of one comparison share it.

use crate::base::Dense;
use crate::cache::{Overheads, Table, WritePolicy};
use crate::disk::{Arrangement, Model};
use crate::policy::{Assumed, Rules};
use crate::workload::{Hints, Op, SpaceId, Step, StepFlags};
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
}

impl Costs {
    /// The papers' `T_hit` and `T_driver`.
    pub fn new(hit: Nanos, driver: Nanos) -> Self {
        Self { block: [hit; 2], driver, ..Self::default() }
    }

    /// Returns the part that the cache and its policy know of.
    pub fn overheads(&self) -> Overheads {
        Overheads { hit: self.block[0], driver: self.driver, fetch: self.fetch }
    }

    /// Moving a request's data. A fault maps pages, and copies none.
    #[inline]
    pub(super) fn copying(&self, step: &Step) -> Nanos {
        if !step.is_request() || step.flags.contains(StepFlags::FAULT) {
            return Nanos::ZERO;
        }
        let kind = usize::from(step.op == Op::Write);
        self.call[kind] + self.block[kind] * step.count.into()
    }
}

/// All that the runs of one comparison share.
#[derive(Clone)]
pub struct Settings {
    pub disk: Model,
    pub arrangement: Arrangement,
    pub writes: WritePolicy,
    pub costs: Costs,
    /// `None` for as many as there are threads.
    pub cpus: Option<usize>,
    /// Times between requests are divided by this.
    pub load: f64,
    pub charge_metadata: bool,
    pub hints: Hints,
    pub rules: Arc<Rules>,
    /// For `adaptive` to start from.
    pub table: Option<Arc<Table>>,
    /// Files that are taken to be cached elsewhere. Their requests cost only processor time.
    pub warm: Option<Arc<Dense<SpaceId, bool>>>,
    /// Advice that the program is taken to have given.
    pub assumed: Option<Assumed>,
    pub seed: u64,
    pub save_table: bool,
    pub timeline: bool,
    pub by_process: bool,
}

impl Settings {
    pub fn new(disk: Model) -> Self {
        Self {
            disk,
            arrangement: Arrangement::default(),
            writes: WritePolicy::default(),
            costs: Costs::default(),
            cpus: None,
            load: 1.0,
            charge_metadata: false,
            hints: Hints::default(),
            rules: Arc::default(),
            table: None,
            warm: None,
            assumed: None,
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
        self.disk.device.is_some()
    }
}
