//! Measures what the real kernel did, from the syscall and block layers of a recording: the disk
//! reads and their latencies, the elapsed time, and the CPU time that calls and disk requests cost.

use crate::device::DiskFitter;
use crate::replay::CpuCosts;
use crate::workload::{ExtentMap, was_recorded};
use forecache_formats::{
    BlockEvent, BlockOp, Bytes, Catalog, DeviceId, Event, FileOp, Flags, Header, Kind, Layer,
    Nanos, PauseFlags,
};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

const PAGE: Bytes = Bytes(4096);
/// The CPU time to allocate a page and add it to the cache. This is not fitted, because a recording
/// whose requests all have the same size cannot separate it from the cost of a request.
const PAGE_SETUP: Nanos = Nanos::MICROSECOND;

/// The costs that are assumed when a recording has fewer than `MIN_SAMPLES` samples of them.
const DEFAULT_COSTS: CpuCosts = CpuCosts {
    call: [Nanos(500); 2],
    block: [Nanos(300); 2],
    driver: Nanos(15_000),
    fetch: Nanos(500),
    wake: Nanos(15_000),
};
const MIN_SAMPLES: f64 = 5.0;

#[derive(Clone, Copy, Default)]
pub struct ReadTotals {
    pub count: u64,
    pub bytes: Bytes,
}

impl ReadTotals {
    fn add(&mut self, other: Self) {
        self.count += other.count;
        self.bytes += other.bytes;
    }
}

/// Running totals over all devices.
#[derive(Clone, Copy, Default)]
struct DeviceCounters {
    /// The time with at least one request in flight.
    busy: Nanos,
    completions: u64,
    /// The value of `busy` at the last completion.
    busy_at_completion: Nanos,
}

/// Running totals of one thread.
#[derive(Clone, Copy, Default)]
struct ThreadCounters {
    submissions: u64,
    /// Time off the CPU. It includes the time from submitting a request to sleeping on it, during
    /// which the disk is already working.
    paused: Nanos,
    /// When the current call submitted its first request since the thread's last pause.
    submitted_at: Option<Nanos>,
}

/// A system call that has not returned yet, with the counters at its start.
struct CallInProgress {
    tid: u32,
    latency: Nanos,
    pages: f64,
    op: FileOp,
    is_direct: bool,
    devices: DeviceCounters,
    thread: ThreadCounters,
}

/// A least-squares fit of `time = intercept + slope * pages`.
#[derive(Clone, Copy, Default)]
struct CostRegression {
    calls: f64,
    pages: f64,
    squares: f64,
    time: f64,
    products: f64,
}

impl CostRegression {
    fn add(&mut self, pages: f64, time: Nanos) {
        self.calls += 1.0;
        self.pages += pages;
        self.time += time.0 as f64;
        self.squares += pages * pages;
        self.products += pages * time.0 as f64;
    }

    /// Returns the intercept and the slope. Neither is negative, and they account for all the time.
    fn line(&self) -> (f64, f64) {
        if self.calls == 0.0 {
            return (0.0, 0.0);
        }
        let variance = self.squares - self.pages.powi(2) / self.calls;
        let covariance = self.products - self.pages * self.time / self.calls;
        let steepest = self.time / self.pages;
        let slope = if variance > 1.0 { covariance / variance } else { steepest };
        let slope = slope.clamp(0.0, steepest);
        ((self.time - slope * self.pages) / self.calls, slope)
    }
}

#[derive(Default)]
pub struct Observations {
    pub fitter: DiskFitter,
    pub file_reads: ReadTotals,
    /// Includes every other read that is outside the recorded files.
    metadata_reads: ReadTotals,
    /// Reads without the metadata flag, by device and offset. They are classified at the end, when
    /// all extents are known, because the kernel does not flag every metadata read.
    unflagged_reads: FxHashMap<(DeviceId, Bytes), ReadTotals>,
    owners: ExtentMap,
    /// The devices that were read from.
    pub devices: BTreeSet<Box<str>>,
    /// The start and end times of the syscall layer.
    span: Option<(Nanos, Nanos)>,
    now: Nanos,
    counters: DeviceCounters,
    in_flight: usize,
    /// The end times of block requests (`None`) and of calls (their key in `calls`).
    ends: BinaryHeap<Reverse<(Nanos, Option<usize>)>>,
    calls: slab::Slab<CallInProgress>,
    threads: FxHashMap<u32, ThreadCounters>,
    /// Whether the trace records when threads were off the CPU, so that a call's CPU time is known.
    pub has_pauses: bool,
    /// The number of wake-ups on an idle CPU, and their total and maximum latency.
    wakeups: u64,
    wakeup_time: Nanos,
    longest_wakeup: Nanos,
    /// The number of block requests that syncs and direct writes submitted.
    sync_requests: u64,
    /// The CPU time of those calls, and of page faults that did I/O.
    submission_time: Nanos,
    /// The CPU time of reads without I/O, of reads with I/O, and of writes.
    cached: CostRegression,
    uncached: CostRegression,
    written: CostRegression,
}

