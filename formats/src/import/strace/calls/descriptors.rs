//! The calls that create, duplicate, configure and close file descriptors.

use super::context::{Call, CallResult};
use super::file_ops;
use crate::import::strace::args::{self, Args, FdArg};
use crate::import::strace::constants::has;
use crate::import::strace::model::{FdEntry, FileSystem, FileType, Inode, OpenFile, shared};
use crate::{Bytes, FileOp, Flags};
use std::rc::Rc;

/// What a successful open refers to.
enum OpenTarget {
    /// The file at a path.
    Path(Vec<u8>),
    /// A file that was already open, reached through a path such as `/proc/self/fd/3`.
    Reopened(Vec<u8>, Rc<Inode>),
    /// A pipe, a socket or the like.
    NotAFile,
    Unknown,
}

/// Handles every variant of `open`. `flags` is the text of the flags argument.
pub fn open(call: &mut Call, directory: &FdArg, path: Option<Vec<u8>>, flags: &[u8]) -> CallResult {
    let number = call.value as i64;
    let mut entry = FdEntry { close_on_exec: has(flags, "O_CLOEXEC"), ..FdEntry::default() };
    let (path, inode) = match open_target(call, directory, path) {
        OpenTarget::Path(path) => {
            let inode = inode_to_open(call.files, &path, flags);
            (path, inode)
        }
        OpenTarget::Reopened(path, inode) => (path, inode),
        OpenTarget::NotAFile => {
            call.install_fd(number, entry);
            return Ok(());
        }
        OpenTarget::Unknown => {
            call.clear_fd(number);
            return Ok(());
        }
    };

    let open = call.files.open(path, inode, status_flags(flags));
    if open.inode.is_regular() && !has(flags, "O_PATH") {
        emit_open(call, &open, flags)?;
    }

    let open = entry.open_file.insert(shared(open));
    call.files.latest_opens.insert(number, Rc::downgrade(open));
    call.install_fd(number, entry);
    Ok(())
}

/// The path that `-y` adds to the result takes precedence over the path in the arguments.
fn open_target(call: &mut Call, directory: &FdArg, path: Option<Vec<u8>>) -> OpenTarget {
    let requested = path.and_then(|path| call.files.resolve(call.thread, directory, &path));
    let shown = args::descriptor(&call.entry.result).and_then(|fd| fd.path);
    let reopened_fd = requested.as_ref().and_then(|path| call.thread.fd_named_by(path));
    let reopened = reopened_fd.map(|number| call.fd_entry(&FdArg::from_number(number)));

    match (shown, reopened, requested) {
        (Some(path), ..) if !path.starts_with(b"/") => OpenTarget::NotAFile,
        (shown, Some(Some(FdEntry { open_file: Some(open), .. })), _) => {
            let open = open.borrow();
            OpenTarget::Reopened(shown.unwrap_or_else(|| open.path.clone()), open.inode.clone())
        }
        (None, Some(Some(_)), _) => OpenTarget::NotAFile,
        (Some(path), ..) | (None, None, Some(path)) => OpenTarget::Path(path),
        _ => OpenTarget::Unknown,
    }
}

fn inode_to_open(files: &mut FileSystem, path: &[u8], flags: &[u8]) -> Rc<Inode> {
    if has(flags, "O_TMPFILE") {
        let inode = files.create_unnamed(path);
        inode.links.set(0);
        return inode;
    }

    // Such an open proves that the previous file at this path is gone, even if the log does not
    // show its removal.
    let was_directory =
        || files.known(path).is_some_and(|inode| inode.file_type.get() == FileType::Directory);
    if has(flags, "O_CREAT") && (has(flags, "O_EXCL") || was_directory()) {
        files.remove(path);
    }

    let inode = files.inode(path);
    if has(flags, "O_DIRECTORY") {
        inode.file_type.set(FileType::Directory);
    }
    inode
}

