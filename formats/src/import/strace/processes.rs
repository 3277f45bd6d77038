//! Follows threads through clone, exec, exit and wait.

use super::args::{self, Args};
use super::calls::{Call, Unknowns};
use super::files::{Files, Thread, shared};
use super::log::Entry;
use super::syntax::leading_number;
use super::waits::Waits;
use crate::error::Fault;
use crate::sink::Sink;
use crate::{Event, Kind, Nanos, Task};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// Far more calls than a child makes before its parent's clone returns.
const MOST_HELD: usize = 100_000;

#[derive(Default)]
pub struct Processes {
    threads: FxHashMap<u32, Thread>,
    /// Threads that have called `exit`, whose `+++ exited` line says nothing new.
    exiting: FxHashSet<u32>,
    /// Calls of threads that spoke before the clone that made them returned.
    held: BTreeMap<u32, Vec<Entry>>,
    held_calls: usize,
    files: Files,
    unknowns: Unknowns,
    waits: Waits,
}

impl Processes {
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
        self.unknowns.report(&mut sink.summary);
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

    fn play(&mut self, entry: &Entry, sink: &mut Sink) -> Result<(), Fault> {
        let tid = entry.thread;
        if self.exiting.contains(&tid) {
            if entry.name.is_empty() {
                self.exiting.remove(&tid);
            }
            return Ok(());
        }
        let thread = self.threads.entry(tid).or_insert_with(|| Thread {
            pid: tid,
            comm: Default::default(),
            descriptors: Default::default(),
            directory: Default::default(),
        });
        let task = Task { pid: thread.pid, tid, comm: thread.comm };
        let event = |kind| Event::new(entry.time, task, kind);
        if let Some(child) = entry.child() {
            let born = clone(thread, child, &entry.args);
            let fork = Kind::Fork { pid: born.pid, tid: child };
            self.exiting.remove(&child);
            self.threads.insert(child, born);
            return sink.push(event(fork));
        }
        match (entry.name.as_slice(), entry.value()) {
            (b"", _) => {
                self.threads.remove(&tid);
                sink.push(event(Kind::Exit))
            }
            (b"exit" | b"_exit" | b"exit_group", _) => {
                self.threads.remove(&tid);
                self.exiting.insert(tid);
                sink.push(event(Kind::Exit))
            }
            (_, None) => Ok(()),
            (b"execve" | b"execveat", _) => {
                let path = Args::split(&entry.args).path(usize::from(entry.is_call("execveat")))?;
                let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
                // The kernel keeps 15 bytes of the name.
                thread.comm = sink.catalog.add_name(&name[..name.len().min(15)]);
                let mut descriptors = thread.descriptors.borrow().clone();
                descriptors.retain(|_, slot| !slot.close_on_exec);
                thread.descriptors = shared(descriptors);
                sink.push(Event::new(entry.time, Task { comm: thread.comm, ..task }, Kind::Exec))
            }
            (b"wait4" | b"waitpid" | b"waitid", Some(value)) => match reaped(entry, value) {
                Some(pid) => {
                    let returned = entry.time + entry.duration.unwrap_or(Nanos::ZERO);
                    sink.push(
                        Event::new(returned, task, Kind::Wait { pid }).lasting(entry.duration),
                    )
                }
                None => Ok(()),
            },
            (_, Some(value)) => {
                let (files, unknowns, waits) =
                    (&mut self.files, &mut self.unknowns, &mut self.waits);
                Call { entry, value, task, thread, files, unknowns, waits, sink }.play()
            }
        }
    }
}

fn clone(parent: &Thread, child: u32, flags: &[u8]) -> Thread {
    let mut thread = parent.clone();
    if !args::has(flags, "CLONE_THREAD") {
        thread.pid = child;
    }
    if !args::has(flags, "CLONE_FILES") {
        thread.descriptors = shared(parent.descriptors.borrow().clone());
    }
    if !args::has(flags, "CLONE_FS") {
        thread.directory = shared(parent.directory.borrow().clone());
    }
    thread
}

/// The child that a wait saw end; one that only stopped or continued is none.
fn reaped(entry: &Entry, value: u64) -> Option<u32> {
    let alive = ["WIFSTOPPED", "WIFCONTINUED", "CLD_STOPPED", "CLD_CONTINUED", "CLD_TRAPPED"];
    if alive.iter().any(|state| args::has(&entry.args, state)) {
        return None;
    }
    let in_siginfo = || Some(leading_number(args::field(&entry.args, "si_pid=")?)?.0);
    let pid = if entry.is_call("waitid") { in_siginfo()? } else { value };
    pid.try_into().ok().filter(|&pid| pid > 0)
}
