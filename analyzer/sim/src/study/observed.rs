//! What the kernel really did, from the two layers of a recording.

use crate::replay::Costs;
use crate::workload::ExtentMap;
use forecache_formats::{
    BlockOp, Bytes, Catalog, DeviceId, Event, FileOp, Flags, Kind, Layer, Nanos, PauseFlags,
};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

const PAGE: Bytes = Bytes(4096);
/// Allocating a page and adding it to the cache. A recording whose requests are all of one size
/// cannot tell this from the cost of a request, so it is not fitted.
const PAGE_SETUP: Nanos = Nanos::MICROSECOND;

/// What is taken for a cost that a recording has too few calls to show.
const USUAL: Costs = Costs {
    call: [Nanos(500); 2],
    block: [Nanos(300); 2],
    driver: Nanos(15_000),
    fetch: Nanos(500),
    wake: Nanos(15_000),
};
const LEAST_CALLS: f64 = 5.0;

#[derive(Clone, Copy, Default)]
pub struct Reads {
    pub count: u64,
    pub bytes: Bytes,
}

impl Reads {
    fn add(&mut self, other: Self) {
        (self.count, self.bytes) = (self.count + other.count, self.bytes + other.bytes);
    }
}

/// The devices' state as the trace goes by.
#[derive(Clone, Copy, Default)]
struct Activity {
    /// The time so far with any request outstanding.
    busy: Nanos,
    completions: u64,
    /// `busy` as it was at the last completion.
    busy_at_completion: Nanos,
}

struct OpenCall {
    tid: u32,
    latency: Nanos,
    pages: f64,
    op: FileOp,
    is_direct: bool,
    began: Activity,
    thread: Doings,
}

/// What a thread has done so far.
#[derive(Clone, Copy, Default)]
struct Doings {
    submissions: u64,
    /// With the time from a request to the sleep for it, when the disk is at work already.
    paused: Nanos,
    /// Its first request since its last pause, in its present call.
    submitted_at: Option<Nanos>,
}

/// Sums for the line `time = a + b x pages`.
#[derive(Clone, Copy, Default)]
struct Sums {
    calls: f64,
    pages: f64,
    squares: f64,
    time: f64,
    products: f64,
}

impl Sums {
    fn add(&mut self, pages: f64, time: Nanos) {
        let time = time.0 as f64;
        (self.calls, self.pages, self.time) =
            (self.calls + 1.0, self.pages + pages, self.time + time);
        (self.squares, self.products) =
            (self.squares + pages * pages, self.products + pages * time);
    }

    /// Neither is negative, and the line accounts for all of the time.
    fn line(&self) -> (f64, f64) {
        if self.calls == 0.0 {
            return (0.0, 0.0);
        }
        let (spread, steepest) =
            (self.squares - self.pages.powi(2) / self.calls, self.time / self.pages);
        let slope = if spread > 1.0 {
            (self.products - self.pages * self.time / self.calls) / spread
        } else {
            steepest
        };
        let slope = slope.clamp(0.0, steepest);
        ((self.time - slope * self.pages) / self.calls, slope)
    }
}

#[derive(Default)]
pub struct Observed {
    pub file_reads: Reads,
    /// With whatever else lies in no recorded file.
    pub metadata_reads: Reads,
    /// By where they start. Not all metadata is flagged, and extents are known only at the end.
    unflagged_reads: FxHashMap<(DeviceId, Bytes), Reads>,
    owners: ExtentMap,
    /// The devices that were read from.
    pub devices: BTreeSet<Box<str>>,
    /// The first and the last moment of the syscall layer.
    span: Option<(Nanos, Nanos)>,
    now: Nanos,
    activity: Activity,
    outstanding: usize,
    /// When each request ends, and each call, with its key.
    ends: BinaryHeap<Reverse<(Nanos, Option<usize>)>>,
    calls: slab::Slab<OpenCall>,
    threads: FxHashMap<u32, Doings>,
    /// Whether the trace has pauses, so that a call's time on a processor is known.
    pub accounts: bool,
    /// How many wake-ups found an idle processor, how long they took, and the longest.
    wakeups: (u64, Nanos, Nanos),
    /// The requests that syncs and direct writes made for file data.
    synced: u64,
    /// The processor time of those, and of faults that met I/O.
    driving: Nanos,
    /// Reads that met no I/O, those that did, and writes: each less its wait for the disk.
    cached: Sums,
    uncached: Sums,
    written: Sums,
}

