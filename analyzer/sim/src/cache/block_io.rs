//! The cache's side of the block layer. It gathers blocks into batches, submits them in the order that
//! their buffers require, and tracks which I/O the current call has to wait for.

use super::batch::{BlockBatch, RequestMerger, SubmitOrder};
use super::block_ids::BlockIds;
use super::in_flight::{CacheIo, CallId, InFlightIo, IoEffect};
use crate::base::DenseMap;
use crate::device::{
    BlockDevice, DeviceCommand, DeviceInfo, IoClass, IoKind, IoLimits, IoRequest, RequestId,
    Traffic,
};
use crate::engine::{DeviceEvent, EventQueue};
use crate::workload::{BlockId, BlockMap, DeviceOffset, SpaceId, Span, ThreadId};
use forecache_formats::Nanos;
use std::collections::{BTreeMap, BTreeSet};

/// The CPU time that the cache and the drivers use.
#[derive(Clone, Copy, Debug, Default)]
pub struct CpuOverheads {
    /// For reading one cached block: `T_hit` in Tomkins et al. 1997.
    pub hit: Nanos,
    /// For each drive request: `T_driver` in the same paper.
    pub driver: Nanos,
    /// In addition, for each block that is read from a drive.
    pub fetch: Nanos,
}

impl CpuOverheads {
    /// Returns whether drive requests use any CPU time.
    pub fn has_io_cost(&self) -> bool {
        self.driver.0 > 0 || self.fetch.0 > 0
    }
}

/// Who submits a batch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Submitter {
    /// The current call, which waits for it.
    Call,
    /// Likewise, but its reads bypass the cache (`O_DIRECT`).
    DirectCall,
    /// A prefetcher, on behalf of the current thread.
    Prefetcher(SubmitOrder),
    /// The flusher, whose writes have this class.
    Flusher(IoClass),
}

/// The blocks that have been gathered since the last submission.
#[derive(Default)]
pub struct PendingBatch {
    /// Dirty victims and their neighbours. Everything else in the batch needs their buffers.
    pub victim_writes: BlockBatch,
    /// Blocks that are written in full into the buffer of a dirty victim, and so need no read.
    pub overwritten: Vec<Span>,
    pub reads: BlockBatch,
    /// Writes of blocks that stay cached. They go last, because a partial write reads its block first.
    pub writes: BlockBatch,
}

impl PendingBatch {
    pub fn is_empty(&self) -> bool {
        self.reads.is_empty() && self.victim_writes.is_empty() && self.writes.is_empty()
    }
}

pub struct BlockIo {
    pub batch: PendingBatch,
    pub events: EventQueue,
    merger: RequestMerger,
    read_limits: IoLimits,
    write_limits: IoLimits,
    /// `None` in an untimed run, which only counts its requests in `untimed_traffic`.
    timed: Option<(InFlightIo, DeviceInfo)>,
    untimed_traffic: Traffic,
    /// The I/O that the current call has to wait for.
    awaited: Vec<RequestId>,
    /// For each thread, the victim writes that its prefetches caused. Its next call waits for them.
    awaited_by_next_call: DenseMap<ThreadId, Vec<RequestId>>,
    /// For each block that is being filled, the I/O that fills it.
    filled_by: BlockMap<RequestId>,
    writes_by_space: BTreeSet<(SpaceId, RequestId)>,
    /// If metadata is cached: each location that was read, with its I/O until that completes.
    cached_metadata: Option<BTreeMap<DeviceOffset, Option<RequestId>>>,
    metadata_in_flight: BTreeMap<RequestId, DeviceOffset>,
    overheads: CpuOverheads,
    /// Driver CPU time that each thread has caused and not yet spent.
    pending_cpu_time: DenseMap<ThreadId, Nanos>,
}

