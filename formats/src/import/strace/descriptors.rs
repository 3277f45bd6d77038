//! A table of descriptors, which threads may share.

use super::files::{Description, Shared};
use super::waits::Channels;
use rustc_hash::FxHashMap;

/// More threads than ever race on one number.
const MOST_DISPLACED: usize = 64;

#[derive(Clone, Default)]
pub struct Slot {
    /// `None` for a socket, a pipe or the like.
    pub description: Option<Shared<Description>>,
    /// For a pipe or a stream socket, the channels that it reads and writes.
    pub channels: Option<Channels>,
    pub close_on_exec: bool,
}

/// The log's order is not the kernel's. An open may be seen to return a number before the close
/// that freed it is, so what it displaces stays in force for the thread that had opened that.
#[derive(Clone, Default)]
pub struct Descriptors(FxHashMap<i64, Vec<(u32, Slot)>>);

fn place(slots: &[(u32, Slot)], thread: u32) -> Option<usize> {
    slots.iter().position(|(opener, _)| *opener == thread).or(slots.len().checked_sub(1))
}

impl Descriptors {
    pub fn get(&self, number: i64, thread: u32) -> Option<&Slot> {
        let slots = self.0.get(&number)?;
        Some(&slots[place(slots, thread)?].1)
    }

    pub fn get_mut(&mut self, number: i64, thread: u32) -> Option<&mut Slot> {
        let slots = self.0.get_mut(&number)?;
        place(slots, thread).map(|place| &mut slots[place].1)
    }

    /// Without `keeps_others`, the number has only this meaning from now on.
    pub fn insert(&mut self, number: i64, thread: u32, slot: Slot, keeps_others: bool) {
        let slots = self.0.entry(number).or_default();
        let keeps_others = keeps_others && slots.len() < MOST_DISPLACED;
        slots.retain(|(opener, _)| keeps_others && *opener != thread);
        slots.push((thread, slot));
    }

    /// Takes in what a thread had opened before it was known to have this table.
    pub fn adopt(&mut self, opened: Self) {
        for (number, slots) in opened.0 {
            slots.into_iter().for_each(|(opener, slot)| self.insert(number, opener, slot, true));
        }
    }

    pub fn remove(&mut self, number: i64, thread: u32) {
        if let Some(slots) = self.0.get_mut(&number)
            && let Some(place) = place(slots, thread)
        {
            slots.remove(place);
        }
    }

    pub fn retain(&mut self, mut keep: impl FnMut(i64, &mut Slot) -> bool) {
        self.0.retain(|number, slots| {
            slots.retain_mut(|(_, slot)| keep(*number, slot));
            !slots.is_empty()
        });
    }

    /// The table as one thread sees it, for a process of its own.
    pub fn copy_for(&self, thread: u32, heir: u32) -> Self {
        let seen = |&number| Some((number, vec![(heir, self.get(number, thread)?.clone())]));
        Self(self.0.keys().filter_map(seen).collect())
    }
}
