//! Builds the workload of one layer, by passing each event to the part that handles its kind.

use super::channels::ChannelTracker;
use super::emitter::{StepEmitter, TimingMode};
use super::io_events::IoTranslator;
use super::lookups::LookupEstimator;
use super::metadata_io::MetadataTracker;
use super::pauses::PauseClassifier;
use super::preload::PreloadPlanner;
use super::threads::Interval;
use crate::base::Result;
use crate::workload::decoded::Workload;
use crate::workload::layout::Layout;
use crate::workload::metadata::TraceMetadata;
use crate::workload::options::{Replay, WorkloadOptions};
use crate::workload::step::{Op, SyncScope};
use crate::workload::waits::WaitInfo;
use forecache_formats::{Catalog, Event, FileEvent, FileOp, Header, Kind, Layer, Nanos, Summary};
use std::sync::Arc;

/// A program that receives at least this many requests from unrecorded processes is a server.
const MIN_SERVER_REQUESTS: u64 = 10;

/// The state that does not carry over from one trace to the next.
#[derive(Default)]
struct TraceState {
    /// The time of the trace's first event at this layer.
    origin: Option<Nanos>,
    /// The number of block references in the earlier traces.
    earlier_references: u64,
    channels: ChannelTracker,
    pauses: PauseClassifier,
    lookups: LookupEstimator,
}

pub struct LayerBuilder {
    layer: Layer,
    options: WorkloadOptions,
    has_several_traces: bool,
    trace: TraceState,
    emitter: StepEmitter,
    io: IoTranslator,
    metadata: MetadataTracker,
    preload: Option<PreloadPlanner>,
    waits: WaitInfo,
}

impl LayerBuilder {
    pub fn new(layer: Layer, options: &WorkloadOptions, has_several_traces: bool) -> Self {
        let mut metadata = MetadataTracker::default();
        metadata.totals.reads = options.preload.then(Vec::new);
        Self {
            layer,
            options: options.clone(),
            has_several_traces,
            trace: TraceState::default(),
            emitter: StepEmitter::default(),
            io: IoTranslator::default(),
            metadata,
            preload: options.preload.then(PreloadPlanner::default),
            waits: WaitInfo::default(),
        }
    }

    /// Whether any trace so far has a read or a write at this layer.
    pub fn has_references(&self) -> bool {
        self.emitter.writer.references() > 0
    }

    /// Whether the current trace has anything to replay at this layer. For a prediction, metadata I/O
    /// is enough, because a directory walk may read no file at all.
    pub fn has_work(&self) -> bool {
        self.emitter.writer.references() > self.trace.earlier_references
            || (self.options.mark_hidden_waits && !self.metadata.totals.volume_ends.is_empty())
    }

    pub fn push(&mut self, events: &[Event], catalog: &Catalog, header: &Header) -> Result<()> {
        let mode = TimingMode::new(self.layer, &self.options, self.has_several_traces, header);
        self.emitter.mode = mode;
        self.io.configure(self.options.block_size, header);
        self.metadata.configure(header);
        if mode.fixed_think.is_some() {
            self.emitter.coarse_times.disable();
        }

        for event in events {
            if event.kind.layer() == Some(self.layer) {
                self.on_event(event, catalog)?;
            } else if mode.has_all_pauses
                && let Kind::Block(request) = &event.kind
                && let Some(origin) = self.trace.origin
                && let Some(latency) = event.latency
            {
                let start = event.time - origin;
                let time = Interval { start, end: start + latency };
                let tid = event.task.tid;
                self.metadata.on_request(
                    &mut self.emitter,
                    &mut self.io.spaces,
                    request,
                    tid,
                    time,
                )?;
            }
        }
        Ok(())
    }

    fn on_event(&mut self, event: &Event, catalog: &Catalog) -> Result<()> {
        let emitter = &mut self.emitter;
        match &event.kind {
            Kind::Extent(extent) => return self.io.spaces.add_extent(extent, catalog),
            Kind::Pause(_) | Kind::Send(_) | Kind::Receive(_) if !emitter.mode.replays_waits => {
                return Ok(());
            }
            // A command's first pauses belong to the recorder, from before the command was executed.
            Kind::Pause(_) if self.trace.origin.is_none() => return Ok(()),
            _ => {}
        }

        let origin = *self.trace.origin.get_or_insert(event.time);
        // With a fixed think time, recorded times play no part, not even in when a thread starts.
        let uses_times = emitter.mode.fixed_think.is_none();
        let now = if uses_times { event.time - origin } else { Nanos::ZERO };
        let latency = event.latency.filter(|_| uses_times).unwrap_or_default();

        // Pauses, receives and waits are recorded when they end, and the other events when they start.
        let until_now = Interval { start: now - latency, end: now };
        let from_now = Interval { start: now, end: now + latency };

        if let Kind::Pause(pause) = &event.kind {
            // A thread still runs for a while after its exit event.
            if !emitter.threads().select_known(event.task.tid) {
                emitter.threads().select(event.task, until_now.start, catalog);
            }
            return self.trace.pauses.on_pause(emitter, &mut self.metadata, pause, until_now);
        }

        emitter.threads().select(event.task, now, catalog);
        match &event.kind {
            Kind::Block(request) => {
                self.io.on_block_request(emitter, request, catalog, from_now)?
            }
            Kind::File(call) => self.on_file_call(call, catalog, from_now)?,
            Kind::Send(send) => self.trace.channels.on_send(emitter, send, from_now)?,
            Kind::Receive(receive) => {
                self.preload.iter_mut().for_each(|preload| preload.on_receive(receive.size));
                self.trace.channels.on_receive(emitter, receive, until_now)?;
            }
            &Kind::Fork { pid, tid } => {
                let child = emitter.threads().fork(pid, tid, now);
                emitter.emit(Op::Fork(child), now)?;
            }
            &Kind::Wait { pid } => match emitter.threads().reap(pid, until_now) {
                Some((child, _)) if emitter.mode.has_all_pauses => {
                    emitter.emit(Op::Join(child), now)?
                }
                Some((child, began)) => {
                    emitter.emit(Op::Join(child), began)?;
                    emitter.threads().exclude_until_exit(child);
                }
                None => {}
            },
            Kind::SyncAll { device } => {
                let volume = device.map(|device| self.io.spaces.volume_number(Some(device)));
                emitter.emit(Op::Sync(volume.map_or(SyncScope::All, SyncScope::Volume)), now)?;
                emitter.threads().completes_at(from_now.end, false);
            }
            Kind::Exit => {
                emitter.emit(Op::Exit, now)?;
                emitter.threads().exit(now);
            }
            _ => {}
        }
        Ok(())
    }

