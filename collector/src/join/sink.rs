//! Collects finished events, together with the catalog of the names and files that they refer to.

use crate::anonymize::Anonymizer;
use crate::reorder::ReorderBuffer;
use crate::sys;
use anyhow::Result;
use forecache_collector_ebpf::record::RecordHeader;
use forecache_formats::{Catalog, Event, FileId, FileIdentity, Kind, NameId, Nanos, Task};
use rustc_hash::FxHashMap;

pub struct EventSink {
    /// The trace's time zero on the kernel's monotonic clock.
    origin: Nanos,
    /// The trace time of the latest record.
    latest: Nanos,
    /// When the recording ended. Records still arrive after that for requests that were in flight.
    stopped: Option<Nanos>,
    anonymizer: Anonymizer,
    pub catalog: Catalog,
    /// The name of each live thread, by tid.
    pub thread_names: FxHashMap<u32, NameId>,
    buffer: ReorderBuffer,
    lost_events: u64,
}

impl EventSink {
    pub fn new(origin: Nanos, anonymizer: Anonymizer) -> Self {
        Self {
            origin,
            latest: Nanos::ZERO,
            stopped: None,
            anonymizer,
            catalog: Catalog::default(),
            thread_names: FxHashMap::default(),
            buffer: ReorderBuffer::default(),
            lost_events: 0,
        }
    }

    /// Converts a record's timestamp to the time since the start of the trace.
    #[inline]
    pub fn trace_time(&self, kernel_time: u64) -> Nanos {
        Nanos(kernel_time) - self.origin
    }

    pub fn now(&self) -> Nanos {
        sys::monotonic() - self.origin
    }

    /// Notes the time of a record that has just been read.
    #[inline]
    pub fn advance(&mut self, header: &RecordHeader) {
        self.latest = self.latest.max(self.trace_time(header.time));
    }

    pub fn stop(&mut self) {
        self.stopped = Some(self.now());
    }

    #[inline]
    pub fn is_after_stop(&self, header: &RecordHeader) -> bool {
        self.stopped.is_some_and(|stopped| self.trace_time(header.time) > stopped)
    }

    /// Adds a task's zero-terminated `comm` to the catalog.
    pub fn add_name(&mut self, comm: &[u8; 16]) -> NameId {
        let name = comm.split(|&byte| byte == 0).next().unwrap_or_default();
        self.catalog.add_name(&self.anonymizer.apply(name))
    }

    pub fn add_file(&mut self, identity: FileIdentity, path: &[u8]) -> FileId {
        self.catalog.add_file(identity, &self.anonymizer.apply(path))
    }

    #[inline]
    pub fn task(&self, header: &RecordHeader) -> Task {
        let comm = self.thread_names.get(&header.tid).copied().unwrap_or_default();
        Task { pid: header.pid, tid: header.tid, comm }
    }

    pub fn push(&mut self, event: Event) {
        self.buffer.push(event);
    }

    /// Adds an event with the time and the task of a record.
    pub fn emit(&mut self, header: &RecordHeader, latency: Option<Nanos>, kind: Kind) {
        let event = Event::new(self.trace_time(header.time), self.task(header), kind);
        self.buffer.push(event.lasting(latency));
    }

    /// Adds an event that belongs to no task, at the current time.
    pub fn emit_global(&mut self, kind: Kind) {
        let time = self.stopped.unwrap_or_else(|| self.now());
        self.buffer.push(Event::new(time, Task::default(), kind));
    }

    /// Marks lost events at the time of the latest record, which is when the ring buffer was full.
    pub fn count_lost(&mut self, count: u64) {
        if count > 0 {
            self.lost_events += count;
            self.buffer.push(Event::new(self.latest, Task::default(), Kind::Lost { count }));
        }
    }

    pub fn lost_events(&self) -> u64 {
        self.lost_events
    }

    pub fn is_full(&self) -> bool {
        self.buffer.is_full()
    }

    pub fn release(
        &mut self,
        all: bool,
        mut each: impl FnMut(&Event, &Catalog) -> Result<()>,
    ) -> Result<()> {
        // When the collector is behind, the ring buffer still holds records from well before now.
        let now = if self.buffer.is_full() { self.latest } else { self.now() };
        self.buffer.release((!all).then_some(now)).try_for_each(|event| each(&event, &self.catalog))
    }
}
