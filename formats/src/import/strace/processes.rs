//! Tracks threads and processes through clone, exec, exit and wait.

use super::args::{self, Args};
use super::calls::{self, Call};
use super::constants::{contains_word, has};
use super::entry::LogEntry;
use super::gaps::LogGaps;
use super::model::{FileSystem, IpcState, Thread, may_be_file, shared};
use super::syntax::outer_pid;
use crate::error::ParseError;
use crate::sink::Sink;
use crate::{Event, Kind, Nanos};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, VecDeque};

/// The maximum number of deferred calls. It is far more than a child makes before its parent's
/// clone returns.
const MAX_DEFERRED: usize = 100_000;
/// When pids wrap around, the kernel restarts from this value. Only a new pid namespace starts from
/// 1.
const LOWEST_REUSED_PID: u32 = 300;

#[derive(Default)]
pub struct ProcessTable {
    threads: FxHashMap<u32, Thread>,
    /// Threads that have called `exit`, so that their `+++ exited` line is redundant.
    exiting: FxHashSet<u32>,
    /// The calls of threads that appeared in the log before the clone that created them returned.
    deferred: BTreeMap<u32, Vec<LogEntry>>,
    deferred_calls: usize,
    /// Live threads whose clone has not been seen. With `-z` it may still appear, because the start
    /// of a call is not logged.
    without_clone: FxHashSet<u32>,
    /// Children that have not made a call yet, and whose pids are so low that they must belong to
    /// another pid namespace.
    namespaced_children: VecDeque<u32>,
    files: FileSystem,
    gaps: LogGaps,
    ipc: IpcState,
}

impl ProcessTable {
    pub fn new(logs_close_calls: bool) -> Self {
        let mut processes = Self::default();
        processes.files.logs_close_calls = logs_close_calls;
        processes
    }

    /// Applies an entry, or defers it if its thread is unknown while a clone is in progress.
    pub fn take(
        &mut self,
        entry: LogEntry,
        cloning: bool,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let is_unknown =
            !self.threads.contains_key(&entry.thread) && !self.exiting.contains(&entry.thread);
        if is_unknown && (cloning || self.deferred.contains_key(&entry.thread)) {
            self.deferred.entry(entry.thread).or_default().push(entry);
            self.deferred_calls += 1;
        } else {
            self.apply_with_children(vec![entry], sink)?;
        }
        if !cloning || self.deferred_calls > MAX_DEFERRED {
            self.apply_deferred(sink)?;
        }
        Ok(())
    }

    pub fn finish(&mut self, untimed: bool, sink: &mut Sink) -> Result<(), ParseError> {
        self.apply_deferred(sink)?;
        self.gaps.missing_results += self.threads.values().map(unfinished_transfers).sum::<u64>();
        self.gaps.report(sink);
        if !untimed {
            let warning = "strace slows the program that it traces, so these times are inflated";
            sink.summary.warn(warning.to_owned());
        }
        Ok(())
    }

    fn apply_deferred(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        while let Some((_, entries)) = self.deferred.pop_first() {
            self.apply_with_children(entries, sink)?;
        }
        self.deferred_calls = 0;
        Ok(())
    }

    /// Applies `entries` in order, and after each clone the deferred calls of its child.
    fn apply_with_children(
        &mut self,
        mut entries: Vec<LogEntry>,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        entries.reverse();
        while let Some(entry) = entries.pop() {
            self.apply(&entry, sink)?;
            let deferred = entry.child().and_then(|child| self.deferred.remove(&child));
            entries.extend(deferred.into_iter().flatten().rev());
        }
        Ok(())
    }

    /// Creates the state of a thread that appears in the log although no clone returned its id.
    fn thread_without_clone(&mut self, entry: &LogEntry) -> Thread {
        let new = |tid| Thread { pid: tid, tid, ..Thread::default() };
        if let Some(first) = entry.sibling {
            return Thread {
                tid: entry.thread,
                in_flight_fds: Vec::new(),
                ..self.threads.entry(first).or_insert_with(|| new(first)).clone()
            };
        }

        let inner = std::iter::from_fn(|| self.namespaced_children.pop_front())
            .find_map(|child| self.threads.remove(&child));
        inner.unwrap_or_else(|| {
            self.without_clone.insert(entry.thread);
            new(entry.thread)
        })
    }

    fn apply(&mut self, entry: &LogEntry, sink: &mut Sink) -> Result<(), ParseError> {
        let key = entry.thread;
        // With `-qq` there is no exit line, and the pid may be reused later.
        if entry.name.is_empty() {
            self.without_clone.remove(&key);
        }
        if self.exiting.remove(&key) && entry.name.is_empty() {
            return Ok(());
        }
        self.namespaced_children.retain(|child| *child != key);

        let mut thread =
            self.threads.remove(&key).unwrap_or_else(|| self.thread_without_clone(entry));
        let result = self.apply_to_thread(&mut thread, entry, sink);
        match &entry.name[..] {
            b"" => self.gaps.missing_results += unfinished_transfers(&thread),
            b"exit" | b"_exit" | b"exit_group" => _ = self.exiting.insert(key),
            _ => _ = self.threads.insert(key, thread),
        }
        result
    }

