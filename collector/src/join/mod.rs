//! Turns the records from the eBPF programs into trace events.
//!
//! One event often takes several records, such as a block request's submission, issue and completion.
//! [`Joiner`] passes each record to the tracker for its kind, and the trackers put finished events
//! into the [`EventSink`].

mod aio;
mod cached_pages;
mod faults;
mod files;
mod ipc;
mod off_cpu;
mod paths;
mod processes;
mod requests;
mod sink;
mod volumes;

use crate::anonymize::Anonymizer;
use crate::kernel::RequestBits;
use aio::AioTracker;
use anyhow::Result;
use bytemuck::Pod;
use faults::FaultTracker;
use files::FileTracker;
use forecache_collector_ebpf::record::{CallRecord, FileRecord, RecordHeader, tag};
use forecache_formats::{Catalog, Event, Kind, Nanos};
use ipc::IpcTracker;
use paths::PathTracker;
use processes::ProcessTracker;
use requests::RequestTracker;
use sink::EventSink;
use volumes::Volumes;

pub struct Joiner {
    sink: EventSink,
    volumes: Volumes,
    processes: ProcessTracker,
    files: FileTracker,
    paths: PathTracker,
    faults: FaultTracker,
    aio: AioTracker,
    requests: RequestTracker,
    ipc: IpcTracker,
}

/// Splits off a record, and returns it with the path that follows it.
fn split<T: Pod>(bytes: &[u8]) -> (T, &[u8]) {
    let (record, rest) = bytes.split_at(size_of::<T>());
    (bytemuck::pod_read_unaligned(record), rest)
}

fn parse<T: Pod>(bytes: &[u8]) -> T {
    split(bytes).0
}

impl Joiner {
    /// `origin` is the trace's time zero on the kernel's monotonic clock. `detects_cached_pages` says
    /// whether the kernel reports pages being added to the page cache.
    pub fn new(
        origin: Nanos,
        anonymizer: Anonymizer,
        bits: RequestBits,
        detects_cached_pages: bool,
    ) -> Self {
        Self {
            sink: EventSink::new(origin, anonymizer),
            volumes: Volumes::default(),
            processes: ProcessTracker::default(),
            files: FileTracker::new(detects_cached_pages),
            paths: PathTracker::default(),
            faults: FaultTracker::default(),
            aio: AioTracker::default(),
            requests: RequestTracker::new(bits),
            ipc: IpcTracker::default(),
        }
    }

    /// Processes one record from the ring buffer.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        let Self { sink, volumes, processes, files, paths, faults, aio, requests, ipc } = self;
        let header: RecordHeader = parse(bytes);

        // After the stop, only the completions of requests that were in flight are of interest.
        sink.advance(&header);
        if sink.is_after_stop(&header) && !matches!(header.tag, tag::COMPLETED | tag::REAPED) {
            return;
        }

        let can_occur_during_fault = matches!(
            header.tag,
            tag::FAULT | tag::FAULT_AROUND | tag::FILE | tag::QUEUED..=tag::ADDED
        );
        if !can_occur_during_fault {
            faults.finish_thread(header.tid, files, sink);
        }

        match header.tag {
            tag::FAULT | tag::FAULT_AROUND => faults.on_fault(&parse(bytes), files, sink),
            tag::SYNC_ALL => {
                let call: CallRecord = parse(bytes);
                let device = (call.offset != 0).then(|| volumes.get(call.offset as u32, sink).disk);
                sink.emit(&header, Some(Nanos(call.latency)), Kind::SyncAll { device });
            }
            ..tag::FILE => files.on_call(&parse(bytes), sink),
            tag::FILE => {
                let (record, components): (FileRecord, _) = split(bytes);
                let path = paths::from_components(components, header.flags);
                let file = files.on_file(&record, &path, volumes.get(record.device, sink), sink);
                if record.links > 0 {
                    paths.insert(record.root_mount, path, file);
                }
            }
            tag::SOURCE..=tag::TRUNCATE_PATH => paths.on_path(split(bytes), files, sink),
            tag::NAME => processes::on_name(&parse(bytes), sink),
            tag::FORK => processes.on_fork(&parse(bytes), sink),
            tag::EXEC => processes::on_exec(&header, files, sink),
            tag::EXIT => processes::on_exit(&header, files, sink),
            tag::WAIT => processes.on_wait(&parse(bytes), sink),
            tag::SUBMITTED => aio.on_submitted(parse(bytes), files, sink),
            tag::REAPED => aio.on_reaped(&parse(bytes), files, sink),
            tag::QUEUED => requests.on_queued(&parse(bytes), sink),
            tag::ISSUED => requests.on_issued(&parse(bytes), volumes, sink),
            tag::COMPLETED => requests.on_completed(&parse(bytes), sink),
            tag::PAUSE => off_cpu::on_pause(&parse(bytes), sink),
            tag::ADDED => files.on_pages_added(&parse(bytes)),
            tag::SENT | tag::RECEIVED => ipc.on_transfer(&parse(bytes), sink),
            other => unreachable!("the eBPF programs sent the unknown record tag {other}"),
        }
    }

    /// Adds an event that belongs to no task.
    pub fn emit_global(&mut self, kind: Kind) {
        self.sink.emit_global(kind);
    }

    pub fn count_lost(&mut self, count: u64) {
        self.sink.count_lost(count);
    }

    pub fn lost_events(&self) -> u64 {
        self.sink.lost_events()
    }

    pub fn files_seen(&self) -> usize {
        self.files.count()
    }

    pub fn has_seen_btrfs(&self) -> bool {
        self.volumes.has_btrfs()
    }

    pub fn has_requests_in_flight(&self) -> bool {
        self.requests.has_in_flight()
    }

    /// The number of block requests whose completion was not seen.
    pub fn untimed_requests(&self) -> u64 {
        self.requests.untimed()
    }

    /// Whether so many events are buffered that [`Self::release`] should be called now.
    pub fn is_full(&self) -> bool {
        self.sink.is_full()
    }

    /// Passes events to `each` in time order: `all` of them, or only those that are old enough.
    pub fn release(
        &mut self,
        all: bool,
        each: impl FnMut(&Event, &Catalog) -> Result<()>,
    ) -> Result<()> {
        self.sink.release(all, each)
    }

    /// Finishes the events that have waited too long for a further record, and collects extents.
    pub fn expire_old(&mut self) {
        self.expire(Some(self.sink.now()));
    }

    /// Marks the end of the recording.
    pub fn stop(&mut self) {
        self.sink.stop();
    }

    /// Finishes all events that are still incomplete.
    pub fn finish(&mut self) {
        self.expire(None);
    }

    fn expire(&mut self, now: Option<Nanos>) {
        let Self { sink, volumes, files, faults, aio, requests, .. } = self;
        faults.expire(now, requests, files, sink);
        aio.expire(now, files, sink);
        requests.expire(now, sink);
        files.collect_extents(now, volumes, sink);
    }
}

/// Whether `timeout` has passed since `time`. At the end of a recording `now` is `None`, and
/// everything has expired.
fn has_expired(time: Nanos, timeout: Nanos, now: Option<Nanos>) -> bool {
    now.is_none_or(|now| now - time >= timeout)
}