impl BlockIo {
    /// `limits` apply if there is no device.
    pub fn new(
        device: Option<Box<dyn BlockDevice>>,
        events: EventQueue,
        limits: IoLimits,
        overheads: CpuOverheads,
    ) -> Self {
        let info = device.as_ref().map(|device| device.info());
        Self {
            batch: PendingBatch::default(),
            events,
            merger: RequestMerger::default(),
            read_limits: info.as_ref().map_or(&limits, |info| &info.read_limits).clone(),
            write_limits: info.as_ref().map_or(&limits, |info| &info.write_limits).clone(),
            timed: device.map(InFlightIo::new).zip(info),
            untimed_traffic: Traffic::default(),
            awaited: Vec::new(),
            awaited_by_next_call: DenseMap::default(),
            filled_by: BlockMap::default(),
            writes_by_space: BTreeSet::new(),
            cached_metadata: None,
            metadata_in_flight: BTreeMap::new(),
            overheads,
            pending_cpu_time: DenseMap::default(),
        }
    }

    pub fn is_timed(&self) -> bool {
        self.timed.is_some()
    }

    pub fn device(&self) -> Option<(&dyn BlockDevice, &DeviceInfo)> {
        self.timed.as_ref().map(|(in_flight, info)| (in_flight.device(), info))
    }

    pub fn max_read_blocks(&self) -> u32 {
        self.read_limits.max_blocks
    }

    pub fn write_limits(&self) -> &IoLimits {
        &self.write_limits
    }

    pub fn overheads(&self) -> CpuOverheads {
        self.overheads
    }

    pub fn take_pending_cpu_time(&mut self, thread: ThreadId) -> Nanos {
        std::mem::take(&mut self.pending_cpu_time[thread])
    }

    pub fn traffic(&self) -> Traffic {
        self.device().map_or(self.untimed_traffic, |(it, _)| it.stats(self.events.now()).traffic)
    }

    pub fn add_untimed_traffic(&mut self, traffic: Traffic) {
        self.untimed_traffic += traffic;
    }

    pub fn control(&mut self, command: DeviceCommand) {
        match &mut self.timed {
            Some((in_flight, _)) => in_flight.device_mut().control(command, &mut self.events),
            None if command == DeviceCommand::ResetStats => {
                self.untimed_traffic = Traffic::default()
            }
            None => {}
        }
    }

    /// Empties the batch in an untimed run, where requests are only counted.
    pub fn count_batch(&mut self, ids: &BlockIds) {
        let PendingBatch { reads, victim_writes, writes, .. } = &mut self.batch;
        let limits = &self.read_limits;
        for (batch, kind) in
            [(reads, IoKind::Read), (victim_writes, IoKind::Write), (writes, IoKind::Write)]
        {
            if batch.is_empty() {
                continue;
            }
            for (_, blocks, _) in self.merger.merge(batch, ids, limits, SubmitOrder::ByOffset) {
                let size = limits.block_size * blocks.into();
                self.untimed_traffic.count(&IoRequest { kind, size, ..IoRequest::default() });
            }
        }
    }

    /// Submits the batch on behalf of `thread`: first the victim writes, then the reads that need
    /// their buffers, then the other writes. Returns how many drive requests the flusher has started.
    pub fn submit_batch(
        &mut self,
        ids: &BlockIds,
        submitter: Submitter,
        thread: ThreadId,
    ) -> usize {
        let awaited_before = self.awaited.len();
        let mut traffic = Traffic::default();
        let mut join = None;
        if !self.batch.victim_writes.is_empty() {
            traffic += self.submit_part(ids, BatchPart::VictimWrites, submitter, None);
            let written = self.start_join(awaited_before);
            join = Some(written.id);
            if let Submitter::Prefetcher(_) = submitter {
                written.delays_thread = Some(thread);
                self.awaited_by_next_call[thread].extend(join);
            }
            self.awaited.extend(join);
        }
        if !self.batch.reads.is_empty() {
            traffic += self.submit_part(ids, BatchPart::Reads, submitter, join);
        }
        if !self.batch.writes.is_empty() {
            join = (!self.awaited.is_empty()).then(|| self.start_join(0).id);
            traffic += self.submit_part(ids, BatchPart::Writes, submitter, join);
        }

        if matches!(submitter, Submitter::Prefetcher(_) | Submitter::Flusher(_)) {
            self.awaited.truncate(awaited_before);
        }
        // The flusher runs on a thread of its own, so nobody is charged for its CPU time.
        if let Submitter::Flusher(_) = submitter {
            return traffic.operations() as usize;
        }
        if self.overheads.has_io_cost() {
            let fetched = ids.trace().blocks_in(traffic.read_bytes);
            self.pending_cpu_time[thread] +=
                self.overheads.driver * traffic.operations() + self.overheads.fetch * fetched;
        }
        0
    }

