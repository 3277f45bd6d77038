//! All the drives of one run, with what is waiting at each and what is in service.

use super::array::Arrays;
use super::queue::Queue;
use super::{Arrangement, Device, Drive, Job, Model};
use crate::base::Result;
use forecache_formats::{Bytes, Nanos};
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

struct Disk {
    drive: Box<dyn Drive>,
    queue: Queue,
    /// Prefetches, if they must yield to everything else.
    prefetches: Queue,
    /// Writes that yield to both of those.
    background: Queue,
    in_service: usize,
    head: Bytes,
    /// The time during which anything was in service, up to `since`.
    busy: Nanos,
    since: Nanos,
}

impl Disk {
    fn load(&self) -> usize {
        self.in_service + self.queue.len() + self.prefetches.len() + self.background.len()
    }

    #[inline]
    fn end_one(&mut self, now: Nanos) {
        (self.in_service, self.busy, self.since) =
            (self.in_service - 1, self.busy + (now - self.since), now);
    }

    fn next(&mut self, now: Nanos) -> Option<Job> {
        if self.load() == self.in_service {
            return None;
        } else if self.background.has_overdue(now) {
            self.queue.absorb(&mut self.background, now);
        }
        let queues = [&mut self.queue, &mut self.prefetches, &mut self.background];
        queues.into_iter().find_map(|queue| queue.pop(self.head, now))
    }
}

/// How busy the drives have been.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// The time for which a drive had anything in service: the mean and the most.
    pub mean_busy: Nanos,
    pub most_busy: Nanos,
}

pub struct Storage {
    pub arrays: Arrays,
    device: Device,
    demand_first: bool,
    disks: Vec<Disk>,
    /// The disks at which background writes may be waiting.
    yielding: BTreeSet<usize>,
    /// When each operation in service ends, its place among those started, its disk and transfer.
    completions: BinaryHeap<Reverse<(Nanos, u64, u32, u32)>>,
    started: u64,
    total_service: Nanos,
    total_size: Bytes,
    /// Some operation lay past the end of its drive, and was wrapped round.
    pub wrapped: bool,
}

impl Storage {
    pub fn new(
        model: &Model,
        device: &Device,
        shape: Arrangement,
        volume_sizes: &[Bytes],
    ) -> Result<Self> {
        let arrays = Arrays::new(shape, volume_sizes)?;
        let disk = |_| Disk {
            drive: (device.new_drive)(),
            queue: Queue::new(model.discipline, model.deadline),
            prefetches: Queue::new(model.discipline, model.deadline),
            background: Queue::new(model.discipline, model.background_deadline),
            in_service: 0,
            head: Bytes::ZERO,
            busy: Nanos::ZERO,
            since: Nanos::ZERO,
        };
        Ok(Self {
            disks: (0..arrays.disks).map(disk).collect(),
            arrays,
            yielding: BTreeSet::new(),
            device: device.clone(),
            demand_first: model.demand_first,
            completions: BinaryHeap::new(),
            started: 0,
            total_service: Nanos::ZERO,
            total_size: Bytes::ZERO,
            wrapped: false,
        })
    }

    #[inline]
    pub fn submit(&mut self, job: &mut Job, now: Nanos) {
        self.wrap(job);
        if let Some(mirror) = self.arrays.mirror_of(job.disk).filter(|_| !job.write) {
            // A read goes to the copy with less to do, or else to the one whose head is nearer.
            let cost = |disk: &Disk| (disk.load(), disk.head.0.abs_diff(job.offset.0));
            if cost(&self.disks[mirror]) < cost(&self.disks[job.disk]) {
                job.disk = mirror;
            }
        }
        let disk = &mut self.disks[job.disk];
        if disk.in_service < self.device.channels {
            self.start(job, now);
        } else if job.prefetch && self.demand_first {
            disk.prefetches.push(*job, now);
        } else if job.background && disk.queue.is_elevator() {
            disk.background.push(*job, now);
            self.yielding.insert(job.disk);
        } else {
            disk.queue.push(*job, now);
        }
    }

    /// Somebody now waits for the background writes, so they stop yielding.
    pub fn hurry(&mut self, now: Nanos) {
        while let Some(disk) = self.yielding.pop_first() {
            let Disk { queue, background, .. } = &mut self.disks[disk];
            queue.absorb(background, now);
        }
    }

