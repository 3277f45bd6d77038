//! Tracks threads and processes through clone, exec, exit and wait.

use super::args::{self, Args};
use super::calls::{Call, may_be_file};
use super::constants::{has, names};
use super::entry::Entry;
use super::files::{Files, Thread, shared};
use super::syntax::outer_pid;
use super::unknowns::Unknowns;
use super::waits::Waits;
use crate::error::Fault;
use crate::sink::Sink;
use crate::{Event, Kind, Nanos, Task};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, VecDeque};

/// The maximum number of deferred calls. It is far more than a child makes before its parent's
/// clone returns.
const MOST_HELD: usize = 100_000;
/// When pids wrap around, the kernel restarts from this value. Only a new pid namespace starts from
/// 1.
const LOWEST_REUSED_PID: u32 = 300;

#[derive(Default)]
pub struct Processes {
    threads: FxHashMap<u32, Thread>,
    /// Threads that have called `exit`, so that their `+++ exited` line is redundant.
    exiting: FxHashSet<u32>,
    /// The calls of threads that appeared in the log before the clone that created them returned.
    held: BTreeMap<u32, Vec<Entry>>,
    held_calls: usize,
    /// Live threads whose clone has not been seen. With `-z` it may still appear, because the start
    /// of a call is not logged.
    unannounced: FxHashSet<u32>,
    /// Children that have not made a call yet, and whose pids are so low that they must belong to
    /// another pid namespace.
    inner_children: VecDeque<u32>,
    files: Files,
    unknowns: Unknowns,
    waits: Waits,
}

impl Processes {
    pub fn new(shows_closes: bool) -> Self {
        let mut processes = Self::default();
        processes.files.shows_closes = shows_closes;
        processes
    }

    /// Applies an entry, or defers it if its thread is unknown while a clone is in progress.
    pub fn take(&mut self, entry: Entry, cloning: bool, sink: &mut Sink) -> Result<(), Fault> {
        let stranger =
            !self.threads.contains_key(&entry.thread) && !self.exiting.contains(&entry.thread);
        if stranger && (cloning || self.held.contains_key(&entry.thread)) {
            self.held.entry(entry.thread).or_default().push(entry);
            self.held_calls += 1;
        } else {
            self.play_with_children(vec![entry], sink)?;
        }
        if !cloning || self.held_calls > MOST_HELD {
            self.release_held(sink)?;
        }
        Ok(())
    }

    pub fn finish(&mut self, untimed: bool, sink: &mut Sink) -> Result<(), Fault> {
        self.release_held(sink)?;
        self.unknowns.results += self.threads.values().map(unended_transfers).sum::<u64>();
        self.unknowns.report(sink);
        if !untimed {
            let warning = "strace slows the program that it traces, so these times are inflated";
            sink.summary.warn(warning.to_owned());
        }
        Ok(())
    }

    fn release_held(&mut self, sink: &mut Sink) -> Result<(), Fault> {
        while let Some((_, entries)) = self.held.pop_first() {
            self.play_with_children(entries, sink)?;
        }
        self.held_calls = 0;
        Ok(())
    }

    /// Applies `entries` in order, and after each clone the deferred calls of its child.
    fn play_with_children(
        &mut self,
        mut entries: Vec<Entry>,
        sink: &mut Sink,
    ) -> Result<(), Fault> {
        entries.reverse();
        while let Some(entry) = entries.pop() {
            self.play(&entry, sink)?;
            let held = entry.child().and_then(|child| self.held.remove(&child));
            entries.extend(held.into_iter().flatten().rev());
        }
        Ok(())
    }

    /// Creates the state of a thread that appears in the log although no clone returned its id.
    fn stranger(&mut self, entry: &Entry) -> Thread {
        let new = |tid| Thread { pid: tid, tid, ..Thread::default() };
        if let Some(first) = entry.sibling {
            return Thread {
                tid: entry.thread,
                bound: Vec::new(),
                ..self.threads.entry(first).or_insert_with(|| new(first)).clone()
            };
        }
        let inner = std::iter::from_fn(|| self.inner_children.pop_front())
            .find_map(|child| self.threads.remove(&child));
        inner.unwrap_or_else(|| {
            self.unannounced.insert(entry.thread);
            new(entry.thread)
        })
    }

    fn play(&mut self, entry: &Entry, sink: &mut Sink) -> Result<(), Fault> {
        let key = entry.thread;
        // With `-qq` there is no exit line, and the pid may be reused later.
        if entry.name.is_empty() {
            self.unannounced.remove(&key);
        }
        if self.exiting.remove(&key) && entry.name.is_empty() {
            return Ok(());
        }
        self.inner_children.retain(|child| *child != key);
        let mut thread = self.threads.remove(&key).unwrap_or_else(|| self.stranger(entry));
        let played = self.play_as(&mut thread, entry, sink);
        match &entry.name[..] {
            b"" => self.unknowns.results += unended_transfers(&thread),
            b"exit" | b"_exit" | b"exit_group" => _ = self.exiting.insert(key),
            _ => _ = self.threads.insert(key, thread),
        }
        played
    }

