//! One thread's list of hints, with its cursor and, for each disk, the hinted blocks that are missing
//! and those that are cached.
//!
//! Only the earliest hint for each block is indexed in those sets, which is the cache model of Tomkins
//! et al. 1997, section 2.2.1.

use super::batches::PrefetchBatch;
use super::positions::{HintIndex, HintIndexSet};
use crate::workload::{BlockId, HintKind, ProcessId, ThreadId};
use forecache_formats::Nanos;
use std::collections::VecDeque;

/// Bounds the cost of finding constraints: the next search is delayed by one access for every this
/// many epochs that the last one summed.
const EPOCHS_PER_ACCESS: u64 = 16;

#[derive(Clone, Copy)]
pub struct BlockHint {
    pub block: BlockId,
    pub disk: u32,
    /// The sequence number of the entry (a read, file or range) that the hint belongs to. It wraps
    /// around.
    pub entry: u32,
    /// Whether the thread will write the block first. Until then it does not count as missing.
    awaits_write: bool,
    /// The position of the next hint for the same block, or 0.
    pub next_for_block: HintIndex,
}

/// Constraints are found by counting the missing blocks in each epoch, a fixed number of hints.
#[derive(Clone, Copy)]
pub struct Epochs {
    pub hints: u64,
    pub recompute_every: u64,
}

#[derive(Default)]
pub struct DiskHints {
    pub missing: HintIndexSet,
    /// Hinted blocks that are resident and can be evicted.
    pub cached: HintIndexSet,
    /// The number of missing blocks in each epoch, starting with the cursor's.
    missing_by_epoch: VecDeque<u32>,
    /// The end of the first epoch whose blocks cannot all be fetched in time.
    pub constraint: Option<HintIndex>,
}

#[derive(Default)]
pub struct HintList {
    pub thread: ThreadId,
    pub process: ProcessId,
    hints: VecDeque<BlockHint>,
    /// The entries of the last hint that arrived, and of the last hint that matched a read.
    last_entry: u32,
    pub matched_entry: u32,
    /// The position of the next hint.
    pub cursor: HintIndex,
    pub disks: Vec<DiskHints>,
    /// Hints that were deferred because their blocks were beyond the end of the file.
    pub past_the_end: VecDeque<HintIndex>,
    epochs: Option<Epochs>,
    first_epoch: u64,
    recompute_at: HintIndex,
    /// The number of matched entries minus the number of skipped ones, clamped.
    pub credit: i32,
    /// The number of requests since the last one that matched a hint.
    pub unmatched: u32,
    pub last_matched: Option<BlockId>,
    /// The thread's CPU time, and the number of hinted accesses that it made in that time.
    pub cpu_time: Nanos,
    pub accesses: u64,
    /// The number of recent hinted accesses, with exponential decay.
    pub weight: f64,
    /// The thread's prefetches that may still be in flight.
    pub batch: PrefetchBatch,
}

impl HintList {
    pub fn new(thread: ThreadId, process: ProcessId, epochs: Option<Epochs>) -> Self {
        Self { thread, process, epochs, weight: 1.0, ..Self::default() }
    }

    pub fn end(&self) -> HintIndex {
        self.cursor + self.hints.len() as u64
    }

    pub fn at(&self, position: HintIndex) -> BlockHint {
        self.hints[(position - self.cursor) as usize]
    }

    /// Appends a hint. `previous` is the position of the latest hint for the same block.
    pub fn push(
        &mut self,
        block: BlockId,
        kind: HintKind,
        disk: usize,
        previous: Option<HintIndex>,
    ) {
        if self.hints.is_empty() {
            self.recompute_at = 0;
        }
        if let Some(previous) = previous {
            let end = self.end();
            self.hints[(previous - self.cursor) as usize].next_for_block = end;
        }
        if disk >= self.disks.len() {
            self.disks.resize_with(disk + 1, DiskHints::default);
        }

        self.last_entry = self.last_entry.wrapping_add((!kind.continues).into());
        let entry = self.last_entry;
        let awaits_write = kind.awaits_write;
        self.hints.push_back(BlockHint {
            block,
            disk: disk as u32,
            entry,
            awaits_write,
            next_for_block: 0,
        });
    }

    /// Counts the whole entries between the last match and `position`.
    pub fn entries_before(&self, position: HintIndex) -> u32 {
        let next = self.at(self.cursor).entry;
        let is_begun = next == self.matched_entry;
        self.at(position).entry.wrapping_sub(next).saturating_sub(is_begun.into())
    }

    pub fn is_constrained_at(&self, position: HintIndex) -> bool {
        self.disks[self.at(position).disk as usize].constraint.is_some()
    }

