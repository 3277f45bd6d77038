//! Open replay: requests arrive when they did, however long the earlier ones take.

use super::machine::Machine;
use crate::workload::Workload;
use anyhow::Result;
use forecache_formats::Nanos;

/// Past this many, arrivals wait outside with their clocks running, which bounds memory.
const MOST_OUTSTANDING: usize = 1 << 16;

pub fn replay(
    machine: &mut Machine,
    workload: &Workload,
    settings: &super::Settings,
) -> Result<()> {
    let mut cursor = workload.merged.cursor(&workload.world.footprint, machine.foresees());
    let mut last_arrivals = crate::block::Dense::<_, Nanos>::default();
    while let Some(mut step) = cursor.next()? {
        step.time = settings.scaled(step.time);
        while let Some(time) = machine.next_completion()
            && (time <= step.time
                || machine.is_starved()
                || machine.outstanding() >= MOST_OUTSTANDING)
        {
            complete(machine, time)?;
        }
        machine.cache.now = machine.cache.now.max(step.time);
        machine.meter.last_arrival = step.time;
        let mut think = Nanos::ZERO;
        if step.is_request() {
            think = step.time - std::mem::replace(&mut last_arrivals[step.thread], step.time);
        }
        machine.between_steps(step.thread, Some(&step))?;
        if !machine.issue(&step, cursor.next_uses(&step), step.time, think) && step.is_request() {
            machine.between_steps(step.thread, None)?;
        }
    }
    while let Some(time) = machine.next_completion().filter(|_| machine.outstanding() > 0) {
        complete(machine, time)?;
    }
    Ok(())
}

#[inline]
fn complete(machine: &mut Machine, time: Nanos) -> Result<()> {
    machine.cache.now = time;
    machine.complete();
    while let Some(call) = machine.ended.pop() {
        machine.between_steps(call.step.thread, None)?;
    }
    Ok(())
}