    fn on_file_call(&mut self, call: &FileEvent, catalog: &Catalog, time: Interval) -> Result<()> {
        if self.emitter.mode.has_all_pauses {
            for read in self.trace.lookups.reads_for(call, catalog, &mut self.io.spaces) {
                // The offset is invented, so it must not change the size of the volume.
                self.metadata.totals.add(read, read.size);
                self.emitter.emit(Op::Metadata(read), time.start)?;
            }
        }

        let references_before = self.emitter.writer.references();
        self.io.on_file_call(&mut self.emitter, call, catalog, time)?;

        let space = self.io.spaces.known_file(call.file, catalog);
        if let Some(space) = space.filter(|_| call.op == FileOp::Sync) {
            self.metadata.on_fsync(self.emitter.threads().id(), self.io.spaces.all[space].volume);
        }
        if let Some(preload) = &mut self.preload
            && let Some(reads) = &self.metadata.totals.reads
        {
            preload.on_call(call, catalog, space, references_before, reads.len());
        }
        Ok(())
    }

    /// Ends the current trace, and resets the state that does not carry over to the next.
    pub fn end_trace(&mut self, header: &Header) {
        let next = TraceState {
            earlier_references: self.emitter.writer.references(),
            ..TraceState::default()
        };
        let TraceState { channels, pauses, .. } = std::mem::replace(&mut self.trace, next);
        self.waits.unexplained += pauses.unexplained;
        if self.emitter.mode.has_all_pauses {
            let was_cut_off =
                self.emitter.threads().any_running() && !header.options.contains_key("command");
            self.waits.is_server |= channels.external_requests >= MIN_SERVER_REQUESTS
                || (was_cut_off && pauses.outside_wakeups >= MIN_SERVER_REQUESTS);
            let cpus = header.options.get("cpus").and_then(|count| count.parse().ok());
            self.waits.cpus = self.waits.cpus.max(cpus.filter(|&count| count > 0));
        }

        self.emitter.coarse_times.check_format(header);
        self.emitter.writer.next_source();
        self.io.spaces.next_source();
        self.metadata = MetadataTracker::new(std::mem::take(&mut self.metadata.totals));
    }

    pub fn finish(self, sources: Vec<(String, Header, Summary)>) -> Result<Workload> {
        let Self { emitter, io, .. } = self;
        let references = emitter.writer.references();
        let (merged, threads, counters) = emitter.writer.finish()?;
        let (threads, processes) = threads.finish();

        let IoTranslator { spaces, mut footprint, has_advice, cached, .. } = io;
        footprint.assign_ids()?;
        let cached = cached.iter().map(|range| footprint.within(range)).collect();

        let totals = self.metadata.totals;
        let wakeups = emitter.polls.wakeups;
        let waits =
            WaitInfo { counters, wakeups, cached_metadata: totals.cached_volumes(), ..self.waits };

        let WorkloadOptions { block_size, seed, .. } = self.options;
        let is_used = |space| footprint.of_space(space).count > 0;
        let layout = Layout::new(&spaces, is_used, totals.volume_ends, block_size, seed);
        let metadata =
            TraceMetadata { block_size, footprint, spaces: spaces.all, layout, threads, processes };
        let preload =
            self.preload.zip(totals.reads).map(|(planner, reads)| planner.finish(reads, &metadata));

        Ok(Workload {
            metadata: Arc::new(metadata),
            layer: self.layer,
            replay: if emitter.mode.is_open_loop { Replay::Open } else { Replay::Closed },
            references,
            has_advice,
            longest_idle: emitter.longest_idle,
            waits,
            cached,
            preload: preload.unwrap_or_default(),
            coarse_times: emitter.coarse_times,
            merged,
            by_thread: Vec::new(),
            first_uses: None,
            sources,
        })
    }
}
