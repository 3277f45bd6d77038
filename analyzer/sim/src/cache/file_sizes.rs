//! The current size of each file and volume, and the holes in sparse files.

use crate::base::DenseMap;
use crate::workload::{Address, SpaceId, TraceMetadata};
use std::collections::BTreeMap;
use std::ops::Range;

pub struct FileSizes {
    /// In blocks.
    sizes: DenseMap<SpaceId, u64>,
    /// The end of each hole, by its start. A hole reads as zeros, with no I/O.
    holes: BTreeMap<Address, Address>,
}

impl FileSizes {
    pub fn new(trace: &TraceMetadata) -> Self {
        let sizes = trace.spaces.iter().map(|(_, space)| trace.blocks_in(space.initial_size));
        Self { sizes: sizes.collect::<Vec<_>>().into(), holes: BTreeMap::new() }
    }

    pub fn size(&self, space: SpaceId) -> u64 {
        self.sizes[space]
    }

    /// Moves the end of a file. With `leaves_hole`, the blocks that this adds are a hole.
    pub fn resize(&mut self, end: Address, leaves_hole: bool) {
        let old_size = std::mem::replace(&mut self.sizes[end.space()], end.index());
        self.fill_holes(end..end.at(u64::MAX));
        if leaves_hole {
            self.add_hole(end.at(old_size)..end);
        }
    }

    pub fn has_holes(&self) -> bool {
        !self.holes.is_empty()
    }

    pub fn is_in_hole(&self, address: Address) -> bool {
        self.holes.range(..=address).next_back().is_some_and(|(_, end)| address < *end)
    }

    pub fn fill_holes(&mut self, range: Range<Address>) {
        while let Some((&start, &end)) =
            self.holes.range(..range.end).next_back().filter(|(_, end)| range.start < **end)
        {
            self.holes.remove(&start);
            self.add_hole(start..range.start);
            self.add_hole(range.end..end);
        }
    }

    fn add_hole(&mut self, range: Range<Address>) {
        if !range.is_empty() {
            self.holes.insert(range.start, range.end);
        }
    }
}
