//! What became of a plan's entries.

use forecache_formats::Bytes;
use forecache_formats::preload::Plan;
use std::collections::BTreeMap;
use std::sync::Mutex;

/// A file that has several entries counts once, under the latest of its fates in this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Fetched,
    NotReached,
    OverBudget,
    Missing,
    /// It has another length, or is no longer a regular file or a directory on a disk.
    Changed,
    Unreadable,
}

pub struct Tally(Mutex<Vec<Fate>>);

impl Tally {
    pub fn new(entries: usize) -> Self {
        Self(Mutex::new(vec![Fate::NotReached; entries]))
    }

    pub fn note(&self, entry: usize, fate: Fate) {
        self.0.lock().expect("no holder panics")[entry] = fate;
    }

    /// `read` is `None` if nothing was found to be cold.
    pub fn summary(&self, plan: &Plan, read: Option<Bytes>) -> String {
        let fates = self.0.lock().expect("no holder panics").clone();
        let mut by_path = BTreeMap::new();
        let is_told = |fate: &Fate| read.is_some() || *fate != Fate::NotReached;
        for (entry, fate) in plan.entries.iter().zip(fates).filter(|(_, fate)| is_told(fate)) {
            let known = by_path.entry(&entry.path).or_insert(fate);
            *known = fate.max(*known);
        }
        let count = |fate| by_path.values().filter(|&&known| known == fate).count();
        let done = match read {
            Some(read) => format!(
                "read {}; {} files and directories done",
                bytesize::ByteSize(read.0),
                count(Fate::Fetched)
            ),
            None => format!(
                "nothing was cold in {} files and directories looked at",
                count(Fate::Fetched)
            ),
        };
        let rarer = [
            (Fate::Unreadable, "unreadable"),
            (Fate::OverBudget, "beyond --memory"),
            (Fate::NotReached, "not reached"),
        ];
        let rarer = rarer.into_iter().filter(|(fate, _)| count(*fate) > 0);
        let skipped =
            [(Fate::Missing, "missing"), (Fate::Changed, "changed")].into_iter().chain(rarer);
        let skipped: Vec<String> =
            skipped.map(|(fate, name)| format!("{} {name}", count(fate))).collect();
        format!("{done}; skipped {}", skipped.join(", "))
    }
}
