//! Open replay: requests arrive when they did, however long the earlier ones take.

use super::Machine;
use crate::base::Result;
use crate::workload::Workload;
use forecache_formats::Nanos;

/// Past this many, arrivals wait outside with their clocks running, which bounds memory.
const MOST_OUTSTANDING: usize = 1 << 16;

pub fn replay(
    machine: &mut Machine,
    workload: &Workload,
    settings: &super::Settings,
) -> Result<()> {
    let mut cursor = workload.merged.cursor(&workload.world.footprint, machine.foresees());
    let mut last_arrivals = crate::base::Dense::<_, Nanos>::default();
    let mut delays = workload.seconds.delays();
    while let Some((steps, mut next_uses)) = cursor.next_segment()? {
        for (index, step) in steps.iter().enumerate() {
            machine.pull_in(&steps[index + 1..]);
            let arrival = settings.scaled(step.time + delays.next().unwrap_or_default());
            while let Some(time) = machine.next_completion()
                && (time <= arrival
                    || machine.is_starved()
                    || machine.outstanding() >= MOST_OUTSTANDING)
            {
                complete(machine, time)?;
            }
            machine.advance(machine.now().max(arrival));
            machine.meter.saturation.last_arrival = arrival;
            // The next arrival is no earlier than its stamp.
            let quiet_until =
                steps.get(index + 1).map_or(arrival, |next| settings.scaled(next.time));
            if machine.now() == arrival && machine.issue_alone(step, quiet_until) {
                continue;
            }
            let mut think = Nanos::ZERO;
            if step.is_request() {
                think = arrival - std::mem::replace(&mut last_arrivals[step.thread], arrival);
            }
            machine.between_steps(step.thread, Some(step))?;
            let uses = next_uses.split_off(..step.references() as usize).unwrap_or_default();
            if !machine.issue(step, uses, arrival, think) && step.is_request() {
                machine.between_steps(step.thread, None)?;
            }
        }
    }
    while let Some(time) = machine.next_completion().filter(|_| machine.outstanding() > 0) {
        complete(machine, time)?;
    }
    Ok(())
}

#[inline]
fn complete(machine: &mut Machine, time: Nanos) -> Result<()> {
    machine.advance(time);
    machine.complete();
    while let Some(call) = machine.ended.pop() {
        machine.between_steps(call.step.thread, None)?;
    }
    Ok(())
}
