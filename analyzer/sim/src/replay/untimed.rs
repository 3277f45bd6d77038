//! Replay with no clock: the steps in the order recorded, and nothing waits.

use super::Machine;
use crate::base::Result;
use crate::workload::{Reads, Workload};

pub fn replay(machine: &mut Machine, workload: &Workload) -> Result<()> {
    let mut cursor = workload.merged.cursor(&workload.world.footprint, machine.foresees());
    let mut reads = Reads::default();
    while cursor.next_segment()? {
        if !(machine.takes_reads() && cursor.take_reads(&mut reads)) {
            let (steps, mut next_uses) = cursor.steps();
            machine.count(steps, &mut next_uses);
            continue;
        }
        let are_single = cursor.is_one_block_each();
        let mut next = machine.count_reads(&reads.spans, are_single);
        while next < reads.spans.len() {
            machine.count(&[cursor.step(next)], &mut &[][..]);
            next += 1 + machine.count_reads(&reads.spans[next + 1..], are_single);
        }
    }
    Ok(())
}
