//! The counters that threads post to, and the threads that await them.

use crate::workload::{CounterValue, ThreadId};
use std::collections::BTreeSet;

pub struct Counters {
    values: Vec<u64>,
    /// Each waiter's counter, the value that it awaits, and its thread.
    waiters: BTreeSet<(u32, u64, ThreadId)>,
}

impl Counters {
    pub fn new(count: u32) -> Self {
        Self { values: vec![0; count as usize], waiters: BTreeSet::new() }
    }

    pub fn has_reached(&self, mark: CounterValue) -> bool {
        self.values[mark.counter as usize] >= mark.value
    }

    pub fn add(&mut self, counter: u32, amount: u64) {
        let value = &mut self.values[counter as usize];
        *value = value.saturating_add(amount);
    }

    pub fn enlist(&mut self, mark: CounterValue, thread: ThreadId) {
        self.waiters.insert((mark.counter, mark.value, thread));
    }

    pub fn withdraw(&mut self, mark: CounterValue, thread: ThreadId) {
        self.waiters.remove(&(mark.counter, mark.value, thread));
    }

    /// Returns a thread whose wait on this counter is over. It stays enlisted.
    pub fn satisfied(&self, counter: u32) -> Option<ThreadId> {
        let &(found, value, thread) = self.waiters.range((counter, 0, ThreadId(0))..).next()?;
        (found == counter && self.has_reached(CounterValue { counter, value })).then_some(thread)
    }

    pub fn any_waiter(&self) -> Option<ThreadId> {
        self.waiters.first().map(|&(.., thread)| thread)
    }
}
