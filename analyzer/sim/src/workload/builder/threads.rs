//! Tracks which thread made each event, and how long that thread computed before it (its think time).

use crate::base::DenseMap;
use crate::workload::ids::{ProcessId, ThreadId};
use crate::workload::metadata::{ProcessInfo, ThreadInfo};
use forecache_formats::{Catalog, NameId, Nanos, Task};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A parent that reaps a child this soon after its exit was waiting for it, even if the wait call
/// itself did not block: shells and build tools sleep on a pipe or a signal first.
const PROMPT_REAP: Nanos = Nanos(2 * Nanos::MILLISECOND.0);

/// When a recorded call, request or pause began and ended.
#[derive(Clone, Copy)]
pub struct Interval {
    pub start: Nanos,
    pub end: Nanos,
}

/// The state of a thread at the current point of the trace.
#[derive(Default)]
struct ThreadState {
    id: ThreadId,
    task: Task,
    has_exited: bool,
    /// When its last call returned or its last pause ended.
    free_at: Nanos,
    /// Think time from before its latest pause that no step has taken yet.
    carried_think: Nanos,
    /// The child that it has waited for since its last step.
    joined: Option<ProcessId>,
    /// The recorded completion times of its in-flight asynchronous requests.
    completions: BinaryHeap<Reverse<Nanos>>,
}

#[derive(Clone, Default)]
struct ProcessState {
    live_threads: u32,
    name: NameId,
    last_exit: Option<Nanos>,
}

/// All threads seen so far. One of them is selected, and most methods apply to that one.
#[derive(Default)]
pub struct ThreadTracker {
    threads: DenseMap<ThreadId, ThreadInfo>,
    processes: DenseMap<ProcessId, ProcessInfo>,
    process_states: DenseMap<ProcessId, ProcessState>,
    source: usize,
    /// Kept out of `by_tid`, because the next event usually belongs to the same thread.
    selected: Option<ThreadState>,
    by_tid: FxHashMap<u32, ThreadState>,
    by_pid: FxHashMap<u32, ProcessId>,
}

impl ThreadTracker {
    /// Starts on the next trace, whose pids and tids are unrelated to the previous one's.
    pub fn next_source(&mut self) {
        self.source += 1;
        self.selected = None;
        self.by_tid.clear();
        self.by_pid.clear();
    }

    pub fn finish(self) -> (DenseMap<ThreadId, ThreadInfo>, DenseMap<ProcessId, ProcessInfo>) {
        (self.threads, self.processes)
    }

    /// Selects the thread of `task`. If no live thread has its tid, a new one starts at `now`.
    pub fn select(&mut self, task: Task, now: Nanos, catalog: &Catalog) {
        if self.selected.as_ref().is_none_or(|thread| thread.task != task || thread.has_exited) {
            self.switch(task, now, catalog);
        }
    }

    /// Selects a thread that has been seen before, even if it has exited. Returns whether there is one.
    pub fn select_known(&mut self, tid: u32) -> bool {
        if self.selected.as_ref().is_some_and(|thread| thread.task.tid == tid) {
            return true;
        }
        let Some(thread) = self.by_tid.remove(&tid) else { return false };
        self.by_tid.extend(self.selected.replace(thread).map(|old| (old.task.tid, old)));
        true
    }

    /// Whether any thread has not exited.
    pub fn any_running(&self) -> bool {
        self.by_tid.values().chain(&self.selected).any(|thread| !thread.has_exited)
    }

    fn switch(&mut self, task: Task, now: Nanos, catalog: &Catalog) {
        self.by_tid.extend(self.selected.take().map(|old| (old.task.tid, old)));
        let known = self.by_tid.remove(&task.tid).filter(|thread| !thread.has_exited);
        let thread = known.unwrap_or_else(|| self.spawn(task.pid, now, false));

        let id = self.threads[thread.id].process;
        let process = &mut self.processes[id];
        let name = &mut self.process_states[id].name;
        if *name != task.comm && (task.tid == task.pid || process.comm.is_empty()) {
            *name = task.comm;
            process.comm = String::from_utf8_lossy(catalog.name(task.comm)).into();
        }
        self.selected = Some(ThreadState { task, ..thread });
    }

