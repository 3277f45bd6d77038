//! Reassembles system calls whose lines were interrupted by other threads, by strace's own messages
//! or by the traced program's output.

use super::args::Args;
use super::entry::{Entry, copies_data, is_clone, moves_data};
use super::syntax::{self, Body, Clock, Ending, Line, Stamp};
use crate::error::Fault;
use crate::{Nanos, limits};
use memchr::memmem;
use rustc_hash::{FxHashMap, FxHashSet};

pub const DAY: Nanos = Nanos(86_400 * Nanos::SECOND.0);

#[derive(Default)]
pub struct Joiner {
    pub clock: Clock,
    /// The log was written with `-f -o`, so every line has a thread id and no other output is mixed
    /// in.
    pub to_file: bool,
    /// The log is one thread's file from `-ff`.
    pub single: bool,
    pub first_thread: u32,
    /// The first thread's id is known, so no other id can turn out to be that thread's.
    pub first_is_named: bool,
    /// The number of clone calls that have started but not yet returned.
    pub clones_begun: usize,
    /// A call whose line ended prematurely. The following lines continue it.
    pub broken: Option<Entry>,
    /// The number of lines that were treated as the traced program's output.
    pub foreign_lines: u64,
    /// The number of reads, writes and copies whose start or end is missing from the log.
    pub orphans: u64,
    now: Nanos,
    has_calls: bool,
    /// The first thread's real id, if it appeared only after entries had been emitted under a
    /// placeholder.
    alias: Option<u32>,
    first_has_ended: bool,
    /// For a log on standard error, the live threads other than the first.
    others: FxHashSet<u32>,
    /// The number of threads of the first process that strace attached to and that have not
    /// appeared in the log yet.
    silent_siblings: u64,
    unfinished: FxHashMap<u32, Entry>,
    /// The thread whose call was left unfinished by the previous line.
    just_unfinished: Option<u32>,
    in_summary: bool,
}

/// For a write to standard output or standard error, returns the first line of the data, as far as
/// the log shows it.
fn output_of(entry: &Entry) -> Option<Vec<u8>> {
    let args = entry.name.starts_with(b"write").then(|| Args::split(&entry.args))?;
    args.descriptor(0).ok().filter(|descriptor| matches!(descriptor.number, 1 | 2))?;
    let text = args.path(1).ok().flatten().unwrap_or_default();
    Some(text.split(|&byte| byte == b'\n').next()?.trim_ascii_end().to_vec())
}

impl Joiner {
    /// Whether the log went to standard error, where other output may be mixed in.
    fn is_mixed(&self) -> bool {
        !self.to_file && !self.single
    }

