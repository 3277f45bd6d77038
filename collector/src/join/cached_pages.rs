//! Detects the pages that were already cached when they were first accessed. Those are the pages that
//! are accessed without having been seen to enter the page cache.

use super::sink::EventSink;
use crate::sys;
use forecache_collector_ebpf::record::{PagesAdded, RecordHeader};
use forecache_formats::{Bytes, FileEvent, FileOp, Kind};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

/// A device number, an inode number and the inode's generation.
pub type InodeKey = (u32, u64, u32);

pub struct CachedPageDetector {
    /// For each file, the byte ranges whose pages have been added or accessed.
    seen: FxHashMap<InodeKey, RangeSet>,
    page_size: Bytes,
}

impl CachedPageDetector {
    pub fn new() -> Self {
        Self { seen: FxHashMap::default(), page_size: sys::page_size() }
    }

    pub fn on_pages_added(&mut self, record: &PagesAdded) {
        let ranges = self.seen.entry((record.device, record.inode, record.generation)).or_default();
        ranges.insert(record.offset..record.offset + record.size);
    }

    /// Emits a `Cached` event for the pages of a buffered transfer that have not been seen before.
    /// This must be called before the transfer itself is emitted.
    #[inline]
    pub fn on_access(
        &mut self,
        header: &RecordHeader,
        key: InodeKey,
        transfer: &FileEvent,
        sink: &mut EventSink,
    ) {
        let page = self.page_size.0;
        let start = transfer.offset.0 & !(page - 1);
        let end = (transfer.offset + transfer.size).0.next_multiple_of(page);

        for part in self.seen.entry(key).or_default().insert(start..end) {
            let size = Bytes(part.end - part.start);
            let event = FileEvent::new(FileOp::Cached, transfer.file, Bytes(part.start), size);
            sink.emit(header, None, Kind::File(event));
        }
    }
}

/// Ranges that neither overlap nor touch, stored as a map from start to end.
#[derive(Default)]
struct RangeSet(BTreeMap<u64, u64>);

impl RangeSet {
    /// Returns the parts of `range` that were not yet in the set.
    #[inline]
    fn insert(&mut self, range: Range<u64>) -> Vec<Range<u64>> {
        let before =
            self.0.range(..=range.start).next_back().filter(|(_, end)| **end >= range.start);
        let (start, mut covered) =
            before.map_or((range.start, range.start), |(&start, &end)| (start, end));
        let mut new = Vec::new();
        if covered >= range.end {
            return new;
        }

        for (next, end) in self.0.extract_if(covered..=range.end, |_, _| true) {
            new.push(covered..next);
            covered = end;
        }
        new.extend((covered < range.end).then_some(covered..range.end));
        self.0.insert(start, covered.max(range.end));
        new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_agree_with_a_bitmap() {
        for seed in 1..200u64 {
            let mut ranges = RangeSet::default();
            let mut bits = [false; 80];
            for step in 1..20 {
                let random =
                    (seed * 7919 + step * step * 104_729).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
                let range = random % 64..random % 64 + 1 + random / 64 % 12;
                let expected: Vec<u64> = range
                    .clone()
                    .filter(|&at| !std::mem::replace(&mut bits[at as usize], true))
                    .collect();
                assert_eq!(
                    ranges.insert(range).into_iter().flatten().collect::<Vec<_>>(),
                    expected
                );
            }
        }
    }
}
