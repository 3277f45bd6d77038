//! Who made each request, and how long they thought before it.

use super::{Mark, ProcessId, ThreadId};
use crate::base::DenseMap;
use forecache_formats::{Catalog, NameId, Nanos, Task};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A parent that reaps a child this soon after its exit was waiting for it, even if the wait call
/// itself did not block: shells and build tools sleep on a pipe or a signal first.
const PROMPTLY: Nanos = Nanos(2 * Nanos::MILLISECOND.0);

#[derive(Clone, Debug, Default)]
pub struct Thread {
    pub process: ProcessId,
    /// When it was first seen; `None` if it starts at a fork.
    pub start: Option<Nanos>,
}

#[derive(Clone, Debug, Default)]
pub struct Process {
    pub pid: u32,
    /// The name of its last program.
    pub comm: Box<str>,
    /// Which of the traces it belongs to.
    pub source: usize,
    pub threads: u32,
    live_threads: u32,
    name: NameId,
    last_exit: Option<Nanos>,
}

/// Time in which a thread did no I/O while others did. It may have been waiting for them.
#[derive(Clone, Copy, Default)]
pub struct Silence {
    pub thread: ThreadId,
    pub length: Nanos,
    /// What the others referenced meanwhile.
    pub references: u64,
}

/// Sleeps on a timer with next to nothing between them, which are not steps yet.
#[derive(Clone, Copy)]
pub(super) struct Naps {
    /// The think time and the overlap of the first.
    pub before: (Nanos, u8),
    pub began: Nanos,
    pub ended: Nanos,
    pub count: u64,
    /// Whether they were timeouts of a wait for something else.
    pub are_timeouts: bool,
    /// Whether the first followed an earlier sleep, and one look at a file.
    pub follow_a_look: bool,
    /// Where another thread had got to in the last of them, or in the one before, and in which.
    pub seen: Option<(Mark, u64)>,
}

/// A thread's requests between two sleeps.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Look {
    #[default]
    Nothing,
    /// Only reads at this address.
    At(u64),
    Work,
}

/// What the steps of a thread's waits need of its past.
#[derive(Default)]
pub(super) struct Waiting {
    /// Its latest post.
    pub progress: Option<Mark>,
    /// Whether it has had no other step since then.
    pub is_posted: bool,
    /// How many of its errands have ended.
    pub errands: Option<Mark>,
    pub naps: Option<Naps>,
    /// When its last sleep on a timer ended, and what it did before that and since.
    pub slept_until: Option<Nanos>,
    pub looks: [Look; 2],
    /// The number of the timeouts since it was last woken, or 0.
    pub timeout: u32,
    /// The volume of its last sync or errand.
    pub volume: usize,
}

/// A thread as far as the trace has shown it.
#[derive(Default)]
pub(super) struct Live {
    pub id: ThreadId,
    pub task: Task,
    pub waits: Waiting,
    has_exited: bool,
    /// When its last call returned, or its last pause ended.
    pub free_at: Nanos,
    /// What it had thought before its latest pause.
    banked: Nanos,
    /// The trace's references up to its last step.
    references: Option<u64>,
    /// The child that it last waited for.
    joined: Option<ProcessId>,
    /// When its outstanding asynchronous requests completed.
    completions: BinaryHeap<Reverse<Nanos>>,
}

#[derive(Default)]
pub(super) struct Threads {
    pub threads: DenseMap<ThreadId, Thread>,
    pub processes: DenseMap<ProcessId, Process>,
    /// The one with the most references.
    pub silence: Silence,
    /// Whether the trace has every pause.
    pub accounts: bool,
    source: usize,
    /// The thread of the latest event, kept out of the map since the next is mostly its too.
    current: Option<Live>,
    by_tid: FxHashMap<u32, Live>,
    by_pid: FxHashMap<u32, ProcessId>,
}

impl Threads {
    pub fn next_source(&mut self) {
        self.source += 1;
        self.current = None;
        self.by_tid.clear();
        self.by_pid.clear();
    }

    /// Makes `task` the thread that the other methods speak of.
    #[inline]
    pub fn select(&mut self, task: Task, now: Nanos, catalog: &Catalog) {
        if self.current.as_ref().is_none_or(|live| live.task != task || live.has_exited) {
            self.switch(task, now, catalog);
        }
    }

    /// Selects a thread that has been seen, even if it has exited. Returns whether there is one.
    pub fn visit(&mut self, tid: u32) -> bool {
        if self.current.as_ref().is_some_and(|live| live.task.tid == tid) {
            return true;
        }
        let Some(live) = self.by_tid.remove(&tid) else { return false };
        self.by_tid.extend(self.current.replace(live).map(|live| (live.task.tid, live)));
        true
    }

    /// Whether any thread has not exited.
    pub fn are_running(&self) -> bool {
        self.by_tid.values().chain(&self.current).any(|live| !live.has_exited)
    }

