//! One log file as a series of whole calls.

use super::syntax::{self, Body, Clock, Ending, Line, Stamp};
use crate::error::Fault;
use crate::sink::Sink;
use crate::text::{Lines, Text, number};
use crate::{Error, Nanos, limits};
use memchr::memmem;
use rustc_hash::{FxHashMap, FxHashSet};

const DAY: Nanos = Nanos(86_400 * Nanos::SECOND.0);

/// A whole call, or the end of a thread.
pub struct Entry {
    pub thread: u32,
    pub time: Nanos,
    pub duration: Option<Nanos>,
    /// Empty for the end of a thread.
    pub name: Vec<u8>,
    pub args: Vec<u8>,
    pub result: Vec<u8>,
}

impl Entry {
    pub fn is_call(&self, name: &str) -> bool {
        self.name == name.as_bytes()
    }

    /// The value of a call that succeeded.
    pub fn value(&self) -> Option<u64> {
        syntax::leading_number(&self.result).map(|(value, _)| value)
    }

    /// The thread that this call created.
    pub fn child(&self) -> Option<u32> {
        let child = self.value().filter(|&child| child > 0 && is_clone(&self.name));
        child.and_then(|child| child.try_into().ok())
    }
}

fn is_clone(name: &[u8]) -> bool {
    matches!(name, b"clone" | b"clone2" | b"clone3" | b"fork" | b"vfork")
}

pub struct Log {
    name: String,
    lines: Lines,
    joiner: Joiner,
    own_thread: Option<u32>,
}

