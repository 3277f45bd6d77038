//! A controller's non-volatile write buffer (`--write-buffer`).
//!
//! A write or a flush completes as soon as the data is in the buffer, and a write waits only while
//! the buffer is full. Reads of buffered blocks need no drive. The buffer is destaged in the
//! background, a stripe at a time. Metadata writes complete in the buffer and are never destaged.

use super::block_index::{BlockIndex, DeviceBlockId};
use super::members::SplitRequests;
use super::{
    BlockDevice, DeviceCommand, DeviceLayer, DeviceStats, DirtyState, Flusher, FlusherRules,
    IoClass, IoKind, IoLimits, IoRequest, IoStatus, RequestId, Traffic, WriteThrottle,
};
use crate::base::DenseMap;
use crate::engine::{DeviceEvent, Event, EventOwner, EventQueue, Timer};
use crate::workload::DeviceOffset;
use forecache_formats::{Bytes, Nanos};
use std::cmp::Reverse;
use std::sync::Arc;

/// The tag of the destage timer. Any other event of this device completes the write with that id.
const DESTAGE: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
struct BufferedBlock {
    is_dirty: bool,
    writes_in_flight: u32,
}

impl BufferedBlock {
    fn state(self) -> DirtyState {
        let is_writing = self.writes_in_flight > 0;
        DirtyState {
            is_dirty_or_writeback: self.is_dirty || is_writing,
            is_flushable: self.is_dirty && !is_writing,
        }
    }
}

/// Why the buffer has a request in flight on the device beneath it.
enum LowerRequest {
    /// It passes on all or part of the request with this id.
    Forwarded(RequestId),
    /// It writes these blocks, with this many drive requests.
    Destage(Vec<DeviceBlockId>, usize),
}

pub struct WriteBuffer {
    owner: EventOwner,
    lower: Box<dyn BlockDevice>,
    /// The limits of the device beneath, aligned to its stripes.
    limits: IoLimits,
    states: DenseMap<DeviceBlockId, BufferedBlock>,
    index: BlockIndex,
    flusher: Flusher<DeviceBlockId>,
    throttle: WriteThrottle<RequestId>,
    timer: Timer,
    in_flight: SplitRequests<LowerRequest>,
}

impl WriteBuffer {
    /// Describes a buffer of `size` that is destaged according to `rules`.
    pub fn layer(size: Bytes, rules: FlusherRules) -> DeviceLayer {
        Arc::new(move |lower, events| {
            let info = lower.info();
            let limits = IoLimits { alignment: info.stripe_blocks, ..info.write_limits.clone() };
            let flusher = Flusher::new(rules, (size.0 / limits.block_size.0) as usize, &info);
            let owner = events.register_device();
            Box::new(Self {
                owner,
                lower,
                index: BlockIndex::new(limits.block_size),
                limits,
                states: DenseMap::default(),
                throttle: WriteThrottle::new(flusher.limit()),
                flusher,
                timer: Timer::new(Event::Device(DeviceEvent { owner, tag: DESTAGE })),
                in_flight: SplitRequests::new(),
            })
        })
    }

    fn update(
        &mut self,
        block: DeviceBlockId,
        now: Nanos,
        change: impl FnOnce(&mut BufferedBlock),
    ) {
        let before = self.states[block].state();
        change(&mut self.states[block]);
        self.flusher.update(block, before, self.states[block].state(), now);
    }

    fn discard(&mut self, request: IoRequest, events: &mut EventQueue) {
        let range = request.start()..request.start() + request.size;
        let count = request.size.0 / self.limits.block_size.0;
        // A discard may be far larger than everything that was ever written.
        let blocks: Vec<DeviceBlockId> = match count < self.index.all().len() as u64 {
            true => self.index.within(range.start, count).collect(),
            false => {
                self.index.all().filter(|&it| range.contains(&self.index.location(it))).collect()
            }
        };
        for block in blocks {
            self.update(block, events.now(), |block| block.is_dirty = false);
        }
        self.timer.set(Some(events.now()), events);
    }

