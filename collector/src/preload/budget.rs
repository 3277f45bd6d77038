//! Keeps the preloader from getting so far ahead that its pages push each other out.

use crate::system::text;
use forecache_formats::Bytes;
use forecache_formats::preload::Entry;
use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(5);

pub struct Budget {
    /// The command's pid. Without one, nothing ever gives its room back.
    reader: Option<u32>,
    ledger: Mutex<Ledger>,
    /// Tells waiting workers that room came back, or that a claim ended.
    changed: Condvar,
}

struct Ledger {
    most: Bytes,
    /// For each batch, how much the command has read by the time that it needs it.
    marks: Vec<Bytes>,
    by_batch: Vec<Bytes>,
    /// The batch that the command is in. It has left those before it behind.
    reached: usize,
    ahead: Bytes,
    spent: Bytes,
    next_entry: usize,
    /// What each entry in hand may still ask for. A later entry leaves that much free, so scarce
    /// room goes to what the command needs first, whichever worker is quickest.
    claims: BTreeMap<usize, Bytes>,
}

/// One worker's hold on an entry.
pub struct Turn<'a> {
    budget: &'a Budget,
    pub index: usize,
    pub entry: &'a Entry,
}

impl Budget {
    pub fn new(most: Bytes, marks: Vec<Bytes>, reader: Option<u32>) -> Self {
        Self { reader, ledger: Mutex::new(Ledger::new(most, marks)), changed: Condvar::new() }
    }

    pub fn spent(&self) -> Bytes {
        self.ledger().spent
    }

    /// Hands out each entry once, in order.
    pub fn next_turn<'a>(&'a self, entries: &'a [Entry]) -> Option<Turn<'a>> {
        let mut ledger = self.ledger();
        let entry = entries.get(ledger.next_entry)?;
        Some(Turn { budget: self, index: ledger.claim(entry.bytes()), entry })
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().expect("no holder panics")
    }
}

impl Turn<'_> {
    pub fn largest_take(&self) -> Bytes {
        self.budget.ledger().most
    }

    /// Waits for room. Returns false if none will come, or the command has passed the batch meanwhile.
    pub fn take(&self, size: Bytes) -> bool {
        let budget = self.budget;
        let mut ledger = budget.ledger();
        loop {
            if let Some(taken) = ledger.try_take(self.index, self.entry.batch, size) {
                return taken;
            }
            // Only the first in line watches the command.
            if ledger.claims.range(..self.index).next().is_some() {
                ledger = budget.changed.wait(ledger).expect("no holder panics");
                continue;
            }
            let Some(reader) = budget.reader else { return false };
            drop(ledger);
            let progress = read_by(reader);
            let has_moved = budget.ledger().follow(progress);
            match has_moved {
                true => budget.changed.notify_all(),
                false => std::thread::sleep(POLL),
            }
            ledger = budget.ledger();
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.budget.ledger().claims.remove(&self.index);
        self.budget.changed.notify_all();
    }
}

impl Ledger {
    fn new(most: Bytes, marks: Vec<Bytes>) -> Self {
        Self {
            most,
            by_batch: vec![Bytes::ZERO; marks.len()],
            marks,
            reached: 0,
            ahead: Bytes::ZERO,
            spent: Bytes::ZERO,
            next_entry: 0,
            claims: BTreeMap::new(),
        }
    }

    /// Returns the entry's index.
    fn claim(&mut self, size: Bytes) -> usize {
        self.claims.insert(self.next_entry, size);
        self.next_entry += 1;
        self.next_entry - 1
    }

    /// Whether the command has passed a batch, now that it has read `progress`.
    fn follow(&mut self, progress: Bytes) -> bool {
        let before = self.reached;
        while self.marks.get(self.reached + 1).is_some_and(|&mark| mark < progress) {
            self.ahead = self.ahead - self.by_batch[self.reached];
            self.reached += 1;
        }
        self.reached > before
    }

    /// `None` if there is no room yet.
    fn try_take(&mut self, index: usize, batch: usize, size: Bytes) -> Option<bool> {
        if batch < self.reached {
            return Some(false);
        }
        let promised = self.claims.range(..index).fold(self.ahead, |sum, (_, &claim)| sum + claim);
        (promised + size <= self.most).then(|| {
            self.claims.entry(index).and_modify(|claim| *claim = *claim - size);
            self.by_batch[batch] += size;
            (self.ahead, self.spent) = (self.ahead + size, self.spent + size);
            true
        })
    }
}

/// What a process and its descendants have read by calls. Those that it has reaped count as its own.
fn read_by(pid: u32) -> Bytes {
    let (mut pending, mut sum) = (vec![pid.to_string()], Bytes::ZERO);
    while let Some(pid) = pending.pop() {
        let counts = text(format!("/proc/{pid}/io")).unwrap_or_default();
        let read = counts.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse().ok());
        sum += Bytes(read.unwrap_or(0));
        for task in std::fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten() {
            let children = text(task.path().join("children")).unwrap_or_default();
            pending.extend(children.split_whitespace().map(String::from));
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_comes_back_as_the_command_passes_each_batch() {
        let mut ledger = Ledger::new(Bytes(100), [0, 60, 120].map(Bytes).into());
        let mut take = |batch, size, progress| {
            ledger.follow(Bytes(progress));
            ledger.try_take(0, batch, Bytes(size))
        };
        assert_eq!(
            [take(0, 60, 0), take(1, 40, 0), take(1, 20, 60)],
            [Some(true), Some(true), None]
        );
        assert_eq!(
            [take(1, 20, 61), take(0, 1, 61), take(2, 41, 61)],
            [Some(true), Some(false), None]
        );
        assert_eq!(ledger.spent, Bytes(120));
    }

    #[test]
    fn a_later_entry_leaves_room_for_the_earlier_ones() {
        let mut ledger = Ledger::new(Bytes(100), vec![Bytes::ZERO]);
        let [first, second, third] = [40; 3].map(|size| ledger.claim(Bytes(size)));
        let mut take = |index, size| ledger.try_take(index, 0, Bytes(size));
        assert_eq!(
            [take(third, 40), take(second, 40), take(first, 10), take(third, 21), take(third, 20)],
            [None, Some(true), Some(true), None, Some(true)]
        );
        assert_eq!(take(first, 30), Some(true));
    }
}
