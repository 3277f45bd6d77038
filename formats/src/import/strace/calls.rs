//! What each successful file call does to the model, and the events that it yields.

use super::args::{self, Args, Descriptor, WORKING_DIRECTORY};
use super::files::{Description, Files, Inode, Shared, Slot, Thread, shared};
use super::log::Entry;
use super::waits::Waits;
use crate::error::Fault;
use crate::sink::Sink;
use crate::{Advice, Bytes, Event, FileEvent, FileOp, Flags, Kind, Summary, Task};

pub type Done = Result<(), Fault>;

/// What a log could not tell, counted for the summary.
#[derive(Default)]
pub struct Unknowns {
    descriptors: u64,
    offsets: u64,
    mappings: u64,
    asynchronous: u64,
}

impl Unknowns {
    pub fn report(&self, summary: &mut Summary) {
        let counts = [
            (
                self.descriptors,
                "reads and writes are on unknown descriptors, and are left out; strace -y names them",
            ),
            (
                self.offsets,
                "reads and writes have a guessed offset: the log shows no position or size for the file",
            ),
            (
                self.mappings,
                "files were mapped; strace cannot see reads and writes of mapped files",
            ),
            (self.asynchronous, "calls submitted io_uring or AIO requests, which are left out"),
        ];
        for (count, what) in counts.into_iter().filter(|(count, _)| *count > 0) {
            summary.warn(format!("{count} {what}"));
        }
    }
}

pub fn moves_data(name: &[u8]) -> bool {
    let name = name.strip_prefix(b"p").unwrap_or(name);
    matches!(
        name,
        b"read" | b"readv" | b"readv2" | b"read64" | b"write" | b"writev" | b"writev2" | b"write64"
    )
}

pub struct Call<'a> {
    pub entry: &'a Entry,
    /// What it returned.
    pub value: u64,
    pub task: Task,
    pub thread: &'a mut Thread,
    pub files: &'a mut Files,
    pub unknowns: &'a mut Unknowns,
    pub waits: &'a mut Waits,
    pub sink: &'a mut Sink,
}