impl Observations {
    pub fn push(&mut self, events: &[Event], catalog: &Catalog, header: &Header) {
        self.has_pauses = was_recorded(header, "waits");
        self.fitter.push(events, catalog);
        events.iter().for_each(|event| self.on_event(event, catalog));
    }

    fn on_event(&mut self, event: &Event, catalog: &Catalog) {
        let tid = event.task.tid;
        let latency = event.latency.unwrap_or_default();
        self.advance_to(event.time);

        match event.kind {
            Kind::Extent(extent) => self.owners.add(extent),
            Kind::Block(request) => {
                if request.op == BlockOp::Read {
                    self.count_read(&request, catalog);
                }
                let thread = self.threads.entry(tid).or_default();
                thread.submissions += 1;
                thread.submitted_at.get_or_insert(event.time);
                self.in_flight += 1;
                self.ends.push(Reverse((event.time + latency, None)));
            }
            Kind::Pause(pause) => {
                let thread = self.threads.entry(tid).or_default();
                let waits_for_io = pause.flags.contains(PauseFlags::UNINTERRUPTIBLE);
                let submitted = thread.submitted_at.take().filter(|_| waits_for_io);
                let before_sleep = submitted.map_or(Nanos::ZERO, |at| event.time - latency - at);
                thread.paused += latency + pause.queued + before_sleep;
                if pause.flags.contains(PauseFlags::FOUND_IDLE) {
                    self.wakeups += 1;
                    self.wakeup_time += pause.queued;
                    self.longest_wakeup = self.longest_wakeup.max(pause.queued);
                }
            }
            Kind::File(call)
                if self.is_measurable(event.time, call.op)
                    && !call.flags.contains(Flags::ASYNC) =>
            {
                let pages = (call.offset + call.size).0.div_ceil(PAGE.0) - call.offset.0 / PAGE.0;
                let thread = self.threads.entry(tid).or_default();
                thread.submitted_at = None;
                let key = self.calls.insert(CallInProgress {
                    tid,
                    latency,
                    pages: pages as f64,
                    op: call.op,
                    is_direct: call.flags.contains(Flags::DIRECT),
                    devices: self.counters,
                    thread: *thread,
                });
                self.ends.push(Reverse((event.time + latency, Some(key))));
            }
            _ => {}
        }

        let end = match event.kind {
            Kind::Extent(_) => return,
            Kind::Pause(_) if self.span.is_none() => return,
            Kind::Wait { .. } | Kind::Pause(_) | Kind::Receive(_) => event.time,
            _ => event.time + latency,
        };
        if event.kind.layer() == Some(Layer::Syscall) {
            let (_, last) = self.span.get_or_insert((event.time, end));
            *last = end.max(*last);
        }
    }

    fn count_read(&mut self, request: &BlockEvent, catalog: &Catalog) {
        let reads = match request.flags.contains(Flags::METADATA) {
            true => &mut self.metadata_reads,
            false => self.unflagged_reads.entry((request.device, request.offset)).or_default(),
        };
        reads.add(ReadTotals { count: 1, bytes: request.size });

        let name = String::from_utf8_lossy(catalog.device(request.device));
        if !self.devices.contains(&*name) {
            self.devices.insert(name.into());
        }
    }

    /// Whether a call's CPU time can be measured. It cannot for a long call that was written to the
    /// trace out of order, after the pauses inside it.
    fn is_measurable(&self, time: Nanos, op: FileOp) -> bool {
        match self.has_pauses {
            true => time >= self.now && (op.transfers() || op == FileOp::Sync),
            false => matches!(op, FileOp::Read | FileOp::Write),
        }
    }

    /// Completes the requests and calls that end by `time`.
    fn advance_to(&mut self, time: Nanos) {
        while let Some(&Reverse((end, call))) = self.ends.peek().filter(|first| first.0.0 <= time) {
            self.ends.pop();
            self.tick(end);
            match call {
                Some(key) => self.end_call(key),
                None => {
                    self.in_flight -= 1;
                    self.counters.completions += 1;
                    self.counters.busy_at_completion = self.counters.busy;
                }
            }
        }
        self.tick(time);
    }

    fn tick(&mut self, time: Nanos) {
        if self.in_flight > 0 {
            self.counters.busy += time - self.now;
        }
        self.now = self.now.max(time);
    }

