//! Counts the outcomes of a plan's entries.

use forecache_formats::Bytes;
use forecache_formats::preload::Plan;
use std::collections::BTreeMap;
use std::io::{Error, ErrorKind};
use std::sync::Mutex;

/// A file with several entries is counted once, under whichever of their outcomes comes last here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Outcome {
    Fetched,
    NotReached,
    OverBudget,
    Missing,
    /// Its length has changed, or it is no longer a regular file or a directory on a disk.
    Changed,
    Unreadable,
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => Self::Missing,
            _ => Self::Unreadable,
        }
    }
}

pub struct Tally(Mutex<Vec<Outcome>>);

impl Tally {
    pub fn new(entries: usize) -> Self {
        Self(Mutex::new(vec![Outcome::NotReached; entries]))
    }

    pub fn note(&self, entry: usize, outcome: Outcome) {
        self.0.lock().expect("no thread panics while holding the lock")[entry] = outcome;
    }

    /// `read` is the number of bytes fetched, or `None` if everything was already cached.
    pub fn summary(&self, plan: &Plan, read: Option<Bytes>) -> String {
        let outcomes = self.0.lock().expect("no thread panics while holding the lock").clone();
        let mut by_path = BTreeMap::new();
        let is_reported = |outcome: &Outcome| read.is_some() || *outcome != Outcome::NotReached;
        for (entry, outcome) in
            plan.entries.iter().zip(outcomes).filter(|(_, outcome)| is_reported(outcome))
        {
            let known = by_path.entry(&entry.path).or_insert(outcome);
            *known = outcome.max(*known);
        }

        let count = |outcome| by_path.values().filter(|&&known| known == outcome).count();
        let done = match read {
            Some(read) => format!(
                "read {}; {} files and directories done",
                bytesize::ByteSize(read.0),
                count(Outcome::Fetched)
            ),
            None => format!(
                "all {} files and directories checked were already cached",
                count(Outcome::Fetched)
            ),
        };

        let optional = [
            (Outcome::Unreadable, "unreadable"),
            (Outcome::OverBudget, "beyond --memory"),
            (Outcome::NotReached, "not reached"),
        ];
        let optional = optional.into_iter().filter(|(outcome, _)| count(*outcome) > 0);
        let skipped = [(Outcome::Missing, "missing"), (Outcome::Changed, "changed")]
            .into_iter()
            .chain(optional);
        let skipped: Vec<String> =
            skipped.map(|(outcome, name)| format!("{} {name}", count(outcome))).collect();
        format!("{done}; skipped {}", skipped.join(", "))
    }
}
