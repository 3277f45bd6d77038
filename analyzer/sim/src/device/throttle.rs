//! Makes writers wait while too much data is dirty, like Linux's `balance_dirty_pages`.

use std::collections::VecDeque;

/// The writers that are waiting. They are released in arrival order, each as soon as its own blocks
/// and those of all earlier writers fit under the limit. `W` identifies a writer.
pub struct WriteThrottle<W> {
    /// The most blocks that may be dirty or under writeback. `None` means that writers never wait.
    limit: Option<usize>,
    /// Each waiting writer, and how many blocks it dirtied.
    waiting: VecDeque<(W, usize)>,
    waiting_blocks: usize,
}

impl<W: Copy> WriteThrottle<W> {
    pub fn new(limit: Option<usize>) -> Self {
        Self { limit, waiting: VecDeque::new(), waiting_blocks: 0 }
    }

    pub fn has_waiters(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Returns whether a writer must wait, given the number of dirty or writeback blocks before and after it.
    pub fn must_wait(&mut self, writer: W, before: usize, after: usize) -> bool {
        let waits = after > before && self.limit.is_some_and(|limit| after > limit);
        if waits {
            self.waiting.push_back((writer, after - before));
            self.waiting_blocks += after - before;
        }
        waits
    }

    /// Releases the next writer if it may continue now that `unwritten` blocks are left.
    pub fn release(&mut self, dirty_or_writeback: usize) -> Option<W> {
        let &(writer, dirtied) = self.waiting.front()?;
        let of_later_writers = self.waiting_blocks - dirtied;
        (dirty_or_writeback <= self.limit? + of_later_writers).then(|| {
            self.waiting.pop_front();
            self.waiting_blocks = of_later_writers;
            writer
        })
    }
}
