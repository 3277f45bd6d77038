//! The calls that work on paths: changing directory, stat, link, unlink and rename.

use super::context::{Call, CallResult};
use crate::error::ParseError;
use crate::import::strace::args::{self, Args, FdArg, WORKING_DIRECTORY};
use crate::import::strace::constants::has;
use crate::import::strace::entry::LogEntry;
use crate::import::strace::model::{FileSystem, FileType, Inode, join};
use crate::import::strace::syntax::leading_number;
use crate::{Bytes, FileOp};

/// A resolved path, or `None` if the log does not show it.
type ResolvedPath = Option<Vec<u8>>;

/// Applies a successful call if it works on paths, and ignores any other call.
pub fn apply(call: &mut Call, name: &[u8], args: &Args) -> CallResult {
    match name {
        b"chdir" => path_arg(call, args, 0).map(|path| change_directory(call, path)),
        b"fchdir" => {
            let path = call.files.resolve(call.thread, &args.descriptor(0)?, b"");
            change_directory(call, path);
            Ok(())
        }
        b"getcwd" => {
            if let Some(path) = args.path(0)? {
                call.files.learn_directory(call.thread, &path);
            }
            Ok(())
        }

        b"fstat" | b"fstat64" => fstat(call, args),
        b"newfstatat" | b"fstatat64" | b"statx"
            if args.path(1)?.is_some_and(|path| path.is_empty()) =>
        {
            fstat(call, args)
        }
        b"newfstatat" | b"fstatat64" | b"statx" => {
            path_at(call, args, 0).and_then(|path| stat(call, path))
        }
        b"stat" | b"stat64" | b"lstat" | b"lstat64" => {
            path_arg(call, args, 0).and_then(|path| stat(call, path))
        }

        b"truncate" | b"truncate64" => {
            let Some(path) = path_arg(call, args, 0)? else { return Ok(()) };
            let inode = call.files.inode(&path);
            call.emit_for_inode(FileOp::Truncate, &inode, &path, args.bytes(1)?)
        }
        b"unlink" | b"rmdir" => path_arg(call, args, 0).and_then(|path| unlink(call, path)),
        b"unlinkat" => path_at(call, args, 0).and_then(|path| unlink(call, path)),
        b"mknod" => path_arg(call, args, 0).map(|path| mknod(call.files, path, args.text(1))),
        b"mknodat" => path_at(call, args, 0).map(|path| mknod(call.files, path, args.text(2))),

        b"symlink" => {
            let path = path_arg(call, args, 1)?;
            args.path(0).map(|target| symlink(call.files, target, path))
        }
        b"symlinkat" => {
            let path = path_at(call, args, 1)?;
            args.path(0).map(|target| symlink(call.files, target, path))
        }
        b"linkat" if let Some(fd) = linked_fd(call, args)? => {
            if let Some((open, path)) = call.open_file(&fd).zip(path_at(call, args, 2)?) {
                call.files.link(open.borrow().inode.clone(), path);
            }
            Ok(())
        }
        b"rename" | b"link" => {
            let from = path_arg(call, args, 0)?;
            let to = path_arg(call, args, 1)?;
            rename_or_link(call, name == b"link", from, to, false)
        }
        b"renameat" | b"renameat2" | b"linkat" => {
            let from = path_at(call, args, 0)?;
            let to = path_at(call, args, 2)?;
            rename_or_link(call, name == b"linkat", from, to, args.has(4, "RENAME_EXCHANGE"))
        }
        _ => Ok(()),
    }
}

/// Resolves the path at `index` relative to the working directory.
fn path_arg(call: &mut Call, args: &Args, index: usize) -> Result<ResolvedPath, ParseError> {
    let path = args.path(index)?;
    Ok(path.and_then(|path| call.files.resolve(call.thread, &WORKING_DIRECTORY, &path)))
}

/// Resolves the directory descriptor at `index` and the path that follows it.
fn path_at(call: &mut Call, args: &Args, index: usize) -> Result<ResolvedPath, ParseError> {
    let directory = args.descriptor(index)?;
    let path = args.path(index + 1)?;
    Ok(path.and_then(|path| call.files.resolve(call.thread, &directory, &path)))
}

fn change_directory(call: &mut Call, path: ResolvedPath) {
    // An unknown directory gets a placeholder name, so that it is not confused with any other.
    let placeholder = || format!("/(directory of {})", call.task.tid).into_bytes();
    call.thread.directory.replace(path.unwrap_or_else(placeholder));
}

