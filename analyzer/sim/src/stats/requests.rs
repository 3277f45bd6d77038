//! Statistics of requests, collected in one pass over the events.

use super::bins::{Log2Histogram, TimeSeries};
use crate::workload::TransferEvent;
use forecache_formats::{Bytes, Catalog, Event, Header, Kind, Layer, Nanos, Task};
use hdrhistogram::Histogram;
use rustc_hash::FxHashMap;

/// Sequential runs are tracked in two generations of this size. A run that is not extended before
/// its generation is dropped counts as ended.
const RUNS_PER_GENERATION: usize = 4096;

#[derive(Clone, Default)]
pub struct IoCounters {
    pub name: String,
    pub pid: Option<u32>,
    /// Reads, then writes. Every such pair in this file has that order.
    pub requests: [u64; 2],
    pub bytes: [Bytes; 2],
    pub latency: Option<Nanos>,
}

impl IoCounters {
    fn add(&mut self, transfer: &TransferEvent) {
        let kind = usize::from(transfer.write);
        self.requests[kind] += 1;
        self.bytes[kind] += transfer.size;
        if let Some(latency) = transfer.event.latency {
            *self.latency.get_or_insert_default() += latency;
        }
    }
}

/// Identifies a sequential run: its file or volume, whether it writes, and its end offset.
type RunEnd = (usize, bool, Bytes);

#[derive(Default)]
pub struct RequestStats {
    pub total: IoCounters,
    /// Requests that start exactly where a recent request of the same kind ended.
    pub sequential: [u64; 2],
    pub sizes: [Log2Histogram; 2],
    pub gaps: Log2Histogram,
    pub run_bytes: Log2Histogram,
    /// `None` until a request of that kind has a latency.
    pub latencies: [Option<Histogram<u64>>; 2],
    /// Reads, writes and block references, by the time since the first request.
    pub over_time: TimeSeries<3>,
    pub span: Option<(Nanos, Nanos)>,
    /// Keyed by pid and name, so each program that a process executes is counted separately.
    pub processes: FxHashMap<(u32, usize), IoCounters>,
    pub spaces: FxHashMap<usize, IoCounters>,
    /// The newer and the older generation of runs, with their lengths.
    runs: [FxHashMap<RunEnd, Bytes>; 2],
}

impl RequestStats {
    fn add(&mut self, transfer: &TransferEvent, blocks: u64, catalog: &Catalog) {
        let event = transfer.event;
        let kind = usize::from(transfer.write);
        self.total.add(transfer);
        self.sizes[kind].add(transfer.size.0, 1);
        if let Some(latency) = event.latency {
            let new = || Histogram::new(3).expect("three significant digits are allowed");
            let histogram = self.latencies[kind].get_or_insert_with(new);
            histogram.record(latency.0).unwrap_or_else(|_| histogram.saturating_record(latency.0));
        }

        if let Some((_, last)) = self.span {
            self.gaps.add((event.time - last).0, 1);
        }
        let (first, last) = self.span.get_or_insert((event.time, event.time));
        *last = event.time.max(*last);
        let counts = [u64::from(!transfer.write), u64::from(transfer.write), blocks];
        self.over_time.add(event.time - *first, counts);

        let named = |name: &[u8], pid| IoCounters {
            name: String::from_utf8_lossy(name).into(),
            pid,
            ..IoCounters::default()
        };
        let Task { pid, comm, .. } = event.task;
        if event.task != Task::default() {
            let process = self.processes.entry((pid, comm.index()));
            process.or_insert_with(|| named(catalog.name(comm), Some(pid))).add(transfer);
        }
        let space = self.spaces.entry(transfer.space);
        space.or_insert_with(|| named(transfer.name, None)).add(transfer);
        self.extend_run(transfer);
    }

    fn extend_run(&mut self, transfer: &TransferEvent) {
        let start = (transfer.space, transfer.write, transfer.offset);
        let so_far = self.runs.iter_mut().find_map(|runs| runs.remove(&start));
        self.sequential[usize::from(transfer.write)] += u64::from(so_far.is_some());
        let end = (transfer.space, transfer.write, transfer.offset + transfer.size);
        let length = so_far.unwrap_or_default() + transfer.size;
        if let Some(replaced) = self.runs[0].insert(end, length) {
            self.run_bytes.add(replaced.0, 1);
        }
        if self.runs[0].len() >= RUNS_PER_GENERATION {
            self.end_older_runs();
        }
    }

    fn end_older_runs(&mut self) {
        self.runs[1].drain().for_each(|(_, length)| self.run_bytes.add(length.0, 1));
        self.runs.swap(0, 1);
    }
}

/// The number of samples, the sum of their load averages in hundredths, and the sum of their users.
pub type SystemLoad = TimeSeries<3>;

/// Collects statistics for both layers, because the one to use may be known only at the end.
pub struct StatsCollector {
    block_size: Bytes,
    layers: [RequestStats; 2],
    system_load: SystemLoad,
}

impl StatsCollector {
    pub fn new(block_size: Bytes) -> Self {
        Self { block_size, layers: Default::default(), system_load: SystemLoad::default() }
    }

    pub fn push(&mut self, events: &[Event], catalog: &Catalog, header: &Header) {
        for event in events {
            if let Some(transfer) = TransferEvent::of(event, catalog) {
                let blocks = transfer.blocks(header, self.block_size);
                self.layers[transfer.layer()].add(&transfer, blocks.end - blocks.start, catalog);
            } else if let Kind::Load(load) = event.kind {
                let first = self.layers.iter().find_map(|layer| layer.span).map(|(first, _)| first);
                let sample = [1, load.hundredths[0].into(), load.users.into()];
                self.system_load.add(event.time - first.unwrap_or(event.time), sample);
            }
        }
    }

    pub(super) fn finish(self, layer: Layer) -> (RequestStats, SystemLoad) {
        let [syscall, block] = self.layers;
        let mut requests = if layer == Layer::Syscall { syscall } else { block };
        // End both generations of runs.
        requests.end_older_runs();
        requests.end_older_runs();
        (requests, self.system_load)
    }
}