    fn switch(&mut self, task: Task, now: Nanos, catalog: &Catalog) {
        self.by_tid.extend(self.current.take().map(|live| (live.task.tid, live)));
        let known = self.by_tid.remove(&task.tid).filter(|live| !live.has_exited);
        let live = known.unwrap_or_else(|| self.spawn(task.pid, now, false));
        let process = &mut self.processes[self.threads[live.id].process];
        if process.name != task.comm && (task.tid == task.pid || process.comm.is_empty()) {
            process.name = task.comm;
            process.comm = String::from_utf8_lossy(catalog.name(task.comm)).into();
        }
        self.current = Some(Live { task, ..live });
    }

    fn spawn(&mut self, pid: u32, now: Nanos, forked: bool) -> Live {
        let running = self.by_pid.get(&pid).filter(|&&id| self.processes[id].live_threads > 0);
        let process = running.copied().unwrap_or_else(|| {
            let id =
                self.processes.push(Process { pid, source: self.source, ..Process::default() });
            self.by_pid.insert(pid, id);
            id
        });
        self.processes[process].threads += 1;
        self.processes[process].live_threads += 1;
        let id = self.threads.push(Thread { process, start: (!forked).then_some(now) });
        Live { id, free_at: now, ..Live::default() }
    }

    #[inline]
    pub fn live(&mut self) -> &mut Live {
        self.current.as_mut().expect("a thread is selected first")
    }

    /// The think time before a step at `now`, and the requests still outstanding then.
    #[inline]
    pub fn think_until(&mut self, now: Nanos) -> (Nanos, u8) {
        let joined = self.live().joined.take();
        let child_ended = joined.and_then(|child| self.processes[child].last_exit);
        let (accounts, live) = (self.accounts, self.live());
        live.free_at = live.free_at.max(child_ended.unwrap_or_default());
        while let Some(&Reverse(completion)) =
            live.completions.peek().filter(|first| first.0 <= now)
        {
            // Where pauses do not say, the thread is taken to have waited for it.
            if !accounts {
                live.free_at = live.free_at.max(completion);
            }
            live.completions.pop();
        }
        let think = std::mem::take(&mut live.banked) + (now - live.free_at);
        live.free_at = live.free_at.max(now);
        (think, live.completions.len().try_into().unwrap_or(u8::MAX))
    }

    /// This time was no think time.
    pub fn skip(&mut self, from: Nanos, to: Nanos) {
        let live = self.live();
        live.banked += from - live.free_at;
        live.free_at = live.free_at.max(to);
    }

    /// When the first of the thread's outstanding asynchronous requests completed.
    pub fn next_completion(&mut self) -> Option<Nanos> {
        self.live().completions.peek().map(|first| first.0)
    }

    /// The thread thought for `length` before a step that follows `before` references and ends at `after`.
    #[inline]
    pub fn note_silence(&mut self, length: Nanos, before: u64, after: u64) {
        let live = self.live();
        let (thread, references) =
            (live.id, before - live.references.replace(after).unwrap_or(before));
        if references > self.silence.references && length > PROMPTLY && !self.accounts {
            self.silence = Silence { thread, length, references };
        }
    }

    /// The thread's latest request completed at `end`; the replay puts its own time in its place.
    #[inline]
    pub fn completes(&mut self, end: Nanos, asynchronous: bool) {
        let live = self.live();
        if asynchronous {
            live.completions.push(Reverse(end));
        } else {
            live.free_at = live.free_at.max(end);
        }
    }

    pub fn fork(&mut self, pid: u32, tid: u32, now: Nanos) -> ThreadId {
        if pid == tid {
            self.by_pid.remove(&pid);
        }
        let child = self.spawn(pid, now, true);
        let id = child.id;
        self.by_tid.insert(tid, Live { task: Task { pid, tid, ..Task::default() }, ..child });
        id
    }

    pub fn exit(&mut self, now: Nanos) {
        let id = self.live().id;
        let process = &mut self.processes[self.threads[id].process];
        (process.live_threads, process.last_exit) = (process.live_threads - 1, Some(now));
        self.live().has_exited = true;
    }

    /// The child that a wait reaped, and when the parent began to wait for it.
    pub fn reap(
        &mut self,
        pid: u32,
        returned: Nanos,
        blocked: Nanos,
    ) -> Option<(ProcessId, Nanos)> {
        let (child, began) = (self.by_pid.remove(&pid)?, returned - blocked);
        let free_at = self.live().free_at;
        let slept_elsewhere = self.processes[child]
            .last_exit
            .is_some_and(|exit| free_at < exit && exit <= began && returned - exit <= PROMPTLY);
        Some((child, if slept_elsewhere { free_at } else { began }))
    }

    /// From here to the child's exit is no think time.
    pub fn joins(&mut self, child: ProcessId) {
        self.live().joined = Some(child);
    }
}
