//! Selects a trace's events by time, volume, process, path and operation.

use crate::base::Pattern;
use forecache_formats::{Catalog, DeviceId, Event, FileId, FileOp, Kind, Nanos, Task};
use rustc_hash::FxHashMap;

/// The operation names that `--op` accepts.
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

/// The conditions that an event must meet. The default accepts every event.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub start: Option<Nanos>,
    pub end: Option<Nanos>,
    pub volume: Option<Pattern>,
    pub process: Option<Pattern>,
    pub path: Option<Pattern>,
    /// Names from [`OPERATIONS`]. An empty list accepts every operation.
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

/// Applies a filter to one trace. It caches the result for each name, so a pattern is matched only once.
#[derive(Default)]
pub struct FilterMatcher {
    filter: Filter,
    /// Whether to also keep what a replay of the selected events needs: sizes, extents, forks and waits.
    with_context: bool,
    files: FxHashMap<FileId, bool>,
    devices: FxHashMap<DeviceId, bool>,
    processes: FxHashMap<(u32, usize), bool>,
    /// How many events have matched the filter.
    pub matched: u64,
}

impl FilterMatcher {
    pub fn new(filter: Filter, with_context: bool) -> Self {
        Self { filter, with_context, ..Self::default() }
    }

    /// Returns the event if it is kept. An event kept as context is moved up to the start time.
    pub fn apply(&mut self, event: &Event, catalog: &Catalog) -> Option<Event> {
        let has_location = self.matches_location(event, catalog);
        let has_process = self.matches_process(event, catalog);
        let filter = &self.filter;
        let start = filter.start.unwrap_or_default();
        let started = event.time >= start;
        let ended = filter.end.is_some_and(|end| event.time >= end);
        let has_operation = filter.operations.is_empty()
            || filter.operations.iter().any(|op| op == event.kind.name());
        if started && !ended && has_location && has_process && has_operation {
            self.matched += 1;
            return Some(*event);
        }

        let is_context = match event.kind {
            _ if !self.with_context => false,
            Kind::Extent(_) => has_location,
            Kind::File(call) => {
                matches!(call.op, FileOp::Size | FileOp::Cached) && has_location && !ended
            }
            Kind::Fork { .. }
            | Kind::Exit
            | Kind::Wait { .. }
            | Kind::Pause(_)
            | Kind::Send(_)
            | Kind::Receive(_) => has_process && started && !ended,
            Kind::Lost { .. } => started && !ended,
            _ => false,
        };
        let mut event = *event;
        event.time = event.time.max(start);
        is_context.then_some(event)
    }

    fn matches_process(&mut self, event: &Event, catalog: &Catalog) -> bool {
        let Some(pattern) = &self.filter.process else { return true };
        let Task { pid, comm, .. } = event.task;
        let matches = || pattern.matches_process(&String::from_utf8_lossy(catalog.name(comm)), pid);
        *self.processes.entry((pid, comm.index())).or_insert_with(matches)
    }

    fn matches_location(&mut self, event: &Event, catalog: &Catalog) -> bool {
        let (file, device) = match event.kind {
            Kind::File(call) => (Some(call.file), catalog.identity(call.file).device),
            Kind::Extent(extent) => (Some(extent.file), Some(extent.device)),
            Kind::Block(request) => (None, Some(request.device)),
            Kind::SyncAll { device } => (None, device),
            _ => (None, None),
        };

        let file = file.map(|file| (file, catalog.path(file)));
        let device = device.map(|device| (device, catalog.device(device)));
        matches_name(&self.filter.path, &mut self.files, file)
            && matches_name(&self.filter.volume, &mut self.devices, device)
    }
}

/// Whether a name matches an optional pattern. An event without a name matches no pattern.
fn matches_name<K: Copy + Eq + std::hash::Hash>(
    pattern: &Option<Pattern>,
    cache: &mut FxHashMap<K, bool>,
    key_and_name: Option<(K, &[u8])>,
) -> bool {
    let Some(pattern) = pattern else { return true };
    let Some((key, name)) = key_and_name else { return false };
    *cache.entry(key).or_insert_with(|| pattern.matches(&String::from_utf8_lossy(name)))
}