    /// Accounts for a call's CPU time, which is its latency minus its waits. Without recorded
    /// pauses, it is assumed to have waited while the disk was busy, up to the last completion.
    fn end_call(&mut self, key: usize) {
        let call = self.calls.remove(key);
        let thread = self.threads[&call.tid];
        let submissions = thread.submissions - call.thread.submissions;
        let saw_completion = self.counters.completions > call.devices.completions;
        let waited = match (self.has_pauses, saw_completion) {
            (true, _) => thread.paused - call.thread.paused,
            (false, true) => self.counters.busy_at_completion - call.devices.busy,
            (false, false) => Nanos::ZERO,
        };
        let did_io =
            submissions > 0 || (saw_completion && (waited > Nanos::ZERO || !self.has_pauses));

        let cpu_time = call.latency - waited;
        match call.op {
            FileOp::Read if call.is_direct => self.uncached.add(0.0, cpu_time),
            FileOp::Read if did_io => self.uncached.add(call.pages, cpu_time),
            FileOp::Read => self.cached.add(call.pages, cpu_time),
            FileOp::Write if !(call.is_direct && self.has_pauses) => {
                self.written.add(call.pages, cpu_time)
            }
            FileOp::Write | FileOp::Sync => {
                self.sync_requests += submissions;
                self.submission_time += cpu_time;
            }
            _ => self.submission_time += cpu_time,
        }
    }

    /// Must be called after the last event.
    pub fn finish(&mut self) {
        self.advance_to(Nanos(u64::MAX));
        for ((device, offset), reads) in std::mem::take(&mut self.unflagged_reads) {
            let is_file = !self.owners.knows(device) || self.owners.at(device, offset).is_some();
            if is_file { &mut self.file_reads } else { &mut self.metadata_reads }.add(reads);
        }
    }

    pub fn all_reads(&self) -> ReadTotals {
        let mut all = self.file_reads;
        all.add(self.metadata_reads);
        all
    }

    pub fn elapsed(&self) -> Nanos {
        self.span.map_or(Nanos::ZERO, |(first, last)| last - first)
    }

    /// Estimates the CPU time inside calls, which a replay would otherwise drop along with their
    /// waits. The extra time of reads that did I/O is divided between their pages and requests.
    pub fn costs(&self) -> CpuCosts {
        let CpuCosts { call, block, driver, fetch, wake } = DEFAULT_COSTS;
        let [call, block, driver, fetch] =
            [call[0], block[0], driver, fetch].map(|time| time.0 as f64);
        let (read_call, read_block) = match self.cached.calls < MIN_SAMPLES && self.has_pauses {
            true => (call, block),
            false => self.cached.line(),
        };
        let (write_call, write_block) = self.written.line();

        let extra = self.uncached.time + self.submission_time.0 as f64
            - read_call * self.uncached.calls
            - read_block * self.uncached.pages;
        let pages = (self.file_reads.bytes.0 / PAGE.0).max(1) as f64;
        let requests = (self.file_reads.count + self.sync_requests) as f64;
        // When CPU time is known exactly, both default costs are scaled by the same factor.
        let scale = extra.max(0.0) / (fetch * pages + driver * requests);
        let (fetch, driver) = match self.has_pauses {
            _ if requests < MIN_SAMPLES => (fetch, driver),
            true => (fetch * scale, driver * scale),
            false => {
                let fetch = (extra / pages).clamp(0.0, PAGE_SETUP.0 as f64);
                (fetch, (extra - fetch * pages) / requests)
            }
        };

        let wake = match self.has_pauses {
            // The longest is dropped. In a small sample, one outlier would dominate the mean.
            true if self.wakeups as f64 >= MIN_SAMPLES => {
                Nanos((self.wakeup_time - self.longest_wakeup).0 / (self.wakeups - 1))
            }
            true => wake,
            false => Nanos::ZERO,
        };
        let nanos = |time: f64| Nanos(time.round() as u64);
        CpuCosts {
            call: [read_call, write_call].map(nanos),
            block: [read_block, write_block].map(nanos),
            driver: nanos(driver),
            fetch: nanos(fetch),
            wake,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{BLOCK, TraceBuilder};

    #[test]
    fn a_read_outside_every_extent_counts_as_metadata() {
        let mut trace = TraceBuilder::new(100);
        trace.request(BlockOp::Read, 10, 4).request(BlockOp::Read, 14, 2);
        let file_bytes = |trace: &TraceBuilder| {
            let mut observed = Observations::default();
            observed.push(&trace.events, &trace.catalog, &trace.header);
            observed.finish();
            observed.file_reads.bytes
        };
        assert_eq!(file_bytes(&trace), BLOCK * 6);
        let file = trace.file(1);
        let device = trace.catalog.add_device(b"volume");
        trace.push(Kind::Extent(forecache_formats::Extent {
            file,
            offset: Bytes::ZERO,
            size: BLOCK * 4,
            device,
            device_offset: BLOCK * 10,
        }));
        assert_eq!(file_bytes(&trace), BLOCK * 4);
    }
}
