//! Which pages were cached when they were first touched: those that were not seen to be added.

use super::Joiner;
use forecache_collector_ebpf::record::{Added, Head};
use forecache_formats::{Bytes, FileEvent, FileOp, Kind};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::ops::Range;

/// A device, an inode and its generation.
pub type InodeKey = (u32, u64, u32);

/// For each file, the bytes whose pages have been added or touched.
pub type Seen = FxHashMap<InodeKey, Ranges>;

/// Ranges that neither overlap nor meet: each one's end, by its start.
#[derive(Default)]
pub struct Ranges(BTreeMap<u64, u64>);

impl Ranges {
    /// Returns the parts that are new.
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

impl Joiner {
    pub(super) fn on_added(&mut self, record: &Added) {
        if let Some(seen) = &mut self.seen {
            let ranges = seen.entry((record.device, record.inode, record.generation)).or_default();
            ranges.insert(record.offset..record.offset + record.size);
        }
    }

    /// A transfer through the page cache is about to be written to the trace.
    #[inline]
    pub(super) fn note_touch(&mut self, head: &Head, key: InodeKey, transfer: &FileEvent) {
        let Some(seen) = &mut self.seen else { return };
        let (page, end) = (self.page_size.0, (transfer.offset + transfer.size).0);
        let pages = transfer.offset.0 & !(page - 1)..end.next_multiple_of(page);
        for part in seen.entry(key).or_default().insert(pages) {
            let (offset, size) = (Bytes(part.start), Bytes(part.end - part.start));
            self.emit(
                head,
                None,
                Kind::File(FileEvent::new(FileOp::Cached, transfer.file, offset, size)),
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_agree_with_a_bitmap() {
        for seed in 1..200u64 {
            let (mut ranges, mut bits) = (Ranges::default(), [false; 80]);
            for turn in 1..20 {
                let random =
                    (seed * 7919 + turn * turn * 104_729).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40;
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
