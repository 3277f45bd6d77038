//! Writers that wait because too much is dirty, or because the write buffer is full.

use super::flusher::Flusher;
use std::collections::VecDeque;

/// They are let in in turn, each once its blocks and all before them fit under the limit.
#[derive(Default)]
pub struct Throttle {
    /// Each waiting call, and how many blocks it made dirty.
    waiting: VecDeque<(usize, usize)>,
    blocks: usize,
}

impl Throttle {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// A call has `added` dirty blocks. Returns whether it must wait.
    #[inline]
    pub fn holds(&mut self, call: usize, added: usize, flusher: &Flusher) -> bool {
        let waits = added > 0 && flusher.limit.is_some_and(|limit| flusher.unwritten > limit);
        if waits {
            self.waiting.push_back((call, added));
            self.blocks += added;
        }
        waits
    }

    /// The next call that may go on, if any.
    #[inline]
    pub fn release(&mut self, flusher: &Flusher) -> Option<usize> {
        let &(call, added) = self.waiting.front()?;
        let later = self.blocks - added;
        (flusher.unwritten <= flusher.limit? + later).then(|| {
            self.waiting.pop_front();
            self.blocks = later;
            call
        })
    }
}
