//! `collector preload` beside the program: workers that each take the plan's next entry, wait for its
//! metadata, and then read it. Their processor time delays them, but takes none from the program.

use super::Replayer;
use crate::replay::Initial;
use crate::workload::{Address, AddressRange, MetadataIo, MetadataKind, Op, Step, ThreadId};
use forecache_formats::preload::WORKERS;
use forecache_formats::{Bytes, Nanos};
use std::collections::VecDeque;

pub(super) struct Preloader {
    /// The workers are numbered as threads, after the program's own.
    first_worker: u32,
    /// What each has left to do of its entry.
    steps: Vec<VecDeque<Op>>,
    next_entry: usize,
    /// The bytes of the entries before each batch, and of those that have been taken.
    before_batch: Vec<Bytes>,
    taken: Bytes,
    /// The workers that wait for the program to catch up.
    parked: Vec<ThreadId>,
}

impl Preloader {
    #[inline]
    pub fn has(&self, thread: ThreadId) -> bool {
        thread.0 >= self.first_worker
    }
}

impl Replayer<'_, '_> {
    pub(super) fn start_preloader(&mut self) {
        let first_worker = self.workload.metadata.threads.len() as u32;
        self.preloader = Some(Preloader {
            first_worker,
            steps: vec![VecDeque::new(); WORKERS],
            next_entry: 0,
            before_batch: Vec::new(),
            taken: Bytes::ZERO,
            parked: (first_worker..).take(WORKERS).map(ThreadId).collect(),
        });
        self.machine.share_metadata();
        self.unpark_workers();
    }

    #[inline]
    pub(super) fn unpark_workers(&mut self) {
        while let Some(worker) =
            self.preloader.as_mut().and_then(|preloader| preloader.parked.pop())
        {
            self.wake(worker, self.now());
        }
    }

    pub(super) fn worker_served(&mut self, worker: ThreadId) {
        let busy = self.machine.take_debt(worker) + self.settings.costs.wake;
        self.wake(worker, self.now() + busy);
    }

    pub(super) fn resume_worker(&mut self, worker: ThreadId) {
        while let Some(op) = self.next_of(worker) {
            if self.machine.issue(&Step::new(worker, op), &[], self.now(), Nanos::ZERO) {
                return;
            }
        }
    }

    /// `None` once the plan is done, or the worker is parked.
    fn next_of(&mut self, worker: ThreadId) -> Option<Op> {
        let (preloader, workload) = (self.preloader.as_mut()?, self.workload);
        let (preload, world, meter) = (&workload.preload, &workload.metadata, &self.machine.meter);
        let steps = &mut preloader.steps[(worker.0 - preloader.first_worker) as usize];
        while steps.is_empty() {
            let (entry, task) = (
                preload.plan.entries.get(preloader.next_entry)?,
                &preload.tasks[preloader.next_entry],
            );
            preloader.before_batch.resize(entry.batch + 1, preloader.taken);
            let reached = preload
                .references
                .partition_point(|&mark| mark < meter.references())
                .saturating_sub(1);
            let behind = preloader.before_batch.get(reached).copied();
            let budget = world.block_size * (meter.capacity() / 2);
            if behind.is_some_and(|behind| preloader.taken - behind + entry.bytes() > budget) {
                preloader.parked.push(worker);
                return None;
            }
            (preloader.next_entry, preloader.taken) =
                (preloader.next_entry + 1, preloader.taken + entry.bytes());
            let happens = |read: &MetadataIo| match (read.kind, self.settings.initial) {
                (MetadataKind::AssumedRead, initial) => {
                    initial == Initial::Cold && workload.waits.cached_metadata[read.location.volume]
                }
                (_, initial) => initial != Initial::Warm,
            };
            let reads = &preload.metadata_reads[task.metadata_reads.clone()];
            steps.extend(reads.iter().copied().filter(happens).map(Op::Metadata));
            // What the program has passed is not worth its room.
            let Some(space) = task.space.filter(|_| behind.is_some()) else { continue };
            steps.extend(entry.ranges.iter().map(|range| {
                let first = range.start.0 / world.block_size.0;
                let count = world.blocks_in(range.end) - first;
                Op::Preload(AddressRange::new(Address::new(space, first), count))
            }));
        }
        steps.pop_front()
    }
}