    /// Processes one line, and returns the entry that it completes, if any.
    pub fn line(&mut self, text: &[u8]) -> Result<Option<Entry>, Fault> {
        let text = &*syntax::uncoloured(text);
        let mut line = syntax::parse(text);
        let is_talk = matches!(line.body, Body::Other | Body::Message);
        self.in_summary = is_talk && (self.in_summary || syntax::starts_summary(text));
        if text.is_empty() || self.in_summary {
            return Ok(None);
        }
        self.note_attachment(text);
        if let Some(mut entry) = self.broken.take() {
            // What looked like the start of a call may actually have been the program's output.
            let is_whole =
                matches!(line.body, Body::Call { rest, .. } if syntax::ending(rest).is_some());
            if !line.bracketed && (!is_whole || output_of(&entry).is_some()) {
                entry.args.extend_from_slice(text);
                return self.complete(entry, false);
            }
            self.lose(&entry.name);
            self.foreign_lines += u64::from(!line.bracketed);
        }
        // With `-z` or `--status`, the end of a call may follow its start without a "resumed"
        // marker.
        let continues =
            line.thread.is_none() && line.body == Body::Other && syntax::ending(text).is_some();
        if let Some(thread) = self.just_unfinished.take().filter(|_| continues) {
            return self.resume(thread, None, text);
        }
        // Program output without a final newline shares its line with the next call.
        if self.is_mixed() && !line.bracketed {
            let start = memmem::rfind(text, b"[pid ").filter(|_| line.body == Body::Other);
            let may_hide_one = match line.body {
                Body::Call { name, .. } => !moves_data(name),
                _ => line.body == Body::Other,
            };
            match (start, may_hide_one.then(|| syntax::after_output(text)).flatten()) {
                (Some(start), _) => line = syntax::parse(&text[start..]),
                (None, Some(body))
                    if line.body == Body::Other || has_same_arguments(&line.body, &body) =>
                {
                    line.body = body
                }
                _ => {}
            }
        }
        match line.body {
            Body::Message => return Ok(None),
            Body::Other if !self.is_mixed() || line.bracketed => {
                let what = "a system call, a signal or an exit";
                return Err(Fault::expected(what, text).in_column(1).incomplete(true));
            }
            Body::Other => {
                self.foreign_lines += 1;
                return Ok(None);
            }
            _ => self.has_calls = true,
        }
        self.advance_clock(line.stamp);
        let known = self.others.len();
        let thread = self.thread_of(&line);
        let is_sibling =
            self.others.len() > known && self.clones_begun == 0 && self.silent_siblings > 0;
        self.silent_siblings -= u64::from(is_sibling);
        let sibling = is_sibling.then_some(self.first_thread);
        let entry = Entry { thread, time: self.now, sibling, ..Entry::default() };
        match line.body {
            Body::Call { name, rest } => {
                self.complete(Entry { name: name.into(), args: rest.into(), ..entry }, true)
            }
            Body::Resumed { name, rest } => self.resume(thread, Some(name), rest),
            // strace shows pids only while there are several threads. So another thread exists, and
            // this one was wrongly assumed to be the first.
            Body::Ended
                if self.alias.is_some() && self.alias == line.thread && self.others.is_empty() =>
            {
                self.alias = None;
                self.first_is_named = false;
                Ok(None)
            }
            Body::Ended => {
                self.take_unfinished(thread);
                self.first_has_ended |= thread == self.first_thread;
                self.others.remove(&thread);
                Ok(Some(entry))
            }
            Body::Superseded { by } => {
                self.take_unfinished(thread);
                self.others.remove(&by);
                if let Some(exec) = self.take_unfinished(by) {
                    self.keep_unfinished(Entry { thread, ..exec });
                }
                Ok(Some(Entry { thread: by, ..entry }))
            }
            _ => Ok(None),
        }
    }

    fn lose(&mut self, name: &[u8]) {
        self.orphans += u64::from(moves_data(name) || copies_data(name));
    }

    /// Handles a "Process N attached" message. Before the first call, it names the process given to
    /// `-p`. After that, it names a new child.
    fn note_attachment(&mut self, text: &[u8]) {
        let is_message = self.is_mixed() && syntax::before_attach_message(text).is_some();
        match is_message.then(|| syntax::attached(text)).flatten() {
            Some((thread, siblings))
                if text.starts_with(b"strace: ")
                    && !self.has_calls
                    && self.silent_siblings == 0
                    && self.first_thread == 0 =>
            {
                self.first_thread = thread;
                self.first_is_named = true;
                self.silent_siblings = siblings;
            }
            Some((thread, _)) if thread != self.first_thread => _ = self.others.insert(thread),
            _ => {}
        }
    }

