//! The file descriptor table, which threads may share.

use super::inode::OpenFile;
use super::ipc::Channels;
use super::shared::Shared;
use rustc_hash::FxHashMap;

/// The most entries kept for one descriptor number. Far fewer threads ever race for one number.
const MAX_DISPLACED: usize = 64;

/// What a descriptor refers to.
#[derive(Clone, Default)]
pub struct FdEntry {
    /// `None` for a socket, a pipe or the like.
    pub open_file: Option<Shared<OpenFile>>,
    /// For a pipe or a stream socket, the channels that it reads and writes.
    pub channels: Option<Channels>,
    pub close_on_exec: bool,
}

/// Whether a descriptor may refer to a regular file. `None` is an unknown descriptor, which may.
pub fn may_be_file(entry: Option<&FdEntry>) -> bool {
    entry.is_none_or(|entry| {
        entry.open_file.as_ref().is_some_and(|open| open.borrow().inode.is_regular())
    })
}

/// Maps each descriptor number to its entries, each with the thread that opened it.
///
/// A number can have several entries because the log's order is not the kernel's: an open may be
/// logged as returning a number before the close that freed that number is logged. The displaced
/// entry then stays valid for the thread that opened it.
#[derive(Clone, Default)]
pub struct FdTable(FxHashMap<i64, Vec<(u32, FdEntry)>>);

/// The entry that `thread` sees: its own if it has one, and otherwise the newest.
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
        visible_index(entries, thread).map(|index| &mut entries[index].1)
    }

    /// Adds an entry. Unless `keeps_others` is set, other threads' entries for the number are removed.
    pub fn insert(&mut self, number: i64, thread: u32, entry: FdEntry, keeps_others: bool) {
        let entries = self.0.entry(number).or_default();
        let keeps_others = keeps_others && entries.len() < MAX_DISPLACED;
        entries.retain(|(opener, _)| keeps_others && *opener != thread);
        entries.push((thread, entry));
    }

    /// Merges in the descriptors that a thread opened before it was known to share this table.
    pub fn adopt(&mut self, opened: Self) {
        for (number, entries) in opened.0 {
            entries
                .into_iter()
                .for_each(|(opener, entry)| self.insert(number, opener, entry, true));
        }
    }

    pub fn remove(&mut self, number: i64, thread: u32) {
        if let Some(entries) = self.0.get_mut(&number)
            && let Some(index) = visible_index(entries, thread)
        {
            entries.remove(index);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(i64, &mut FdEntry) -> bool) {
        self.0.retain(|number, entries| {
            entries.retain_mut(|(_, entry)| keep(*number, entry));
            !entries.is_empty()
        });
    }

    /// Copies the table as `thread` sees it, for a thread that stops sharing it.
    pub fn copy_for(&self, thread: u32, new_owner: u32) -> Self {
        let seen = |&number| Some((number, vec![(new_owner, self.get(number, thread)?.clone())]));
        Self(self.0.keys().filter_map(seen).collect())
    }
}
