//! Page faults on mapped files.
//!
//! One fault produces up to three records: the fault-around range in which cached pages were mapped,
//! the page that then had to be read, and a retry once the read has completed. Only the retry reveals
//! the fault's latency. Later accesses to the pages mapped by fault-around cannot be observed, so all
//! of those pages count as read.

use super::files::{FileTracker, OpenFile};
use super::has_expired;
use super::requests::RequestTracker;
use super::sink::EventSink;
use forecache_collector_ebpf::record::{CallRecord, flag, tag};
use forecache_formats::{FileId, Nanos};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::ops::Range;

/// A fault that has not been retried within this time is taken to have needed no retry.
const RETRY_TIMEOUT: Nanos = Nanos(300 * Nanos::MILLISECOND.0);
const RECENT_RANGES: usize = 4;

struct Fault {
    file: OpenFile,
    first_record: CallRecord,
    /// The byte range of the page that had to be read.
    page: Option<Range<u64>>,
    fault_around: Option<CallRecord>,
    /// The time of its latest record, on the kernel's clock.
    latest: u64,
}

impl Fault {
    /// Whether a record belongs to this fault, and not to a new one.
    fn is_continued_by(&self, call: &CallRecord) -> bool {
        let known = self.page.clone().or(self.fault_around.as_ref().map(range_of));
        call.header.flags & flag::FIRST == 0
            && self.first_record.file == call.file
            && known.is_some_and(|known| overlap(&known, &range_of(call)))
    }
}

#[derive(Default)]
struct ThreadFaults {
    current: Option<Fault>,
    /// The ranges of the last few faults. The fault-around ranges of neighbouring pages overlap, and
    /// the overlap must not be reported twice.
    recent: VecDeque<(FileId, Range<u64>)>,
}

impl ThreadFaults {
    /// Emits the events of the current fault, if there is one.
    fn finish(&mut self, files: &mut FileTracker, sink: &mut EventSink) {
        let Some(fault) = self.current.take() else { return };
        let Fault { file: open_file, first_record: mut call, page, fault_around, latest } = fault;
        let file = sink.catalog.canonical(open_file.file);

        // Without read-ahead, the neighbours of a page that had to be read are cached only by chance.
        let is_random = files.is_mapped_for_random_access(call.header.pid, file);
        let fault_around = fault_around.filter(|_| !is_random || page.is_none());
        let mut neighbours: Vec<Range<u64>> = fault_around.iter().flat_map(mapped_runs).collect();
        let mut seen: Vec<(FileId, Range<u64>)> =
            page.iter().chain(&neighbours).map(|range| (file, range.clone())).collect();

        let recent = self.recent.iter().filter(|(other, _)| *other == file).map(|(_, range)| range);
        for reported in recent.chain(&page) {
            neighbours = neighbours.iter().flat_map(|range| subtract(range, reported)).collect();
        }

        // The first event carries the fault's latency, and the others follow at its end.
        call.header.tag = tag::FAULT;
        for range in page.into_iter().chain(neighbours) {
            let latency = Nanos(latest - call.header.time);
            let part = CallRecord { offset: range.start, size: range.end - range.start, ..call };
            files.emit_call(&part, open_file, Some(latency), sink);
            call.header.time = latest;
            call.header.flags &= flag::EXECUTE;
        }

        seen.retain(|entry| !self.recent.contains(entry));
        self.recent.extend(seen);
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_RANGES));
    }
}

#[derive(Default)]
pub struct FaultTracker {
    threads: FxHashMap<u32, ThreadFaults>,
}

impl FaultTracker {
    pub fn on_fault(&mut self, call: &CallRecord, files: &mut FileTracker, sink: &mut EventSink) {
        let Some(file) = files.get(call.file) else { return sink.count_lost(1) };
        let thread = self.threads.entry(call.header.tid).or_default();
        if !thread.current.as_ref().is_some_and(|fault| fault.is_continued_by(call)) {
            thread.finish(files, sink);
        }

        let new = Fault { file, first_record: *call, page: None, fault_around: None, latest: 0 };
        let fault = thread.current.get_or_insert(new);
        if call.header.tag == tag::FAULT {
            fault.page = Some(range_of(call));
        } else {
            fault.fault_around = Some(*call);
        }
        fault.latest = call.header.time;
    }

    /// Ends a thread's run of faults because it has done something else, such as reopening the file.
    #[inline]
    pub fn finish_thread(&mut self, tid: u32, files: &mut FileTracker, sink: &mut EventSink) {
        if let Some(mut thread) = self.threads.remove(&tid) {
            thread.finish(files, sink);
        }
    }

    pub fn expire(
        &mut self,
        now: Option<Nanos>,
        requests: &RequestTracker,
        files: &mut FileTracker,
        sink: &mut EventSink,
    ) {
        for (&tid, thread) in &mut self.threads {
            let Some(fault) = &thread.current else { continue };
            if has_expired(sink.trace_time(fault.latest), RETRY_TIMEOUT, now)
                && (now.is_none() || !requests.has_in_flight_for(tid))
            {
                thread.finish(files, sink);
            }
        }
    }
}

fn range_of(call: &CallRecord) -> Range<u64> {
    call.offset..call.offset + call.size
}

/// The parts of a fault-around range that were cached, and were therefore mapped.
fn mapped_runs(fault_around: &CallRecord) -> Vec<Range<u64>> {
    let page_size = crate::sys::page_size().0;
    let unmapped_bitmap = fault_around.latency;
    let is_mapped = |page: &u64| unmapped_bitmap.unbounded_shr(*page as u32) & 1 == 0;

    let mut runs = Vec::<Range<u64>>::new();
    for page in (0..fault_around.size / page_size).filter(is_mapped) {
        let start = fault_around.offset + page * page_size;
        match runs.last_mut() {
            Some(run) if run.end == start => run.end += page_size,
            _ => runs.push(start..start + page_size),
        }
    }
    runs
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}

/// The parts of `range` that lie outside `hole`.
fn subtract(range: &Range<u64>, hole: &Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
    let before = range.start..range.end.min(hole.start);
    let after = range.start.max(hole.end)..range.end;
    [before, after].into_iter().filter(|part| !part.is_empty())
}