impl Observed {
    pub fn push(&mut self, event: &Event, catalog: &Catalog) {
        let end = event.time + event.latency.unwrap_or_default();
        self.pass_until(event.time);
        match event.kind {
            Kind::Extent(extent) => self.owners.add(extent),
            Kind::Block(request) => {
                if request.op == BlockOp::Read {
                    let reads = if request.flags.contains(Flags::METADATA) {
                        &mut self.metadata_reads
                    } else {
                        self.unflagged_reads.entry((request.device, request.offset)).or_default()
                    };
                    reads.add(Reads { count: 1, bytes: request.size });
                    let name = String::from_utf8_lossy(catalog.device(request.device));
                    if !self.devices.contains(&*name) {
                        self.devices.insert(name.into());
                    }
                }
                let thread = self.threads.entry(event.task.tid).or_default();
                thread.submissions += 1;
                thread.submitted_at.get_or_insert(event.time);
                self.outstanding += 1;
                self.ends.push(Reverse((end, None)));
            }
            Kind::Pause(pause) => {
                let (thread, asleep) =
                    (self.threads.entry(event.task.tid).or_default(), end - event.time);
                let submitted = thread
                    .submitted_at
                    .take()
                    .filter(|_| pause.flags.contains(PauseFlags::UNINTERRUPTIBLE));
                thread.paused += asleep
                    + pause.queued
                    + submitted.map_or(Nanos::ZERO, |at| event.time - asleep - at);
                if pause.flags.contains(PauseFlags::FOUND_IDLE) {
                    self.wakeups = (
                        self.wakeups.0 + 1,
                        self.wakeups.1 + pause.queued,
                        self.wakeups.2.max(pause.queued),
                    );
                }
            }
            Kind::File(call)
                if self.shows_costs(event.time, call.op) && !call.flags.contains(Flags::ASYNC) =>
            {
                let (tid, latency) = (event.task.tid, event.latency.unwrap_or_default());
                let pages =
                    ((call.offset + call.size).0.div_ceil(PAGE.0) - call.offset.0 / PAGE.0) as f64;
                self.threads.entry(tid).or_default().submitted_at = None;
                let (began, thread) = (self.activity, self.doings_of(tid));
                let key = self.calls.insert(OpenCall {
                    tid,
                    latency,
                    pages,
                    op: call.op,
                    is_direct: call.flags.contains(Flags::DIRECT),
                    began,
                    thread,
                });
                self.ends.push(Reverse((end, Some(key))));
            }
            _ => {}
        }
        let end = match event.kind {
            Kind::Extent(_) => return,
            Kind::Pause(_) if self.span.is_none() => return,
            Kind::Wait { .. } | Kind::Pause(_) | Kind::Receive(_) => event.time,
            _ => end,
        };
        if event.kind.layer() == Some(Layer::Syscall) {
            self.span =
                Some(self.span.map_or((event.time, end), |(first, last)| (first, last.max(end))));
        }
    }

    /// A long call is written late, after the pauses inside it.
    fn shows_costs(&self, time: Nanos, op: FileOp) -> bool {
        match self.accounts {
            true => time >= self.now && (op.transfers() || op == FileOp::Sync),
            false => matches!(op, FileOp::Read | FileOp::Write),
        }
    }

    fn doings_of(&self, tid: u32) -> Doings {
        self.threads.get(&tid).copied().unwrap_or_default()
    }

    fn pass_until(&mut self, time: Nanos) {
        while let Some(&Reverse((end, call))) = self.ends.peek().filter(|first| first.0.0 <= time) {
            self.ends.pop();
            self.tick(end);
            match call {
                Some(key) => self.end_call(key),
                None => {
                    self.outstanding -= 1;
                    self.activity.completions += 1;
                    self.activity.busy_at_completion = self.activity.busy;
                }
            }
        }
        self.tick(time);
    }

    fn tick(&mut self, time: Nanos) {
        if self.outstanding > 0 {
            self.activity.busy += time - self.now;
        }
        self.now = self.now.max(time);
    }