/// Emits the open, and a second event if the flags prove that the file is now empty.
fn emit_open(call: &mut Call, open: &OpenFile, flags: &[u8]) -> CallResult {
    let mut emit = |op| call.emit_for_file(open, op, Bytes::ZERO, Bytes::ZERO);
    emit(FileOp::Open)?;
    if has(flags, "O_TRUNC") {
        emit(FileOp::Truncate)?;
    } else if has(flags, "O_TMPFILE") || (has(flags, "O_CREAT") && has(flags, "O_EXCL")) {
        emit(FileOp::Size)?;
    }
    Ok(())
}

pub fn close(call: &mut Call, fd: &FdArg) -> CallResult {
    let result = call.emit_for_fd(fd, FileOp::Close, Bytes::ZERO, Bytes::ZERO);
    call.thread.descriptors.borrow_mut().remove(fd.number, call.task.tid);
    result
}

pub fn close_range(call: &mut Call, args: &Args) -> CallResult {
    // The upper bound is often printed as ~0.
    let last = args.number(1).ok().filter(|last| *last >= 0).unwrap_or(i64::MAX);
    let range = args.number(0)?..=last;
    if args.has(2, "CLOSE_RANGE_UNSHARE") {
        let own = call.thread.descriptors.borrow().copy_for(call.task.tid, call.task.tid);
        call.thread.descriptors = shared(own);
    }

    let only_on_exec = args.has(2, "CLOSE_RANGE_CLOEXEC");
    call.thread.descriptors.borrow_mut().retain(|number, entry| {
        entry.close_on_exec |= range.contains(&number);
        only_on_exec || !range.contains(&number)
    });
    Ok(())
}

pub fn dup(call: &mut Call, old: &FdArg, close_on_exec: bool) -> CallResult {
    let new = call.value as i64;
    let entry = call.fd_entry(old);
    if new == old.number {
        return Ok(());
    }

    if entry.is_none() || matches!(&call.entry.name[..], b"dup2" | b"dup3") {
        call.clear_fd(new);
    }
    if let Some(entry) = entry {
        call.install_fd(new, FdEntry { close_on_exec, ..entry });
    }
    Ok(())
}

pub fn fcntl_or_ioctl(call: &mut Call, args: &Args) -> CallResult {
    let fd = args.descriptor(0)?;
    // The numbers of the two calls' commands overlap, so a command must also belong to this call.
    let is_ioctl = call.entry.is_call("ioctl");
    let is = |command: &str| args.has(1, command) && command.starts_with("F_") != is_ioctl;

    if is("F_DUPFD") || is("F_DUPFD_CLOEXEC") {
        return dup(call, &fd, is("F_DUPFD_CLOEXEC"));
    } else if is("FICLONE") {
        return file_ops::reflink(call, &fd, &args.descriptor(2)?);
    } else if is("TCGETS") {
        mark_as_special(call, args);
    } else if is("F_SETFL")
        && let Some(open) = call.open_file(&fd)
    {
        let flags = &mut open.borrow_mut().flags;
        *flags = (*flags & Flags::SYNC) | (status_flags(args.text(2)) - Flags::SYNC);
    } else if (is("F_SETFD") || is("FIOCLEX") || is("FIONCLEX"))
        && call.fd_entry(&fd).is_some()
        && let Some(entry) = call.thread.descriptors.borrow_mut().get_mut(fd.number, call.task.tid)
    {
        entry.close_on_exec = is("FIOCLEX") || (is("F_SETFD") && args.has(2, "FD_CLOEXEC"));
    }
    Ok(())
}

/// Records that the descriptor in the first argument is a pipe or a terminal.
pub fn mark_as_special(call: &mut Call, args: &Args) {
    if let Some(open) = args.descriptor(0).ok().and_then(|fd| call.open_file(&fd)) {
        open.borrow().inode.file_type.set(FileType::Other);
    }
}

fn status_flags(text: &[u8]) -> Flags {
    let names = [
        ("O_DIRECT", Flags::DIRECT),
        ("O_APPEND", Flags::APPEND),
        ("O_SYNC", Flags::SYNC),
        ("O_DSYNC", Flags::SYNC),
    ];
    names.into_iter().filter(|(name, _)| has(text, name)).map(|(_, flag)| flag).collect()
}
