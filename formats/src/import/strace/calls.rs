//! What each successful file call does to the model, and the events that it yields.

use super::args::{self, Args, FdArg, WORKING_DIRECTORY};
use super::constants::{contains_word, has};
use super::descriptors::FdEntry;
use super::entry::{LogEntry, is_copy, is_read_or_write};
use super::files::{FileSystem, FileType, Inode, OpenFile, Shared, Thread, fd_named_by, shared};
use super::gaps::LogGaps;
use super::waits::IpcState;
use crate::error::ParseError;
use crate::sink::Sink;
use crate::{Advice, Bytes, Event, FileEvent, FileOp, Flags, Kind, Task};
use std::rc::Rc;

pub type Done = Result<(), ParseError>;

pub struct Call<'a> {
    pub entry: &'a LogEntry,
    /// What it returned.
    pub value: u64,
    pub task: Task,
    pub thread: &'a mut Thread,
    pub files: &'a mut FileSystem,
    pub gaps: &'a mut LogGaps,
    pub waits: &'a mut IpcState,
    pub sink: &'a mut Sink,
}

impl Call<'_> {
    pub fn apply(mut self) -> Done {
        let name = self.entry.name.as_slice();
        let args = &Args::split(&self.entry.args);
        if is_read_or_write(name) || is_copy(name) {
            return self.transfer_call(name, args);
        }
        match name {
            b"open" => self.open(&WORKING_DIRECTORY, args.path(0)?, args.text(1)),
            b"creat" => self.open(&WORKING_DIRECTORY, args.path(0)?, b"O_CREAT|O_TRUNC"),
            b"openat" => self.open(&args.descriptor(0)?, args.path(1)?, args.text(2)),
            b"openat2" => {
                let how = args::field(args.text(2), "flags=").unwrap_or_default();
                self.open(&args.descriptor(0)?, args.path(1)?, how)
            }
            b"close" => {
                let descriptor = args.descriptor(0)?;
                let closed =
                    self.on_descriptor(&descriptor, FileOp::Close, Bytes::ZERO, Bytes::ZERO);
                self.forget(descriptor.number);
                closed
            }
            b"close_range" => self.close_range(args),
            b"dup" | b"dup2" | b"dup3" => self.dup(&args.descriptor(0)?, args.has(2, "O_CLOEXEC")),
            b"fcntl" | b"fcntl64" | b"ioctl" => self.control(args),
            b"lseek" => self.seek(args, Some(self.value), 2),
            b"_llseek" if args.is_pointer(2) => self.seek(args, None, 3),
            b"_llseek" => self.seek(args, Some(args.number(2)? as u64), 3),
            b"fallocate" => self.allocate(args),
            b"sync_file_range" if args.has(3, "SYNC_FILE_RANGE_WRITE") => {
                let waits = if args.has(3, "SYNC_FILE_RANGE_WAIT_AFTER") {
                    Flags::SYNC
                } else {
                    Flags::empty()
                };
                let Some(open) = self.file(&args.descriptor(0)?) else { return Ok(()) };
                let event = self.event_on(
                    &open.borrow(),
                    FileOp::WriteBack,
                    bytes(args, 1)?,
                    bytes(args, 2)?,
                );
                self.emit(FileEvent { flags: waits, ..event })
            }
            b"sync" | b"syncfs" => {
                let event = Event::new(self.entry.time, self.task, Kind::SyncAll { device: None });
                self.sink.push(event.lasting(self.entry.duration))
            }
            b"fsync" | b"fdatasync" => {
                self.on_descriptor(&args.descriptor(0)?, FileOp::Sync, Bytes::ZERO, Bytes::ZERO)
            }
            b"ftruncate" | b"ftruncate64" => self.on_descriptor(
                &args.descriptor(0)?,
                FileOp::Truncate,
                Bytes::ZERO,
                bytes(args, 1)?,
            ),
            b"readahead" | b"fadvise64" | b"fadvise64_64" | b"arm_fadvise64_64" => {
                self.advise(args)
            }
            b"mmap" | b"mmap2" | b"old_mmap" => {
                let file = args.descriptor(4).ok().and_then(|descriptor| self.file(&descriptor));
                self.gaps.mappings += u64::from(file.is_some());
                Ok(())
            }
            b"io_submit" | b"io_uring_enter" => {
                self.gaps.asynchronous += 1;
                Ok(())
            }
            b"pipe" | b"pipe2" | b"socketpair" => self.pair(args, name == b"socketpair"),
            b"send" | b"sendto" | b"sendmsg" => self.pass(&args.descriptor(0)?, true),
            b"recv" | b"recvfrom" | b"recvmsg"
                if !contains_word(&self.entry.args, "MSG_PEEK")
                    && !args.has(if name == b"recvmsg" { 2 } else { 3 }, "MSG_PEEK") =>
            {
                self.pass(&args.descriptor(0)?, false)
            }
            b"nanosleep" | b"clock_nanosleep" | b"clock_nanosleep_time64" => self.sleep(),
            b"futex" | b"futex_time64" => self.futex(args),
            b"socket" | b"accept" | b"accept4" | b"eventfd" | b"eventfd2" | b"signalfd4"
            | b"timerfd_create" | b"inotify_init" | b"inotify_init1" | b"memfd_create"
            | b"epoll_create" | b"epoll_create1" | b"pidfd_open" => {
                self.install(self.value as i64, FdEntry::default());
                Ok(())
            }
            _ => self.on_paths(name, args),
        }
    }

    /// For a number that the kernel has chosen, and that must therefore have been free.
    pub(super) fn install(&mut self, number: i64, slot: FdEntry) {
        self.thread.descriptors.borrow_mut().insert(
            number,
            self.task.tid,
            slot,
            self.files.logs_close_calls,
        );
    }

    fn forget(&mut self, number: i64) {
        self.thread.descriptors.borrow_mut().remove(number, self.task.tid);
    }

    /// What a descriptor stands for. The path that `-y` shows outranks what the log led to believe.
    pub(super) fn slot(&mut self, descriptor: &FdArg) -> Option<FdEntry> {
        if let Some((_, slot)) =
            self.thread.in_flight_fds.iter().find(|(number, _)| *number == descriptor.number)
        {
            return slot.clone();
        }
        let known = self.thread.descriptors.borrow().get(descriptor.number, self.task.tid).cloned();
        let Some(shown) = &descriptor.path else { return known };
        let agrees = |open: &Shared<OpenFile>| {
            let mut open = open.borrow_mut();
            let is_renamed =
                || self.files.known(shown).is_some_and(|inode| Rc::ptr_eq(&inode, &open.inode));
            if open.path != *shown && is_renamed() {
                open.path.clone_from(shown);
            }
            open.path == *shown || (descriptor.is_deleted && open.inode.links.get() == 0)
        };
        let is_file = shown.starts_with(b"/");
        if known.as_ref().is_some_and(|slot| slot.description.as_ref().map_or(!is_file, agrees)) {
            return known;
        }
        // A thread whose clone is not in the log may have opened it, and then shares the position.
        let elsewhere = self
            .files
            .latest_opens
            .get(&descriptor.number)
            .and_then(std::rc::Weak::upgrade)
            .filter(agrees);
        let description = is_file.then(|| {
            let open = elsewhere.unwrap_or_else(|| {
                let inode = self.files.inode(shown);
                shared(self.files.describe(shown.clone(), inode, Flags::empty()))
            });
            open.borrow_mut().position_is_known = false;
            open
        });
        let slot = FdEntry { description, ..FdEntry::default() };
        self.install(descriptor.number, slot.clone());
        Some(slot)
    }

    pub(super) fn description(&mut self, descriptor: &FdArg) -> Option<Shared<OpenFile>> {
        self.slot(descriptor)?.description
    }

    pub(super) fn file(&mut self, descriptor: &FdArg) -> Option<Shared<OpenFile>> {
        self.description(descriptor).filter(|open| open.borrow().inode.is_regular())
    }

    pub(super) fn event(
        &mut self,
        op: FileOp,
        inode: &Inode,
        path: &[u8],
        size: Bytes,
    ) -> FileEvent {
        if matches!(op, FileOp::Truncate | FileOp::Size) {
            inode.set_size(size);
        }
        FileEvent::new(op, inode.id(path, &mut self.sink.catalog), Bytes::ZERO, size)
    }

    pub(super) fn emit(&mut self, event: FileEvent) -> Done {
        self.sink.push(
            Event::new(self.entry.time, self.task, Kind::File(event)).lasting(self.entry.duration),
        )
    }

    pub(super) fn event_on(
        &mut self,
        open: &OpenFile,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
    ) -> FileEvent {
        let event = self.event(op, &open.inode, &open.path, size);
        FileEvent { offset, handle: open.handle, flags: open.flags, ..event }
    }

    fn on_description(&mut self, open: &OpenFile, op: FileOp, offset: Bytes, size: Bytes) -> Done {
        let event = self.event_on(open, op, offset, size);
        self.emit(event)
    }

    fn on_descriptor(
        &mut self,
        descriptor: &FdArg,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
    ) -> Done {
        let Some(open) = self.file(descriptor) else { return Ok(()) };
        self.on_description(&open.borrow(), op, offset, size)
    }

    fn open(&mut self, directory: &FdArg, path: Option<Vec<u8>>, how: &[u8]) -> Done {
        let has = |flag| has(how, flag);
        let number = self.value as i64;
        let mut slot = FdEntry { close_on_exec: has("O_CLOEXEC"), ..FdEntry::default() };
        let named = path.and_then(|path| self.files.resolve(self.thread, directory, &path));
        let shown = args::descriptor(&self.entry.result).and_then(|descriptor| descriptor.path);
        let again = named.as_ref().and_then(|path| fd_named_by(path, self.thread));
        let again = again.map(|number| self.slot(&FdArg { number, ..WORKING_DIRECTORY }));
        let (path, inode) = match (shown, again, named) {
            (Some(path), ..) if !path.starts_with(b"/") => (None, None),
            (shown, Some(Some(FdEntry { description: Some(open), .. })), _) => (
                shown.or_else(|| Some(open.borrow().path.clone())),
                Some(open.borrow().inode.clone()),
            ),
            (None, Some(Some(_)), _) => (None, None),
            (Some(path), ..) | (None, None, Some(path)) => (Some(path), None),
            _ => {
                self.thread.descriptors.borrow_mut().retain(|own, _| own != number);
                return Ok(());
            }
        };
        if let Some(path) = path {
            let inode = inode.unwrap_or_else(|| self.inode_to_open(&path, has));
            let description = self.files.describe(path, inode, status_flags(how));
            if description.inode.is_regular() && !has("O_PATH") {
                let mut on_it =
                    |op| self.on_description(&description, op, Bytes::ZERO, Bytes::ZERO);
                on_it(FileOp::Open)?;
                if has("O_TRUNC") {
                    on_it(FileOp::Truncate)?;
                } else if has("O_TMPFILE") || (has("O_CREAT") && has("O_EXCL")) {
                    on_it(FileOp::Size)?;
                }
            }
            let open = slot.description.insert(shared(description));
            self.files.latest_opens.insert(number, Rc::downgrade(open));
        }
        self.install(number, slot);
        Ok(())
    }

    fn inode_to_open(&mut self, path: &[u8], has: impl Fn(&'static str) -> bool) -> Rc<Inode> {
        if has("O_TMPFILE") {
            let inode = self.files.create_unnamed(path);
            inode.links.set(0);
            return inode;
        }
        // The open shows that what had this name is gone, though its removal was not logged.
        let was_directory = || {
            self.files.known(path).is_some_and(|inode| inode.file_type.get() == FileType::Directory)
        };
        if has("O_CREAT") && (has("O_EXCL") || was_directory()) {
            self.files.remove(path);
        }
        let inode = self.files.inode(path);
        if has("O_DIRECTORY") {
            inode.file_type.set(FileType::Directory);
        }
        inode
    }

    fn allocate(&mut self, args: &Args) -> Done {
        let Some(open) = self.file(&args.descriptor(0)?) else { return Ok(()) };
        let open = open.borrow();
        let offset = bytes(args, 2)?;
        let length = bytes(args, 3)?;
        let has = |mode| args.has(1, &format!("FALLOC_FL_{mode}"));
        let before = open.inode.size.get();
        let (op, size, after) = match () {
            () if has("COLLAPSE_RANGE") => (FileOp::Punch, before - offset, before - length),
            () if has("INSERT_RANGE") => (FileOp::Punch, before - offset, before + length),
            () => {
                let op = if has("PUNCH_HOLE") || has("ZERO_RANGE") {
                    FileOp::Punch
                } else {
                    FileOp::Allocate
                };
                (op, length, if has("KEEP_SIZE") { before } else { before.max(offset + length) })
            }
        };
        self.on_description(&open, op, offset, size)?;
        self.resized(&open, after)
    }

    /// The least that the size can be has changed.
    fn resized(&mut self, open: &OpenFile, size: Bytes) -> Done {
        if open.inode.size.replace(size) == size || !open.inode.size_is_known.get() {
            return Ok(());
        }
        self.on_description(open, FileOp::Size, Bytes::ZERO, size)
    }

    fn clone_file(&mut self, target: &FdArg, source: &FdArg) -> Done {
        let (Some(target), Some(source)) = (self.file(target), self.file(source)) else {
            return Ok(());
        };
        let target = target.borrow();
        let source = source.borrow();
        let size = source.inode.size.get();
        self.on_description(&source, FileOp::CloneFrom, Bytes::ZERO, size)?;
        self.on_description(&target, FileOp::Clone, Bytes::ZERO, size)?;
        target
            .inode
            .size_is_known
            .set(target.inode.size_is_known.get() && source.inode.size_is_known.get());
        self.resized(&target, size.max(target.inode.size.get()))
    }

    /// What a call that failed shows all the same.
    pub fn learn_from_failure(mut self) {
        let name = self.entry.name.as_slice();
        let args = Args::split(&self.entry.args);
        let seeks =
            matches!(name, b"lseek" | b"_llseek") || (is_read_or_write(name) && name[0] == b'p');
        if seeks && contains_word(&self.entry.result, "ESPIPE") {
            self.note_special(&args);
        } else if (is_read_or_write(name) || is_copy(name))
            && matches!(&self.entry.result[..], b"?" | b"? <unavailable>")
        {
            let slot = args.descriptor(0).ok().and_then(|descriptor| self.slot(&descriptor));
            self.gaps.results += u64::from(may_be_file(slot.as_ref()));
        }
    }

    /// The first argument has turned out to be a pipe or a terminal.
    fn note_special(&mut self, args: &Args) {
        if let Some(open) =
            args.descriptor(0).ok().and_then(|descriptor| self.description(&descriptor))
        {
            open.borrow().inode.file_type.set(FileType::Other);
        }
    }

    fn close_range(&mut self, args: &Args) -> Done {
        // The last is often printed as ~0.
        let range =
            args.number(0)?..=args.number(1).ok().filter(|last| *last >= 0).unwrap_or(i64::MAX);
        if args.has(2, "CLOSE_RANGE_UNSHARE") {
            let own = self.thread.descriptors.borrow().copy_for(self.task.tid, self.task.tid);
            self.thread.descriptors = shared(own);
        }
        let later = args.has(2, "CLOSE_RANGE_CLOEXEC");
        self.thread.descriptors.borrow_mut().retain(|number, slot| {
            slot.close_on_exec |= range.contains(&number);
            later || !range.contains(&number)
        });
        Ok(())
    }

    fn dup(&mut self, old: &FdArg, close_on_exec: bool) -> Done {
        let new = self.value as i64;
        let slot = self.slot(old).map(|slot| FdEntry { close_on_exec, ..slot });
        if new == old.number {
            return Ok(());
        } else if slot.is_none() || matches!(&self.entry.name[..], b"dup2" | b"dup3") {
            self.thread.descriptors.borrow_mut().retain(|number, _| number != new);
        }
        slot.into_iter().for_each(|slot| self.install(new, slot));
        Ok(())
    }

    fn control(&mut self, args: &Args) -> Done {
        let descriptor = args.descriptor(0)?;
        let is = |command: &str| {
            args.has(1, command) && command.starts_with("F_") != self.entry.is_call("ioctl")
        };
        if is("F_DUPFD") || is("F_DUPFD_CLOEXEC") {
            return self.dup(&descriptor, is("F_DUPFD_CLOEXEC"));
        } else if is("FICLONE") {
            return self.clone_file(&descriptor, &args.descriptor(2)?);
        } else if is("TCGETS") {
            self.note_special(args);
        } else if is("F_SETFL")
            && let Some(open) = self.description(&descriptor)
        {
            let flags = &mut open.borrow_mut().flags;
            *flags = (*flags & Flags::SYNC) | (status_flags(args.text(2)) - Flags::SYNC);
        } else if (is("F_SETFD") || is("FIOCLEX") || is("FIONCLEX"))
            && self.slot(&descriptor).is_some()
        {
            let closes = is("FIOCLEX") || (is("F_SETFD") && args.has(2, "FD_CLOEXEC"));
            let mut table = self.thread.descriptors.borrow_mut();
            table
                .get_mut(descriptor.number, self.task.tid)
                .into_iter()
                .for_each(|slot| slot.close_on_exec = closes);
        }
        Ok(())
    }

    /// `position` is the result, if that is shown. `whence` is an argument's index.
    fn seek(&mut self, args: &Args, position: Option<u64>, whence: usize) -> Done {
        let Some(open) = self.file(&args.descriptor(0)?) else { return Ok(()) };
        let mut open = open.borrow_mut();
        let distance = args.number(1)?;
        let from_end = args.has(whence, "SEEK_END");
        let (start, is_known) = match args.has(whence, "SEEK_CUR") {
            true => (open.position, open.position_is_known),
            false if from_end => (open.inode.size.get(), open.inode.size_is_known.get()),
            false => (Bytes::ZERO, args.has(whence, "SEEK_SET")),
        };
        open.position = Bytes(position.unwrap_or(start.0.saturating_add_signed(distance)));
        open.position_is_known = is_known || position.is_some();
        open.eof_size = None;
        match position.filter(|_| from_end) {
            Some(position) => {
                let size = Bytes(position.saturating_add_signed(distance.saturating_neg()));
                self.on_description(&open, FileOp::Size, Bytes::ZERO, size)
            }
            None => Ok(()),
        }
    }

    fn advise(&mut self, args: &Args) -> Done {
        let (first, how) = if self.entry.is_call("arm_fadvise64_64") { (2, 1) } else { (1, 3) };
        let given = |advice: &&Advice| {
            args.has(how, &format!("POSIX_FADV_{}", advice.name().to_uppercase()))
        };
        let advice = Advice::ALL.iter().find(given).filter(|_| !self.entry.is_call("readahead"));
        let advice = advice.copied().unwrap_or(Advice::WillNeed);
        let offset = bytes(args, first)?;
        // A length past every possible end means the same as 0: the rest of the file.
        let size = Some(Bytes(args.number(first + 1)? as u64))
            .filter(|&size| offset + size < crate::limits::OFFSET);
        self.on_descriptor(
            &args.descriptor(0)?,
            FileOp::Advise(advice),
            offset,
            size.unwrap_or_default(),
        )
    }
}

/// Whether a transfer on it would have been one of the trace's. `None` is an unknown descriptor.
pub fn may_be_file(slot: Option<&FdEntry>) -> bool {
    slot.is_none_or(|slot| {
        slot.description.as_ref().is_some_and(|open| open.borrow().inode.is_regular())
    })
}

pub(super) fn bytes(args: &Args, index: usize) -> Result<Bytes, ParseError> {
    let number = u64::try_from(args.number(index)?);
    number.map(Bytes).map_err(|_| ParseError::expected("an offset or a size", args.text(index)))
}

fn status_flags(how: &[u8]) -> Flags {
    let names = [
        ("O_DIRECT", Flags::DIRECT),
        ("O_APPEND", Flags::APPEND),
        ("O_SYNC", Flags::SYNC),
        ("O_DSYNC", Flags::SYNC),
    ];
    names.into_iter().filter(|(name, _)| has(how, name)).map(|(_, flag)| flag).collect()
}
