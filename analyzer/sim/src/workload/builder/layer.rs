//! The steps of one layer's events.

use super::channels::Channels;
use super::first_uses::FirstUses;
use super::lookups::Lookups;
use super::metadata::Metadata;
use super::pauses::Activity;
use crate::base::{Result, require};
use crate::workload::lane::LaneWriter;
use crate::workload::seconds::Seconds;
use crate::workload::segment::Requests;
use crate::workload::spaces::Spaces;
use crate::workload::spool::Spool;
use crate::workload::threads::Threads;
use crate::workload::{
    Address, Footprint, Op, Options, Replay, SpaceId, Step, StepFlags, Syncing, Waits, says,
};
use forecache_formats::{
    Advice, BlockEvent, BlockOp, Bytes, Catalog, Event, FileEvent, FileOp, Flags, Header, Kind,
    Layer, Nanos,
};
use std::ops::Range;

/// Between the requests of a trace that has no times.
const DEFAULT_THINK: Nanos = Nanos(100 * Nanos::MICROSECOND.0);

pub(super) struct LayerBuilder {
    pub layer: Layer,
    block: BlockSize,
    /// The size in which the trace counts blocks, if it does.
    nominal_block: Option<Bytes>,
    pub replay: Replay,
    pub timed: bool,
    pub think: Option<Nanos>,
    /// The time of the trace's first event at this layer.
    pub zero: Option<Nanos>,
    pub arrival: Nanos,
    pub seconds: Seconds,
    pub threads: Threads,
    pub spaces: Spaces,
    pub footprint: Footprint,
    pub lane: LaneWriter,
    pub requests: Requests,
    pub spool: Spool,
    pub references: u64,
    pub earlier_references: u64,
    pub has_advice: bool,
    /// The ranges that were cached when first touched.
    pub cached: Vec<Range<Address>>,
    /// Whether what threads waited for is replayed, and not only how long they thought.
    pub follows_waits: bool,
    /// Whether the trace has every pause too, so that the time between calls is all computing.
    pub accounts: bool,
    pub doubts: bool,
    pub waits: Waits,
    pub activity: Activity,
    pub channels: Channels,
    pub metadata: Metadata,
    pub lookups: Lookups,
    pub first_uses: Option<FirstUses>,
}

/// Divides by the block size, with a shift where that will do.
#[derive(Clone, Copy)]
struct BlockSize(Bytes);

impl BlockSize {
    #[inline]
    fn floor(self, offset: Bytes) -> u64 {
        let size = self.0.0;
        if size.is_power_of_two() { offset.0 >> size.trailing_zeros() } else { offset.0 / size }
    }

    #[inline]
    fn ceil(self, offset: Bytes) -> u64 {
        self.floor(offset + self.0 - Bytes(1))
    }
}

impl LayerBuilder {
    pub fn new(layer: Layer, options: &Options) -> Self {
        Self {
            layer,
            block: BlockSize(options.block_size),
            nominal_block: None,
            replay: Replay::Closed,
            timed: options.timed,
            think: None,
            zero: None,
            arrival: Nanos::ZERO,
            seconds: Seconds::default(),
            threads: Threads::default(),
            spaces: Spaces::default(),
            footprint: Footprint::default(),
            lane: LaneWriter::default(),
            requests: Requests::default(),
            spool: Spool::default(),
            references: 0,
            earlier_references: 0,
            has_advice: false,
            cached: Vec::new(),
            follows_waits: false,
            accounts: false,
            doubts: options.doubts,
            waits: Waits::default(),
            activity: Activity::default(),
            channels: Channels::default(),
            metadata: Metadata::default(),
            lookups: Lookups::default(),
            first_uses: options.preload.then(FirstUses::default),
        }
    }

    pub fn configure(&mut self, options: &Options, together: bool, header: &Header) {
        let closed =
            self.layer == Layer::Syscall || header.untimed || together || options.think.is_some();
        self.replay = options.replay.unwrap_or(if closed { Replay::Closed } else { Replay::Open });
        self.think = options.think.or(header.untimed.then_some(DEFAULT_THINK));
        self.follows_waits = self.layer == Layer::Syscall
            && self.replay == Replay::Closed
            && self.timed
            && self.think.is_none();
        self.accounts = self.follows_waits && says(header, "waits");
        self.threads.accounts = self.accounts;
        self.metadata.configure(header);
        if self.think.is_some() {
            self.seconds.rule_out();
        }
        if self.spaces.devices != header.devices {
            self.spaces.devices.clone_from(&header.devices);
        }
        self.nominal_block =
            header.nominal_block.filter(|size| size.0 > 0 && *size != self.block.0);
    }