    fn spawn(&mut self, pid: u32, now: Nanos, is_forked: bool) -> ThreadState {
        let running = self.by_pid.get(&pid).filter(|&&id| self.process_states[id].live_threads > 0);
        let process = running.copied().unwrap_or_else(|| {
            self.processes.push(ProcessInfo { pid, source: self.source, ..Default::default() })
        });
        self.by_pid.insert(pid, process);
        self.processes[process].threads += 1;
        self.process_states[process].live_threads += 1;

        let id = self.threads.push(ThreadInfo { process, start: (!is_forked).then_some(now) });
        ThreadState { id, free_at: now, ..ThreadState::default() }
    }

    fn current(&mut self) -> &mut ThreadState {
        self.selected.as_mut().expect("a thread is selected first")
    }

    pub fn id(&mut self) -> ThreadId {
        self.current().id
    }

    pub fn tid(&mut self) -> u32 {
        self.current().task.tid
    }

    /// Whether the thread's last call or pause had not yet ended at `time`.
    pub fn is_blocked_at(&mut self, time: Nanos) -> bool {
        time < self.current().free_at
    }

    /// Takes the think time before a step at `now`, and counts the requests still in flight then.
    /// Unless the trace `has_all_pauses`, the thread is assumed to have waited for the completed ones.
    pub fn think_until(&mut self, now: Nanos, has_all_pauses: bool) -> (Nanos, u8) {
        let joined = self.current().joined.take();
        let child_exit = joined.and_then(|child| self.process_states[child].last_exit);
        let thread = self.current();
        thread.free_at = thread.free_at.max(child_exit.unwrap_or_default());
        while let Some(&Reverse(completion)) = thread.completions.peek()
            && completion <= now
        {
            if !has_all_pauses {
                thread.free_at = thread.free_at.max(completion);
            }
            thread.completions.pop();
        }

        let think = std::mem::take(&mut thread.carried_think) + (now - thread.free_at);
        thread.free_at = thread.free_at.max(now);
        (think, thread.completions.len().try_into().unwrap_or(u8::MAX))
    }

    /// Excludes an interval from the thread's think time.
    pub fn exclude(&mut self, from: Nanos, to: Nanos) {
        let thread = self.current();
        thread.carried_think += from - thread.free_at;
        thread.free_at = thread.free_at.max(to);
    }

    /// When the first of the thread's in-flight asynchronous requests completed.
    pub fn next_completion(&mut self) -> Option<Nanos> {
        self.current().completions.peek().map(|first| first.0)
    }

    /// The thread's latest request completed at `end`. Its latency is not think time, because the
    /// replay substitutes the simulated latency.
    pub fn completes_at(&mut self, end: Nanos, is_async: bool) {
        let thread = self.current();
        if is_async {
            thread.completions.push(Reverse(end));
        } else {
            thread.free_at = thread.free_at.max(end);
        }
    }

    pub fn fork(&mut self, pid: u32, tid: u32, now: Nanos) -> ThreadId {
        if pid == tid {
            self.by_pid.remove(&pid);
        }

        let child = self.spawn(pid, now, true);
        let id = child.id;
        self.by_tid
            .insert(tid, ThreadState { task: Task { pid, tid, ..Task::default() }, ..child });
        id
    }

    pub fn exit(&mut self, now: Nanos) {
        let id = self.id();
        let process = &mut self.process_states[self.threads[id].process];
        process.live_threads -= 1;
        process.last_exit = Some(now);
        self.current().has_exited = true;
    }

    /// Returns the child that a `wait` call reaped, and when the parent began to wait for it.
    pub fn reap(&mut self, pid: u32, call: Interval) -> Option<(ProcessId, Nanos)> {
        let child = self.by_pid.remove(&pid)?;

        let free_at = self.current().free_at;
        let slept_before_the_call = self.process_states[child].last_exit.is_some_and(|exit| {
            free_at < exit && exit <= call.start && call.end - exit <= PROMPT_REAP
        });
        Some((child, if slept_before_the_call { free_at } else { call.start }))
    }

    /// Excludes the time from now until the child's exit from the thread's think time.
    pub fn exclude_until_exit(&mut self, child: ProcessId) {
        self.current().joined = Some(child);
    }
}
