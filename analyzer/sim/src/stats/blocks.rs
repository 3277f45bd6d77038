//! Statistics of block references.

use super::bins::Log2Histogram;
use super::requests::RequestStats;
use crate::base::DenseMap;
use crate::workload::{Address, BlockId, BlockMap, ProcessId, Workload};
use std::io;

pub const MAP_ROWS: usize = 48;
const WINDOWS: u64 = 100;

/// The distances from each reference to the next, in blocks.
#[derive(Clone, Default)]
pub struct JumpDistances {
    pub distances: Log2Histogram,
    /// Includes jumps to another file or volume, which have no distance.
    pub total: u64,
    last: Option<Address>,
}

impl JumpDistances {
    fn add(&mut self, first: Address, blocks: u64) {
        if let Some(last) = self.last.replace(first.plus(blocks - 1)) {
            self.total += 1;
            if last.space() == first.space() {
                self.distances.add(last.0.abs_diff(first.0), 1);
            }
        }
        if blocks > 1 {
            self.distances.add(1, blocks - 1);
            self.total += blocks - 1;
        }
    }
}

#[derive(Default)]
pub struct BlockStats {
    /// For each reference to a block, the number of references until the following block is used.
    pub successor_waits: Log2Histogram,
    pub jumps: JumpDistances,
    pub jumps_by_process: DenseMap<ProcessId, JumpDistances>,
    /// Element n - 1 is the total number of references to the n most referenced blocks.
    pub references_by_rank: Vec<u64>,
    /// The window length in references, and the number of distinct blocks in each window.
    pub working_sets: (u64, Vec<u64>),
    /// A heat map of references. Each column is an interval of `RequestStats::over_time`, or a
    /// window if the trace has no timestamps. The rows divide the footprint in address order.
    pub map: Vec<[u64; MAP_ROWS]>,
}

impl BlockStats {
    pub fn of(workload: &Workload, requests: &RequestStats) -> io::Result<Self> {
        let metadata = &workload.metadata;
        let footprint = &metadata.footprint;
        let window = workload.references.div_ceil(WINDOWS);
        let mut blocks = Self { working_sets: (window, Vec::new()), ..Self::default() };
        let mut columns: Box<dyn Iterator<Item = u64>> = match workload.sources[0].1.untimed {
            true => Box::new(std::iter::repeat(window)),
            false => Box::new(requests.over_time.iter().map(|(_, [_, _, references])| references)),
        };
        // For each block, its reference count and the last window that it was in, counted from 1.
        let mut uses = vec![(0u64, 0u8); footprint.blocks() as usize];
        let mut left_in_window = 0;
        let mut left_in_column = 0;
        let mut cursor = workload.merged.cursor(footprint, false);
        while let Some(step) = cursor.next_step()? {
            let Some(span) = step.access().map(|access| access.span) else { continue };
            let Some(first) = footprint.address(span.first) else { continue };
            blocks.jumps.add(first, span.count.into());
            blocks.jumps_by_process[metadata.process_of(step.thread)].add(first, span.count.into());
            for block in span.blocks() {
                if left_in_window == 0 {
                    blocks.working_sets.1.push(0);
                    left_in_window = window;
                }
                while left_in_column == 0 {
                    blocks.map.push([0; MAP_ROWS]);
                    left_in_column = columns.next().unwrap_or(u64::MAX);
                }
                left_in_window -= 1;
                left_in_column -= 1;

                let windows = blocks.working_sets.1.len();
                let column = blocks.map.len() - 1;
                let (count, seen) = &mut uses[block.0 as usize];
                *count += 1;
                blocks.working_sets.1[windows - 1] +=
                    u64::from(std::mem::replace(seen, windows as u8) != windows as u8);
                blocks.map[column][block.0 as usize * MAP_ROWS / uses.len()] += 1;
            }
        }

        blocks.references_by_rank = uses.into_iter().map(|(count, _)| count).collect();
        blocks.references_by_rank.sort_unstable_by(|one, other| other.cmp(one));
        for rank in 1..blocks.references_by_rank.len() {
            blocks.references_by_rank[rank] += blocks.references_by_rank[rank - 1];
        }
        blocks.successor_waits = successor_waits(workload)?;
        Ok(blocks)
    }
}

fn successor_waits(workload: &Workload) -> io::Result<Log2Histogram> {
    let footprint = &workload.metadata.footprint;
    let mut waits = Log2Histogram::default();
    let mut from_the_end = 0;
    let mut next_use = BlockMap::<u64>::default();
    workload.merged.backwards(footprint, |span| {
        for block in span.blocks().rev() {
            from_the_end += 1;
            let after = BlockId(block.0 + 1);
            let adjacent = || {
                footprint.address(after) == footprint.address(block).map(|address| address.plus(1))
            };
            if next_use[after] > 0 && adjacent() {
                waits.add(from_the_end - next_use[after], 1);
            }
            next_use[block] = from_the_end;
        }
    })?;
    Ok(waits)
}
