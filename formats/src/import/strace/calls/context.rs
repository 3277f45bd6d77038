//! The state that the handler of a system call works on, and the operations that handlers share.

use crate::error::ParseError;
use crate::import::strace::args::FdArg;
use crate::import::strace::entry::LogEntry;
use crate::import::strace::gaps::LogGaps;
use crate::import::strace::model::{
    FdEntry, FileSystem, Inode, IpcState, OpenFile, Shared, Thread, shared,
};
use crate::sink::Sink;
use crate::{Bytes, Event, FileEvent, FileOp, Flags, Kind, Task};
use std::rc::{Rc, Weak};

pub type CallResult = Result<(), ParseError>;

/// One system call, with the kernel state that it changes and the sink for its events.
pub struct Call<'a> {
    pub entry: &'a LogEntry,
    /// The return value, or 0 if the call did not succeed.
    pub value: u64,
    pub task: Task,
    pub thread: &'a mut Thread,
    pub files: &'a mut FileSystem,
    pub ipc: &'a mut IpcState,
    pub gaps: &'a mut LogGaps,
    pub sink: &'a mut Sink,
}

impl Call<'_> {
    /// Adds a descriptor whose number the kernel chose, so the number must have been free.
    pub fn install_fd(&mut self, number: i64, entry: FdEntry) {
        let mut table = self.thread.descriptors.borrow_mut();
        table.insert(number, self.task.tid, entry, self.files.logs_close_calls);
    }

    /// Removes every thread's entry for a descriptor number.
    pub fn clear_fd(&mut self, number: i64) {
        self.thread.descriptors.borrow_mut().retain(|other, _| other != number);
    }

    /// Looks up a descriptor. If the path that `-y` shows contradicts the model, the path wins.
    pub fn fd_entry(&mut self, fd: &FdArg) -> Option<FdEntry> {
        let in_flight = self.thread.in_flight_fds.iter().find(|(number, _)| *number == fd.number);
        if let Some((_, entry)) = in_flight {
            return entry.clone();
        }

        let known = self.thread.descriptors.borrow().get(fd.number, self.task.tid).cloned();
        let Some(shown) = &fd.path else { return known };
        let agrees = |open: &Shared<OpenFile>| {
            let mut open = open.borrow_mut();
            let is_renamed =
                || self.files.known(shown).is_some_and(|inode| Rc::ptr_eq(&inode, &open.inode));
            if open.path != *shown && is_renamed() {
                open.path.clone_from(shown);
            }
            open.path == *shown || (fd.is_deleted && open.inode.links.get() == 0)
        };
        let is_file = shown.starts_with(b"/");
        if known.as_ref().is_some_and(|entry| entry.open_file.as_ref().map_or(!is_file, agrees)) {
            return known;
        }

        // A thread whose clone is missing from the log may have opened the file. In that case the
        // two threads share its position.
        let opened_elsewhere =
            self.files.latest_opens.get(&fd.number).and_then(Weak::upgrade).filter(agrees);
        let open_file = is_file.then(|| {
            let open = opened_elsewhere.unwrap_or_else(|| {
                let inode = self.files.inode(shown);
                shared(self.files.open(shown.clone(), inode, Flags::empty()))
            });
            open.borrow_mut().position_is_known = false;
            open
        });
        let entry = FdEntry { open_file, ..FdEntry::default() };
        self.install_fd(fd.number, entry.clone());
        Some(entry)
    }

    /// The open file description behind a descriptor, whatever the type of the file.
    pub fn open_file(&mut self, fd: &FdArg) -> Option<Shared<OpenFile>> {
        self.fd_entry(fd)?.open_file
    }

    /// The open file description behind a descriptor, if the file is a regular file.
    pub fn regular_file(&mut self, fd: &FdArg) -> Option<Shared<OpenFile>> {
        self.open_file(fd).filter(|open| open.borrow().inode.is_regular())
    }

    /// Builds an event for a file. If the event states the file's size, the model is updated.
    fn inode_event(&mut self, op: FileOp, inode: &Inode, path: &[u8], size: Bytes) -> FileEvent {
        if matches!(op, FileOp::Truncate | FileOp::Size) {
            inode.set_size(size);
        }
        FileEvent::new(op, inode.id(path, &mut self.sink.catalog), Bytes::ZERO, size)
    }

    /// Builds an event that carries an open file's handle and flags.
    pub fn file_event(
        &mut self,
        open: &OpenFile,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
    ) -> FileEvent {
        let event = self.inode_event(op, &open.inode, &open.path, size);
        FileEvent { offset, handle: open.handle, flags: open.flags, ..event }
    }

    /// Emits an event with the call's start time and duration.
    pub fn emit(&mut self, kind: Kind) -> CallResult {
        self.sink.push(Event::new(self.entry.time, self.task, kind).lasting(self.entry.duration))
    }

    /// Emits an event at the time when the call returned, if the log shows its duration.
    pub fn emit_at_return(&mut self, kind: Kind) -> CallResult {
        let Some(duration) = self.entry.duration else { return Ok(()) };
        self.sink
            .push(Event::new(self.entry.time + duration, self.task, kind).lasting(Some(duration)))
    }

    /// Emits an event for a file that was named by its path, if it is a regular file.
    pub fn emit_for_inode(
        &mut self,
        op: FileOp,
        inode: &Inode,
        path: &[u8],
        size: Bytes,
    ) -> CallResult {
        if !inode.is_regular() {
            return Ok(());
        }
        let event = self.inode_event(op, inode, path, size);
        self.emit(Kind::File(event))
    }

    pub fn emit_for_file(
        &mut self,
        open: &OpenFile,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
    ) -> CallResult {
        let event = self.file_event(open, op, offset, size);
        self.emit(Kind::File(event))
    }

    /// Emits an event for a descriptor, if it refers to a regular file.
    pub fn emit_for_fd(
        &mut self,
        fd: &FdArg,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
    ) -> CallResult {
        let Some(open) = self.regular_file(fd) else { return Ok(()) };
        self.emit_for_file(&open.borrow(), op, offset, size)
    }
}
