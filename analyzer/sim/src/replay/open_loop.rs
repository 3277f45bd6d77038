//! Open-loop replay: requests arrive at their recorded times, however long the earlier ones take.

use super::Settings;
use super::host::Host;
use crate::base::{DenseMap, Result};
use crate::workload::{ThreadId, Workload};
use forecache_formats::Nanos;

/// Bounds memory. Beyond this many calls, new ones are issued late, and the delay counts as latency.
const MAX_OUTSTANDING: usize = 1 << 16;

pub fn replay(host: &mut Host, workload: &Workload, settings: &Settings) -> Result<()> {
    let footprint = &workload.metadata.footprint;
    let mut cursor = workload.merged.cursor(footprint, host.driver.needs_next_uses());
    let mut delays = workload.coarse_times.delays();
    let mut last_arrivals = DenseMap::<ThreadId, Nanos>::default();
    while cursor.next_segment()? {
        let (mut steps, mut next_uses) = cursor.steps();
        while let Some(step) = steps.split_off_first() {
            host.cpu_prefetch(steps);
            let arrival = settings.scaled(step.time + delays.next().unwrap_or_default());
            run_until(host, arrival)?;

            let mut think = Nanos::ZERO;
            if step.access().is_some() {
                think = arrival - std::mem::replace(&mut last_arrivals[step.thread], arrival);
            }
            let uses = next_uses.split_off(..step.references() as usize).unwrap_or_default();
            host.meter.saturation.last_arrival = arrival;
            host.between_steps(step.thread, Some(step))?;
            if !host.issue(step, uses, arrival, think)? && step.access().is_some() {
                host.between_steps(step.thread, None)?;
            }
        }
    }
    while host.outstanding() > 0 && handle_next_event(host)? {}
    Ok(())
}

/// Handles every event that must come before a request that is due at `arrival`.
fn run_until(host: &mut Host, arrival: Nanos) -> Result<()> {
    while let Some(time) = host.events().next_time()
        && (time <= arrival || host.is_buffer_starved() || host.outstanding() >= MAX_OUTSTANDING)
    {
        handle_next_event(host)?;
    }
    let now = host.now().max(arrival);
    host.events().advance_to(now);
    Ok(())
}

/// Returns false if there is no event.
fn handle_next_event(host: &mut Host) -> Result<bool> {
    let Some(event) = host.events().pop() else { return Ok(false) };
    host.on_event(event);
    while let Some(step) = host.finished.pop() {
        host.between_steps(step.thread, None)?;
    }
    Ok(true)
}
