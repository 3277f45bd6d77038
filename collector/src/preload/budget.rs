//! Limits how far the preloader runs ahead of the command, so that it does not evict its own pages
//! before they are used.

use crate::system::read_trimmed;
use forecache_formats::Bytes;
use forecache_formats::preload::Entry;
use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The memory budget that the worker threads share.
pub struct Budget {
    /// The command's pid. Without a command, used budget is never released.
    command_pid: Option<u32>,
    state: Mutex<BudgetState>,
    /// Wakes waiting workers when budget is released or a claim ends.
    changed: Condvar,
}

struct BudgetState {
    limit: Bytes,
    /// For each batch, the number of bytes that the command has read by the time it needs that batch.
    batch_starts: Vec<Bytes>,
    /// The bytes fetched for each batch.
    bytes_by_batch: Vec<Bytes>,
    /// The batch that the command is reading. It has finished with all earlier ones.
    current_batch: usize,
    /// The bytes fetched for batches that the command has not finished.
    bytes_ahead: Bytes,
    bytes_fetched: Bytes,
    next_entry: usize,
    /// For each entry being fetched, the bytes that it may still request. Later entries leave that much
    /// free, so a scarce budget goes to what the command needs first, whichever worker is fastest.
    claims: BTreeMap<usize, Bytes>,
}

/// One worker's claim on a plan entry. It ends when this is dropped.
pub struct Claim<'a> {
    budget: &'a Budget,
    pub index: usize,
    pub entry: &'a Entry,
}

impl Budget {
    pub fn new(limit: Bytes, batch_starts: Vec<Bytes>, command_pid: Option<u32>) -> Self {
        Self {
            command_pid,
            state: Mutex::new(BudgetState::new(limit, batch_starts)),
            changed: Condvar::new(),
        }
    }

    pub fn bytes_fetched(&self) -> Bytes {
        self.state().bytes_fetched
    }

    /// Hands out each entry once, in order.
    pub fn claim_next<'a>(&'a self, entries: &'a [Entry]) -> Option<Claim<'a>> {
        let mut state = self.state();
        let entry = entries.get(state.next_entry)?;
        Some(Claim { budget: self, index: state.claim(entry.bytes()), entry })
    }

    fn state(&self) -> MutexGuard<'_, BudgetState> {
        self.state.lock().expect("no thread panics while holding the lock")
    }
}

impl Claim<'_> {
    pub fn limit(&self) -> Bytes {
        self.budget.state().limit
    }

    /// Waits until `size` bytes of budget are free, and takes them. Returns false if they never will
    /// be, or if the command has already passed the entry's batch.
    pub fn take(&self, size: Bytes) -> bool {
        let budget = self.budget;
        let mut state = budget.state();
        loop {
            if let Some(taken) = state.try_take(self.index, self.entry.batch, size) {
                return taken;
            }

            // Only the worker with the earliest entry polls the command's progress.
            if state.claims.range(..self.index).next().is_some() {
                state =
                    budget.changed.wait(state).expect("no thread panics while holding the lock");
                continue;
            }

            let Some(command_pid) = budget.command_pid else { return false };
            drop(state);
            let progress = bytes_read_by(command_pid);
            let has_moved = budget.state().release_finished_batches(progress);
            match has_moved {
                true => budget.changed.notify_all(),
                false => std::thread::sleep(POLL_INTERVAL),
            }
            state = budget.state();
        }
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.budget.state().claims.remove(&self.index);
        self.budget.changed.notify_all();
    }
}

impl BudgetState {
    fn new(limit: Bytes, batch_starts: Vec<Bytes>) -> Self {
        Self {
            limit,
            bytes_by_batch: vec![Bytes::ZERO; batch_starts.len()],
            batch_starts,
            current_batch: 0,
            bytes_ahead: Bytes::ZERO,
            bytes_fetched: Bytes::ZERO,
            next_entry: 0,
            claims: BTreeMap::new(),
        }
    }

    /// Claims the next entry and returns its index.
    fn claim(&mut self, size: Bytes) -> usize {
        self.claims.insert(self.next_entry, size);
        self.next_entry += 1;
        self.next_entry - 1
    }

    /// Releases the batches that the command has finished, given that it has read `progress` bytes.
    /// Returns whether there were any.
    fn release_finished_batches(&mut self, progress: Bytes) -> bool {
        let before = self.current_batch;
        while self.batch_starts.get(self.current_batch + 1).is_some_and(|&mark| mark < progress) {
            self.bytes_ahead = self.bytes_ahead - self.bytes_by_batch[self.current_batch];
            self.current_batch += 1;
        }
        self.current_batch > before
    }

    /// Returns whether the bytes were taken, or `None` if the caller must wait for budget.
    fn try_take(&mut self, index: usize, batch: usize, size: Bytes) -> Option<bool> {
        if batch < self.current_batch {
            return Some(false);
        }
        let committed =
            self.claims.range(..index).fold(self.bytes_ahead, |sum, (_, &claim)| sum + claim);
        (committed + size <= self.limit).then(|| {
            self.claims.entry(index).and_modify(|claim| *claim = *claim - size);
            self.bytes_by_batch[batch] += size;
            self.bytes_ahead += size;
            self.bytes_fetched += size;
            true
        })
    }
}

/// The bytes that a process and its descendants have read through system calls. The kernel adds the
/// counts of reaped children to their parent's.
fn bytes_read_by(pid: u32) -> Bytes {
    let mut pending = vec![pid.to_string()];
    let mut sum = Bytes::ZERO;
    while let Some(pid) = pending.pop() {
        let counts = read_trimmed(format!("/proc/{pid}/io")).unwrap_or_default();
        let read = counts.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse().ok());
        sum += Bytes(read.unwrap_or(0));
        for task in std::fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten() {
            let children = read_trimmed(task.path().join("children")).unwrap_or_default();
            pending.extend(children.split_whitespace().map(String::from));
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn budget_is_released_as_the_command_passes_each_batch() {
        let mut state = BudgetState::new(Bytes(100), [0, 60, 120].map(Bytes).into());
        let mut take = |batch, size, progress| {
            state.release_finished_batches(Bytes(progress));
            state.try_take(0, batch, Bytes(size))
        };
        assert_eq!(
            [take(0, 60, 0), take(1, 40, 0), take(1, 20, 60)],
            [Some(true), Some(true), None]
        );
        assert_eq!(
            [take(1, 20, 61), take(0, 1, 61), take(2, 41, 61)],
            [Some(true), Some(false), None]
        );
        assert_eq!(state.bytes_fetched, Bytes(120));
    }

    #[test]
    fn a_later_entry_leaves_budget_for_the_earlier_ones() {
        let mut state = BudgetState::new(Bytes(100), vec![Bytes::ZERO]);
        let [first, second, third] = [40; 3].map(|size| state.claim(Bytes(size)));
        let mut take = |index, size| state.try_take(index, 0, Bytes(size));
        assert_eq!(
            [take(third, 40), take(second, 40), take(first, 10), take(third, 21), take(third, 20)],
            [None, Some(true), Some(true), None, Some(true)]
        );
        assert_eq!(take(first, 30), Some(true));
    }
}
