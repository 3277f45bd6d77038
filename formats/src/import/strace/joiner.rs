//! Reassembles system calls whose lines were interrupted by other threads, by strace's own messages
//! or by the traced program's output.

use super::args::Args;
use super::entry::{LogEntry, is_clone, is_copy, is_read_or_write};
use super::syntax::{self, CallEnding, Clock, LineBody, LogLine, Timestamp};
use crate::error::ParseError;
use crate::{Nanos, limits};
use memchr::memmem;
use rustc_hash::{FxHashMap, FxHashSet};

pub const DAY: Nanos = Nanos(86_400 * Nanos::SECOND.0);

#[derive(Default)]
pub struct CallJoiner {
    pub clock: Clock,
    /// The log was written with `-f -o`, so every line has a thread id and no other output is mixed
    /// in.
    pub is_written_to_file: bool,
    /// The log is one thread's file from `-ff`.
    pub is_per_thread_file: bool,
    pub first_thread: u32,
    /// The first thread's id is known, so no other id can turn out to be that thread's.
    pub first_id_is_known: bool,
    /// The number of clone calls that have started but not yet returned.
    pub clones_in_progress: usize,
    /// A call whose line ended prematurely. The following lines continue it.
    pub interrupted_call: Option<LogEntry>,
    /// The number of lines that were treated as the traced program's output.
    pub output_lines: u64,
    /// The number of reads, writes and copies whose start or end is missing from the log.
    pub partial_transfers: u64,
    now: Nanos,
    has_calls: bool,
    /// The first thread's real id, if it appeared only after entries had been emitted under a
    /// placeholder.
    first_thread_alias: Option<u32>,
    first_has_ended: bool,
    /// For a log on standard error, the live threads other than the first.
    others: FxHashSet<u32>,
    /// The number of threads of the first process that strace attached to and that have not
    /// appeared in the log yet.
    unseen_siblings: u64,
    unfinished: FxHashMap<u32, LogEntry>,
    /// The thread whose call was left unfinished by the previous line.
    just_unfinished: Option<u32>,
    in_summary: bool,
}

/// For a write to standard output or standard error, returns the first line of the data, as far as
/// the log shows it.
fn output_of(entry: &LogEntry) -> Option<Vec<u8>> {
    let args = entry.name.starts_with(b"write").then(|| Args::split(&entry.args))?;
    args.descriptor(0).ok().filter(|descriptor| matches!(descriptor.number, 1 | 2))?;
    let text = args.path(1).ok().flatten().unwrap_or_default();
    Some(text.split(|&byte| byte == b'\n').next()?.trim_ascii_end().to_vec())
}

impl CallJoiner {
    /// Whether the log went to standard error, where other output may be mixed in.
    fn is_mixed(&self) -> bool {
        !self.is_written_to_file && !self.is_per_thread_file
    }

    /// Processes one line, and returns the entry that it completes, if any.
    pub fn line(&mut self, text: &[u8]) -> Result<Option<LogEntry>, ParseError> {
        let text = &*syntax::strip_colours(text);
        let mut line = syntax::parse(text);
        let is_plain_text = matches!(line.body, LineBody::Other | LineBody::Message);
        self.in_summary = is_plain_text && (self.in_summary || syntax::starts_summary(text));
        if text.is_empty() || self.in_summary {
            return Ok(None);
        }
        self.note_attachment(text);

        if let Some(mut entry) = self.interrupted_call.take() {
            // What looked like the start of a call may actually have been the program's output.
            let is_whole =
                matches!(line.body, LineBody::Call { rest, .. } if syntax::ending(rest).is_some());
            if !line.bracketed && (!is_whole || output_of(&entry).is_some()) {
                entry.args.extend_from_slice(text);
                return self.complete(entry, false);
            }
            self.count_partial_transfer(&entry.name);
            self.output_lines += u64::from(!line.bracketed);
        }

        // With `-z` or `--status`, the end of a call may follow its start without a "resumed"
        // marker.
        let continues =
            line.thread.is_none() && line.body == LineBody::Other && syntax::ending(text).is_some();
        if let Some(thread) = self.just_unfinished.take().filter(|_| continues) {
            return self.resume(thread, None, text);
        }

        if self.is_mixed() && !line.bracketed {
            line = skip_leading_output(text, line);
        }
        match line.body {
            LineBody::Message => return Ok(None),
            LineBody::Other if !self.is_mixed() || line.bracketed => {
                let what = "a system call, a signal or an exit";
                return Err(ParseError::expected(what, text).in_column(1).incomplete(true));
            }
            LineBody::Other => {
                self.output_lines += 1;
                return Ok(None);
            }
            _ => self.has_calls = true,
        }
        self.thread_line(&line)
    }

