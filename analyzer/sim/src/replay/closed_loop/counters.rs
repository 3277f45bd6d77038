//! The counters through which threads wait for each other. See `workload/waits.rs`.

use crate::workload::{CounterValue, ThreadId};
use std::collections::BTreeSet;

pub struct Counters {
    values: Vec<u64>,
    /// Each waiter's counter, the value that it is waiting for, and its thread.
    waiters: BTreeSet<(u32, u64, ThreadId)>,
}

impl Counters {
    pub fn new(count: u32) -> Self {
        Self { values: vec![0; count as usize], waiters: BTreeSet::new() }
    }

    pub fn has_reached(&self, target: CounterValue) -> bool {
        self.values[target.counter as usize] >= target.value
    }

    pub fn add(&mut self, counter: u32, amount: u64) {
        let value = &mut self.values[counter as usize];
        *value = value.saturating_add(amount);
    }

    pub fn add_waiter(&mut self, target: CounterValue, thread: ThreadId) {
        self.waiters.insert((target.counter, target.value, thread));
    }

    pub fn remove_waiter(&mut self, target: CounterValue, thread: ThreadId) {
        self.waiters.remove(&(target.counter, target.value, thread));
    }

    /// Returns a thread whose wait on this counter is over, without removing it.
    pub fn satisfied_waiter(&self, counter: u32) -> Option<ThreadId> {
        let &(found, value, thread) = self.waiters.range((counter, 0, ThreadId(0))..).next()?;
        (found == counter && self.has_reached(CounterValue { counter, value })).then_some(thread)
    }

    pub fn any_waiter(&self) -> Option<ThreadId> {
        self.waiters.first().map(|&(.., thread)| thread)
    }
}
