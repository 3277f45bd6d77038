//! Open replay: requests arrive when they did, however long the earlier ones take.

use super::{Machine, Settings};
use crate::base::{DenseMap, Result};
use crate::workload::{NextUse, ReadBatch, Step, ThreadId, Workload};
use forecache_formats::Nanos;

/// Past this many, arrivals wait outside with their clocks running, which bounds memory.
const MOST_OUTSTANDING: usize = 1 << 16;

pub fn replay(machine: &mut Machine, workload: &Workload, settings: &Settings) -> Result<()> {
    let mut cursor = workload.merged.cursor(&workload.metadata.footprint, machine.foresees());
    let (mut last_arrivals, mut reads) = (DenseMap::default(), ReadBatch::default());
    let (mut delays, mut arrivals) = (workload.coarse_times.delays(), Vec::new());
    while cursor.next_segment()? {
        let mut arrival = |time| settings.scaled(time + delays.next().unwrap_or_default());
        if !(machine.may_be_alone() && cursor.plain_reads(&mut reads) && reads.are_single_blocks())
        {
            let (mut steps, mut next_uses) = cursor.steps();
            while let Some(step) = steps.split_off_first() {
                machine.cpu_prefetch(steps);
                let uses = next_uses.split_off(..step.references() as usize).unwrap_or_default();
                issue(machine, step, uses, arrival(step.time), &mut last_arrivals)?;
            }
            continue;
        }
        let arrivals = if workload.coarse_times.are_spread() || settings.load != 1.0 {
            arrivals.clear();
            arrivals.extend(reads.times.iter().copied().map(arrival));
            &arrivals
        } else {
            &reads.times
        };
        let mut next = 0;
        while let Some(&arrival) = arrivals.get(next) {
            catch_up(machine, arrival)?;
            let (issued, overtaken) = machine.issue_alone(&reads.spans[next..], &arrivals[next..]);
            next += issued.max(1);
            machine.meter.saturation.last_arrival = arrivals[next - 1];
            if let Some(overtaken) = overtaken {
                machine.keep_waiting(&cursor.step(next - 1), overtaken);
            } else if issued == 0 {
                issue(machine, &cursor.step(next - 1), &[], arrival, &mut last_arrivals)?;
            }
        }
    }
    while let Some(time) = machine.next_completion().filter(|_| machine.outstanding() > 0) {
        complete(machine, time)?;
    }
    Ok(())
}

/// Does all that must happen before a request that is due at `arrival` can be issued.
#[inline]
fn catch_up(machine: &mut Machine, arrival: Nanos) -> Result<()> {
    while let Some(time) = machine.next_completion()
        && (time <= arrival || machine.is_starved() || machine.outstanding() >= MOST_OUTSTANDING)
    {
        complete(machine, time)?;
    }
    Ok(())
}

#[inline(always)]
fn issue(
    machine: &mut Machine,
    step: &Step,
    next_uses: &[NextUse],
    arrival: Nanos,
    last_arrivals: &mut DenseMap<ThreadId, Nanos>,
) -> Result<()> {
    catch_up(machine, arrival)?;
    machine.advance(machine.now().max(arrival));
    machine.meter.saturation.last_arrival = arrival;
    let mut think = Nanos::ZERO;
    if step.access().is_some() {
        think = arrival - std::mem::replace(&mut last_arrivals[step.thread], arrival);
    }
    machine.between_steps(step.thread, Some(step))?;
    if !machine.issue(step, next_uses, arrival, think) && step.access().is_some() {
        machine.between_steps(step.thread, None)?;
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
