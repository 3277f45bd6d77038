//! Imports logs written by strace.
//!
//! A log shows descriptors, not files and offsets, so the importer replays the calls against a
//! model of the kernel. The modules form layers, and none imports from a later layer:
//!
//! 1. `syntax`, `constants` and `args` parse a line.
//! 2. `entry`, `joiner` and `log` reassemble complete calls.
//! 3. `model` holds the kernel state, and `gaps` counts what the log does not show.
//! 4. `calls` applies each call to the model and emits its events.
//! 5. `processes` tracks which thread made the call.
//! 6. This module merges the logs of one run by time.

mod args;
mod calls;
mod constants;
mod entry;
mod gaps;
mod joiner;
mod log;
mod model;
mod processes;
mod syntax;

pub use log::StraceLog;

use crate::parser::{LINES_PER_FILL, OpenedTrace, Parser};
use crate::sink::Sink;
use crate::{Error, Header, Nanos};
use entry::LogEntry;
use joiner::DAY;
use processes::ProcessTable;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use syntax::{Clock, LineBody};

pub const NAME: &str = "strace";

/// For format detection, counts how many of `lines` look like an strace log. Each call counts as
/// four lines, to allow for the traced program's own output.
pub fn score(lines: &[&[u8]]) -> usize {
    let mut calls = 0;
    let mut messages = 0;
    for line in lines {
        match syntax::parse(&syntax::strip_colours(line)).body {
            LineBody::Call { rest, .. } | LineBody::Resumed { rest, .. } => {
                calls += usize::from(syntax::ending(rest).is_some())
            }
            LineBody::Ended | LineBody::Superseded { .. } | LineBody::Signal => calls += 1,
            LineBody::Message => messages += 1,
            LineBody::Other => {}
        }
    }
    (calls * 4 + if calls > 0 { messages } else { 0 }).min(lines.len())
}

/// Opens the logs of one run: a single file, or the per-thread files of `-ff`.
pub fn open(logs: Vec<StraceLog>) -> OpenedTrace {
    let clock = logs.iter().map(StraceLog::clock).max().unwrap_or(Clock::None);
    // With `-ff`, each file's relative times start from a moment that is not recorded.
    let untimed = clock == Clock::None || (clock == Clock::Relative && logs.len() > 1);
    let header = Header {
        untimed,
        origin: (clock == Clock::Epoch).then_some(Nanos::ZERO),
        units: Some(format!("{}; offsets and sizes in bytes", clock.describe())),
        ..Header::new(NAME)
    };

    let parser = Strace {
        days: vec![Nanos::ZERO; logs.len()],
        wraps: clock == Clock::TimeOfDay,
        processes: ProcessTable::new(logs.iter().any(|log| log.logs_close_calls)),
        heads: logs.iter().map(|_| None).collect(),
        logs,
        untimed,
        started: false,
        waiting_for_clone: FxHashMap::default(),
        ready: BinaryHeap::new(),
        logs_started: 0,
    };
    OpenedTrace { format: NAME, header, parser: Box::new(parser), is_sorted: untimed }
}

struct Strace {
    logs: Vec<StraceLog>,
    /// The next entry of each log.
    heads: Vec<Option<LogEntry>>,
    /// The whole days to add to each log's times of day, which count from the midnight before that
    /// log started.
    days: Vec<Nanos>,
    /// The times are times of day, which wrap around at midnight.
    wraps: bool,
    untimed: bool,
    started: bool,
    /// For `-ff`, the index of each log whose thread has not been created yet, by thread id.
    waiting_for_clone: FxHashMap<u32, usize>,
    /// The logs to read next, by time and then most recently created first. Without timestamps, a
    /// child therefore runs to completion before its parent continues.
    ready: BinaryHeap<(Reverse<Nanos>, u64, usize)>,
    logs_started: u64,
    processes: ProcessTable,
}

impl Strace {
    fn start(&mut self, sink: &mut Sink) -> Result<(), Error> {
        for index in 0..self.logs.len() {
            self.advance(index, sink)?;
        }

        let last_start =
            self.heads.iter().flatten().map(|head| head.time).max().unwrap_or_default();
        for index in 0..self.logs.len() {
            self.align_day(index, last_start);
            let thread = self.logs[index].own_thread().filter(|_| self.logs.len() > 1);
            let displaced =
                thread.map_or(Some(index), |thread| self.waiting_for_clone.insert(thread, index));
            if let Some(index) = displaced {
                self.schedule(index, 0);
            }
        }
        self.started = true;
        Ok(())
    }

    fn advance(&mut self, index: usize, sink: &mut Sink) -> Result<(), Error> {
        let next = self.logs[index].next(sink)?;
        self.heads[index] =
            next.map(|entry| LogEntry { time: entry.time + self.days[index], ..entry });
        Ok(())
    }

    /// Shifts a log forward by whole days, until it starts at most half a day before `time`.
    fn align_day(&mut self, index: usize, time: Nanos) {
        if let Some(head) = self.heads[index].as_mut().filter(|_| self.wraps) {
            let days = DAY * (time - Nanos(DAY.0 / 2) - head.time).0.div_ceil(DAY.0);
            head.time += days;
            self.days[index] += days;
        }
    }

    fn schedule(&mut self, index: usize, start_order: u64) {
        if let Some(head) = &self.heads[index] {
            self.ready.push((
                Reverse(if self.untimed { Nanos::ZERO } else { head.time }),
                start_order,
                index,
            ));
        }
    }

    /// Starts a log whose thread no clone has created: the first process, or one that strace
    /// attached to. Returns false if there is none left.
    fn start_parentless_log(&mut self) -> bool {
        let rank = |(&thread, &index): (&u32, &usize)| {
            let head = self.heads[index].as_ref();
            let time = head.filter(|_| !self.untimed).map(|head| head.time);
            (!head.is_some_and(|head| head.is_call("execve")), time, thread)
        };
        let Some((.., thread)) = self.waiting_for_clone.iter().map(rank).min() else {
            return false;
        };
        self.start_log(thread, Nanos::ZERO);
        true
    }

    fn start_log(&mut self, thread: u32, clone_time: Nanos) {
        if let Some(index) = self.waiting_for_clone.remove(&thread) {
            self.align_day(index, clone_time);
            self.logs_started += 1;
            self.schedule(index, self.logs_started);
        }
    }
}

impl Parser for Strace {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        if !self.started {
            self.start(sink)?;
        }

        // strace writes its lines in order, but calls are emitted when they end. Setting a
        // timestamp keeps those from being counted as out of order.
        sink.note_timestamp(Nanos::ZERO);
        for _ in 0..LINES_PER_FILL {
            if sink.is_full() {
                break;
            }
            let Some((_, start_order, index)) = self.ready.pop() else {
                if self.start_parentless_log() {
                    continue;
                }
                let rest = self.processes.finish(self.untimed, sink);
                rest.map_err(|error| Error::new(self.logs[0].name(), error))?;
                return Ok(false);
            };
            let mut entry = self.heads[index].take().expect("a due log has a head");
            if self.untimed {
                entry.time = Nanos::ZERO;
                entry.duration = None;
            }
            if let Some(child) = entry.child() {
                self.start_log(child, entry.time);
            }
            if let Err(error) = self.processes.take(entry, self.logs[index].is_cloning(), sink) {
                self.logs[index].reject(error, sink)?;
            }
            self.advance(index, sink)?;
            self.schedule(index, start_order);
        }
        Ok(true)
    }
}
