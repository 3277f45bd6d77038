//! Thread names, and the fork, exec, exit and wait events.

use super::files::FileTracker;
use super::sink::EventSink;
use forecache_collector_ebpf::record::{ForkRecord, NameRecord, RecordHeader, WaitRecord};
use forecache_formats::{Kind, Nanos};
use rustc_hash::FxHashMap;

/// Beyond this many children, those that exited without a recorded `wait` are forgotten.
const MAX_CHILDREN: usize = 1 << 16;

#[derive(Default)]
pub struct ProcessTracker {
    /// Each child's pid in the trace, keyed by its parent and its pid in the parent's namespace.
    children: FxHashMap<(u32, u64), u32>,
}

impl ProcessTracker {
    pub fn on_fork(&mut self, record: &ForkRecord, sink: &mut EventSink) {
        let ForkRecord { header, pid, tid, local_pid } = *record;
        let parent_name = sink.task(&header).comm;
        sink.thread_names.insert(tid, parent_name);

        if self.children.len() >= MAX_CHILDREN {
            self.children.retain(|_, pid| sink.thread_names.contains_key(pid));
        }
        if pid == tid {
            self.children.insert((header.pid, local_pid), pid);
        }
        sink.emit(&header, None, Kind::Fork { pid, tid });
    }

    pub fn on_wait(&mut self, record: &WaitRecord, sink: &mut EventSink) {
        let key = (record.header.pid, record.local_pid);
        let pid = self.children.get(&key).copied().unwrap_or(record.local_pid as u32);

        // `wait` also returns for a child that has only been stopped. Such a child still has a name.
        if !sink.thread_names.contains_key(&pid) {
            self.children.remove(&key);
            sink.emit(&record.header, Some(Nanos(record.latency)), Kind::Wait { pid });
        }
    }
}

pub fn on_name(record: &NameRecord, sink: &mut EventSink) {
    let name = sink.add_name(&record.comm);
    sink.thread_names.insert(record.header.tid, name);
}

pub fn on_exec(header: &RecordHeader, files: &mut FileTracker, sink: &mut EventSink) {
    files.forget_mappings(header.pid);

    let before_exec = RecordHeader { tid: header.flags, ..*header };
    if before_exec.tid != header.tid {
        // The thread group's leader has exited, and this thread continues under the leader's tid.
        sink.emit(&before_exec, None, Kind::Fork { pid: header.pid, tid: header.tid });
        on_exit(&before_exec, files, sink);
    }
    sink.emit(header, None, Kind::Exec);
}

pub fn on_exit(header: &RecordHeader, files: &mut FileTracker, sink: &mut EventSink) {
    sink.emit(header, None, Kind::Exit);
    sink.thread_names.remove(&header.tid);
    if header.pid == header.tid {
        files.forget_mappings(header.pid);
    }
}
