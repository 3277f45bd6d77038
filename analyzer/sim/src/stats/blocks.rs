//! Statistics of block references.

use super::bins::Doublings;
use super::requests::Requests;
use crate::base::DenseMap;
use crate::workload::{Address, BlockId, BlockMap, ProcessId, Workload};
use std::io;

pub const MAP_ROWS: usize = 48;
const WINDOWS: u64 = 100;

/// The distances from each reference to the next, in blocks.
#[derive(Clone, Default)]
pub struct Jumps {
    pub distances: Doublings,
    /// With those to another file or volume, which have no distance.
    pub total: u64,
    last: Option<Address>,
}

impl Jumps {
    #[inline]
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
pub struct Blocks {
    /// How many references pass from one to a block until the next to the block after it.
    pub successor_waits: Doublings,
    pub jumps: Jumps,
    pub jumps_by_process: DenseMap<ProcessId, Jumps>,
    /// The references to the n most used blocks together, at n - 1.
    pub references_by_rank: Vec<u64>,
    /// Distinct blocks in each window of this many references.
    pub working_sets: (u64, Vec<u64>),
    /// References by column and by row. A column is an interval of `Requests::over_time`, or
    /// without times a window. Rows divide the footprint in address order.
    pub map: Vec<[u64; MAP_ROWS]>,
}

impl Blocks {
    pub fn of(workload: &Workload, requests: &Requests) -> io::Result<Self> {
        let (world, footprint) = (&workload.metadata, &workload.metadata.footprint);
        let window = workload.references.div_ceil(WINDOWS);
        let mut blocks = Self { working_sets: (window, Vec::new()), ..Self::default() };
        let mut columns: Box<dyn Iterator<Item = u64>> = match workload.sources[0].1.untimed {
            true => Box::new(std::iter::repeat(window)),
            false => Box::new(requests.over_time.iter().map(|(_, [_, _, references])| references)),
        };
        // With each block's count, one more than the last window that it was in.
        let mut uses = vec![(0u64, 0u8); footprint.blocks() as usize];
        let (mut left_in_window, mut left_in_column) = (0, 0);
        let mut cursor = workload.merged.cursor(footprint, false);
        while let Some(step) = cursor.next_step()? {
            let Some(span) = step.access().map(|access| access.span) else { continue };
            let Some(first) = footprint.address(span.first) else { continue };
            blocks.jumps.add(first, span.count.into());
            blocks.jumps_by_process[world.process_of(step.thread)].add(first, span.count.into());
            for block in span.blocks() {
                if left_in_window == 0 {
                    blocks.working_sets.1.push(0);
                    left_in_window = window;
                }
                while left_in_column == 0 {
                    blocks.map.push([0; MAP_ROWS]);
                    left_in_column = columns.next().unwrap_or(u64::MAX);
                }
                (left_in_window, left_in_column) = (left_in_window - 1, left_in_column - 1);
                let (windows, column) = (blocks.working_sets.1.len(), blocks.map.len() - 1);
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

fn successor_waits(workload: &Workload) -> io::Result<Doublings> {
    let footprint = &workload.metadata.footprint;
    let (mut waits, mut from_the_end, mut next_use) =
        (Doublings::default(), 0, BlockMap::<u64>::default());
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
