//! A table of descriptors, which threads may share.

use super::files::{OpenFile, Shared};
use super::waits::Channels;
use rustc_hash::FxHashMap;

/// More threads than ever race on one number.
const MAX_DISPLACED: usize = 64;

#[derive(Clone, Default)]
pub struct FdEntry {
    /// `None` for a socket, a pipe or the like.
    pub description: Option<Shared<OpenFile>>,
    /// For a pipe or a stream socket, the channels that it reads and writes.
    pub channels: Option<Channels>,
    pub close_on_exec: bool,
}

/// The log's order is not the kernel's. An open may be seen to return a number before the close
/// that freed it is, so what it displaces stays in force for the thread that had opened that.
#[derive(Clone, Default)]
pub struct FdTable(FxHashMap<i64, Vec<(u32, FdEntry)>>);

fn visible_index(entries: &[(u32, FdEntry)], thread: u32) -> Option<usize> {
    entries.iter().position(|(opener, _)| *opener == thread).or(entries.len().checked_sub(1))
}

impl FdTable {
    pub fn get(&self, number: i64, thread: u32) -> Option<&FdEntry> {
        let entries = self.0.get(&number)?;
        Some(&entries[visible_index(entries, thread)?].1)
    }

    pub fn get_mut(&mut self, number: i64, thread: u32) -> Option<&mut FdEntry> {
        let entries = self.0.get_mut(&number)?;
        visible_index(entries, thread).map(|visible_index| &mut entries[visible_index].1)
    }

    /// Without `keeps_others`, the number has only this meaning from now on.
    pub fn insert(&mut self, number: i64, thread: u32, entry: FdEntry, keeps_others: bool) {
        let entries = self.0.entry(number).or_default();
        let keeps_others = keeps_others && entries.len() < MAX_DISPLACED;
        entries.retain(|(opener, _)| keeps_others && *opener != thread);
        entries.push((thread, entry));
    }

    /// Takes in what a thread had opened before it was known to have this table.
    pub fn adopt(&mut self, opened: Self) {
        for (number, entries) in opened.0 {
            entries
                .into_iter()
                .for_each(|(opener, entry)| self.insert(number, opener, entry, true));
        }
    }

    pub fn remove(&mut self, number: i64, thread: u32) {
        if let Some(entries) = self.0.get_mut(&number)
            && let Some(visible_index) = visible_index(entries, thread)
        {
            entries.remove(visible_index);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(i64, &mut FdEntry) -> bool) {
        self.0.retain(|number, entries| {
            entries.retain_mut(|(_, entry)| keep(*number, entry));
            !entries.is_empty()
        });
    }

    /// The table as one thread sees it, for a process of its own.
    pub fn copy_for(&self, thread: u32, new_owner: u32) -> Self {
        let seen = |&number| Some((number, vec![(new_owner, self.get(number, thread)?.clone())]));
        Self(self.0.keys().filter_map(seen).collect())
    }
}