    /// Starts the requests of one part of the batch, each after `join`, and adds them to `awaited`.
    /// Returns their drive requests if the flusher or the CPU overheads need them.
    #[inline(always)]
    fn submit_part(
        &mut self,
        ids: &BlockIds,
        part: BatchPart,
        submitter: Submitter,
        join: Option<RequestId>,
    ) -> Traffic {
        let mut traffic = Traffic::default();
        let Some((in_flight, _)) = &mut self.timed else { return traffic };
        let (batch, kind, limits) = match part {
            BatchPart::VictimWrites => {
                (&mut self.batch.victim_writes, IoKind::Write, &self.write_limits)
            }
            BatchPart::Reads => (&mut self.batch.reads, IoKind::Read, &self.read_limits),
            BatchPart::Writes => (&mut self.batch.writes, IoKind::Write, &self.write_limits),
        };
        let (class, order, effect) = match (kind, submitter) {
            (IoKind::Write, Submitter::Flusher(class)) => {
                (class, SubmitOrder::ByOffset, IoEffect::Written)
            }
            (IoKind::Write, _) => (IoClass::Foreground, SubmitOrder::ByOffset, IoEffect::Written),
            (_, Submitter::Prefetcher(order)) => (IoClass::Prefetch, order, IoEffect::Filled),
            (_, Submitter::DirectCall) => {
                (IoClass::Foreground, SubmitOrder::AsRequested, IoEffect::None)
            }
            _ => (IoClass::Foreground, SubmitOrder::AsRequested, IoEffect::Filled),
        };
        let is_flusher = matches!(submitter, Submitter::Flusher(_));

        for (start, blocks, spans) in self.merger.merge(batch, ids, limits, order) {
            let request = IoRequest::new(kind, class, start, limits.block_size * blocks.into());
            let mut drive_requests = Traffic::default();
            if is_flusher || self.overheads.has_io_cost() {
                drive_requests = in_flight.device_mut().drive_requests(request);
                traffic += drive_requests;
            }
            let io =
                in_flight.start(Some(request), effect, spans, join.as_slice(), &mut self.events);
            if is_flusher {
                io.flusher_requests = drive_requests.operations() as usize;
            }
            match effect {
                IoEffect::Filled => record_filling_io(&mut self.filled_by, io),
                IoEffect::Written => self.writes_by_space.extend(written_spaces(ids, io)),
                IoEffect::None => {}
            }
            self.awaited.push(io.id);
        }
        traffic
    }

    /// Replaces `awaited[from..]` with an I/O that completes when all of them have. Its completion
    /// fills the overwritten blocks of the batch.
    fn start_join(&mut self, from: usize) -> &mut CacheIo {
        let (in_flight, _) = self.timed.as_mut().expect("only a timed run submits");
        let overwritten = &mut self.batch.overwritten;
        let after = &self.awaited[from..];
        let join = in_flight.start(None, IoEffect::Filled, overwritten, after, &mut self.events);
        record_filling_io(&mut self.filled_by, join);
        overwritten.clear();
        self.awaited.truncate(from);
        join
    }

    /// Submits a request that concerns no cached block. With `waits`, the current call waits for it.
    pub fn submit_without_buffers(&mut self, request: IoRequest, waits: bool) {
        let Some((in_flight, _)) = &mut self.timed else { return };
        let cached = self.cached_metadata.as_mut().filter(|_| request.kind == IoKind::Read);
        if let Some(&earlier) = cached.as_ref().and_then(|cached| cached.get(&request.start())) {
            return self.awaited.extend(earlier);
        }
        let id = in_flight.start(Some(request), IoEffect::None, &[], &[], &mut self.events).id;
        if let Some(cached) = cached {
            cached.insert(request.start(), Some(id));
            self.metadata_in_flight.insert(id, request.start());
        }
        self.awaited.extend(waits.then_some(id));
    }

