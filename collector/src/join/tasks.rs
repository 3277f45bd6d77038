//! Names, forks, execs, exits and waits.

use super::Joiner;
use forecache_collector_ebpf::record::{Fork, Head, Name, Wait};
use forecache_formats::{Kind, NameId, Nanos, Task};
use rustc_hash::FxHashMap;

/// Children that nobody is seen to reap are forgotten past this many.
const MOST_CHILDREN: usize = 1 << 16;

#[derive(Default)]
pub struct Tasks {
    names: FxHashMap<u32, NameId>,
    /// A child's pid, by its parent and the number under which that knows it.
    children: FxHashMap<(u32, u64), u32>,
}

impl Tasks {
    #[inline]
    pub fn of(&self, head: &Head) -> Task {
        Task {
            pid: head.pid,
            tid: head.tid,
            comm: self.names.get(&head.tid).copied().unwrap_or_default(),
        }
    }
}

impl Joiner {
    pub(super) fn name(&mut self, comm: &[u8; 16]) -> NameId {
        let name = comm.split(|&byte| byte == 0).next().unwrap_or_default();
        self.catalog.add_name(&self.names.show(name))
    }

    pub(super) fn on_name(&mut self, record: &Name) {
        let name = self.name(&record.comm);
        self.tasks.names.insert(record.head.tid, name);
    }

    pub(super) fn on_fork(&mut self, record: &Fork) {
        let Fork { head, pid, tid, inner } = *record;
        let (name, Tasks { names, children }) = (self.tasks.of(&head).comm, &mut self.tasks);
        names.insert(tid, name);
        if children.len() >= MOST_CHILDREN {
            children.retain(|_, pid| names.contains_key(pid));
        }
        if pid == tid {
            children.insert((head.pid, inner), pid);
        }
        self.emit(&head, None, Kind::Fork { pid, tid });
    }

    pub(super) fn on_exec(&mut self, head: &Head) {
        self.faults.forget_process(head.pid);
        let former = Head { tid: head.flags, ..*head };
        if former.tid != head.tid {
            // The leader has exited, and this thread goes on under its tid.
            self.emit(&former, None, Kind::Fork { pid: head.pid, tid: head.tid });
            self.on_exit(&former);
        }
        self.emit(head, None, Kind::Exec);
    }

    pub(super) fn on_exit(&mut self, head: &Head) {
        self.emit(head, None, Kind::Exit);
        self.tasks.names.remove(&head.tid);
        if head.pid == head.tid {
            self.faults.forget_process(head.pid);
        }
    }

    pub(super) fn on_wait(&mut self, record: &Wait) {
        let key = (record.head.pid, record.inner);
        let pid = self.tasks.children.get(&key).copied().unwrap_or(record.inner as u32);
        // A wait also returns for a child that has only stopped.
        if !self.tasks.names.contains_key(&pid) {
            self.tasks.children.remove(&key);
            self.emit(&record.head, Some(Nanos(record.latency)), Kind::Wait { pid });
        }
    }
}
