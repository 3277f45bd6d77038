//! One thread's list of hints: its cursor, and for each disk what is missing and what is cached.
//!
//! Only the earliest hint for a block is filed, which is the cache model of Tomkins et al. 2.2.1.

use super::batches::Batch;
use super::positions::{Position, Positions};
use crate::workload::{BlockId, HintKind, ProcessId, ThreadId};
use forecache_formats::Nanos;
use std::collections::VecDeque;

/// Recomputing waits one access for each this many epochs that it last summed.
const EPOCHS_AN_ACCESS: u64 = 16;

#[derive(Clone, Copy)]
pub struct Hint {
    pub block: BlockId,
    pub disk: u32,
    /// The number of its read, file or range. It wraps round.
    pub entry: u32,
    /// Until its thread has written the block, it is not missing.
    awaits_write: bool,
    /// The next hint for the same block, or 0.
    pub again: Position,
}

/// How constraints are found.
#[derive(Clone, Copy)]
pub struct Epochs {
    pub hints: u64,
    pub recompute_every: u64,
}

#[derive(Default)]
pub struct DiskHints {
    pub missing: Positions,
    /// Blocks that are resident and may be ejected.
    pub cached: Positions,
    /// From the epoch of the cursor on.
    missing_by_epoch: VecDeque<u32>,
    /// The end of the first epoch whose blocks cannot all be fetched in time.
    pub constraint: Option<Position>,
}

#[derive(Default)]
pub struct Stream {
    pub thread: ThreadId,
    pub process: ProcessId,
    hints: VecDeque<Hint>,
    /// The entry of the last hint to arrive, and of the last to match.
    last_entry: u32,
    pub matched_entry: u32,
    /// The position of the next hint.
    pub cursor: Position,
    pub disks: Vec<DiskHints>,
    /// Hints for blocks that lay past the end of their files.
    pub past_the_end: VecDeque<Position>,
    epochs: Option<Epochs>,
    first_epoch: u64,
    recompute_at: Position,
    /// Matched entries less skipped ones, within bounds.
    pub credit: i32,
    /// Requests since the last that matched.
    pub unmatched: u32,
    pub last_matched: Option<BlockId>,
    /// The thread's processor time, and the hinted accesses made in it.
    pub work: (Nanos, u64),
    /// Its recent hinted accesses.
    pub weight: f64,
    /// Its prefetches that may be outstanding.
    pub batch: Batch,
}

impl Stream {
    pub fn new(thread: ThreadId, process: ProcessId, epochs: Option<Epochs>) -> Self {
        Self { thread, process, epochs, weight: 1.0, ..Self::default() }
    }

    #[inline]
    pub fn end(&self) -> Position {
        self.cursor + self.hints.len() as u64
    }

    #[inline]
    pub fn at(&self, position: Position) -> Hint {
        self.hints[(position - self.cursor) as usize]
    }

    /// `previous` is the last hint so far for the same block.
    #[inline]
    pub fn push(
        &mut self,
        block: BlockId,
        kind: HintKind,
        disk: usize,
        previous: Option<Position>,
    ) {
        if let Some(previous) = previous {
            let end = self.end();
            self.hints[(previous - self.cursor) as usize].again = end;
        }
        if disk >= self.disks.len() {
            self.disks.resize_with(disk + 1, DiskHints::default);
        }
        self.last_entry = self.last_entry.wrapping_add((!kind.continues).into());
        let (entry, awaits_write) = (self.last_entry, kind.awaits_write);
        self.hints.push_back(Hint { block, disk: disk as u32, entry, awaits_write, again: 0 });
    }

    /// How many entries lie wholly between the last match and `position`.
    #[inline]
    pub fn entries_before(&self, position: Position) -> u32 {
        let next = self.at(self.cursor).entry;
        let is_begun = next == self.matched_entry;
        self.at(position).entry.wrapping_sub(next).saturating_sub(is_begun.into())
    }

    #[inline]
    pub fn is_constrained_at(&self, position: Position) -> bool {
        self.disks[self.at(position).disk as usize].constraint.is_some()
    }

