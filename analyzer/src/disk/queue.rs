//! The order in which a drive takes its waiting operations.

use super::Job;
use forecache_formats::Bytes;
use std::collections::{BTreeMap, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discipline {
    Fifo,
    /// Upwards from the head, then again from the lowest.
    Cscan,
    /// The nearest to the head, by offset.
    Sstf,
}

pub struct Queue {
    discipline: Discipline,
    arrivals: VecDeque<Job>,
    by_offset: BTreeMap<(Bytes, u64), Job>,
    serial: u64,
}

impl Queue {
    pub fn new(discipline: Discipline) -> Self {
        Self { discipline, arrivals: VecDeque::new(), by_offset: BTreeMap::new(), serial: 0 }
    }

    pub fn len(&self) -> usize {
        self.arrivals.len() + self.by_offset.len()
    }

    pub fn push(&mut self, job: Job) {
        if self.discipline == Discipline::Fifo {
            self.arrivals.push_back(job);
        } else {
            self.serial += 1;
            self.by_offset.insert((job.offset, self.serial), job);
        }
    }

    /// `head` is the end of the drive's last operation.
    pub fn pop(&mut self, head: Bytes) -> Option<Job> {
        if self.by_offset.is_empty() {
            return self.arrivals.pop_front();
        }
        let first_from = |offset| self.by_offset.range((offset, 0)..).next().map(|(key, _)| *key);
        let key = if self.discipline == Discipline::Cscan {
            first_from(head).or_else(|| first_from(Bytes::ZERO))
        } else {
            let below = self
                .by_offset
                .range(..(head, 0))
                .next_back()
                .and_then(|(key, _)| first_from(key.0));
            first_from(head).into_iter().chain(below).min_by_key(|key| key.0.0.abs_diff(head.0))
        };
        self.by_offset.remove(&key?)
    }
}