impl Call<'_> {
    pub fn play(mut self) -> Done {
        let name = self.entry.name.as_slice();
        let args = &Args::split(&self.entry.args);
        if moves_data(name) {
            return self.read_or_write(name, args);
        }
        match name {
            b"open" => self.open(&WORKING_DIRECTORY, args.path(0)?, args.text(1)),
            b"creat" => self.open(&WORKING_DIRECTORY, args.path(0)?, b"O_TRUNC"),
            b"openat" | b"openat2" => self.open(&args.descriptor(0)?, args.path(1)?, args.text(2)),
            b"close" => {
                let descriptor = args.descriptor(0)?;
                let closed =
                    self.on_descriptor(&descriptor, FileOp::Close, Bytes::ZERO, Bytes::ZERO);
                self.thread.descriptors.borrow_mut().remove(&descriptor.number);
                closed
            }
            b"close_range" => self.close_range(args),
            b"dup" | b"dup2" | b"dup3" => self.dup(&args.descriptor(0)?, args.has(2, "O_CLOEXEC")),
            b"fcntl" | b"fcntl64" | b"ioctl" => self.control(args),
            b"lseek" => self.seek(args, self.value),
            b"_llseek" => self.seek(args, args.number(2)? as u64),
            b"sendfile" | b"sendfile64" => self.copy(args, (1, Some(2)), (0, None)),
            b"copy_file_range" | b"splice" => self.copy(args, (0, Some(1)), (2, Some(3))),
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
                self.unknowns.mappings += u64::from(file.is_some());
                Ok(())
            }
            b"io_submit" | b"io_uring_enter" => {
                self.unknowns.asynchronous += 1;
                Ok(())
            }
            b"pipe" | b"pipe2" | b"socketpair" => self.pair(args, name == b"socketpair"),
            b"send" | b"sendto" | b"sendmsg" => self.pass(&args.descriptor(0)?, true),
            b"recv" | b"recvfrom" | b"recvmsg" if !args::has(&self.entry.args, "MSG_PEEK") => {
                self.pass(&args.descriptor(0)?, false)
            }
            b"nanosleep" | b"clock_nanosleep" | b"clock_nanosleep_time64" => self.sleep(),
            b"futex" | b"futex_time64" => self.futex(args),
            b"socket" | b"accept" | b"accept4" | b"eventfd" | b"eventfd2" | b"signalfd4"
            | b"timerfd_create" | b"inotify_init" | b"inotify_init1" | b"memfd_create"
            | b"epoll_create" | b"epoll_create1" | b"pidfd_open" => {
                self.install(self.value as i64, None, false);
                Ok(())
            }
            _ => self.on_paths(name, args),
        }
    }

    fn install(
        &mut self,
        number: i64,
        description: Option<Shared<Description>>,
        close_on_exec: bool,
    ) {
        self.thread
            .descriptors
            .borrow_mut()
            .insert(number, Slot { description, channels: None, close_on_exec });
    }

    fn install_copy(&mut self, number: i64, slot: Slot, close_on_exec: bool) {
        self.thread.descriptors.borrow_mut().insert(number, Slot { close_on_exec, ..slot });
    }

    /// Adopts a descriptor that was opened out of the log's sight, if `-y` shows its path.
    fn slot(&mut self, descriptor: &Descriptor) -> Option<Slot> {
        let known = self.thread.descriptors.borrow().get(&descriptor.number).cloned();
        known.or_else(|| {
            let path = descriptor.path.as_ref()?;
            let description = path.starts_with(b"/").then(|| {
                let inode = self.files.inode(path);
                let description = self.files.describe(path.clone(), inode, Flags::empty());
                shared(Description { position_is_known: false, ..description })
            });
            self.install(descriptor.number, description.clone(), false);
            Some(Slot { description, channels: None, close_on_exec: false })
        })
    }

    pub(super) fn description(&mut self, descriptor: &Descriptor) -> Option<Shared<Description>> {
        self.slot(descriptor)?.description
    }

    fn file(&mut self, descriptor: &Descriptor) -> Option<Shared<Description>> {
        self.description(descriptor).filter(|open| open.borrow().inode.on_disk.get())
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

    fn on_description(
        &mut self,
        open: &Description,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
        flags: Flags,
    ) -> Done {
        let event = self.event(op, &open.inode, &open.path, size);
        self.emit(FileEvent { offset, handle: open.handle, flags: open.flags | flags, ..event })
    }

    fn on_descriptor(
        &mut self,
        descriptor: &Descriptor,
        op: FileOp,
        offset: Bytes,
        size: Bytes,
    ) -> Done {
        let Some(open) = self.file(descriptor) else { return Ok(()) };
        self.on_description(&open.borrow(), op, offset, size, Flags::empty())
    }

    fn open(&mut self, directory: &Descriptor, path: Vec<u8>, how: &[u8]) -> Done {
        let has = |flag| args::has(how, flag);
        let number = self.value as i64;
        let named = self.files.resolve(self.thread, directory, &path);
        let shown = args::descriptor(&self.entry.result).and_then(|descriptor| descriptor.path);
        if shown.as_ref().is_some_and(|path| !path.starts_with(b"/")) {
            self.install(number, None, has("O_CLOEXEC"));
            return Ok(());
        }
        let Some(path) = shown.or(named) else {
            self.thread.descriptors.borrow_mut().remove(&number);
            return Ok(());
        };
        let inode =
            if has("O_TMPFILE") { self.files.nameless(&path) } else { self.files.inode(&path) };
        if has("O_DIRECTORY") && !has("O_TMPFILE") {
            inode.on_disk.set(false);
        }
        let description = self.files.describe(path, inode, status_flags(how));
        if description.inode.on_disk.get() && !has("O_PATH") {
            let mut on_it = |op| {
                self.on_description(&description, op, Bytes::ZERO, Bytes::ZERO, Flags::empty())
            };
            on_it(FileOp::Open)?;
            if has("O_TRUNC") {
                on_it(FileOp::Truncate)?;
            } else if has("O_TMPFILE") || (has("O_CREAT") && has("O_EXCL")) {
                on_it(FileOp::Size)?;
            }
        }
        self.install(number, Some(shared(description)), has("O_CLOEXEC"));
        Ok(())
    }

    fn close_range(&mut self, args: &Args) -> Done {
        // The last is often printed as ~0.
        let range =
            args.number(0)?..=args.number(1).ok().filter(|last| *last >= 0).unwrap_or(i64::MAX);
        if args.has(2, "CLOSE_RANGE_UNSHARE") {
            let own = self.thread.descriptors.borrow().clone();
            self.thread.descriptors = shared(own);
        }
        let later = args.has(2, "CLOSE_RANGE_CLOEXEC");
        self.thread.descriptors.borrow_mut().retain(|number, slot| {
            slot.close_on_exec |= range.contains(number);
            later || !range.contains(number)
        });
        Ok(())
    }

    fn dup(&mut self, old: &Descriptor, close_on_exec: bool) -> Done {
        let new = self.value as i64;
        match self.slot(old) {
            _ if new == old.number => {}
            Some(slot) => self.install_copy(new, slot, close_on_exec),
            None => drop(self.thread.descriptors.borrow_mut().remove(&new)),
        }
        Ok(())
    }

    fn control(&mut self, args: &Args) -> Done {
        let descriptor = args.descriptor(0)?;
        let close_on_exec = match args.text(1) {
            b"F_DUPFD" => return self.dup(&descriptor, false),
            b"F_DUPFD_CLOEXEC" => return self.dup(&descriptor, true),
            b"F_SETFL" => {
                if let Some(open) = self.description(&descriptor) {
                    let flags = &mut open.borrow_mut().flags;
                    *flags = (*flags & Flags::SYNC) | (status_flags(args.text(2)) - Flags::SYNC);
                }
                return Ok(());
            }
            b"F_SETFD" => args.has(2, "FD_CLOEXEC"),
            b"FIOCLEX" => true,
            b"FIONCLEX" => false,
            _ => return Ok(()),
        };
        if let Some(slot) = self.slot(&descriptor) {
            self.install_copy(descriptor.number, slot, close_on_exec);
        }
        Ok(())
    }

    fn seek(&mut self, args: &Args, position: u64) -> Done {
        let Some(open) = self.file(&args.descriptor(0)?) else { return Ok(()) };
        let mut open = open.borrow_mut();
        (open.position, open.position_is_known) = (Bytes(position), true);
        if args.has(args.back(0), "SEEK_END") {
            let size = Bytes(position.saturating_add_signed(args.number(1)?.saturating_neg()));
            self.on_description(&open, FileOp::Size, Bytes::ZERO, size, Flags::empty())?;
        }
        Ok(())
    }

    fn advise(&mut self, args: &Args) -> Done {
        let given = |advice: &&Advice| {
            args::has(&self.entry.args, &format!("POSIX_FADV_{}", advice.name().to_uppercase()))
        };
        let advice = Advice::ALL.iter().find(given).copied().unwrap_or(Advice::WillNeed);
        let first = if self.entry.is_call("arm_fadvise64_64") { 2 } else { 1 };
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

    fn read_or_write(&mut self, name: &[u8], args: &Args) -> Done {
        let op = if name.starts_with(b"read") || name.starts_with(b"pread") {
            FileOp::Read
        } else {
            FileOp::Write
        };
        let descriptor = args.descriptor(0)?;
        let Some(open) = self.file_to_transfer(&descriptor) else {
            return self.pass(&descriptor, op == FileOp::Write);
        };
        let has_flags = name.ends_with(b"v2");
        let offset =
            if name[0] == b'p' { args.number(args.back(usize::from(has_flags)))? } else { -1 };
        let mut flags = Flags::empty();
        if has_flags {
            flags.set(Flags::APPEND, args.has(args.back(0), "RWF_APPEND"));
            flags.set(
                Flags::SYNC,
                args.has(args.back(0), "RWF_SYNC") || args.has(args.back(0), "RWF_DSYNC"),
            );
        }
        self.transfer(&open, op, u64::try_from(offset).ok().map(Bytes), flags)
    }

    /// Each side is the index of its descriptor and of its offset.
    fn copy(
        &mut self,
        args: &Args,
        from: (usize, Option<usize>),
        to: (usize, Option<usize>),
    ) -> Done {
        for (op, (descriptor, offset)) in [(FileOp::Read, from), (FileOp::Write, to)] {
            let offset = offset.filter(|&index| args.text(index) != b"NULL");
            let offset = offset.map(|index| bytes(args, index)).transpose()?;
            let descriptor = args.descriptor(descriptor)?;
            match self.file_to_transfer(&descriptor) {
                Some(open) => self.transfer(&open, op, offset, Flags::COPY)?,
                None => self.pass(&descriptor, op == FileOp::Write)?,
            }
        }
        Ok(())
    }

    fn file_to_transfer(&mut self, descriptor: &Descriptor) -> Option<Shared<Description>> {
        self.unknowns.descriptors += u64::from(self.value > 0 && self.slot(descriptor).is_none());
        self.file(descriptor).filter(|_| self.value > 0)
    }

    fn transfer(
        &mut self,
        open: &Shared<Description>,
        op: FileOp,
        at: Option<Bytes>,
        mut flags: Flags,
    ) -> Done {
        let mut open = open.borrow_mut();
        let size = Bytes(self.value);
        // On Linux, append mode overrides even the offset of a pwrite.
        let (offset, known) = match at {
            _ if op == FileOp::Write && (open.flags | flags).contains(Flags::APPEND) => {
                (open.inode.size.get(), open.inode.size_is_known.get())
            }
            Some(offset) => (offset, true),
            None => (open.position, open.position_is_known),
        };
        if at.is_none() {
            (open.position, open.position_is_known) = (offset + size, known);
        }
        open.inode.size.set(open.inode.size.get().max(offset + size));
        flags.set(Flags::GUESSED_OFFSET, !known);
        self.unknowns.offsets += u64::from(!known);
        self.on_description(&open, op, offset, size, flags)
    }
}

pub(super) fn bytes(args: &Args, index: usize) -> Result<Bytes, Fault> {
    let number = u64::try_from(args.number(index)?);
    number.map(Bytes).map_err(|_| Fault::expected("an offset or a size", args.text(index)))
}

fn status_flags(how: &[u8]) -> Flags {
    let names = [
        ("O_DIRECT", Flags::DIRECT),
        ("O_APPEND", Flags::APPEND),
        ("O_SYNC", Flags::SYNC),
        ("O_DSYNC", Flags::SYNC),
    ];
    names.into_iter().filter(|(name, _)| args::has(how, name)).map(|(_, flag)| flag).collect()
}
