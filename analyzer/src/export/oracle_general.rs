//! libCacheSim's oracleGeneral format. Each block reference is a 24-byte record of its time in
//! seconds, its object id, its size, and the position in the trace of that block's next reference.

use anyhow::Result;
use forecache_formats::Nanos;
use forecache_sim::unstable::{NEVER, Op, Workload};
use std::io::Write;

/// The number of unused object ids between one file or volume and the next. It is larger than any
/// read-ahead window.
const ID_GAP: u64 = 1 << 12;

/// The workload must have been loaded with timestamps, for open-loop replay.
///
/// The format cannot represent O_DIRECT or blocks dropped from the cache, so every reference is
/// written as an ordinary one. Returns whether the workload had either.
pub fn oracle_general(workload: &Workload, out: &mut dyn Write) -> Result<bool> {
    let footprint = &workload.metadata.footprint;
    let block_size = workload.metadata.block_size.0 as u32;
    let first_ids = first_object_ids(workload);
    let object_id = |block| {
        footprint
            .address(block)
            .map_or(0, |address| first_ids[address.space().0 as usize] + address.index())
    };

    let steps = workload.with_next_references()?;
    let mut cursor = steps.cursor(footprint, true);
    let mut is_lossy = false;
    while let Some(step) = cursor.next_step()? {
        is_lossy |= matches!(step.op, Op::Drop(_));
        let Some(access) = step.access() else { continue };
        is_lossy |= access.is_direct();

        let seconds = u32::try_from(step.time.0 / Nanos::SECOND.0).unwrap_or(u32::MAX);
        for (block, &next_use) in access.span.blocks().zip(cursor.next_uses(&step)) {
            // The simulator counts `next_use` from the end of the trace, and the format from its start.
            let next_position =
                if next_use == NEVER { -1 } else { (workload.references - next_use + 1) as i64 };

            let mut record = [0; 24];
            record[..4].copy_from_slice(&seconds.to_le_bytes());
            record[4..12].copy_from_slice(&object_id(block).to_le_bytes());
            record[12..16].copy_from_slice(&block_size.to_le_bytes());
            record[16..].copy_from_slice(&next_position.to_le_bytes());
            out.write_all(&record)?;
        }
    }
    Ok(is_lossy)
}

/// Returns the object id of block 0 of each file or volume. A block's id is that plus its offset in
/// blocks, so two ids are consecutive only if their blocks are adjacent.
fn first_object_ids(workload: &Workload) -> Vec<u64> {
    let footprint = &workload.metadata.footprint;
    let mut first_ids = Vec::new();
    let mut next_id = 1;
    for (space, _) in workload.metadata.spaces.iter() {
        first_ids.push(next_id);
        let used = footprint.of_space(space);
        if used.count > 0
            && let Some(last) = footprint.address(used.last())
        {
            next_id += last.index() + 1 + ID_GAP;
        }
    }
    first_ids
}
