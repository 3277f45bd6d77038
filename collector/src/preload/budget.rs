//! Keeps the preloader from getting so far ahead that its pages push each other out.

use crate::system::text;
use forecache_formats::Bytes;
use std::sync::Mutex;
use std::time::Duration;

const POLL: Duration = Duration::from_millis(5);

pub struct Budget {
    pub most: Bytes,
    /// For each batch, how much the command has read by the time that it needs it.
    marks: Vec<Bytes>,
    /// The command's pid. Without one, nothing ever gives its room back.
    reader: Option<u32>,
    ledger: Mutex<Ledger>,
    /// Held by the one worker that watches the command, while the others wait their turn.
    watch: Mutex<()>,
}

#[derive(Default)]
struct Ledger {
    by_batch: Vec<Bytes>,
    /// The batch that the command is in. It has left those before it behind.
    reached: usize,
    ahead: Bytes,
    spent: Bytes,
}

impl Budget {
    pub fn new(most: Bytes, marks: Vec<Bytes>, reader: Option<u32>) -> Self {
        let ledger = Ledger { by_batch: vec![Bytes::ZERO; marks.len()], ..Ledger::default() };
        Self { most, marks, reader, ledger: Mutex::new(ledger), watch: Mutex::new(()) }
    }

    pub fn spent(&self) -> Bytes {
        self.ledger.lock().expect("no holder panics").spent
    }

    /// Waits for room. Returns false if none will come, or the command has passed the batch meanwhile.
    pub fn take(&self, batch: usize, size: Bytes) -> bool {
        if let Some(taken) = self.try_take(batch, size, Bytes::ZERO) {
            return taken;
        }
        let Some(reader) = self.reader else { return false };
        let _turn = self.watch.lock();
        loop {
            match self.try_take(batch, size, read_by(reader)) {
                Some(taken) => return taken,
                None => std::thread::sleep(POLL),
            }
        }
    }

    /// `None` if there is no room yet, now that the command has read `progress`.
    fn try_take(&self, batch: usize, size: Bytes, progress: Bytes) -> Option<bool> {
        let ledger = &mut *self.ledger.lock().expect("no holder panics");
        while self.marks.get(ledger.reached + 1).is_some_and(|&mark| mark < progress) {
            ledger.ahead = ledger.ahead - ledger.by_batch[ledger.reached];
            ledger.reached += 1;
        }
        if batch < ledger.reached {
            return Some(false);
        }
        (ledger.ahead + size <= self.most).then(|| {
            ledger.by_batch[batch] += size;
            (ledger.ahead, ledger.spent) = (ledger.ahead + size, ledger.spent + size);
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
        let budget = Budget::new(Bytes(100), [0, 60, 120].map(Bytes).into(), None);
        let take = |batch, size, progress| budget.try_take(batch, Bytes(size), Bytes(progress));
        assert_eq!(
            [take(0, 60, 0), take(1, 40, 0), take(1, 20, 60)],
            [Some(true), Some(true), None]
        );
        assert_eq!(
            [take(1, 20, 61), take(0, 1, 61), take(2, 41, 61)],
            [Some(true), Some(false), None]
        );
        assert_eq!(budget.spent(), Bytes(120));
    }
}
