//! libCacheSim's oracleGeneral: one record for each block reference, with the place of the next.

use anyhow::Result;
use forecache_formats::Nanos;
use forecache_sim::workload::{Address, NEVER, Op, Workload};
use std::io::Write;

/// The ids between one file or volume and the next: more than any read-ahead.
const GAP: u64 = 1 << 12;

/// The workload must be open and timed. The format has no place for drops or O_DIRECT, so every
/// reference counts alike. Returns whether the workload had either.
pub fn oracle_general(workload: &Workload, out: &mut dyn Write) -> Result<bool> {
    let lane = workload.with_next_references()?;
    let (mut cursor, size) =
        (lane.cursor(&workload.metadata.footprint, true), workload.metadata.block_size.0 as u32);
    let (footprint, mut next_start) = (&workload.metadata.footprint, 1);
    // An id is a block's place in its file or volume, so that neighbours stay neighbours and no others become so.
    let starts: Vec<u64> = (workload.metadata.spaces.iter().map(|(space, _)| {
        let used = footprint.within(&(Address::new(space, 0)..Address::new(space, u64::MAX)));
        let end = (used.count > 0)
            .then(|| footprint.address(used.last()))
            .flatten()
            .map_or(0, |last| last.index() + 1);
        let start = next_start;
        next_start += if end > 0 { end + GAP } else { 0 };
        start
    }))
    .collect();
    let id = |block| {
        footprint
            .address(block)
            .map_or(0, |address| starts[address.space().0 as usize] + address.index())
    };
    let mut differs = false;
    while let Some(step) = cursor.next_step()? {
        differs |= matches!(step.op, Op::Drop(_));
        let Some(access) = step.access() else { continue };
        differs |= access.is_direct();
        let seconds = u32::try_from(step.time.0 / Nanos::SECOND.0).unwrap_or(u32::MAX);
        for (block, &next_use) in access.span.blocks().zip(cursor.next_uses(&step)) {
            let next =
                if next_use == NEVER { -1 } else { (workload.references - next_use + 1) as i64 };
            let mut record = [0; 24];
            record[..4].copy_from_slice(&seconds.to_le_bytes());
            record[4..12].copy_from_slice(&id(block).to_le_bytes());
            record[12..16].copy_from_slice(&size.to_le_bytes());
            record[16..].copy_from_slice(&next.to_le_bytes());
            out.write_all(&record)?;
        }
    }
    Ok(differs)
}
