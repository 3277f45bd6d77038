//! Faults on mapped files.
//!
//! One fault gives up to three records: the range in which it mapped what was cached, the page that
//! it then had to fetch, and after the wait, a retry. The retry is all that tells its latency. Pages
//! mapped around a fault are later touched unseen, so they count as read.

use super::files::Opened;
use super::{Joiner, is_older};
use forecache_collector_ebpf::record::{Call, flag, tag};
use forecache_formats::{Advice, FileId, Nanos};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;
use std::ops::Range;

/// A fault that has had no retry for this long needed none.
const LONGEST: Nanos = Nanos(300 * Nanos::MILLISECOND.0);
const REMEMBERED: usize = 4;

struct Fault {
    opened: Opened,
    first: Call,
    page: Option<Range<u64>>,
    around: Option<Call>,
    /// Of its latest record, on the kernel's clock.
    latest: u64,
}

#[derive(Default)]
struct Thread {
    current: Option<Fault>,
    /// The ranges of its last faults, since those around neighbouring pages overlap.
    recent: VecDeque<(FileId, Range<u64>)>,
}

#[derive(Default)]
pub struct Faults {
    threads: FxHashMap<u32, Thread>,
    /// For each process, the files that it has said it reads at random.
    random: FxHashMap<u32, FxHashSet<FileId>>,
}

impl Faults {
    pub fn advise(&mut self, pid: u32, file: FileId, advice: Advice) {
        let files = self.random.entry(pid).or_default();
        match advice {
            Advice::Random => files.insert(file),
            Advice::WillNeed => false,
            _ => files.remove(&file),
        };
    }

    pub fn forget_process(&mut self, pid: u32) {
        self.random.remove(&pid);
    }
}

fn range_of(call: &Call) -> Range<u64> {
    call.offset..call.offset + call.size
}

/// The parts of the range around a fault that were cached, and so were mapped.
fn mapped_runs(around: &Call) -> Vec<Range<u64>> {
    let (page, mut runs) = (crate::sys::page_size().0, Vec::<Range<u64>>::new());
    let is_mapped = |number: &u64| around.latency.unbounded_shr(*number as u32) & 1 == 0;
    for start in
        (0..around.size / page).filter(is_mapped).map(|number| around.offset + number * page)
    {
        match runs.last_mut() {
            Some(run) if run.end == start => run.end += page,
            _ => runs.push(start..start + page),
        }
    }
    runs
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}

impl Joiner {
    pub(super) fn on_fault(&mut self, call: &Call) {
        let Some(opened) = self.files.get(call.file) else { return self.lose(1) };
        let (mut thread, range) =
            (self.faults.threads.remove(&call.head.tid).unwrap_or_default(), range_of(call));
        let goes_on = |fault: &Fault| {
            let known = fault.page.clone().or(fault.around.as_ref().map(range_of));
            call.head.flags & flag::FIRST == 0
                && fault.first.file == call.file
                && known.is_some_and(|known| overlap(&known, &range))
        };
        if !thread.current.as_ref().is_some_and(goes_on) {
            self.end_fault(&mut thread);
        }
        let fault = thread.current.get_or_insert(Fault {
            opened,
            first: *call,
            page: None,
            around: None,
            latest: 0,
        });
        if call.head.tag == tag::FAULT {
            fault.page = Some(range)
        } else {
            fault.around = Some(*call)
        }
        fault.latest = call.head.time;
        self.faults.threads.insert(call.head.tid, thread);
    }

    fn end_fault(&mut self, thread: &mut Thread) {
        let Some(Fault { opened, first: mut call, page, around, latest }) = thread.current.take()
        else {
            return;
        };
        let file = self.catalog.canonical(opened.file);
        let is_random =
            self.faults.random.get(&call.head.pid).is_some_and(|files| files.contains(&file));
        // Without read-ahead, the cached neighbours of a fetched page are there by chance.
        let mut rest: Vec<Range<u64>> =
            around.filter(|_| !is_random || page.is_none()).iter().flat_map(mapped_runs).collect();
        let mut seen: Vec<(FileId, Range<u64>)> =
            page.iter().chain(&rest).map(|range| (file, range.clone())).collect();
        for known in thread
            .recent
            .iter()
            .filter(|(other, _)| *other == file)
            .map(|(_, range)| range)
            .chain(&page)
        {
            let outside = |range: &Range<u64>| {
                [range.start..range.end.min(known.start), range.start.max(known.end)..range.end]
            };
            rest = rest.iter().flat_map(outside).filter(|part| !part.is_empty()).collect();
        }
        call.head.tag = tag::FAULT;
        for range in page.into_iter().chain(rest) {
            let latency = Nanos(latest - call.head.time);
            self.on_opened(
                &Call { offset: range.start, size: range.end - range.start, ..call },
                opened,
                Some(latency),
            );
            (call.head.time, call.head.flags) = (latest, call.head.flags & flag::EXECUTE);
        }
        seen.retain(|entry| !thread.recent.contains(entry));
        thread.recent.extend(seen);
        thread.recent.drain(..thread.recent.len().saturating_sub(REMEMBERED));
    }

    /// The thread has done something else, such as open the file again.
    #[inline]
    pub(super) fn end_faults_of(&mut self, tid: u32) {
        if let Some(mut thread) = self.faults.threads.remove(&tid) {
            self.end_fault(&mut thread);
        }
    }

    pub(super) fn expire_faults(&mut self, now: Option<Nanos>) {
        let mut threads = std::mem::take(&mut self.faults.threads);
        for (&tid, thread) in &mut threads {
            let is_over = thread
                .current
                .as_ref()
                .is_some_and(|fault| is_older(Nanos(fault.latest) - self.zero, LONGEST, now));
            if is_over && (now.is_none() || !self.requests.is_outstanding_for(tid)) {
                self.end_fault(thread);
            }
        }
        self.faults.threads = threads;
    }
}
