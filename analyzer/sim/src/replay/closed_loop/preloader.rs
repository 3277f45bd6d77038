//! Simulates `collector preload` running beside the program. Each worker takes the plan's next entry,
//! waits for its metadata, and then reads it. The workers' CPU time delays them but not the program.

use super::wait_rules::metadata_io_happens;
use crate::replay::Settings;
use crate::workload::{Address, AddressRange, Op, ThreadId, Workload};
use forecache_formats::Bytes;
use forecache_formats::preload::WORKERS;
use std::collections::VecDeque;

pub struct Preloader<'w> {
    workload: &'w Workload,
    settings: &'w Settings,
    /// How far it may get ahead of the program: half the cache.
    max_lead: Bytes,
    /// The workers are numbered as threads, after the program's own.
    first_worker: u32,
    /// What each worker has left to do for its current entry.
    work: Vec<VecDeque<Op>>,
    next_entry: usize,
    /// For each batch of the plan, the total size of the entries before it.
    bytes_before_batch: Vec<Bytes>,
    /// The total size of the entries that workers have taken so far.
    bytes_taken: Bytes,
    /// The workers that are waiting for the program to catch up.
    parked: Vec<ThreadId>,
}

impl<'w> Preloader<'w> {
    /// `capacity` is the size of the cache in blocks.
    pub fn new(workload: &'w Workload, settings: &'w Settings, capacity: u64) -> Self {
        let first_worker = workload.metadata.threads.len() as u32;
        Self {
            workload,
            settings,
            max_lead: workload.metadata.block_size * (capacity / 2),
            first_worker,
            work: vec![VecDeque::new(); WORKERS],
            next_entry: 0,
            bytes_before_batch: Vec::new(),
            bytes_taken: Bytes::ZERO,
            parked: (first_worker..).take(WORKERS).map(ThreadId).collect(),
        }
    }

    pub fn is_worker(&self, thread: ThreadId) -> bool {
        thread.0 >= self.first_worker
    }

    pub fn unpark(&mut self) -> Option<ThreadId> {
        self.parked.pop()
    }

    /// Returns what a worker does next, given how many references the program has made. Returns
    /// `None` if the plan is finished, or after parking the worker.
    pub fn next_op(&mut self, worker: ThreadId, references: u64) -> Option<Op> {
        let Workload { preload, metadata, waits, .. } = self.workload;
        let work = &mut self.work[(worker.0 - self.first_worker) as usize];
        while work.is_empty() {
            let entry = preload.plan.entries.get(self.next_entry)?;
            let task = &preload.tasks[self.next_entry];
            self.bytes_before_batch.resize(entry.batch + 1, self.bytes_taken);
            let batches_reached =
                preload.references.partition_point(|&first_use| first_use < references);
            // This is `None` if the program is already past the entry's batch.
            let consumed = self.bytes_before_batch.get(batches_reached.saturating_sub(1)).copied();
            if consumed
                .is_some_and(|consumed| self.bytes_taken - consumed + entry.bytes() > self.max_lead)
            {
                self.parked.push(worker);
                return None;
            }
            self.next_entry += 1;
            self.bytes_taken += entry.bytes();

            let reads = preload.metadata_reads[task.metadata_reads.clone()].iter().copied();
            let reads = reads.filter(|read| metadata_io_happens(read, waits, self.settings));
            work.extend(reads.map(Op::Metadata));
            // Skip data that the program has already passed, since caching it would waste memory.
            let Some(space) = task.space.filter(|_| consumed.is_some()) else { continue };
            work.extend(entry.ranges.iter().map(|range| {
                let first = range.start.0 / metadata.block_size.0;
                let count = metadata.blocks_in(range.end) - first;
                Op::Preload(AddressRange::new(Address::new(space, first), count))
            }));
        }
        work.pop_front()
    }
}
