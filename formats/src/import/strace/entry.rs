//! The entries of a log, after the pieces of each system call have been joined.

use super::syntax;
use crate::Nanos;

/// A complete system call, or the exit of a thread.
#[derive(Clone, Default)]
pub struct LogEntry {
    pub thread: u32,
    pub time: Nanos,
    pub duration: Option<Nanos>,
    /// The name of the system call. It is empty for the exit of a thread.
    pub name: Vec<u8>,
    pub args: Vec<u8>,
    pub result: Vec<u8>,
    /// This entry is only the start of a read, write or copy. Another entry follows when the call
    /// returns.
    pub is_start_only: bool,
    /// The traced program's output may have been appended to the last argument.
    pub may_contain_output: bool,
    /// Another thread of the same process, if strace attached to both with `-p`.
    pub sibling: Option<u32>,
}

impl LogEntry {
    pub fn is_call(&self, name: &str) -> bool {
        self.name == name.as_bytes()
    }

    /// The return value, if the call succeeded.
    pub fn value(&self) -> Option<u64> {
        syntax::leading_number(&self.result).map(|(value, _)| value)
    }

    /// The id of the thread or process that this call created, if any.
    pub fn child(&self) -> Option<u32> {
        let child =
            syntax::outer_pid(&self.result).filter(|&child| child > 0 && is_clone(&self.name));
        child.and_then(|child| child.try_into().ok())
    }
}

pub fn is_clone(name: &[u8]) -> bool {
    matches!(name, b"clone" | b"clone2" | b"clone3" | b"fork" | b"vfork")
}

pub fn is_read_or_write(name: &[u8]) -> bool {
    let name = name.strip_prefix(b"p").unwrap_or(name);
    matches!(
        name,
        b"read" | b"readv" | b"readv2" | b"read64" | b"write" | b"writev" | b"writev2" | b"write64"
    )
}

pub fn is_copy(name: &[u8]) -> bool {
    matches!(name, b"sendfile" | b"sendfile64" | b"copy_file_range" | b"splice")
}
