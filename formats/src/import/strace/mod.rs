//! Imports logs written by strace.
//!
//! A log shows descriptors, not files and offsets, so the importer replays the calls against a
//! model of the kernel. Each module uses only those before it:
//!
//! `syntax`, `constants` and `args` parse a line. `entry`, `joiner` and `log` reassemble complete
//! calls. `model` holds the kernel state, `gaps` counts what the log does not show, and `calls`
//! applies each call and emits events. `processes` tracks which thread made the call. This module
//! merges the logs of one run by time.

mod args;
mod calls;
mod constants;
mod descriptors;
mod entry;
mod files;
mod joiner;
mod log;
mod paths;
mod processes;
mod syntax;
mod transfers;
mod unknowns;
mod waits;

pub use log::Log;

use super::{LINES_AT_ONCE, Opened, Parser};
use crate::sink::Sink;
use crate::{Error, Header, Nanos};
use entry::Entry;
use joiner::DAY;
use processes::Processes;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use syntax::{Body, Clock};

pub const NAME: &str = "strace";

/// For format detection, counts how many of `lines` look like an strace log. Each call counts as
/// four lines, to allow for the traced program's own output.
pub fn score(lines: &[&[u8]]) -> usize {
    let mut calls = 0;
    let mut messages = 0;
    for line in lines {
        match syntax::parse(&syntax::uncoloured(line)).body {
            Body::Call { rest, .. } | Body::Resumed { rest, .. } => {
                calls += usize::from(syntax::ending(rest).is_some())
            }
            Body::Ended | Body::Superseded { .. } | Body::Signal => calls += 1,
            Body::Message => messages += 1,
            Body::Other => {}
        }
    }
    (calls * 4 + if calls > 0 { messages } else { 0 }).min(lines.len())
}

/// Opens the logs of one run: a single file, or the per-thread files of `-ff`.
pub fn open(logs: Vec<Log>) -> Opened {
    let clock = logs.iter().map(Log::clock).max().unwrap_or(Clock::None);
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
        processes: Processes::new(logs.iter().any(|log| log.shows_closes)),
        heads: logs.iter().map(|_| None).collect(),
        logs,
        untimed,
        started: false,
        unborn: FxHashMap::default(),
        due: BinaryHeap::new(),
        births: 0,
    };
    Opened { format: NAME, header, parser: Box::new(parser), ordered: untimed }
}

struct Strace {
    logs: Vec<Log>,
    /// The next entry of each log.
    heads: Vec<Option<Entry>>,
    /// The whole days to add to each log's times of day, which count from the midnight before that
    /// log started.
    days: Vec<Nanos>,
    /// The times are times of day, which wrap around at midnight.
    wraps: bool,
    untimed: bool,
    started: bool,
    /// For `-ff`, the index of each log whose thread has not been created yet, by thread id.
    unborn: FxHashMap<u32, usize>,
    /// The logs to read next, by time and then most recently created first. Without timestamps, a
    /// child therefore runs to completion before its parent continues.
    due: BinaryHeap<(Reverse<Nanos>, u64, usize)>,
    births: u64,
    processes: Processes,
}

impl Strace {
    fn start(&mut self, sink: &mut Sink) -> Result<(), Error> {
        for index in 0..self.logs.len() {
            self.advance(index, sink)?;
        }
        let last_start =
            self.heads.iter().flatten().map(|head| head.time).max().unwrap_or_default();
        for index in 0..self.logs.len() {
            self.catch_up(index, last_start);
            let thread = self.logs[index].own_thread().filter(|_| self.logs.len() > 1);
            let displaced = thread.map_or(Some(index), |thread| self.unborn.insert(thread, index));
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
            next.map(|entry| Entry { time: entry.time + self.days[index], ..entry });
        Ok(())
    }

    /// Shifts a log forward by whole days, until it starts at most half a day before `time`.
    fn catch_up(&mut self, index: usize, time: Nanos) {
        if let Some(head) = self.heads[index].as_mut().filter(|_| self.wraps) {
            let days = DAY * (time - Nanos(DAY.0 / 2) - head.time).0.div_ceil(DAY.0);
            head.time += days;
            self.days[index] += days;
        }
    }

    fn schedule(&mut self, index: usize, birth: u64) {
        if let Some(head) = &self.heads[index] {
            self.due.push((
                Reverse(if self.untimed { Nanos::ZERO } else { head.time }),
                birth,
                index,
            ));
        }
    }

    /// Starts a log whose thread no clone has created: the first process, or one that strace
    /// attached to. Returns false if there is none left.
    fn adopt(&mut self) -> bool {
        let rank = |(&thread, &index): (&u32, &usize)| {
            let head = self.heads[index].as_ref();
            let time = head.filter(|_| !self.untimed).map(|head| head.time);
            (!head.is_some_and(|head| head.is_call("execve")), time, thread)
        };
        let Some((.., thread)) = self.unborn.iter().map(rank).min() else { return false };
        self.release(thread, Nanos::ZERO);
        true
    }

    fn release(&mut self, thread: u32, born: Nanos) {
        if let Some(index) = self.unborn.remove(&thread) {
            self.catch_up(index, born);
            self.births += 1;
            self.schedule(index, self.births);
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
        sink.stamp(Nanos::ZERO);
        for _ in 0..LINES_AT_ONCE {
            if sink.is_full() {
                break;
            }
            let Some((_, birth, index)) = self.due.pop() else {
                if self.adopt() {
                    continue;
                }
                let rest = self.processes.finish(self.untimed, sink);
                rest.map_err(|fault| Error::new(self.logs[0].name(), fault))?;
                return Ok(false);
            };
            let mut entry = self.heads[index].take().expect("a due log has a head");
            if self.untimed {
                entry.time = Nanos::ZERO;
                entry.duration = None;
            }
            if let Some(child) = entry.child() {
                self.release(child, entry.time);
            }
            if let Err(fault) = self.processes.take(entry, self.logs[index].is_cloning(), sink) {
                self.logs[index].reject(fault, sink)?;
            }
            self.advance(index, sink)?;
            self.schedule(index, birth);
        }
        Ok(true)
    }
}
