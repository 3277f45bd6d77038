//! Statistics of requests, gathered as the events go by.

use super::bins::{Doublings, OverTime};
use crate::workload::TransferEvent;
use forecache_formats::{Bytes, Catalog, Event, Header, Kind, Layer, Nanos};
use hdrhistogram::Histogram;
use rustc_hash::FxHashMap;

/// A run is forgotten once between this many and twice as many others have moved on.
const RUNS_REMEMBERED: usize = 4096;

#[derive(Clone, Default)]
pub struct Activity {
    pub name: String,
    pub pid: Option<u32>,
    /// For reads and for writes, as are all pairs here.
    pub requests: [u64; 2],
    pub bytes: [Bytes; 2],
    pub latency: Option<Nanos>,
}

impl Activity {
    #[inline]
    fn add(&mut self, transfer: &TransferEvent) {
        let kind = usize::from(transfer.write);
        self.requests[kind] += 1;
        self.bytes[kind] += transfer.size;
        self.latency = transfer
            .event
            .latency
            .map(|latency| latency + self.latency.unwrap_or_default())
            .or(self.latency);
    }
}

/// A file or volume, whether the run writes, and the byte after its last.
type RunEnd = (usize, bool, Bytes);

pub struct Requests {
    pub total: Activity,
    /// Those that start at the byte where a recent one of their kind ended.
    pub sequential: [u64; 2],
    pub sizes: [Doublings; 2],
    pub gaps: Doublings,
    pub run_bytes: Doublings,
    pub latencies: [Histogram<u64>; 2],
    /// Reads, writes and block references, by the time since the first request.
    pub over_time: OverTime<3>,
    pub span: Option<(Nanos, Nanos)>,
    /// By pid and name, so a process counts apart for each program that it runs.
    pub processes: FxHashMap<(u32, usize), Activity>,
    pub spaces: FxHashMap<usize, Activity>,
    /// The newer runs and the older, with their lengths.
    runs: [FxHashMap<RunEnd, Bytes>; 2],
}

impl Default for Requests {
    fn default() -> Self {
        let (total, sequential, sizes, gaps, run_bytes, over_time, span, processes, spaces, runs) =
            Default::default();
        let latencies = [(); 2].map(|()| Histogram::new(3).expect("three digits are allowed"));
        Self {
            total,
            sequential,
            sizes,
            gaps,
            run_bytes,
            latencies,
            over_time,
            span,
            processes,
            spaces,
            runs,
        }
    }
}

impl Requests {
    #[inline]
    fn add(&mut self, transfer: &TransferEvent, blocks: u64, catalog: &Catalog) {
        let (event, kind) = (transfer.event, usize::from(transfer.write));
        self.total.add(transfer);
        self.sizes[kind].add(transfer.size.0, 1);
        if let Some(latency) = event.latency {
            self.latencies[kind]
                .record(latency.0)
                .unwrap_or_else(|_| self.latencies[kind].saturating_record(latency.0));
        }
        if let Some((_, last)) = self.span {
            self.gaps.add((event.time - last).0, 1);
        }
        self.span = Some(
            self.span
                .map_or((event.time, event.time), |(first, last)| (first, last.max(event.time))),
        );
        self.over_time.add(
            event.time - self.span.unwrap_or_default().0,
            [u64::from(!transfer.write), u64::from(transfer.write), blocks],
        );

        let named = |name: &[u8], pid| Activity {
            name: String::from_utf8_lossy(name).into(),
            pid,
            ..Activity::default()
        };
        let (pid, comm) = (event.task.pid, event.task.comm);
        if event.task != Default::default() {
            self.processes
                .entry((pid, comm.index()))
                .or_insert_with(|| named(catalog.name(comm), Some(pid)))
                .add(transfer);
        }
        self.spaces
            .entry(transfer.space)
            .or_insert_with(|| named(transfer.name, None))
            .add(transfer);
        self.extend_run(transfer);
    }

    #[inline]
    fn extend_run(&mut self, transfer: &TransferEvent) {
        let start = (transfer.space, transfer.write, transfer.offset);
        let so_far = self.runs.iter_mut().find_map(|runs| runs.remove(&start));
        self.sequential[usize::from(transfer.write)] += u64::from(so_far.is_some());
        let end = (transfer.space, transfer.write, transfer.offset + transfer.size);
        if let Some(overtaken) =
            self.runs[0].insert(end, so_far.unwrap_or_default() + transfer.size)
        {
            self.run_bytes.add(overtaken.0, 1);
        }
        if self.runs[0].len() >= RUNS_REMEMBERED {
            self.end_older_runs();
        }
    }

    fn end_older_runs(&mut self) {
        self.runs[1].drain().for_each(|(_, length)| self.run_bytes.add(length.0, 1));
        self.runs.swap(0, 1);
    }
}

/// Samples, their load averages in hundredths, and their users.
pub type Machine = OverTime<3>;

/// Watches both layers, since which is replayed may be known only at the end.
pub struct Watcher {
    block_size: Bytes,
    layers: [Requests; 2],
    machine: Machine,
}

impl Watcher {
    pub fn new(block_size: Bytes) -> Self {
        Self { block_size, layers: Default::default(), machine: Machine::default() }
    }

    pub fn watch(&mut self, events: &[Event], catalog: &Catalog, header: &Header) {
        for event in events {
            if let Some(transfer) = TransferEvent::of(event, catalog) {
                let blocks = transfer.blocks(header, self.block_size);
                self.layers[transfer.layer()].add(&transfer, blocks.end - blocks.start, catalog);
            } else if let Kind::Load(load) = event.kind {
                let first = self.layers.iter().find_map(|layer| layer.span).map(|(first, _)| first);
                self.machine.add(
                    event.time - first.unwrap_or(event.time),
                    [1, load.hundredths[0].into(), load.users.into()],
                );
            }
        }
    }

    pub(super) fn finish(self, layer: Layer) -> (Requests, Machine) {
        let [syscall, block] = self.layers;
        let mut requests = if layer == Layer::Syscall { syscall } else { block };
        requests.end_older_runs();
        requests.end_older_runs();
        (requests, self.machine)
    }
}