impl Log {
    pub fn new(text: Text, skip_bad: bool) -> Self {
        let sample = text.sample();
        let lines = sample.iter().map(|line| syntax::parse(line));
        let calls: Vec<Line> =
            lines.filter(|line| matches!(line.body, Body::Call { .. })).collect();
        let anonymous = calls.iter().all(|line| line.thread.is_none());
        let to_file = calls.first().is_some_and(|line| line.thread.is_some() && !line.bracketed);
        let own_thread = thread_in_name(text.name()).filter(|_| anonymous);
        let first_thread = own_thread.or_else(|| thread_in_results(&calls));
        let joiner = Joiner {
            clock: clock_of(&calls),
            to_file,
            first_thread: first_thread.unwrap_or(0),
            first_is_named: first_thread.is_some() || to_file,
            single: own_thread.is_some(),
            ..Joiner::default()
        };
        Self { name: text.name().to_owned(), lines: text.lines(skip_bad), joiner, own_thread }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn clock(&self) -> Clock {
        self.joiner.clock
    }

    /// The thread that a log of `-ff` belongs to.
    pub(super) fn own_thread(&self) -> Option<u32> {
        self.own_thread
    }

    /// Whether a clone has begun whose result is still to come.
    pub(super) fn is_cloning(&self) -> bool {
        self.joiner.clones_begun > 0
    }

    pub(super) fn reject(&self, fault: Fault, sink: &mut Sink) -> Result<(), Error> {
        self.lines.reject(fault, sink)
    }

    pub(super) fn next(&mut self, sink: &mut Sink) -> Result<Option<Entry>, Error> {
        while self.lines.advance(sink)? {
            match self.joiner.line(self.lines.line()) {
                Ok(None) => {}
                Ok(entry) => return Ok(entry),
                Err(fault) => self.lines.reject(fault, sink)?,
            }
        }
        let name = &self.name;
        if self.joiner.broken.take().is_some() {
            sink.summary.truncated = true;
            sink.summary.warn(format!("{name} was cut short (truncated) in its last call"));
        }
        if let count @ 1.. = std::mem::take(&mut self.joiner.foreign_lines) {
            sink.summary
                .warn(format!("{name}: {count} lines were taken as the program's own output"));
        }
        if let count @ 1.. = std::mem::take(&mut self.joiner.orphans) {
            sink.summary
                .warn(format!("{name}: {count} calls lack their start or end, and are left out"));
        }
        Ok(None)
    }
}

/// `-ff` names its files `PREFIX.PID`, which a compressor may have added to.
fn thread_in_name(name: &str) -> Option<u32> {
    let name = [".gz", ".zst", ".bz2", ".xz"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .unwrap_or(name);
    number::digits(name.rsplit_once('.')?.1.as_bytes())?.try_into().ok()
}

/// The first process has no pid on standard error, but the C library soon asks for it.
fn thread_in_results(calls: &[Line]) -> Option<u32> {
    calls.iter().take_while(|line| line.thread.is_none()).find_map(|line| {
        let Body::Call { name: b"set_tid_address" | b"gettid", rest } = line.body else {
            return None;
        };
        let Ending::Returned { result, .. } = syntax::ending(rest)? else { return None };
        syntax::leading_number(result)?.0.try_into().ok()
    })
}

fn clock_of(calls: &[Line]) -> Clock {
    match calls.first().and_then(|line| line.stamp) {
        None => Clock::None,
        Some(Stamp::TimeOfDay(_)) => Clock::TimeOfDay,
        Some(Stamp::Seconds { value, padded }) if padded && value < Nanos::SECOND * 10 => {
            Clock::Relative
        }
        Some(Stamp::Seconds { .. }) => {
            // Without its padding, a log of -r shows by times that keep falling back.
            let seconds = calls.iter().filter_map(|line| match line.stamp {
                Some(Stamp::Seconds { value, .. }) => Some(value),
                _ => None,
            });
            let seconds: Vec<Nanos> = seconds.collect();
            let falls = seconds.windows(2).filter(|pair| pair[1] < pair[0]).count();
            let relative = seconds[0] == Nanos::ZERO && 4 * falls >= seconds.len();
            if relative { Clock::Relative } else { Clock::Epoch }
        }
    }
}

/// Puts together calls that other threads, strace's messages or the program's output broke up.
#[derive(Default)]
struct Joiner {
    clock: Clock,
    now: Nanos,
    /// Written with `-f -o`: every line has a thread, and nothing else is mixed in.
    to_file: bool,
    /// One thread's file of `-ff`.
    single: bool,
    first_thread: u32,
    first_is_named: bool,
    /// The pid that the first thread turned out to have, once it was too late to use it.
    alias: Option<u32>,
    first_has_ended: bool,
    /// On standard error, the threads other than the first.
    others: FxHashSet<u32>,
    unfinished: FxHashMap<u32, Entry>,
    clones_begun: usize,
    /// A call whose line stopped short; the next lines continue it.
    broken: Option<Entry>,
    in_summary: bool,
    foreign_lines: u64,
    orphans: u64,
}

impl Joiner {
    fn line(&mut self, text: &[u8]) -> Result<Option<Entry>, Fault> {
        self.in_summary |= text.starts_with(b"% time ") || text.starts_with(b"System call usage");
        if text.is_empty() || self.in_summary {
            return Ok(None);
        }
        let mut line = syntax::parse(text);
        if let Some(mut entry) = self.broken.take() {
            if !line.bracketed {
                entry.args.extend_from_slice(text);
                return self.complete(entry);
            }
            self.orphans += 1;
        }
        // Output without a final newline runs into the next call.
        if line.body == Body::Other
            && let Some(at) = memmem::rfind(text, b"[pid ")
        {
            line = syntax::parse(&text[at..]);
        }
        match line.body {
            Body::Message => return Ok(None),
            Body::Other if self.to_file || self.single || line.bracketed => {
                let what = "a system call, a signal or an exit";
                return Err(Fault::expected(what, text).in_column(1).incomplete(true));
            }
            Body::Other => {
                self.foreign_lines += 1;
                return Ok(None);
            }
            _ => {}
        }
        self.advance_clock(line.stamp);
        let thread = self.thread_of(&line);
        let entry = |name: &[u8], args: &[u8]| {
            let (name, args, result) = (name.to_vec(), args.to_vec(), Vec::new());
            Entry { thread, time: self.now, duration: None, name, args, result }
        };
        match line.body {
            Body::Call { name, rest } => self.complete(entry(name, rest)),
            Body::Resumed { name, rest } => {
                let Some(mut entry) =
                    self.take_unfinished(thread).filter(|entry| entry.name == name)
                else {
                    self.orphans += u64::from(super::calls::moves_data(name));
                    return Ok(None);
                };
                entry.duration = (self.clock != Clock::None).then(|| self.now - entry.time);
                entry.args.extend_from_slice(rest);
                self.complete(entry)
            }
            Body::Ended => {
                let ended = entry(b"", b"");
                self.take_unfinished(thread);
                self.first_has_ended |= thread == self.first_thread;
                self.others.remove(&thread);
                Ok(Some(ended))
            }
            Body::Superseded { by } => {
                let ended = Entry { thread: by, ..entry(b"", b"") };
                self.take_unfinished(thread);
                self.others.remove(&by);
                if let Some(exec) = self.take_unfinished(by) {
                    self.keep_unfinished(Entry { thread, ..exec });
                }
                Ok(Some(ended))
            }
            _ => Ok(None),
        }
    }

    fn advance_clock(&mut self, stamp: Option<Stamp>) {
        self.now = match (stamp, self.clock) {
            (None, _) | (_, Clock::None) => self.now,
            (Some(Stamp::Seconds { value, .. }), Clock::Relative) => self.now + value,
            (Some(Stamp::Seconds { value, .. }), _) => value,
            (Some(Stamp::TimeOfDay(time)), _) => {
                let today = DAY * (self.now.0 / DAY.0) + time;
                if today + Nanos(DAY.0 / 2) < self.now { today + DAY } else { today }
            }
        };
    }

    /// On standard error a line has no pid while only one thread runs, whichever that is.
    fn thread_of(&mut self, line: &Line) -> u32 {
        let Some(thread) = line.thread else {
            let survivor = self.others.iter().min().filter(|_| self.first_has_ended);
            return survivor.copied().unwrap_or(self.first_thread);
        };
        if self.to_file {
            return thread;
        }
        if !self.first_is_named && !self.others.contains(&thread) {
            let first_is_busy = self.unfinished.contains_key(&self.first_thread);
            let resumes = matches!(line.body, Body::Resumed { .. });
            // A stranger is a new child only while someone is cloning.
            if (first_is_busy && resumes) || (!first_is_busy && self.clones_begun == 0) {
                (self.alias, self.first_is_named) = (Some(thread), true);
            }
        }
        if self.alias == Some(thread) || thread == self.first_thread {
            return self.first_thread;
        }
        self.others.insert(thread);
        thread
    }

    fn keep_unfinished(&mut self, entry: Entry) {
        self.take_unfinished(entry.thread);
        self.clones_begun += usize::from(is_clone(&entry.name));
        self.unfinished.insert(entry.thread, entry);
    }

    fn take_unfinished(&mut self, thread: u32) -> Option<Entry> {
        let entry = self.unfinished.remove(&thread)?;
        self.clones_begun -= usize::from(is_clone(&entry.name));
        Some(entry)
    }

    /// Looks at how the text gathered in `entry.args` ends.
    fn complete(&mut self, mut entry: Entry) -> Result<Option<Entry>, Fault> {
        // The program's output may be long, and only the call's two ends matter.
        let tail_start = entry.args.len().saturating_sub(2 * limits::NAME_BYTES);
        let tail = &entry.args[tail_start..];
        let interrupted = syntax::before_attach_message(tail).map(<[u8]>::len);
        match syntax::ending(tail).filter(|_| interrupted.is_none()) {
            Some(Ending::Returned { args, result, duration }) => {
                let length = tail_start + args.len();
                (entry.result, entry.duration) = (result.to_vec(), duration.or(entry.duration));
                entry.args.truncate(length);
                if !self.to_file && !self.single {
                    self.others.extend(entry.child());
                }
                return Ok(Some(entry));
            }
            Some(Ending::Unfinished { args }) => {
                entry.args.truncate(tail_start + args.len());
                self.keep_unfinished(entry);
            }
            None if interrupted.is_none() && (self.to_file || self.single) => {
                return Err(Fault::expected("a call that ends in a result", tail).incomplete(true));
            }
            None => {
                entry
                    .args
                    .truncate(interrupted.map_or(limits::NAME_BYTES, |kept| tail_start + kept));
                self.broken = Some(entry);
            }
        }
        Ok(None)
    }
}