    /// Does what `submit` would at the one drive, which is idle, and `complete` too if the operation ends
    /// by `until`. In that case it returns when.
    #[inline]
    pub fn serve_alone(&mut self, job: &mut Job, now: Nanos, until: Nanos) -> Option<Nanos> {
        self.wrap(job);
        let end = self.begin(job, now);
        if end > until {
            self.await_end(job, end);
            return None;
        }
        self.disks[0].end_one(end);
        Some(end)
    }

    #[inline]
    fn wrap(&mut self, job: &mut Job) {
        if let Some(capacity) = self.device.capacity.filter(|capacity| job.offset >= *capacity) {
            (job.offset, self.wrapped) = (Bytes(job.offset.0 % capacity.0), true);
        }
    }

    fn start(&mut self, job: &Job, now: Nanos) {
        let end = self.begin(job, now);
        self.await_end(job, end);
    }

    /// Returns when the operation will end.
    #[inline(always)]
    fn begin(&mut self, job: &Job, now: Nanos) -> Nanos {
        let disk = &mut self.disks[job.disk];
        let is_flush = job.size == Bytes::ZERO;
        let service = if is_flush { self.device.flush } else { disk.drive.service(now, job) };
        if disk.in_service == 0 {
            disk.since = now;
        }
        disk.in_service += 1;
        if !is_flush {
            disk.head = job.offset + job.size;
        }
        (self.started, self.total_service) = (self.started + 1, self.total_service + service);
        self.total_size += job.size;
        now + service
    }

    #[inline]
    fn await_end(&mut self, job: &Job, end: Nanos) {
        self.completions.push(Reverse((end, self.started, job.disk as u32, job.transfer as u32)));
    }

    #[inline]
    pub fn next_completion(&self) -> Option<Nanos> {
        self.completions.peek().map(|Reverse((time, ..))| *time)
    }

    /// Ends the earliest operation and starts the next at its disk. Returns its transfer.
    pub fn complete(&mut self) -> Option<usize> {
        let Reverse((now, _, number, transfer)) = self.completions.pop()?;
        let disk = &mut self.disks[number as usize];
        disk.end_one(now);
        if let Some(job) = disk.next(now) {
            self.start(&Job { was_queued: true, ..job }, now);
        }
        Some(transfer as usize)
    }

    #[inline]
    pub fn is_one_idle_drive(&self) -> bool {
        self.disks.len() == 1 && self.completions.is_empty()
    }

    /// Whether a new read would start at once, on the drive or on its mirror.
    pub fn is_idle(&self, disk: usize) -> bool {
        let is_idle = |disk: usize| self.disks[disk].in_service < self.device.channels;
        is_idle(disk) || self.arrays.mirror_of(disk).is_some_and(is_idle)
    }

    pub fn waiting(&self, disk: usize) -> usize {
        self.disks[disk].load() - self.disks[disk].in_service
    }

    /// How many reads a drive and its mirror serve at once.
    pub fn channels(&self) -> usize {
        self.device.channels.saturating_mul(1 + self.arrays.mirror_of(0).iter().count())
    }

    /// The mean so far, or the model's typical time before any operation.
    pub fn mean_service(&self) -> Nanos {
        self.total_service.0.checked_div(self.started).map_or(self.device.typical_access, Nanos)
    }

    /// The share of all service so far that fell on each `block` of data.
    pub fn mean_service_of(&self, block: Bytes) -> Nanos {
        let blocks = self.total_size.0 / block.0;
        self.total_service.0.checked_div(blocks).map_or(self.device.typical_access, Nanos)
    }

    pub fn typical_access(&self) -> Nanos {
        self.device.typical_access
    }

    pub fn usage(&self, now: Nanos) -> Usage {
        let busy = |disk: &Disk| {
            disk.busy + if disk.in_service > 0 { now - disk.since } else { Nanos::ZERO }
        };
        let total: u128 = self.disks.iter().map(|disk| u128::from(busy(disk).0)).sum();
        let most_busy = self.disks.iter().map(busy).max().unwrap_or_default();
        Usage { mean_busy: Nanos((total / self.disks.len() as u128) as u64), most_busy }
    }

    pub fn reset_usage(&mut self, now: Nanos) {
        self.disks.iter_mut().for_each(|disk| (disk.busy, disk.since) = (Nanos::ZERO, now));
    }
}
