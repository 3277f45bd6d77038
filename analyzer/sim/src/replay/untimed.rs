//! Untimed replay (`--disk none`): the steps run in the recorded order, and nothing waits.

use super::host::Host;
use crate::base::Result;
use crate::workload::{Span, Workload};

pub fn replay(host: &mut Host, workload: &Workload) -> Result<()> {
    let footprint = &workload.metadata.footprint;
    let mut cursor = workload.merged.cursor(footprint, host.driver.needs_next_uses());
    let mut reads = Vec::new();
    while cursor.next_segment()? {
        let longest = host.driver.longest_fast_read().filter(|_| !host.meter.by_process());
        if let Some(longest) = longest.filter(|_| cursor.plain_reads(&mut reads)) {
            let mut next = read_fast(host, &reads, longest)?;
            while next < reads.len() {
                host.perform_untimed(&cursor.step(next), &[])?;
                next += 1 + read_fast(host, &reads[next + 1..], longest)?;
            }
            continue;
        }

        let (mut steps, mut next_uses) = cursor.steps();
        while let Some(step) = steps.split_off_first() {
            host.cpu_prefetch(steps);
            let uses = next_uses.split_off(..step.references() as usize).unwrap_or_default();
            host.perform_untimed(step, uses)?;
        }
    }
    Ok(())
}

/// Serves the leading reads through the fast path, up to the meter's next checkpoint or a read that is
/// over `longest` blocks. Returns how many it served.
fn read_fast(host: &mut Host, reads: &[Span], longest: u32) -> Result<usize> {
    let allowed = host.meter.until_checkpoint();
    let mut references = 0;
    let fits = |read: &&Span| {
        let fits = references < allowed && read.count <= longest;
        references += u64::from(if fits { read.count } else { 0 });
        fits
    };
    let count = reads.iter().take_while(fits).count();
    host.driver.read_fast(&reads[..count], references)?;
    host.meter.count_fast_path(references);
    Ok(count)
}
