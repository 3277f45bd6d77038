//! A queue of waiting requests, and the order in which they leave it.

use super::IoRequest;
use forecache_formats::{Bytes, Nanos};
use std::collections::{BTreeMap, VecDeque};

/// A request that is past its deadline is served next, followed by up to this many of its neighbours,
/// as in Linux's mq-deadline. Otherwise a long queue would be served by age alone, with a seek each time.
const DEADLINE_BATCH: u32 = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum QueueOrder {
    #[default]
    Fifo,
    /// Ascending offsets from the head, then again from the lowest offset.
    Cscan,
    /// The offset nearest to the head.
    Sstf,
}

/// A request's offset, and a sequence number that keeps equal offsets in arrival order.
type SortKey = (Bytes, u64);

#[derive(Default)]
pub struct Elevator {
    order: QueueOrder,
    deadline: Option<Nanos>,
    /// The requests of a FIFO queue.
    fifo: VecDeque<IoRequest>,
    /// The requests of a sorted queue.
    sorted: BTreeMap<SortKey, IoRequest>,
    /// The deadlines in order. Only the first is certain to belong to a request that is still queued.
    deadlines: VecDeque<(Nanos, SortKey)>,
    batch_left: u32,
    sequence: u64,
}

impl Elevator {
    pub fn new(order: QueueOrder, deadline: Option<Nanos>) -> Self {
        Self { order, deadline, ..Self::default() }
    }

    pub fn push(&mut self, request: IoRequest, now: Nanos) {
        if self.order == QueueOrder::Fifo {
            return self.fifo.push_back(request);
        }
        self.sequence += 1;
        let key = (request.offset, self.sequence);
        self.sorted.insert(key, request);
        self.deadlines.extend(self.deadline.map(|deadline| (now + deadline, key)));
    }

    /// Moves every request of the sorted queue `other` into this one, with a new deadline.
    pub fn absorb(&mut self, other: &mut Self, now: Nanos) {
        other.deadlines.clear();
        while let Some((_, request)) = other.sorted.pop_first() {
            self.push(request, now);
        }
    }

    /// Returns the oldest request if it is past its deadline.
    pub fn overdue(&self, now: Nanos) -> Option<SortKey> {
        self.deadlines.front().filter(|(due, _)| *due <= now).map(|(_, key)| *key)
    }

    /// Removes the request to serve next. `head` is the end of the drive's previous request.
    pub fn pop(&mut self, head: Bytes, now: Nanos) -> Option<IoRequest> {
        if self.sorted.is_empty() {
            return self.fifo.pop_front();
        }
        self.batch_left = self.batch_left.saturating_sub(1);
        let overdue = self.overdue(now).filter(|_| self.batch_left == 0);
        if overdue.is_some() {
            self.batch_left = DEADLINE_BATCH;
        }

        let request = self.sorted.remove(&overdue.or_else(|| self.next_from(head))?);
        while self.deadlines.pop_front_if(|(_, key)| !self.sorted.contains_key(key)).is_some() {}
        request
    }

    fn next_from(&self, head: Bytes) -> Option<SortKey> {
        let first_from = |offset| self.sorted.range((offset, 0)..).next().map(|(key, _)| *key);
        if self.order == QueueOrder::Cscan {
            return first_from(head).or_else(|| first_from(Bytes::ZERO));
        }
        let below =
            self.sorted.range(..(head, 0)).next_back().and_then(|(key, _)| first_from(key.0));
        first_from(head).into_iter().chain(below).min_by_key(|key| key.0.0.abs_diff(head.0))
    }
}