    /// Processes a line that reports a call, a signal or an exit of one thread.
    fn thread_line(&mut self, line: &LogLine) -> Result<Option<LogEntry>, ParseError> {
        self.advance_clock(line.timestamp);
        let known = self.others.len();
        let thread = self.thread_of(line);
        let is_sibling =
            self.others.len() > known && self.clones_in_progress == 0 && self.unseen_siblings > 0;
        self.unseen_siblings -= u64::from(is_sibling);

        let sibling = is_sibling.then_some(self.first_thread);
        let entry = LogEntry { thread, time: self.now, sibling, ..LogEntry::default() };
        match line.body {
            LineBody::Call { name, rest } => {
                self.complete(LogEntry { name: name.into(), args: rest.into(), ..entry }, true)
            }
            LineBody::Resumed { name, rest } => self.resume(thread, Some(name), rest),
            // strace shows pids only while there are several threads. So another thread exists, and
            // this one was wrongly assumed to be the first.
            LineBody::Ended
                if self.first_thread_alias.is_some()
                    && self.first_thread_alias == line.thread
                    && self.others.is_empty() =>
            {
                self.first_thread_alias = None;
                self.first_id_is_known = false;
                Ok(None)
            }
            LineBody::Ended => {
                self.take_unfinished(thread);
                self.first_has_ended |= thread == self.first_thread;
                self.others.remove(&thread);
                Ok(Some(entry))
            }
            LineBody::Superseded { by } => {
                self.take_unfinished(thread);
                self.others.remove(&by);
                if let Some(exec) = self.take_unfinished(by) {
                    self.keep_unfinished(LogEntry { thread, ..exec });
                }
                Ok(Some(LogEntry { thread: by, ..entry }))
            }
            _ => Ok(None),
        }
    }

    fn count_partial_transfer(&mut self, name: &[u8]) {
        self.partial_transfers += u64::from(is_read_or_write(name) || is_copy(name));
    }

