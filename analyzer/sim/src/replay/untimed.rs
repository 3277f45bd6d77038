//! Replay with no clock: the steps in the order recorded, and nothing waits.

use super::Machine;
use crate::base::Result;
use crate::workload::{ReadBatch, Workload};

pub fn replay(machine: &mut Machine, workload: &Workload) -> Result<()> {
    let mut cursor = workload.merged.cursor(&workload.metadata.footprint, machine.foresees());
    let mut reads = ReadBatch::default();
    while cursor.next_segment()? {
        if !(machine.takes_reads() && cursor.plain_reads(&mut reads)) {
            let (steps, mut next_uses) = cursor.steps();
            machine.count(steps, &mut next_uses);
            continue;
        }
        let are_single = reads.are_single_blocks();
        let mut next = machine.count_reads(&reads.spans, are_single);
        while next < reads.spans.len() {
            machine.count(&[cursor.step(next)], &mut &[][..]);
            next += 1 + machine.count_reads(&reads.spans[next + 1..], are_single);
        }
    }
    Ok(())
}