    /// Defers a missing block until its file has grown to contain it.
    pub fn defer(&mut self, position: HintIndex) {
        self.set_missing(position, false);
        self.past_the_end.push_back(position);
    }

    /// Records that the thread has written the block. The hint must not be in `missing` or
    /// `cached`.
    pub fn note_written(&mut self, position: HintIndex) {
        self.hints[(position - self.cursor) as usize].awaits_write = false;
    }

    /// Drops the hint at the cursor, which must not be in `missing` or `cached`.
    pub fn pop(&mut self) {
        self.hints.pop_front();
        self.cursor += 1;
        if self.epochs.is_some_and(|epochs| self.cursor == (self.first_epoch + 1) * epochs.hints) {
            self.first_epoch += 1;
            self.disks.iter_mut().for_each(|disk| _ = disk.missing_by_epoch.pop_front());
        }
    }

    pub fn set_missing(&mut self, position: HintIndex, missing: bool) {
        let BlockHint { disk, awaits_write, .. } = self.at(position);
        let disk = &mut self.disks[disk as usize];
        if awaits_write {
            return;
        } else if missing {
            disk.missing.insert(position);
        } else if !disk.missing.remove(position) {
            return;
        }

        let Some(epochs) = self.epochs else { return };
        let epoch = (position / epochs.hints - self.first_epoch) as usize;
        if epoch >= disk.missing_by_epoch.len() {
            disk.missing_by_epoch.resize(epoch + 1, 0);
        }
        let count = &mut disk.missing_by_epoch[epoch];
        *count = if missing { *count + 1 } else { *count - 1 };
    }

    pub fn set_cached(&mut self, position: HintIndex, cached: bool) {
        let disk = self.at(position).disk as usize;
        let set = &mut self.disks[disk].cached;
        if cached { set.insert(position) } else { _ = set.remove(position) }
    }

    /// Returns whether the hints have been accurate enough to prefetch from. Once the list is
    /// proven, unhinted reads do not count against it.
    pub fn is_trusted(&self) -> bool {
        self.is_proven() || i64::from(self.unmatched) <= i64::from(self.credit)
    }

    pub fn is_proven(&self) -> bool {
        const PROVEN: i32 = 8;
        self.credit >= PROVEN
    }

    /// Finds each disk's constraint by equation 1 of Tomkins et al., summed by epoch. Does nothing
    /// until the next search is due.
    pub fn find_constraints(&mut self, t_disk: f64) {
        let Some(epochs) = self.epochs.filter(|_| self.cursor >= self.recompute_at) else { return };
        let t_app = self.cpu_time.0 as f64 / self.accesses.max(1) as f64;
        let end = self.end();
        let mut summed = 0;
        for disk in &mut self.disks {
            let mut missing = 0;
            let mut ends = disk.missing_by_epoch.iter().zip(self.first_epoch + 1..);
            disk.constraint = ends.find_map(|(&count, next_epoch)| {
                missing += u64::from(count);
                summed += 1;
                let end = end.min(next_epoch * epochs.hints);
                (count > 0 && missing as f64 * t_disk > (end - self.cursor) as f64 * t_app)
                    .then_some(end)
            });
        }
        self.recompute_at = self.cursor + epochs.recompute_every.max(summed / EPOCHS_PER_ACCESS);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fig. 4 of Tomkins et al. An access takes 1 time unit and a fetch takes 4. Disk a's blocks
    /// are far apart. Disk b has a burst, but needs only 3 x 4 = 12 units by access 20. Disk c
    /// needs 4 blocks by access 16, which is just in time, and a fifth by access 17, which takes 20
    /// units.
    #[test]
    fn only_disk_c_is_constrained() {
        let missing: [&[u64]; 3] = [&[5, 12, 24], &[18, 19, 20, 30], &[4, 9, 13, 16, 17, 28]];
        let constraints = |epoch: u64, left_out: u64| {
            let epochs = Some(Epochs { hints: epoch, recompute_every: 5 });
            let mut list = HintList {
                cpu_time: Nanos(1),
                accesses: 1,
                ..HintList::new(ThreadId(0), ProcessId(0), epochs)
            };
            for access in 1..=30 {
                let disk = missing.iter().position(|accesses| accesses.contains(&access));
                list.push(BlockId(access as u32), HintKind::default(), disk.unwrap_or(0), None);
                list.set_missing(access - 1, disk.is_some() && access != left_out);
            }
            list.find_constraints(4.0);
            list.disks.iter().map(|disk| disk.constraint).collect::<Vec<_>>()
        };
        assert_eq!(constraints(1, 0), [None, None, Some(17)]);
        assert_eq!(constraints(1, 17), [None, None, None]);
        assert_eq!(constraints(6, 0), [None, None, Some(18)]);
    }
}
