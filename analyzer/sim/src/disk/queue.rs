//! The order in which a drive takes its waiting operations.

use super::Job;
use forecache_formats::{Bytes, Nanos};
use std::collections::{BTreeMap, VecDeque};

/// After turning to an overdue operation, an elevator serves this many in its own order, as Linux's
/// mq-deadline does. Otherwise a long queue would be served by age alone, with a seek for each.
const BATCH: u32 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discipline {
    Fifo,
    /// Upwards from the head, then again from the lowest.
    Cscan,
    /// The nearest to the head, by offset.
    Sstf,
}

/// An operation's offset, and its number among those queued.
type Key = (Bytes, u64);

pub struct Queue {
    discipline: Discipline,
    deadline: Option<Nanos>,
    arrivals: VecDeque<Job>,
    by_offset: BTreeMap<Key, Job>,
    /// When each operation falls due, in order. Only the first is sure to be waiting still.
    deadlines: VecDeque<(Nanos, Key)>,
    batch_left: u32,
    serial: u64,
}

impl Queue {
    pub fn new(discipline: Discipline, deadline: Option<Nanos>) -> Self {
        let (arrivals, by_offset, deadlines) = Default::default();
        Self { discipline, deadline, arrivals, by_offset, deadlines, batch_left: 0, serial: 0 }
    }

    pub fn len(&self) -> usize {
        self.arrivals.len() + self.by_offset.len()
    }

    pub fn push(&mut self, job: Job, now: Nanos) {
        if self.discipline == Discipline::Fifo {
            return self.arrivals.push_back(job);
        }
        self.serial += 1;
        let key = (job.offset, self.serial);
        self.by_offset.insert(key, job);
        self.deadlines.extend(self.deadline.map(|deadline| (now + deadline, key)));
    }

    pub fn is_elevator(&self) -> bool {
        self.discipline != Discipline::Fifo
    }

    pub fn has_overdue(&self, now: Nanos) -> bool {
        self.overdue(now).is_some()
    }

    /// Moves all that waits in the elevator `other` to this queue.
    pub fn absorb(&mut self, other: &mut Self, now: Nanos) {
        other.deadlines.clear();
        std::mem::take(&mut other.by_offset).into_values().for_each(|job| self.push(job, now));
    }

    fn overdue(&self, now: Nanos) -> Option<Key> {
        self.deadlines.front().filter(|(due, _)| *due <= now).map(|(_, key)| *key)
    }

    /// `head` is the end of the drive's last operation.
    pub fn pop(&mut self, head: Bytes, now: Nanos) -> Option<Job> {
        if self.by_offset.is_empty() {
            return self.arrivals.pop_front();
        }
        self.batch_left = self.batch_left.saturating_sub(1);
        let overdue = self.overdue(now).filter(|_| self.batch_left == 0);
        if overdue.is_some() {
            self.batch_left = BATCH;
        }
        let job = self.by_offset.remove(&overdue.or_else(|| self.next_from(head))?);
        while self.deadlines.pop_front_if(|(_, key)| !self.by_offset.contains_key(key)).is_some() {}
        job
    }

    fn next_from(&self, head: Bytes) -> Option<Key> {
        let first_from = |offset| self.by_offset.range((offset, 0)..).next().map(|(key, _)| *key);
        if self.discipline == Discipline::Cscan {
            return first_from(head).or_else(|| first_from(Bytes::ZERO));
        }
        let below =
            self.by_offset.range(..(head, 0)).next_back().and_then(|(key, _)| first_from(key.0));
        first_from(head).into_iter().chain(below).min_by_key(|key| key.0.0.abs_diff(head.0))
    }
}
