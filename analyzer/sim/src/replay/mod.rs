//! Runs a workload through the page cache and the devices, and measures the result.

mod closed_loop;
mod host;
mod latency;
mod meter;
mod open_loop;
mod outcome;
mod policy_driver;
mod saturation;
mod settings;
mod untimed;
mod write_policy;

pub use latency::LatencySummary;
pub use outcome::{
    ElapsedBreakdown, Outcome, ProcessOutcome, StallKind, TimeTotals, TimelineSample, Timing,
};
pub use settings::{CpuCosts, InitialCache, Settings, UnknownWaitMode};
pub use write_policy::{WRITE_POLICIES, WritePolicy};

use crate::base::{Result, require};
use crate::cache::{CacheConfig, CacheOps};
use crate::device::DeviceStack;
use crate::engine::EventQueue;
use crate::policy::{self, Knowledge, PolicySetup};
use crate::workload::{Address, HintFeed, HintQueue, NextUseOracle, Replay, Span, Workload};
use host::Host;
use meter::Meter;
use policy_driver::{PolicyBundle, PolicyDriver};

/// One policy at one cache size.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub settings: &'a Settings,
    pub policy: &'a policy::Spec,
    /// The size of the cache in blocks.
    pub capacity: u64,
    /// Measuring starts with the first request after this many references.
    pub warmup: u64,
    /// Is told periodically how many references have been issued. An error from it ends the run.
    pub progress: &'a (dyn Fn(u64) -> Result<()> + Sync),
}

impl<'a> Run<'a> {
    pub fn new(settings: &'a Settings, policy: &'a policy::Spec, capacity: u64) -> Self {
        Self { settings, policy, capacity, warmup: 0, progress: &|_| Ok(()) }
    }
}

/// Adds to the workload what a run of this policy will need: next uses, and a stream for each thread.
pub fn prepare(workload: &mut Workload, settings: &Settings, policy: &policy::Spec) -> Result<()> {
    let was_split = !workload.by_thread.is_empty();
    if policy.knowledge() == Knowledge::Oracle {
        workload.compute_next_uses()?;
    }
    let is_closed_loop = settings.is_timed() && workload.replay == Replay::Closed;
    if was_split || is_closed_loop || policy.knowledge() == Knowledge::Hinted {
        workload.split_by_thread()?;
    }
    Ok(())
}

/// Replays a workload that has been [prepared](prepare) for the run.
pub fn simulate(workload: &Workload, run: &Run) -> Result<Outcome> {
    let mut host = assemble(workload, run)?;
    match workload.replay {
        _ if !run.settings.is_timed() => untimed::replay(&mut host, workload)?,
        Replay::Open => open_loop::replay(&mut host, workload, run.settings)?,
        Replay::Closed => closed_loop::replay(&mut host, workload, run)?,
    }
    let outcome = host.meter.stop(&host.driver)?;
    let finished = finish(&mut host, outcome);
    host.driver.check_victims()?;
    let name = &run.policy.text;
    finished.map_err(|error| {
        error.context(format!("{name} broke a rule of the simulation; please report it"))
    })
}

fn initial_blocks(workload: &Workload, initial: InitialCache) -> Vec<Span> {
    let trace = &workload.metadata;
    let whole_files = trace.spaces.iter().map(|(id, space)| {
        let end = Address::new(id, trace.blocks_in(space.initial_size));
        trace.footprint.within(&(Address::new(id, 0)..end))
    });
    match initial {
        InitialCache::Cold => Vec::new(),
        InitialCache::Recorded => workload.cached.clone(),
        InitialCache::Warm => whole_files.collect(),
    }
}

/// Builds the policy, and gives it only the knowledge of the future that its class may have.
fn build_policy<'w>(
    workload: &'w Workload,
    run: &Run<'w>,
    capacity: usize,
) -> Result<PolicyBundle<'w>> {
    let settings = run.settings;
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
    let oracle = first_uses.cloned().map(NextUseOracle::new);
    let queue = HintQueue::default();
    let policy = run.policy.build(&setup, oracle.clone(), queue.clone())?;

    let feed = || HintFeed::new(workload, &settings.hints, settings.seed);
    let hints = (knowledge == Knowledge::Hinted).then(feed).transpose()?.map(|feed| (feed, queue));
    Ok(PolicyBundle { policy, oracle, hints })
}

fn assemble<'w>(workload: &'w Workload, run: &Run<'w>) -> Result<Host<'w>> {
    let settings = run.settings;
    let trace = &workload.metadata;
    let capacity = run.capacity.min(u64::from(u32::MAX)) as usize;
    let bundle = build_policy(workload, run, capacity)?;

    let throttled = run.policy.uses("linux").then(|| settings.writes.throttled());
    let writes = throttled.as_ref().unwrap_or(&settings.writes).apply(settings.is_timed());
    let stack = DeviceStack {
        disk: &settings.disk,
        array: settings.array,
        layers: settings.layers.iter().cloned().chain(writes.buffer).collect(),
        volume_sizes: &trace.layout.volume_sizes,
        block_size: trace.block_size,
    };
    let mut events = EventQueue::default();
    let device = stack.build(&mut events)?;

    let initially_cached = &initial_blocks(workload, settings.initial);
    let config = CacheConfig {
        capacity,
        device,
        events,
        max_transfer: settings.disk.max_transfer,
        write_through: writes.write_through,
        flusher: writes.flusher,
        overheads: settings.costs.overheads(),
        initially_cached,
    };
    let cache_ops = CacheOps::new(trace.clone(), config);
    let driver =
        PolicyDriver::new(trace, cache_ops, bundle, initially_cached, settings.charge_metadata);
    Ok(Host::new(
        driver,
        Meter::new(workload, run),
        workload.replay,
        settings.warm_files.as_deref(),
    ))
}

/// Writes what is still dirty, and adds the final counts to `outcome`.
fn finish(host: &mut Host, mut outcome: Outcome) -> Result<Outcome> {
    let stopped = host.now();
    host.drain()?;

    let cache_ops = &host.driver.cache_ops;
    outcome.counts = cache_ops.counts();
    outcome.traffic = cache_ops.traffic();
    outcome.prefetch_resident = cache_ops.unused_prefetches();
    require!(
        outcome.counts.references() == host.meter.references(),
        Policy,
        "references were lost"
    );
    if let (Some(timing), Some(stats)) = (&mut outcome.timing, cache_ops.cache.drives().stats()) {
        timing.drain = host.now() - stopped;
        timing.wrapped = stats.wrapped;
    }
    Ok(outcome)
}

#[cfg(test)]
mod tests;
