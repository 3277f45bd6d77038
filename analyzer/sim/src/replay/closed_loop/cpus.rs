//! A fixed number of CPUs, shared round-robin.

use crate::workload::ThreadId;
use forecache_formats::Nanos;
use std::collections::VecDeque;

/// How long a thread keeps a CPU that other threads want.
pub const TIME_SLICE: Nanos = Nanos(10 * Nanos::MILLISECOND.0);

pub struct Cpus {
    idle: usize,
    run_queue: VecDeque<ThreadId>,
}

impl Cpus {
    pub fn new(count: usize) -> Self {
        Self { idle: count, run_queue: VecDeque::new() }
    }

    /// Gives a thread an idle CPU, or else puts it on the run queue and returns false.
    pub fn acquire(&mut self, thread: ThreadId) -> bool {
        if self.idle == 0 {
            self.run_queue.push_back(thread);
            return false;
        }
        self.idle -= 1;
        true
    }

    /// Frees a CPU. Returns the queued thread that gets it, if any.
    pub fn release(&mut self) -> Option<ThreadId> {
        let next = self.run_queue.pop_front();
        self.idle += usize::from(next.is_none());
        next
    }
}
