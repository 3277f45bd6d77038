//! Logs written by strace.
//!
//! `syntax` takes a line apart, `joiner` joins the pieces of each call, `processes` finds out whose
//! call it is, and `calls`, `transfers` and `paths` play it against a model of the kernel's descriptor tables and files.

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

/// How many of `lines` are a log's. The traced program's own output counts as far as calls do.
pub fn score(lines: &[&[u8]]) -> usize {
    let (mut calls, mut messages) = (0, 0);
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

/// Reads the logs of one run: a single file, or the many of `-ff`.
pub fn open(logs: Vec<Log>) -> Opened {
    let clock = logs.iter().map(Log::clock).max().unwrap_or(Clock::None);
    // With -ff, each file's relative times start from a moment that is not written down.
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
    heads: Vec<Option<Entry>>,
    /// Added to each log's times of day, which count from the midnight before its own start.
    days: Vec<Nanos>,
    wraps: bool,
    untimed: bool,
    started: bool,
    /// The logs of `-ff` whose thread has not been cloned yet, by thread.
    unborn: FxHashMap<u32, usize>,
    /// By time, then youngest first: without times, a child runs to its end before its parent.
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

    /// Moves a log by whole days, until it starts at most half a day before `time`.
    fn catch_up(&mut self, index: usize, time: Nanos) {
        if let Some(head) = self.heads[index].as_mut().filter(|_| self.wraps) {
            let days = DAY * (time - Nanos(DAY.0 / 2) - head.time).0.div_ceil(DAY.0);
            (head.time, self.days[index]) = (head.time + days, self.days[index] + days);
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

    /// Starts the log that no clone has led to: the first process, or one that strace attached to.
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
        // Calls are joined as they end, and strace writes its lines in order.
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
                (entry.time, entry.duration) = (Nanos::ZERO, None);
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
