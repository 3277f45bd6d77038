//! The discrete-event simulation. It owns the clock, the buffers and the I/O in flight; a policy
//! only proposes fetches and victims.

mod batch;
mod buffers;
mod cache;
mod closed;
mod cuts;
mod flusher;
mod ids;
mod io;
pub mod list;
mod machine;
mod meter;
mod open;
mod recency_stack;
mod requests;
mod responses;
mod saturation;
mod throttle;
mod transfers;
mod write_back;
mod write_policy;

pub use batch::Order;
pub use cache::{Cache, Counts, Fetch};
pub use io::Traffic;
pub use recency_stack::RecencyStack;
pub use requests::Serve;
pub use responses::Response;
pub use write_policy::{WRITE_POLICIES, WritePolicy};

use crate::base::Dense;
use crate::disk::{Arrangement, Model};
use crate::policy::{self, Assumed, Distribution, Gauges, Knowledge, Rules, Table};
use crate::workload::{Hints, Op, ProcessId, Replay, SpaceId, Step, StepFlags, Workload};
use anyhow::{Context, Result};
use forecache_formats::{Bytes, Nanos};
use machine::Machine;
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

    pub fn hit(&self) -> Nanos {
        self.block[0]
    }

    #[inline]
    fn has_driver(&self) -> bool {
        self.driver.0 > 0 || self.fetch.0 > 0
    }

    /// Moving a request's data. A fault maps pages, and copies none.
    #[inline]
    fn copying(&self, step: &Step) -> Nanos {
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
    fn scaled(&self, time: Nanos) -> Nanos {
        if self.load == 1.0 { time } else { Nanos((time.0 as f64 / self.load) as u64) }
    }

    pub fn is_timed(&self) -> bool {
        self.disk.device.is_some()
    }
}

#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub settings: &'a Settings,
    pub policy: &'a policy::Spec,
    /// In blocks.
    pub capacity: u64,
    /// Measuring starts with the first request after this many references.
    pub warmup: u64,
    /// Told now and then how many references have been issued.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl<'a> Run<'a> {
    pub fn new(settings: &'a Settings, policy: &'a policy::Spec, capacity: u64) -> Self {
        Self { settings, policy, capacity, warmup: 0, progress: &|_| {} }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Times {
    pub compute: Nanos,
    pub driver: Nanos,
    pub stall: Nanos,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timing {
    pub elapsed: Nanos,
    /// In closed replay the parts of `elapsed`. In open replay sums over the requests.
    pub times: Times,
    /// Summed over the threads.
    pub io_wait: Nanos,
    /// Over all requests, over the reads and over the writes; `None` where there was none.
    pub response: Option<Response>,
    pub read_response: Option<Response>,
    pub write_response: Option<Response>,
    /// The mean over the disks.
    pub busy: Nanos,
    pub saturated: bool,
    /// From the last step until the last dirty block was written.
    pub drain: Nanos,
    /// Some operation lay past the end of its drive.
    pub wrapped: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub references: u64,
    pub time: Option<Nanos>,
    pub gauges: Gauges,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ProcessOutcome {
    pub hits: u64,
    pub late_hits: u64,
    pub misses: u64,
    /// Summed over its threads.
    pub times: Times,
    pub finished: Option<Nanos>,
}

#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub counts: Counts,
    /// Prefetched blocks that were neither used nor evicted.
    pub prefetch_resident: u64,
    pub traffic: Traffic,
    /// `None` if there was no clock.
    pub timing: Option<Timing>,
    pub metadata: Bytes,
    /// The policy's inner state at the end.
    pub gauges: Gauges,
    pub distributions: Vec<Distribution>,
    pub table: Option<Table>,
    pub timeline: Vec<Sample>,
    pub processes: Dense<ProcessId, ProcessOutcome>,
}

impl Outcome {
    /// In seconds; 0 without a clock.
    pub fn elapsed(&self) -> f64 {
        self.timing.as_ref().map_or(0.0, |timing| timing.elapsed.as_secs())
    }

    /// In milliseconds; 0 without a clock.
    pub fn mean_response(&self) -> f64 {
        self.timing.as_ref().and_then(|timing| timing.response).map_or(0.0, |all| all.mean_ms)
    }

    pub fn is_saturated(&self) -> bool {
        self.timing.as_ref().is_some_and(|timing| timing.saturated)
    }

    pub fn gauge(&self, name: &str) -> Option<f64> {
        gauge(&self.gauges, name)
    }
}

impl Sample {
    pub fn gauge(&self, name: &str) -> Option<f64> {
        gauge(&self.gauges, name)
    }
}

fn gauge(gauges: &Gauges, name: &str) -> Option<f64> {
    gauges.iter().find(|(known, _)| *known == name).map(|(_, value)| *value)
}

/// Adds to the workload what a run will need of it.
pub fn prepare(workload: &mut Workload, settings: &Settings, policy: &policy::Spec) -> Result<()> {
    let was_split = !workload.by_thread.is_empty();
    if policy.knowledge() == Knowledge::Oracle {
        workload.foresee()?;
    }
    let closed = settings.is_timed() && workload.replay == Replay::Closed;
    if was_split || closed || policy.knowledge() == Knowledge::Hinted {
        workload.split_by_thread()?;
    }
    Ok(())
}

/// The workload must have been [prepared](prepare).
pub fn simulate(workload: &Workload, run: &Run) -> Result<Outcome> {
    let mut machine = Machine::new(workload, run)?;
    match workload.replay {
        _ if !run.settings.is_timed() => {
            let mut cursor = workload.merged.cursor(&workload.world.footprint, machine.foresees());
            while let Some((steps, mut next_uses)) = cursor.next_segment()? {
                for steps in steps.chunks(requests::AT_ONCE) {
                    machine.cache.pull_in(steps);
                    machine.count(steps, &mut next_uses);
                }
            }
        }
        Replay::Open => open::replay(&mut machine, workload, run.settings)?,
        Replay::Closed => closed::replay(&mut machine, workload, run.settings)?,
    }
    let name = &run.policy.text;
    machine
        .finish()
        .with_context(|| format!("{name} broke a rule of the simulation; please report it"))
}

#[cfg(test)]
mod tests;