    fn apply_to_thread(
        &mut self,
        thread: &mut Thread,
        entry: &LogEntry,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let task = thread.task();
        if let Some(child) = entry.child() {
            let fork = self.create_child(thread, child, entry);
            return sink.push(Event::new(entry.time, task, fork));
        }

        match (entry.name.as_slice(), entry.value()) {
            (b"" | b"exit" | b"_exit" | b"exit_group", _) => {
                sink.push(Event::new(entry.time, task, Kind::Exit))
            }
            (b"execve" | b"execveat", Some(_)) => exec(thread, entry, sink),
            (b"wait4" | b"waitpid" | b"waitid", Some(_)) => {
                let Some(pid) = reaped(entry) else { return Ok(()) };
                let returned = entry.time + entry.duration.unwrap_or(Nanos::ZERO);
                sink.push(Event::new(returned, task, Kind::Wait { pid }).lasting(entry.duration))
            }
            _ => self.apply_other_call(thread, entry, sink),
        }
    }

    /// Adds the thread that a clone created, and returns its fork event.
    fn create_child(&mut self, parent: &Thread, child: u32, entry: &LogEntry) -> Kind {
        let flags = clone_flags(entry);
        self.gaps.clones_without_flags += u64::from(flags.is_none());
        let thread = clone(parent, child, flags.unwrap_or(b"CLONE_FS|CLONE_FILES|CLONE_THREAD"));
        let fork = Kind::Fork { pid: thread.pid, tid: child };

        // The child keeps any descriptors that it opened before its clone was logged.
        self.exiting.remove(&child);
        if let Some(early) = self.threads.get(&child).filter(|_| self.without_clone.remove(&child))
        {
            let opened = early.descriptors.borrow().clone();
            thread.descriptors.borrow_mut().adopt(opened);
        }
        self.threads.insert(child, thread);

        if child < entry.thread
            && child < LOWEST_REUSED_PID
            && self.namespaced_children.len() < LOWEST_REUSED_PID as usize
        {
            self.namespaced_children.push_back(child);
        }
        fork
    }

    /// Applies a call that does not create, replace, end or reap a process.
    fn apply_other_call(
        &mut self,
        thread: &mut Thread,
        entry: &LogEntry,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        if entry.is_start_only {
            self.gaps.missing_results += unfinished_transfers(thread);
            thread.in_flight_fds.clear();
        }

        let value = entry.value();
        let mut call = Call {
            entry,
            value: value.unwrap_or(0),
            task: thread.task(),
            thread,
            files: &mut self.files,
            ipc: &mut self.ipc,
            gaps: &mut self.gaps,
            sink,
        };
        match value {
            Some(_) => calls::apply(&mut call)?,
            None if entry.is_start_only => {
                calls::start_transfer(&mut call);
                return Ok(());
            }
            None => calls::apply_failed(&mut call),
        }
        thread.in_flight_fds.clear();
        Ok(())
    }
}

/// Gives the thread its new command name, and closes its close-on-exec descriptors.
fn exec(thread: &mut Thread, entry: &LogEntry, sink: &mut Sink) -> Result<(), ParseError> {
    let path_index = usize::from(entry.is_call("execveat"));
    let path = Args::split(&entry.args).path(path_index)?.unwrap_or_default();
    let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
    // The kernel keeps only 15 bytes of the name.
    thread.comm = sink.catalog.add_name(&name[..name.len().min(15)]);

    let mut descriptors = thread.descriptors.borrow().copy_for(thread.tid, thread.tid);
    descriptors.retain(|_, fd| !fd.close_on_exec);
    thread.descriptors = shared(descriptors);
    sink.push(Event::new(entry.time, thread.task(), Kind::Exec))
}

/// Returns 1 if the thread has an unfinished read, write or copy that may be on a file, and
/// otherwise 0.
fn unfinished_transfers(thread: &Thread) -> u64 {
    thread.in_flight_fds.iter().any(|(_, fd)| may_be_file(fd.as_ref())).into()
}

/// Returns text that starts with a clone's flags, or `None` if only their address is shown.
fn clone_flags(entry: &LogEntry) -> Option<&[u8]> {
    match args::field(&entry.args, "flags=") {
        None if entry.is_call("clone3") => None,
        flags => Some(flags.unwrap_or(&entry.args)),
    }
}

fn clone(parent: &Thread, child: u32, flags: &[u8]) -> Thread {
    let mut thread = Thread { tid: child, in_flight_fds: Vec::new(), ..parent.clone() };
    if !has(flags, "CLONE_THREAD") {
        thread.pid = child;
    }
    if !has(flags, "CLONE_FILES") {
        thread.descriptors = shared(parent.descriptors.borrow().copy_for(parent.tid, child));
    }
    if !has(flags, "CLONE_FS") {
        thread.directory = shared(parent.directory.borrow().clone());
    }
    thread
}

/// Returns the child that a wait call reaped. A child that only stopped or continued does not
/// count.
fn reaped(entry: &LogEntry) -> Option<u32> {
    let alive = ["WIFSTOPPED", "WIFCONTINUED", "CLD_STOPPED", "CLD_CONTINUED", "CLD_TRAPPED"];
    if alive.iter().any(|state| contains_word(&entry.args, state)) {
        return None;
    }
    let in_siginfo = || outer_pid(args::field(&entry.args, "si_pid=")?);
    let pid = if entry.is_call("waitid") { in_siginfo()? } else { outer_pid(&entry.result)? };
    pid.try_into().ok().filter(|&pid| pid > 0)
}