    /// Without pauses, a call is taken to have waited while the disk was busy, up to the last
    /// completion within it.
    fn end_call(&mut self, key: usize) {
        let call = self.calls.remove(key);
        let (thread, saw_completion) =
            (self.doings_of(call.tid), self.activity.completions > call.began.completions);
        let submissions = thread.submissions - call.thread.submissions;
        let waited = match (self.accounts, saw_completion) {
            (true, _) => thread.paused - call.thread.paused,
            (false, true) => self.activity.busy_at_completion - call.began.busy,
            (false, false) => Nanos::ZERO,
        };
        let met_io =
            submissions > 0 || (saw_completion && (waited > Nanos::ZERO || !self.accounts));
        let busy = call.latency - waited;
        match call.op {
            FileOp::Read if call.is_direct => self.uncached.add(0.0, busy),
            FileOp::Write if call.is_direct && self.accounts => {
                (self.synced, self.driving) = (self.synced + submissions, self.driving + busy)
            }
            FileOp::Write => self.written.add(call.pages, busy),
            FileOp::Read if met_io => self.uncached.add(call.pages, busy),
            FileOp::Read => self.cached.add(call.pages, busy),
            FileOp::Sync => {
                (self.synced, self.driving) = (self.synced + submissions, self.driving + busy)
            }
            _ => self.driving += busy,
        }
    }

    pub fn finish(&mut self) {
        self.pass_until(Nanos(u64::MAX));
        for ((device, offset), reads) in std::mem::take(&mut self.unflagged_reads) {
            let is_file = !self.owners.knows(device) || self.owners.at(device, offset).is_some();
            if is_file { &mut self.file_reads } else { &mut self.metadata_reads }.add(reads);
        }
    }

    pub fn all_reads(&self) -> Reads {
        let mut all = self.file_reads;
        all.add(self.metadata_reads);
        all
    }

    pub fn elapsed(&self) -> Nanos {
        self.span.map_or(Nanos::ZERO, |(first, last)| last - first)
    }

    /// The processor time inside calls, which a replay would otherwise lose with their waits.
    /// What reads that met I/O took beyond a cached read is spread over the pages and requests.
    pub fn costs(&self) -> Costs {
        let usual = |time: Nanos| time.0 as f64;
        let (call, hit) = match self.cached.calls < LEAST_CALLS && self.accounts {
            true => (usual(USUAL.call[0]), usual(USUAL.block[0])),
            false => self.cached.line(),
        };
        let (write_call, write) = self.written.line();
        let beyond = self.uncached.time + usual(self.driving)
            - call * self.uncached.calls
            - hit * self.uncached.pages;
        let (fetched, requests) = (
            (self.file_reads.bytes.0 / PAGE.0).max(1) as f64,
            (self.file_reads.count + self.synced) as f64,
        );
        // Where time on a processor is known, both parts of the usual cost are scaled alike.
        let scale =
            beyond.max(0.0) / (usual(USUAL.fetch) * fetched + usual(USUAL.driver) * requests);
        let (fetch, driver) = match self.accounts {
            _ if requests < LEAST_CALLS => (usual(USUAL.fetch), usual(USUAL.driver)),
            true => (usual(USUAL.fetch) * scale, usual(USUAL.driver) * scale),
            false => {
                let fetch = (beyond / fetched).clamp(0.0, usual(PAGE_SETUP));
                (fetch, (beyond - fetch * fetched) / requests)
            }
        };
        let nanos = |time: f64| Nanos(time.round() as u64);
        Costs {
            call: [call, write_call].map(nanos),
            block: [hit, write].map(nanos),
            driver: nanos(driver),
            fetch: nanos(fetch),
            wake: match self.wakeups {
                _ if !self.accounts => Nanos::ZERO,
                // Among a few, one stray would set the cost of every wake-up that the replay adds.
                (count, time, longest) if count as f64 >= LEAST_CALLS => {
                    Nanos((time - longest).0 / (count - 1))
                }
                _ => USUAL.wake,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{BLOCK, Sketch};

    #[test]
    fn a_read_outside_every_extent_is_no_file_read() {
        let mut sketch = Sketch::new(100);
        sketch.request(BlockOp::Read, 10, 4).request(BlockOp::Read, 14, 2);
        let file_bytes = |sketch: &Sketch| {
            let mut observed = Observed::default();
            sketch.events.iter().for_each(|event| observed.push(event, &sketch.catalog));
            observed.finish();
            observed.file_reads.bytes
        };
        assert_eq!(file_bytes(&sketch), BLOCK * 6);
        let (file, device) = (sketch.file(1), sketch.catalog.add_device(b"volume"));
        let (offset, size, device_offset) = (Bytes::ZERO, BLOCK * 4, BLOCK * 10);
        sketch.push(Kind::Extent(forecache_formats::Extent {
            file,
            offset,
            size,
            device,
            device_offset,
        }));
        assert_eq!(file_bytes(&sketch), BLOCK * 4);
    }
}
