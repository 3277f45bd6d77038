//! The state of one traced thread.

use super::fd_table::{FdEntry, FdTable};
use super::shared::Shared;
use crate::{NameId, Task};

#[derive(Clone, Default)]
pub struct Thread {
    pub pid: u32,
    pub tid: u32,
    pub comm: NameId,
    pub descriptors: Shared<FdTable>,
    /// The descriptors of an unfinished read, write or copy, as they were when it started.
    pub in_flight_fds: Vec<(i64, Option<FdEntry>)>,
    /// The working directory. It is relative to the first process's initial directory until a call
    /// reveals where that is.
    pub directory: Shared<Vec<u8>>,
}

impl Thread {
    pub fn task(&self) -> Task {
        Task { pid: self.pid, tid: self.tid, comm: self.comm }
    }

    /// The descriptor that a path such as `/proc/self/fd/3` or `/dev/stdin` refers to.
    pub fn fd_named_by(&self, path: &[u8]) -> Option<i64> {
        let standard = [&b"/dev/stdin"[..], b"/dev/stdout", b"/dev/stderr"]
            .iter()
            .position(|name| *name == path);
        let own = format!("/proc/{}/fd/", self.pid);
        let folders =
            [&b"/proc/self/fd/"[..], b"/proc/thread-self/fd/", b"/dev/fd/", own.as_bytes()];
        let number = folders
            .iter()
            .find_map(|folder| crate::text::number::digits(path.strip_prefix(*folder)?));
        standard.map(|number| number as u64).or(number)?.try_into().ok()
    }
}