    /// From now on, each piece of metadata is read only once, by whoever needs it first.
    pub fn cache_metadata(&mut self) {
        self.cached_metadata = Some(BTreeMap::new());
    }

    /// Returns how many I/Os the current call waits for so far.
    pub fn awaited_count(&self) -> usize {
        self.awaited.len()
    }

    /// Stops the current call from waiting for the I/O that was added after the first `count`.
    pub fn truncate_awaited(&mut self, count: usize) {
        self.awaited.truncate(count);
    }

    /// Makes the current call wait for these I/Os.
    pub fn wait_for(&mut self, ios: Vec<RequestId>) {
        self.awaited.extend(ios);
    }

    /// Makes the current call wait for the I/O that is filling a block.
    pub fn wait_for_fill(&mut self, block: BlockId) {
        let filler = self.filled_by[block];
        if self.awaited.last() != Some(&filler) {
            self.awaited.push(filler);
        }
    }

    pub fn cpu_prefetch(&self, block: BlockId) {
        self.filled_by.cpu_prefetch(block);
    }

    pub fn is_filled_by(&self, block: BlockId, io: RequestId) -> bool {
        self.filled_by[block] == io
    }

    pub fn writes_in_flight(&self, space: SpaceId) -> impl Iterator<Item = RequestId> {
        self.writes_by_space.range((space, 0)..=(space, RequestId::MAX)).map(|(_, id)| *id)
    }

    /// Registers a call with every I/O that it has to wait for, including the victim writes of the
    /// earlier prefetches of `thread`. Returns how many completions it will be told of.
    #[inline]
    pub fn register_waiter(&mut self, call: CallId, thread: Option<ThreadId>) -> usize {
        let Some((in_flight, _)) = &mut self.timed else { return 0 };
        if let Some(thread) = thread.filter(|&it| !self.awaited_by_next_call[it].is_empty()) {
            self.awaited.append(&mut self.awaited_by_next_call[thread]);
        }
        let register = |id| in_flight.pending(id).map(|io| io.waiters.push(call));
        self.awaited.drain(..).filter_map(register).count()
    }

    pub fn on_event(&mut self, event: DeviceEvent) {
        if let Some((in_flight, _)) = &mut self.timed {
            in_flight.on_event(event, &mut self.events);
        }
    }

    pub fn has_completed(&self) -> bool {
        self.timed.as_ref().is_some_and(|(in_flight, _)| in_flight.has_completed())
    }

    /// Moves the oldest completed I/O into `io`, and forgets its id, which will be reused. Returns
    /// false if there is none.
    #[inline]
    pub fn take_completed(&mut self, ids: &BlockIds, io: &mut CacheIo) -> bool {
        let Some((in_flight, _)) = &mut self.timed else { return false };
        if !in_flight.take_completed(io, &mut self.events) {
            return false;
        }
        if io.effect == IoEffect::Written {
            written_spaces(ids, io).for_each(|write| _ = self.writes_by_space.remove(&write));
        }
        if let Some(cached) = &mut self.cached_metadata
            && let Some(location) = self.metadata_in_flight.remove(&io.id)
        {
            cached.insert(location, None);
        }
        if let Some(thread) = io.delays_thread {
            self.awaited_by_next_call[thread].retain(|&id| id != io.id);
        }
        true
    }
}

#[derive(Clone, Copy)]
enum BatchPart {
    VictimWrites,
    Reads,
    Writes,
}

#[inline]
fn record_filling_io(filled_by: &mut BlockMap<RequestId>, io: &CacheIo) {
    for span in &io.spans {
        filled_by.get_or_grow(span.last());
        filled_by.as_mut_slice()[span.first.0 as usize..][..span.count as usize].fill(io.id);
    }
}

fn written_spaces(ids: &BlockIds, io: &CacheIo) -> impl Iterator<Item = (SpaceId, RequestId)> {
    io.spans.iter().map(|span| (ids.address(span.first).space(), io.id))
}