    fn write(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus {
        let dirty_or_writeback = self.flusher.dirty_or_writeback();
        for index in 0..request.size.0 / self.limits.block_size.0 {
            let block = self.index.find_or_add(request.start() + self.limits.block_size * index);
            self.update(block, events.now(), |block| block.is_dirty = true);
        }
        // Destaging through an event lets it see all the writes that are submitted together.
        self.timer.set(Some(events.now()), events);
        match self.throttle.must_wait(
            request.id,
            dirty_or_writeback,
            self.flusher.dirty_or_writeback(),
        ) {
            true => IoStatus::InFlight,
            false => IoStatus::Complete,
        }
    }

    /// Returns what is left of a request for the device beneath.
    fn lower_requests(&self, request: IoRequest) -> Vec<IoRequest> {
        match request.kind {
            IoKind::Write | IoKind::Flush => return Vec::new(),
            IoKind::Read if request.class != IoClass::Metadata => {}
            IoKind::Read | IoKind::Discard => return vec![request],
        }
        let blocks = self.index.within(request.start(), request.size.0 / self.limits.block_size.0);
        let buffered = blocks.filter(|&block| self.states[block].state().is_dirty_or_writeback);
        let gap_ends = buffered.map(|block| self.index.location(block).offset);
        let mut gaps = Vec::new();
        let mut offset = request.offset;
        for end in gap_ends.chain([request.offset + request.size]) {
            if end > offset {
                gaps.push(IoRequest { offset, size: end - offset, ..request });
            }
            offset = end + self.limits.block_size;
        }
        gaps
    }

    /// Submits requests to the device beneath. Returns the request that this completes, if any.
    fn submit_lower(
        &mut self,
        origin: LowerRequest,
        parts: &[IoRequest],
        events: &mut EventQueue,
    ) -> Option<RequestId> {
        let lower = &mut self.lower;
        let queue = &mut *events;
        let finished = self.in_flight.submit(origin, |id| {
            parts.iter().map(move |&part| lower.submit(IoRequest { id, ..part }, queue))
        });
        self.complete_lower(finished?, events.now())
    }

    fn complete_lower(&mut self, origin: LowerRequest, now: Nanos) -> Option<RequestId> {
        match origin {
            LowerRequest::Forwarded(id) => return Some(id),
            LowerRequest::Destage(blocks, drive_requests) => {
                self.flusher.requests_completed(drive_requests);
                for block in blocks {
                    self.update(block, now, |block| block.writes_in_flight -= 1);
                }
            }
        }
        None
    }

    /// Admits the writers that now fit, starts the writes that are due, and sets the timer.
    fn run_flusher(&mut self, events: &mut EventQueue) {
        let now = events.now();
        while let Some(tag) = self.throttle.release(self.flusher.dirty_or_writeback()) {
            events.schedule(now, Event::Device(DeviceEvent { owner: self.owner, tag }));
        }
        let is_full = self.throttle.has_waiters();
        if is_full {
            self.lower.control(DeviceCommand::PromoteWriteback, events);
        }

        let class = if is_full { IoClass::Foreground } else { IoClass::Background };
        while let Some(block) = self.flusher.next_block(now, is_full, |pass| {
            pass.sort_by_cached_key(|&block| Reverse(self.index.location(block)));
        }) {
            self.destage(&self.destage_cluster(self.index.location(block)), class, events);
        }
        self.timer.set(self.flusher.next_wakeup(now), events);
    }

    /// Returns the flushable blocks that are adjacent to the one at `location` or share its stripe.
    fn destage_cluster(&self, location: DeviceOffset) -> Vec<DeviceBlockId> {
        let block_size = self.limits.block_size;
        let blocks_before = location.offset.0 / block_size.0;
        let volume_start =
            DeviceOffset { offset: location.offset - block_size * blocks_before, ..location };
        let at =
            |distance| volume_start + block_size * blocks_before.saturating_add_signed(distance);
        let is_flushable = |block: &DeviceBlockId| self.states[*block].state().is_flushable;
        let cluster = self.limits.cluster(at, |distance| {
            blocks_before.checked_add_signed(distance).is_some()
                && self.index.find(at(distance)).as_ref().is_some_and(is_flushable)
        });

        let stripe_start = -i64::from(self.limits.misalignment(|| location));
        let stripe_end = stripe_start + i64::from(self.limits.alignment);
        let start = at(cluster.start.min(stripe_start));
        let size = at(cluster.end.max(stripe_end)).offset - start.offset;
        self.index.within(start, size.0 / block_size.0).filter(is_flushable).collect()
    }

    /// Writes dirty blocks, given in ascending order, in as few requests as the limits allow.
    fn destage(&mut self, mut blocks: &[DeviceBlockId], class: IoClass, events: &mut EventQueue) {
        let block_size = self.limits.block_size;
        while let Some(&first) = blocks.first() {
            let start = self.index.location(first);
            let indices = 0..u64::from(self.limits.max_blocks_from(start));
            let is_adjacent = |(block, index): &(&DeviceBlockId, u64)| {
                self.index.location(**block) == start + block_size * *index
            };
            let count = blocks.iter().zip(indices).take_while(is_adjacent).count();
            let run = blocks.split_off(..count).unwrap_or_default();
            for &block in run {
                self.update(block, events.now(), |block| {
                    block.is_dirty = false;
                    block.writes_in_flight += 1;
                });
            }

            let write = IoRequest::new(IoKind::Write, class, start, block_size * count as u64);
            let drive_requests = self.lower.drive_requests(write).operations() as usize;
            self.flusher.requests_started(drive_requests);
            self.submit_lower(
                LowerRequest::Destage(run.to_vec(), drive_requests),
                &[write],
                events,
            );
        }
    }
}

impl BlockDevice for WriteBuffer {
    fn submit(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus {
        if request.kind == IoKind::Write && request.class != IoClass::Metadata {
            return self.write(request, events);
        }
        if request.kind == IoKind::Discard {
            self.discard(request, events);
        }
        let parts = self.lower_requests(request);
        match self.submit_lower(LowerRequest::Forwarded(request.id), &parts, events) {
            Some(_) => IoStatus::Complete,
            None => IoStatus::InFlight,
        }
    }

    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        let completed = if event.owner == self.owner {
            Some(event.tag).filter(|&tag| tag != DESTAGE)
        } else {
            let part = self.lower.on_event(event, events)?;
            let origin = self.in_flight.complete_part(part)?;
            self.complete_lower(origin, events.now())
        };
        self.run_flusher(events);
        completed
    }

    fn lower(&self) -> &[Box<dyn BlockDevice>] {
        std::slice::from_ref(&self.lower)
    }

    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>] {
        std::slice::from_mut(&mut self.lower)
    }

    fn stats(&self, now: Nanos) -> DeviceStats {
        let mut stats = self.lower.stats(now);
        stats.dirty_blocks += self.flusher.dirty_or_writeback();
        stats
    }

    fn control(&mut self, command: DeviceCommand, events: &mut EventQueue) {
        if command == DeviceCommand::Drain {
            let mut dirty: Vec<_> =
                self.index.all().filter(|&it| self.states[it].is_dirty).collect();
            dirty.sort_by_key(|&block| self.index.location(block));
            self.destage(&dirty, IoClass::Foreground, events);
            self.run_flusher(events);
        }
        self.lower.control(command, events);
    }

    fn drive_requests(&mut self, request: IoRequest) -> Traffic {
        let mut traffic = Traffic::default();
        for part in self.lower_requests(request) {
            traffic += self.lower.drive_requests(part);
        }
        traffic
    }
}