/// The source of a `linkat`, if the call identifies it by a descriptor.
fn linked_fd(call: &Call, args: &Args) -> Result<Option<FdArg>, ParseError> {
    Ok(match args.path(1)? {
        Some(path) if path.is_empty() => Some(args.descriptor(0)?),
        path => path.and_then(|path| call.thread.fd_named_by(&path)).map(FdArg::from_number),
    })
}

fn mknod(files: &mut FileSystem, path: ResolvedPath, mode: &[u8]) {
    if let Some(path) = path {
        files.remove(&path);
        files.inode(&path).file_type.set(type_in_mode(mode).unwrap_or(FileType::Regular));
    }
}

fn symlink(files: &mut FileSystem, target: Option<Vec<u8>>, path: ResolvedPath) {
    if let Some((target, path)) = target.zip(path) {
        let inode = files.inode(&join(&join(&path, b".."), &target));
        files.remove(&path);
        files.alias(inode, path);
    }
}

fn fstat(call: &mut Call, args: &Args) -> CallResult {
    let Some(open) = call.open_file(&args.descriptor(0)?) else { return Ok(()) };
    let open = open.borrow();
    apply_stat(call, &open.inode, &open.path)
}

fn stat(call: &mut Call, path: ResolvedPath) -> CallResult {
    let Some(path) = path else { return Ok(()) };
    let mode = stat_field(call.entry, "mode");
    // The status of a symbolic link says nothing about its target.
    if mode.is_some_and(|mode| has(mode, "S_IFLNK")) {
        return Ok(());
    }

    // If the type has changed, the path now names a different file.
    if let Some(stated) = mode.and_then(type_in_mode)
        && call.files.known(&path).is_some_and(|inode| inode.file_type.get() != stated)
    {
        call.files.remove(&path);
    }

    let inode = call.files.inode(&path);
    apply_stat(call, &inode, &path)
}

/// The text that starts at the value of a field of `struct stat` or `struct statx`.
fn stat_field<'a>(entry: &'a LogEntry, name: &str) -> Option<&'a [u8]> {
    let field = |prefix| args::field(&entry.args, &format!("{prefix}_{name}="));
    field("st").or_else(|| field("stx"))
}

/// Updates a file's type and size from the result of a stat call.
fn apply_stat(call: &mut Call, inode: &Inode, path: &[u8]) -> CallResult {
    // The files in /proc claim to be regular, so that claim only overrides a directory.
    if let Some(stated) = stat_field(call.entry, "mode").and_then(type_in_mode)
        && (stated != FileType::Regular || inode.file_type.get() == FileType::Directory)
    {
        inode.file_type.set(stated);
    }

    match stat_field(call.entry, "size").and_then(leading_number).map(|(size, _)| Bytes(size)) {
        Some(size) if !inode.size_is_known.get() || inode.size.get() != size => {
            call.emit_for_inode(FileOp::Size, inode, path, size)
        }
        _ => Ok(()),
    }
}

fn type_in_mode(mode: &[u8]) -> Option<FileType> {
    const TYPES: [(&str, FileType); 6] = [
        ("S_IFREG", FileType::Regular),
        ("S_IFDIR", FileType::Directory),
        ("S_IFBLK", FileType::BlockDevice),
        ("S_IFCHR", FileType::Other),
        ("S_IFIFO", FileType::Other),
        ("S_IFSOCK", FileType::Other),
    ];
    let mode = mode.split(|&byte| byte == b',').next()?;
    TYPES.iter().find(|(name, _)| has(mode, name)).map(|(_, file_type)| *file_type)
}

fn unlink(call: &mut Call, path: ResolvedPath) -> CallResult {
    let Some(path) = path else { return Ok(()) };
    match call.files.remove(&path) {
        Some(inode) if inode.unlink() => {
            call.emit_for_inode(FileOp::Unlink, &inode, &path, Bytes::ZERO)
        }
        _ => Ok(()),
    }
}

fn rename_or_link(
    call: &mut Call,
    is_link: bool,
    from: ResolvedPath,
    to: ResolvedPath,
    is_exchange: bool,
) -> CallResult {
    /// No real path contains a zero byte.
    const TEMPORARY_PATH: &[u8] = b"\0";

    let Some((from, to)) = from.zip(to) else { return Ok(()) };
    if is_link {
        let inode = call.files.inode(&from);
        call.files.link(inode, to);
        return Ok(());
    }
    if from == to {
        return Ok(());
    }

    if is_exchange {
        call.files.rename(&to, TEMPORARY_PATH);
    } else {
        unlink(call, Some(to.clone()))?;
    }
    call.files.rename(&from, &to);
    call.files.rename(TEMPORARY_PATH, &from);

    match call.files.known(&to) {
        Some(inode) => call.emit_for_inode(FileOp::Rename, &inode, &to, Bytes::ZERO),
        None => Ok(()),
    }
}