    /// What turns the trace's offsets into blocks, if a shift does.
    #[inline]
    pub fn plain_shift(&self) -> Option<u32> {
        let size = self.block.0.0;
        (size.is_power_of_two() && self.nominal_block.is_none()).then(|| size.trailing_zeros())
    }

    pub fn next_source(&mut self, header: &Header) {
        self.end_pauses(header);
        self.metadata.next_source();
        (self.activity, self.channels, self.lookups) = Default::default();
        self.threads.next_source();
        self.spaces.next_source();
        (self.zero, self.earlier_references) = (None, self.references);
    }

    #[inline]
    pub fn push(&mut self, event: &Event, catalog: &Catalog) -> Result<()> {
        if let Kind::Extent(extent) = &event.kind {
            return self.spaces.add_extent(extent, catalog);
        }
        let is_wait = matches!(event.kind, Kind::Pause(_) | Kind::Send(_) | Kind::Receive(_));
        // A command's first pauses are the recorder's, from before it was executed.
        if is_wait
            && (!self.follows_waits
                || (self.zero.is_none() && matches!(event.kind, Kind::Pause(_))))
        {
            return Ok(());
        }
        let zero = *self.zero.get_or_insert(event.time);
        let (now, latency) = (event.time - zero, event.latency.unwrap_or_default());
        // With --think, recorded times play no part, not even in when a thread starts.
        let (now, latency) = if self.think.is_some() { Default::default() } else { (now, latency) };
        if let Kind::Pause(pause) = &event.kind {
            // A thread still runs for a while after its exit.
            if !self.threads.visit(event.task.tid) {
                self.threads.select(event.task, now - latency, catalog);
            }
            return self.on_pause(pause, now, latency);
        }
        self.threads.select(event.task, now, catalog);
        match event.kind {
            Kind::Send(passage) => self.on_send(&passage, now, latency),
            Kind::Receive(passage) => {
                self.first_uses.iter_mut().for_each(|uses| uses.bytes_read += passage.size);
                self.on_receive(&passage, now, latency)
            }
            Kind::Block(request) => {
                let space = self.spaces.volume(request.device, catalog)?;
                self.on_volume(&request, space, now, latency)
            }
            Kind::File(call) => {
                let before = self.references;
                self.on_file(&call, catalog, now, latency)?;
                if let Some(uses) = &mut self.first_uses {
                    uses.on_call(
                        &call,
                        catalog,
                        self.spaces.known_file(call.file, catalog),
                        before,
                    );
                }
                Ok(())
            }
            Kind::Fork { pid, tid } => {
                let child = self.threads.fork(pid, tid, now);
                self.emit(Step { op: Op::Fork, operand: child.0.into(), ..Step::default() }, now)
            }
            Kind::Wait { pid } => {
                let Some((child, began)) = self.threads.reap(pid, now, latency) else {
                    return Ok(());
                };
                let join = Step { op: Op::Join, operand: child.0.into(), ..Step::default() };
                if self.accounts {
                    return self.emit(join, now);
                }
                self.emit(join, began)?;
                self.threads.joins(child);
                Ok(())
            }
            Kind::SyncAll { device } => {
                let volume = device.map(|device| self.spaces.volume_number(Some(device)));
                let count = volume.map_or(Step::TO_THE_END, |volume| volume as u32);
                self.emit(
                    Step { op: Op::Sync, detail: Syncing::Volume as u8, count, ..Step::default() },
                    now,
                )?;
                self.threads.completes(now + latency, false);
                Ok(())
            }
            Kind::Exit => {
                self.emit(Step { op: Op::Exit, ..Step::default() }, now)?;
                self.threads.exit(now);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn on_volume(
        &mut self,
        request: &BlockEvent,
        space: SpaceId,
        now: Nanos,
        latency: Nanos,
    ) -> Result<()> {
        let rescale = |bytes: Bytes| {
            self.nominal_block.map_or(bytes, |unit| self.block.0 * (bytes.0 / unit.0))
        };
        let (offset, size) = (rescale(request.offset), rescale(request.size));
        match request.op {
            BlockOp::Read | BlockOp::Write => {
                let op = if request.op == BlockOp::Read { Op::Read } else { Op::Write };
                let durable = request.flags.contains(Flags::FUA);
                let flags = if durable { StepFlags::DURABLE } else { StepFlags::empty() };
                self.transfer(Step { op, flags, ..Step::default() }, space, offset, size, now)?;
            }
            BlockOp::Flush => self.emit(on_range(Op::Sync, space, 0, 0), now)?,
            BlockOp::Discard => {
                let (mut first, end) =
                    (self.block.ceil(offset), self.block.floor(offset + size).min(Address::END));
                while first < end {
                    let count = (end - first).min(u64::from(Step::TO_THE_END - 1));
                    self.emit(on_range(Op::Drop, space, first, count), now)?;
                    first += count;
                }
            }
            _ => {}
        }
        // A device takes many requests of one process at a time; their latencies say which overlapped.
        if self.timed && self.replay == Replay::Closed {
            self.threads.completes(now + latency, true);
        }
        Ok(())
    }

    fn on_file(
        &mut self,
        call: &FileEvent,
        catalog: &Catalog,
        now: Nanos,
        latency: Nanos,
    ) -> Result<()> {
        let FileEvent { offset, size, handle, flags, .. } = *call;
        if self.accounts {
            self.look_up(call, catalog, now)?;
        }
        if call.op.transfers() {
            let space = self.spaces.file(call.file, catalog)?;
            self.spaces.all[space].in_memory |= flags.contains(Flags::MEMORY);
            let step = self.file_request(call, space);
            self.transfer(step, space, offset, size, now)?;
            self.threads.completes(now + latency, self.timed && flags.contains(Flags::ASYNC));
            return Ok(());
        }
        match (call.op, self.spaces.known_file(call.file, catalog)) {
            (FileOp::Size | FileOp::Truncate, _) => {
                let (space, truncates) =
                    (self.spaces.file(call.file, catalog)?, call.op == FileOp::Truncate);
                let (before, blocks) =
                    (self.block.ceil(self.spaces.all[space].size), self.block.ceil(size));
                let is_sparse = truncates && self.spaces.all[space].size_is_stated;
                if truncates && blocks < before {
                    self.emit(on_range(Op::Drop, space, blocks, u64::MAX), now)?;
                }
                if self.spaces.all[space].state_size(size, truncates)
                    && (truncates || blocks != before)
                {
                    self.emit(
                        Step { detail: is_sparse.into(), ..on_range(Op::Resize, space, blocks, 0) },
                        now,
                    )?;
                }
            }
            (FileOp::Cached, _) => {
                let space = self.spaces.file(call.file, catalog)?;
                let [first, end] = [self.block.floor(offset), self.block.ceil(offset + size)]
                    .map(|block| Address::new(space, block));
                match self.cached.last_mut() {
                    Some(last) if last.end == first => last.end = end,
                    _ => self.cached.push(first..end),
                }
            }
            (FileOp::Unlink, Some(space)) => {
                self.emit(on_range(Op::Drop, space, 0, u64::MAX), now)?
            }
            (FileOp::Sync, _) => {
                let space = self.spaces.file(call.file, catalog)?;
                self.emit(on_range(Op::Sync, space, 0, 0), now)?;
                self.threads.live().waits.volume = self.spaces.all[space].volume;
                self.threads.completes(now + latency, flags.contains(Flags::ASYNC));
            }
            (FileOp::Punch | FileOp::Clone, Some(space)) => {
                let (first, end) = (self.block.ceil(offset), self.block.floor(offset + size));
                self.emit(on_range(Op::Drop, space, first, end.saturating_sub(first)), now)?;
            }
            // The kernel writes what is dirty of a clone's source, and waits for it.
            (FileOp::WriteBack | FileOp::CloneFrom, Some(space)) => {
                let waits = call.op == FileOp::CloneFrom || flags.contains(Flags::SYNC);
                let (how, first) = (
                    if waits { Syncing::Range } else { Syncing::RangeUnawaited },
                    self.block.floor(offset),
                );
                let count = if size == Bytes::ZERO {
                    u64::MAX
                } else {
                    self.block.ceil(offset + size) - first
                };
                self.emit(
                    Step { detail: how as u8, ..on_range(Op::Sync, space, first, count) },
                    now,
                )?;
                self.threads.completes(now + latency, false);
            }
            (FileOp::Advise(advice), _) => {
                let (space, first) =
                    (self.spaces.file(call.file, catalog)?, self.block.floor(offset));
                let count = if size == Bytes::ZERO {
                    u64::MAX
                } else {
                    self.block.ceil(offset + size) - first
                };
                let detail =
                    Advice::ALL.iter().position(|known| *known == advice).unwrap_or(0) as u8;
                self.has_advice |= advice == Advice::WillNeed;
                self.emit(
                    Step { detail, handle, ..on_range(Op::Advise, space, first, count) },
                    now,
                )?;
            }
            _ => {}
        }
        Ok(())
    }

    fn file_request(&self, call: &FileEvent, space: SpaceId) -> Step {
        let (write, fault) = match call.op {
            FileOp::Write => (true, false),
            FileOp::WriteFault => (true, true),
            op => (false, op == FileOp::Fault),
        };
        // A store to a mapped page changes only part of it.
        let partial = |edge: Bytes, block: u64| {
            write
                && (fault || !edge.0.is_multiple_of(self.block.0.0))
                && self.block.0 * block < self.spaces.all[space].size
        };
        let end = call.offset + call.size;
        let mut flags = StepFlags::empty();
        flags.set(StepFlags::FAULT, fault);
        flags.set(StepFlags::EXECUTE, call.flags.contains(Flags::EXECUTE));
        flags.set(StepFlags::DIRECT, !fault && call.flags.contains(Flags::DIRECT));
        flags.set(StepFlags::DURABLE, write && !fault && call.flags.contains(Flags::SYNC));
        flags.set(StepFlags::PARTIAL_HEAD, partial(call.offset, self.block.floor(call.offset)));
        let ends_inside = !write && !end.0.is_multiple_of(self.block.0.0);
        flags.set(
            StepFlags::PARTIAL_TAIL,
            ends_inside || partial(end, self.block.floor(end - Bytes(1))),
        );
        Step {
            op: if write { Op::Write } else { Op::Read },
            flags,
            handle: call.handle,
            ..Step::default()
        }
    }

    #[inline(always)]
    fn transfer(
        &mut self,
        mut step: Step,
        space: SpaceId,
        offset: Bytes,
        size: Bytes,
        now: Nanos,
    ) -> Result<()> {
        if size == Bytes::ZERO {
            return Ok(());
        }
        let (first, end) = (self.block.floor(offset), self.block.ceil(offset + size));
        require!(
            end <= Address::END && end - first < u64::from(Step::TO_THE_END),
            Workload,
            "{}: a request at byte {} lies past block 2^38; raise --block-size",
            self.spaces.all[space].name.escape_debug(),
            offset.0
        );
        step.count = (end - first) as u32;
        step.operand = Address::new(space, first).0;
        let (file, write) = (&mut self.spaces.all[space], step.op == Op::Write);
        let before = self.block.ceil(file.size);
        if file.reach(offset + size, write) {
            step.flags.insert(StepFlags::GROWS);
            step.detail = (write && file.size_is_stated && first > before).into();
        }
        self.references += u64::from(step.count);
        self.emit(step, now)
    }

    #[inline(always)]
    pub fn emit(&mut self, mut step: Step, now: Nanos) -> Result<()> {
        if self.timed {
            let (think, overlap) = self.threads.think_until(now);
            if self.follows_waits {
                self.before_step(&step, now, think, overlap)?;
            }
            let fixed = self.think.map(|think| if step.is_request() { think } else { Nanos::ZERO });
            match self.replay {
                Replay::Closed => {
                    (step.time, step.overlap) = (fixed.unwrap_or(think), overlap);
                    self.threads.note_silence(
                        think,
                        self.references - u64::from(step.references()),
                        self.references,
                    );
                }
                Replay::Open => {
                    step.time = self.arrival.max(now);
                    self.arrival = step.time + fixed.unwrap_or_default();
                    self.seconds.add(step.time);
                }
            }
        }
        self.append(step)
    }

    /// Adds a step to the selected thread as it is, and leaves that thread's clock alone.
    #[inline(always)]
    pub fn append(&mut self, mut step: Step) -> Result<()> {
        step.thread = self.threads.live().id;
        if self.lane.push(step) { self.end_segment() } else { Ok(()) }
    }

    /// The footprint is looked up in a loop of its own, where the processor overlaps its cache misses.
    #[inline(never)]
    pub fn end_segment(&mut self) -> Result<()> {
        self.footprint.add_all(self.lane.requests().map(|step| (&mut step.operand, step.count)))?;
        Ok(self.lane.end_segment(&mut self.spool)?)
    }
}

fn on_range(op: Op, space: SpaceId, first: u64, count: u64) -> Step {
    let count = count.try_into().unwrap_or(Step::TO_THE_END);
    Step { op, operand: Address::new(space, first).0, count, ..Step::default() }
}
