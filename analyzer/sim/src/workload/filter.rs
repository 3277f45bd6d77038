//! Chooses the events of a trace that a command sees.

use crate::base::Pattern;
use forecache_formats::{Catalog, DeviceId, Event, FileId, FileOp, Kind, Nanos};
use rustc_hash::FxHashMap;

pub const OPERATIONS: &[&str] = &[
    "read",
    "write",
    "fault",
    "write_fault",
    "open",
    "close",
    "size",
    "fsync",
    "truncate",
    "unlink",
    "rename",
    "seek",
    "dup",
    "hint",
    "flush",
    "discard",
    "extent",
    "fork",
    "exec",
    "exit",
    "wait",
    "load",
    "lost",
    "pause",
    "send",
    "receive",
    "cached",
    "list",
    "allocate",
    "punch",
    "write_back",
    "clone_from",
    "clone",
    "sync",
];

#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub start: Option<Nanos>,
    pub end: Option<Nanos>,
    pub volume: Option<Pattern>,
    pub process: Option<Pattern>,
    pub path: Option<Pattern>,
    /// Empty for all.
    pub operations: Vec<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        let patterns = [&self.volume, &self.process, &self.path];
        !self.is_timed()
            && patterns.iter().all(|pattern| pattern.is_none())
            && self.operations.is_empty()
    }

    pub fn is_timed(&self) -> bool {
        self.start.or(self.end).is_some()
    }
}

/// A filter at work on one trace. It matches each name once.
pub struct Sieve<'a> {
    filter: &'a Filter,
    /// Whether to keep what a replay of the chosen events needs: sizes, extents, forks and waits.
    with_context: bool,
    files: FxHashMap<FileId, bool>,
    devices: FxHashMap<DeviceId, bool>,
    processes: FxHashMap<(u32, usize), bool>,
    pub matched: u64,
}

impl<'a> Sieve<'a> {
    pub fn new(filter: &'a Filter, with_context: bool) -> Self {
        let (files, devices, processes) = Default::default();
        Self { filter, with_context, files, devices, processes, matched: 0 }
    }

    pub fn pass(&mut self, event: &Event, catalog: &Catalog) -> Option<Event> {
        let filter = self.filter;
        let start = filter.start.unwrap_or_default();
        let (started, ended) =
            (event.time >= start, filter.end.is_some_and(|end| event.time >= end));
        let (by_place, by_process) =
            (self.is_in_place(event, catalog), self.is_by_process(event, catalog));
        let named = filter.operations.is_empty()
            || filter.operations.iter().any(|op| op == event.kind.name());
        if started && !ended && by_place && by_process && named {
            self.matched += 1;
            return Some(*event);
        }
        let is_context = match event.kind {
            _ if !self.with_context => false,
            Kind::Extent(_) => by_place,
            Kind::File(call) => {
                matches!(call.op, FileOp::Size | FileOp::Cached) && by_place && !ended
            }
            Kind::Fork { .. }
            | Kind::Exit
            | Kind::Wait { .. }
            | Kind::Pause(_)
            | Kind::Send(_)
            | Kind::Receive(_) => by_process && started && !ended,
            Kind::Lost { .. } => started && !ended,
            _ => false,
        };
        let mut event = *event;
        event.time = event.time.max(start);
        is_context.then_some(event)
    }

    fn is_by_process(&mut self, event: &Event, catalog: &Catalog) -> bool {
        let Some(pattern) = &self.filter.process else { return true };
        let (pid, comm) = (event.task.pid, event.task.comm);
        let matches = || pattern.matches_process(&String::from_utf8_lossy(catalog.name(comm)), pid);
        *self.processes.entry((pid, comm.index())).or_insert_with(matches)
    }

    fn is_in_place(&mut self, event: &Event, catalog: &Catalog) -> bool {
        let (file, device) = match event.kind {
            Kind::File(call) => (Some(call.file), catalog.identity(call.file).device),
            Kind::Extent(extent) => (Some(extent.file), Some(extent.device)),
            Kind::Block(request) => (None, Some(request.device)),
            Kind::SyncAll { device } => (None, device),
            _ => (None, None),
        };
        fn passes<K: Copy + Eq + std::hash::Hash>(
            pattern: &Option<Pattern>,
            known: &mut FxHashMap<K, bool>,
            named: Option<(K, &[u8])>,
        ) -> bool {
            let Some(pattern) = pattern else { return true };
            named.is_some_and(|(key, name)| {
                *known.entry(key).or_insert_with(|| pattern.matches(&String::from_utf8_lossy(name)))
            })
        }
        passes(&self.filter.path, &mut self.files, file.map(|file| (file, catalog.path(file))))
            && passes(
                &self.filter.volume,
                &mut self.devices,
                device.map(|device| (device, catalog.device(device))),
            )
    }
}