    /// A missing block cannot be fetched until its file has grown.
    pub fn put_off(&mut self, position: Position) {
        self.set_missing(position, false);
        self.past_the_end.push_back(position);
    }

    /// The hint must not be filed.
    pub fn note_written(&mut self, position: Position) {
        self.hints[(position - self.cursor) as usize].awaits_write = false;
    }

    /// The hint at the cursor must not be filed.
    #[inline]
    pub fn pop(&mut self) {
        self.hints.pop_front();
        self.cursor += 1;
        if self.epochs.is_some_and(|epochs| self.cursor == (self.first_epoch + 1) * epochs.hints) {
            self.first_epoch += 1;
            self.disks.iter_mut().for_each(|disk| _ = disk.missing_by_epoch.pop_front());
        }
    }

    #[inline]
    pub fn set_missing(&mut self, position: Position, missing: bool) {
        let Hint { disk, awaits_write, .. } = self.at(position);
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

    #[inline]
    pub fn set_cached(&mut self, position: Position, cached: bool) {
        let disk = self.at(position).disk as usize;
        let set = &mut self.disks[disk].cached;
        if cached { set.insert(position) } else { _ = set.remove(position) }
    }

    /// Whether its list has been right enough to act on. Once it has proved itself, unhinted reads
    /// do not count against it.
    pub fn is_trusted(&self) -> bool {
        self.is_proven() || i64::from(self.unmatched) <= i64::from(self.credit)
    }

    pub fn is_proven(&self) -> bool {
        const PROVEN: i32 = 8;
        self.credit >= PROVEN
    }

    pub fn hints_arrived(&mut self) {
        if self.hints.is_empty() {
            self.recompute_at = 0;
        }
    }

    /// Equation 1 of Tomkins et al., summed by epochs, if it is due.
    pub fn find_constraints(&mut self, t_disk: f64) {
        let Some(epochs) = self.epochs.filter(|_| self.cursor >= self.recompute_at) else { return };
        let (t_app, end) = (self.work.0.0 as f64 / self.work.1.max(1) as f64, self.end());
        let mut summed = 0;
        for disk in &mut self.disks {
            let mut missing = 0;
            let mut ends = disk.missing_by_epoch.iter().zip(self.first_epoch + 1..);
            disk.constraint = ends.find_map(|(&count, next_epoch)| {
                (missing, summed) = (missing + u64::from(count), summed + 1);
                let end = end.min(next_epoch * epochs.hints);
                (count > 0 && missing as f64 * t_disk > (end - self.cursor) as f64 * t_app)
                    .then_some(end)
            });
        }
        self.recompute_at = self.cursor + epochs.recompute_every.max(summed / EPOCHS_AN_ACCESS);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Fig. 4 of Tomkins et al. An access takes 1 and a fetch 4. Disk a's blocks are well apart.
    /// Disk b has a burst, but needs only 3 x 4 = 12 by access 20. Disk c has 4 blocks by access 16,
    /// just in time, and a fifth at 17, which needs 20.
    #[test]
    fn only_disk_c_is_constrained() {
        let missing: [&[u64]; 3] = [&[5, 12, 24], &[18, 19, 20, 30], &[4, 9, 13, 16, 17, 28]];
        let constraints = |epoch: u64, left_out: u64| {
            let epochs = Some(Epochs { hints: epoch, recompute_every: 5 });
            let mut stream =
                Stream { work: (Nanos(1), 1), ..Stream::new(ThreadId(0), ProcessId(0), epochs) };
            for access in 1..=30 {
                let disk = missing.iter().position(|accesses| accesses.contains(&access));
                stream.push(BlockId(access as u32), HintKind::default(), disk.unwrap_or(0), None);
                stream.set_missing(access - 1, disk.is_some() && access != left_out);
            }
            stream.find_constraints(4.0);
            stream.disks.iter().map(|disk| disk.constraint).collect::<Vec<_>>()
        };
        assert_eq!(constraints(1, 0), [None, None, Some(17)]);
        assert_eq!(constraints(1, 17), [None, None, None]);
        assert_eq!(constraints(6, 0), [None, None, Some(18)]);
    }
}
