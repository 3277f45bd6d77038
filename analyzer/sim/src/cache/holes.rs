//! The parts of files that were skipped over and never written. They read as zeros, with no I/O.

use crate::workload::Address;
use std::collections::BTreeMap;
use std::ops::Range;

/// Each hole's end, by its start.
#[derive(Default)]
pub(super) struct Holes(BTreeMap<Address, Address>);

impl Holes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The range must lie past the old end of its file.
    pub fn add(&mut self, range: Range<Address>) {
        if !range.is_empty() {
            self.0.insert(range.start, range.end);
        }
    }

    pub fn contains(&self, address: Address) -> bool {
        self.0.range(..=address).next_back().is_some_and(|(_, end)| address < *end)
    }

    pub fn remove(&mut self, range: Range<Address>) {
        while let Some((&start, &end)) =
            self.0.range(..range.end).next_back().filter(|(_, end)| range.start < **end)
        {
            self.0.remove(&start);
            self.add(start..range.start);
            self.add(range.end..end);
        }
    }
}