    /// Joins the end of a call to its unfinished start. A `close` was already emitted at its start,
    /// so it is not returned again.
    fn resume(
        &mut self,
        thread: u32,
        name: Option<&[u8]>,
        rest: &[u8],
    ) -> Result<Option<Entry>, Fault> {
        let begun =
            self.take_unfinished(thread).filter(|entry| name.is_none_or(|name| entry.name == name));
        let Some(mut entry) = begun else {
            self.lose(name.unwrap_or_default());
            return Ok(None);
        };
        entry.duration = (self.clock != Clock::None).then(|| self.now - entry.time);
        entry.args.extend_from_slice(rest);
        let ended = self.complete(entry, false)?;
        Ok(ended.filter(|entry| !entry.is_call("close")))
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

    /// Determines which thread a line belongs to. On standard error, lines have no pid while only
    /// one thread is running, and that need not be the first thread.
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
            // An unknown id can be a new child only while a clone is in progress.
            if (first_is_busy && resumes) || (!first_is_busy && self.clones_begun == 0) {
                self.alias = Some(thread);
                self.first_is_named = true;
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

    /// Removes the program's output from a call's arguments if the log shows what that output was,
    /// and otherwise marks the entry as possibly corrupted. The output appears after the last input
    /// argument, because that is where strace pauses to let the call run.
    fn clear_of_output(&self, entry: &mut Entry, is_broken: bool) {
        let outputs: Vec<Vec<u8>> = self.unfinished.values().filter_map(output_of).collect();
        let start =
            |output: &Vec<u8>| memmem::rfind(&entry.args, output).filter(|_| !output.is_empty());
        match outputs.iter().filter_map(start).min().filter(|_| is_broken) {
            Some(start) => entry.args.truncate(start),
            None => {
                entry.is_tainted |=
                    is_broken || outputs.iter().any(|output| entry.args.ends_with(output))
            }
        }
    }

    /// Decides from the end of `entry.args` whether the call has returned, is unfinished or was
    /// interrupted. `is_new` is true if all of that text came from the current line.
    fn complete(&mut self, mut entry: Entry, is_new: bool) -> Result<Option<Entry>, Fault> {
        // The program's output may be long, and only the start and the end of the call matter.
        let tail_start = entry.args.len().saturating_sub(2 * limits::NAME_BYTES);
        let tail = &entry.args[tail_start..];
        let interrupted = syntax::before_attach_message(tail).map(<[u8]>::len);
        let ends_in_offset = is_new && self.is_mixed() && entry.name.starts_with(b"pwrite");
        match syntax::ending(tail).filter(|_| interrupted.is_none()) {
            Some(Ending::Returned { args, result, duration }) => {
                let length = tail_start + args.len();
                entry.result = result.to_vec();
                entry.duration = duration.or(entry.duration);
                entry.args.truncate(length);
                if ends_in_offset {
                    self.clear_of_output(&mut entry, false);
                }
                if self.is_mixed() {
                    self.others.extend(entry.child());
                }
                Ok(Some(entry))
            }
            Some(Ending::Unfinished { args }) => {
                entry.args.truncate(tail_start + args.strip_suffix(b" ").unwrap_or(args).len());
                if ends_in_offset {
                    self.clear_of_output(&mut entry, false);
                }
                // A close releases its descriptor when it starts, and a read or write looks up its
                // file when it starts, so emit those now.
                let early = match &entry.name[..] {
                    b"close" => Some(Entry { result: b"0".into(), ..entry.clone() }),
                    name if moves_data(name) || copies_data(name) => {
                        Some(Entry { has_only_begun: true, ..entry.clone() })
                    }
                    _ => None,
                };
                self.just_unfinished = Some(entry.thread);
                self.keep_unfinished(entry);
                Ok(early)
            }
            None if interrupted.is_none() && !self.is_mixed() => {
                Err(Fault::expected("a call that ends in a result", tail).incomplete(true))
            }
            None => {
                entry
                    .args
                    .truncate(interrupted.map_or(limits::NAME_BYTES, |kept| tail_start + kept));
                if interrupted.is_none() {
                    if is_new && output_of(&entry).is_none() {
                        self.clear_of_output(&mut entry, true);
                    }
                    entry.args.push(b'\n');
                }
                self.broken = Some(entry);
                Ok(None)
            }
        }
    }
}

fn has_same_arguments(one: &Body, other: &Body) -> bool {
    matches!((one, other), (Body::Call { rest, .. }, Body::Call { rest: own, .. }) if rest.len() == own.len())
}