    /// Handles a "Process N attached" message. Before the first call, it names the process given to
    /// `-p`. After that, it names a new child.
    fn note_attachment(&mut self, text: &[u8]) {
        let is_message = self.is_mixed() && syntax::before_attach_message(text).is_some();
        match is_message.then(|| syntax::attached(text)).flatten() {
            Some((thread, siblings))
                if text.starts_with(b"strace: ")
                    && !self.has_calls
                    && self.unseen_siblings == 0
                    && self.first_thread == 0 =>
            {
                self.first_thread = thread;
                self.first_id_is_known = true;
                self.unseen_siblings = siblings;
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
    ) -> Result<Option<LogEntry>, ParseError> {
        let begun =
            self.take_unfinished(thread).filter(|entry| name.is_none_or(|name| entry.name == name));
        let Some(mut entry) = begun else {
            self.count_partial_transfer(name.unwrap_or_default());
            return Ok(None);
        };
        entry.duration = (self.clock != Clock::None).then(|| self.now - entry.time);
        entry.args.extend_from_slice(rest);
        let ended = self.complete(entry, false)?;
        Ok(ended.filter(|entry| !entry.is_call("close")))
    }

    fn advance_clock(&mut self, timestamp: Option<Timestamp>) {
        self.now = match (timestamp, self.clock) {
            (None, _) | (_, Clock::None) => self.now,
            (Some(Timestamp::Seconds { value, .. }), Clock::Relative) => self.now + value,
            (Some(Timestamp::Seconds { value, .. }), _) => value,
            (Some(Timestamp::TimeOfDay(time)), _) => {
                let today = DAY * (self.now.0 / DAY.0) + time;
                if today + Nanos(DAY.0 / 2) < self.now { today + DAY } else { today }
            }
        };
    }

    /// Determines which thread a line belongs to. On standard error, lines have no pid while only
    /// one thread is running, and that need not be the first thread.
    fn thread_of(&mut self, line: &LogLine) -> u32 {
        let Some(thread) = line.thread else {
            let survivor = self.others.iter().min().filter(|_| self.first_has_ended);
            return survivor.copied().unwrap_or(self.first_thread);
        };
        if self.is_written_to_file {
            return thread;
        }

        if !self.first_id_is_known && !self.others.contains(&thread) {
            let first_is_busy = self.unfinished.contains_key(&self.first_thread);
            let resumes = matches!(line.body, LineBody::Resumed { .. });
            // An unknown id can be a new child only while a clone is in progress.
            if (first_is_busy && resumes) || (!first_is_busy && self.clones_in_progress == 0) {
                self.first_thread_alias = Some(thread);
                self.first_id_is_known = true;
            }
        }
        if self.first_thread_alias == Some(thread) || thread == self.first_thread {
            return self.first_thread;
        }
        self.others.insert(thread);
        thread
    }

    fn keep_unfinished(&mut self, entry: LogEntry) {
        self.take_unfinished(entry.thread);
        self.clones_in_progress += usize::from(is_clone(&entry.name));
        self.unfinished.insert(entry.thread, entry);
    }

    fn take_unfinished(&mut self, thread: u32) -> Option<LogEntry> {
        let entry = self.unfinished.remove(&thread)?;
        self.clones_in_progress -= usize::from(is_clone(&entry.name));
        Some(entry)
    }

    /// Removes the program's output from a call's arguments if the log shows what that output was,
    /// and otherwise marks the entry as possibly corrupted. The output appears after the last input
    /// argument, because that is where strace pauses to let the call run.
    fn remove_program_output(&self, entry: &mut LogEntry, is_interrupted: bool) {
        let outputs: Vec<Vec<u8>> = self.unfinished.values().filter_map(output_of).collect();
        let start =
            |output: &Vec<u8>| memmem::rfind(&entry.args, output).filter(|_| !output.is_empty());
        match outputs.iter().filter_map(start).min().filter(|_| is_interrupted) {
            Some(start) => entry.args.truncate(start),
            None => {
                entry.may_contain_output |=
                    is_interrupted || outputs.iter().any(|output| entry.args.ends_with(output))
            }
        }
    }

    /// Decides from the end of `entry.args` whether the call has returned, is unfinished or was
    /// interrupted. `is_new` is true if all of that text came from the current line.
    fn complete(
        &mut self,
        mut entry: LogEntry,
        is_new: bool,
    ) -> Result<Option<LogEntry>, ParseError> {
        // The program's output may be long, and only the start and the end of the call matter.
        let tail_start = entry.args.len().saturating_sub(2 * limits::NAME_BYTES);
        let tail = &entry.args[tail_start..];
        let interrupted = syntax::before_attach_message(tail).map(<[u8]>::len);
        let ends_in_offset = is_new && self.is_mixed() && entry.name.starts_with(b"pwrite");

        match syntax::ending(tail).filter(|_| interrupted.is_none()) {
            Some(CallEnding::Returned { args, result, duration }) => {
                let length = tail_start + args.len();
                entry.result = result.to_vec();
                entry.duration = duration.or(entry.duration);
                entry.args.truncate(length);
                if ends_in_offset {
                    self.remove_program_output(&mut entry, false);
                }
                if self.is_mixed() {
                    self.others.extend(entry.child());
                }
                Ok(Some(entry))
            }
            Some(CallEnding::Unfinished { args }) => {
                entry.args.truncate(tail_start + args.strip_suffix(b" ").unwrap_or(args).len());
                if ends_in_offset {
                    self.remove_program_output(&mut entry, false);
                }
                // A close releases its descriptor when it starts, and a read or write looks up its
                // file when it starts, so emit those now.
                let early = match &entry.name[..] {
                    b"close" => Some(LogEntry { result: b"0".into(), ..entry.clone() }),
                    name if is_read_or_write(name) || is_copy(name) => {
                        Some(LogEntry { is_start_only: true, ..entry.clone() })
                    }
                    _ => None,
                };
                self.just_unfinished = Some(entry.thread);
                self.keep_unfinished(entry);
                Ok(early)
            }
            None if interrupted.is_none() && !self.is_mixed() => {
                Err(ParseError::expected("a call that ends in a result", tail).incomplete(true))
            }
            None => {
                entry
                    .args
                    .truncate(interrupted.map_or(limits::NAME_BYTES, |kept| tail_start + kept));
                if interrupted.is_none() {
                    if is_new && output_of(&entry).is_none() {
                        self.remove_program_output(&mut entry, true);
                    }
                    entry.args.push(b'\n');
                }
                self.interrupted_call = Some(entry);
                Ok(None)
            }
        }
    }
}

/// Program output without a final newline shares its line with the next call. Returns that call if
/// `text` contains one, and otherwise `line` unchanged.
fn skip_leading_output<'a>(text: &'a [u8], line: LogLine<'a>) -> LogLine<'a> {
    let is_unrecognised = line.body == LineBody::Other;
    if let Some(start) = memmem::rfind(text, b"[pid ").filter(|_| is_unrecognised) {
        return syntax::parse(&text[start..]);
    }

    let may_contain_call = match line.body {
        LineBody::Call { name, .. } => !is_read_or_write(name),
        _ => is_unrecognised,
    };
    match may_contain_call.then(|| syntax::after_output(text)).flatten() {
        Some(body) if is_unrecognised || has_same_arguments(&line.body, &body) => {
            LogLine { body, ..line }
        }
        _ => line,
    }
}

fn has_same_arguments(one: &LineBody, other: &LineBody) -> bool {
    matches!((one, other), (LineBody::Call { rest, .. }, LineBody::Call { rest: own, .. }) if rest.len() == own.len())
}