    fn play_as(
        &mut self,
        thread: &mut Thread,
        entry: &Entry,
        sink: &mut Sink,
    ) -> Result<(), Fault> {
        let task = Task { pid: thread.pid, tid: thread.tid, comm: thread.comm };
        let event = |kind| Event::new(entry.time, task, kind);
        if let Some(child) = entry.child() {
            let flags = clone_flags(entry);
            self.unknowns.clones += u64::from(flags.is_none());
            let born = clone(thread, child, flags.unwrap_or(b"CLONE_FS|CLONE_FILES|CLONE_THREAD"));
            let fork = Kind::Fork { pid: born.pid, tid: child };
            self.exiting.remove(&child);
            if let Some(early) =
                self.threads.get(&child).filter(|_| self.unannounced.remove(&child))
            {
                let opened = early.descriptors.borrow().clone();
                born.descriptors.borrow_mut().adopt(opened);
            }
            self.threads.insert(child, born);
            if child < entry.thread
                && child < LOWEST_REUSED_PID
                && self.inner_children.len() < LOWEST_REUSED_PID as usize
            {
                self.inner_children.push_back(child);
            }
            return sink.push(event(fork));
        }
        match (entry.name.as_slice(), entry.value()) {
            (b"" | b"exit" | b"_exit" | b"exit_group", _) => sink.push(event(Kind::Exit)),
            (b"execve" | b"execveat", Some(_)) => {
                let path = Args::split(&entry.args)
                    .path(usize::from(entry.is_call("execveat")))?
                    .unwrap_or_default();
                let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
                // The kernel keeps 15 bytes of the name.
                thread.comm = sink.catalog.add_name(&name[..name.len().min(15)]);
                let mut descriptors = thread.descriptors.borrow().copy_for(task.tid, task.tid);
                descriptors.retain(|_, slot| !slot.close_on_exec);
                thread.descriptors = shared(descriptors);
                sink.push(Event::new(entry.time, Task { comm: thread.comm, ..task }, Kind::Exec))
            }
            (b"wait4" | b"waitpid" | b"waitid", Some(_)) => match reaped(entry) {
                Some(pid) => {
                    let returned = entry.time + entry.duration.unwrap_or(Nanos::ZERO);
                    sink.push(
                        Event::new(returned, task, Kind::Wait { pid }).lasting(entry.duration),
                    )
                }
                None => Ok(()),
            },
            (_, value) => {
                let files = &mut self.files;
                let unknowns = &mut self.unknowns;
                let waits = &mut self.waits;
                if entry.has_only_begun {
                    unknowns.results += unended_transfers(thread);
                    thread.bound.clear();
                }
                let call = Call {
                    entry,
                    value: value.unwrap_or(0),
                    task,
                    thread,
                    files,
                    unknowns,
                    waits,
                    sink,
                };
                match value {
                    Some(_) => call.play()?,
                    None if entry.has_only_begun => {
                        call.bind();
                        return Ok(());
                    }
                    None => call.learn_from_failure(),
                }
                thread.bound.clear();
                Ok(())
            }
        }
    }
}

/// Returns 1 if the thread has an unfinished read, write or copy that may be on a file, and
/// otherwise 0.
fn unended_transfers(thread: &Thread) -> u64 {
    thread.bound.iter().any(|(_, slot)| may_be_file(slot.as_ref())).into()
}

/// Returns text that starts with a clone's flags, or `None` if only their address is shown.
fn clone_flags(entry: &Entry) -> Option<&[u8]> {
    match args::field(&entry.args, "flags=") {
        None if entry.is_call("clone3") => None,
        flags => Some(flags.unwrap_or(&entry.args)),
    }
}

fn clone(parent: &Thread, child: u32, flags: &[u8]) -> Thread {
    let mut thread = Thread { tid: child, bound: Vec::new(), ..parent.clone() };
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
fn reaped(entry: &Entry) -> Option<u32> {
    let alive = ["WIFSTOPPED", "WIFCONTINUED", "CLD_STOPPED", "CLD_CONTINUED", "CLD_TRAPPED"];
    if alive.iter().any(|state| names(&entry.args, state)) {
        return None;
    }
    let in_siginfo = || outer_pid(args::field(&entry.args, "si_pid=")?);
    let pid = if entry.is_call("waitid") { in_siginfo()? } else { outer_pid(&entry.result)? };
    pid.try_into().ok().filter(|&pid| pid > 0)
}
