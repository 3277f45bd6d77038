//! Drives a workload through a cache: the clock, the threads and the counters.

mod closed;
mod meter;
mod open;
mod outcome;
mod responses;
mod saturation;
mod settings;
mod untimed;

pub use outcome::{Outcome, ProcessOutcome, Sample, Split, Stall, Times, Timing};
pub use responses::Response;
pub use settings::{Costs, Doubts, Initial, Settings};

use crate::base::{Result, require, unless_abandoned};
use crate::cache::{Config, Steering};
use crate::policy::Knowledge;
use crate::policy::{self, PolicySetup};
use crate::workload::{Address, HintFeed, HintQueue, NextUseOracle, Replay, Span, Workload};
use meter::Meter;

type Machine<'w> = crate::cache::Machine<'w, Meter<'w>>;

/// One policy at one size.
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

/// Adds to the workload what a run will need of it.
pub fn prepare(workload: &mut Workload, settings: &Settings, policy: &policy::Spec) -> Result<()> {
    let was_split = !workload.by_thread.is_empty();
    if policy.knowledge() == Knowledge::Oracle {
        workload.compute_next_uses()?;
    }
    let closed = settings.is_timed() && workload.replay == Replay::Closed;
    if was_split || closed || policy.knowledge() == Knowledge::Hinted {
        workload.split_by_thread()?;
    }
    Ok(())
}

fn preloaded(workload: &Workload, initial: Initial) -> Vec<Span> {
    let world = &workload.metadata;
    let whole = |(id, space): (_, &crate::workload::AddressSpace)| {
        world
            .footprint
            .within(&(Address::new(id, 0)..Address::new(id, world.blocks_in(space.initial_size))))
    };
    match initial {
        Initial::Cold => Vec::new(),
        Initial::Recorded => workload.cached.clone(),
        Initial::Warm => world.spaces.iter().map(whole).collect(),
    }
}

fn assemble<'w>(workload: &'w Workload, run: &Run<'w>) -> Result<Machine<'w>> {
    let (settings, capacity) = (run.settings, run.capacity.min(u64::from(u32::MAX)) as usize);
    let setup = PolicySetup {
        capacity,
        block_size: workload.metadata.block_size,
        is_charged: settings.charge_metadata,
        rules: settings.rules.clone(),
        table: settings.table.clone(),
        assumed: settings.assumed,
        kernel: workload.kernel(),
    };
    let knowledge = run.policy.knowledge();
    let first_uses = workload.first_uses.as_ref().filter(|_| knowledge == Knowledge::Oracle);
    let (foresight, inbox) = (first_uses.cloned().map(NextUseOracle::new), HintQueue::default());
    let policy = run.policy.build(&setup, foresight.clone(), inbox.clone())?;
    let feed = || HintFeed::new(workload, &settings.hints, settings.seed);
    let hints = (knowledge == Knowledge::Hinted).then(feed).transpose()?.map(|feed| (feed, inbox));
    let throttled = run.policy.uses("linux").then(|| settings.writes.throttled());
    let preloaded = preloaded(workload, settings.initial);
    let config = Config {
        capacity,
        disk: &settings.disk,
        arrangement: settings.arrangement,
        writes: throttled.as_ref().unwrap_or(&settings.writes),
        overheads: settings.costs.overheads(),
        charge_metadata: settings.charge_metadata,
        warm: settings.warm.as_deref(),
        preloaded: &preloaded,
    };
    Machine::new(
        workload,
        &config,
        Steering { policy, foresight, hints },
        Meter::new(workload, run),
    )
}

/// Stops the clock, lets the machine drain, and takes the final counts.
fn finish(mut machine: Machine) -> Result<Outcome> {
    let stopped = machine.now();
    let (meter, probe) = machine.probe();
    let mut outcome = meter.stop(&probe);
    machine.drain()?;
    let (meter, probe) = machine.probe();
    require!(probe.counts().references() == meter.references(), Policy, "references were lost");
    (outcome.counts, outcome.traffic) = (probe.counts(), probe.traffic());
    outcome.prefetch_resident = probe.unread();
    if let (Some(timing), Some(storage)) = (&mut outcome.timing, probe.storage()) {
        (timing.drain, timing.wrapped) = (probe.cache().now() - stopped, storage.wrapped);
    }
    Ok(outcome)
}

/// Replays a workload that has been [prepared](prepare) for the run.
pub fn simulate(workload: &Workload, run: &Run) -> Result<Outcome> {
    unless_abandoned(|| replay(workload, run))
}

fn replay(workload: &Workload, run: &Run) -> Result<Outcome> {
    let mut machine = assemble(workload, run)?;
    match workload.replay {
        _ if !run.settings.is_timed() => untimed::replay(&mut machine, workload)?,
        Replay::Open => open::replay(&mut machine, workload, run.settings)?,
        Replay::Closed => closed::replay(&mut machine, workload, run.settings)?,
    }
    let name = &run.policy.text;
    finish(machine).map_err(|error| {
        error.context(format!("{name} broke a rule of the simulation; please report it"))
    })
}

#[cfg(test)]
mod tests;
