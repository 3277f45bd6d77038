//! The calls that work on names rather than on descriptors.

use super::args::{self, Args, FdArg, WORKING_DIRECTORY};
use super::calls::{Call, Done, bytes};
use super::constants::has;
use super::files::{FileType, Inode, fd_named_by, join};
use super::syntax::leading_number;
use crate::error::ParseError;
use crate::{Bytes, FileOp};

type Path = Option<Vec<u8>>;

/// What a mode says that a file is.
fn file_type(mode: &[u8]) -> Option<FileType> {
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

impl<'a> Call<'a> {
    pub(super) fn on_paths(&mut self, name: &[u8], args: &Args) -> Done {
        match name {
            b"chdir" | b"fchdir" => {
                let path = if name == b"chdir" { self.path(args, 0)? } else { self.path_of(args)? };
                // An unknown directory must not be mistaken for any other.
                let unknown = || format!("/(directory of {})", self.task.tid).into_bytes();
                self.thread.directory.replace(path.unwrap_or_else(unknown));
                Ok(())
            }
            b"getcwd" => {
                args.path(0)?.iter().for_each(|path| self.files.learn_directory(self.thread, path));
                Ok(())
            }
            b"fstat" | b"fstat64" => self.fstat(args),
            b"newfstatat" | b"fstatat64" | b"statx"
                if args.path(1)?.is_some_and(|path| path.is_empty()) =>
            {
                self.fstat(args)
            }
            b"newfstatat" | b"fstatat64" | b"statx" => {
                self.path_at(args, 0).and_then(|p| self.stat(p))
            }
            b"stat" | b"stat64" | b"lstat" | b"lstat64" => {
                self.path(args, 0).and_then(|p| self.stat(p))
            }
            b"truncate" | b"truncate64" => {
                let Some(path) = self.path(args, 0)? else { return Ok(()) };
                let inode = self.files.inode(&path);
                self.on_inode(FileOp::Truncate, &inode, &path, bytes(args, 1)?)
            }
            b"unlink" | b"rmdir" => self.path(args, 0).and_then(|path| self.unlink(path)),
            b"unlinkat" => self.path_at(args, 0).and_then(|path| self.unlink(path)),
            b"mknod" => self.path(args, 0).map(|path| self.create(path, args.text(1))),
            b"mknodat" => self.path_at(args, 0).map(|path| self.create(path, args.text(2))),
            b"symlink" => {
                let path = self.path(args, 1)?;
                args.path(0).map(|target| self.symlink(target, path))
            }
            b"symlinkat" => {
                let path = self.path_at(args, 1)?;
                args.path(0).map(|target| self.symlink(target, path))
            }
            b"linkat" if let Some(descriptor) = self.linked_descriptor(args)? => {
                if let Some((open, path)) =
                    self.description(&descriptor).zip(self.path_at(args, 2)?)
                {
                    self.files.link(open.borrow().inode.clone(), path);
                }
                Ok(())
            }
            b"rename" | b"link" => {
                let from = self.path(args, 0)?;
                let to = self.path(args, 1)?;
                self.rename_or_link(name == b"link", from, to, false)
            }
            b"renameat" | b"renameat2" | b"linkat" => {
                let from = self.path_at(args, 0)?;
                let to = self.path_at(args, 2)?;
                self.rename_or_link(name == b"linkat", from, to, args.has(4, "RENAME_EXCHANGE"))
            }
            _ => Ok(()),
        }
    }

    fn path(&mut self, args: &Args, index: usize) -> Result<Path, ParseError> {
        Ok(args
            .path(index)?
            .and_then(|path| self.files.resolve(self.thread, &WORKING_DIRECTORY, &path)))
    }

    fn path_at(&mut self, args: &Args, index: usize) -> Result<Path, ParseError> {
        let directory = args.descriptor(index)?;
        Ok(args
            .path(index + 1)?
            .and_then(|path| self.files.resolve(self.thread, &directory, &path)))
    }

    fn path_of(&mut self, args: &Args) -> Result<Path, ParseError> {
        Ok(self.files.resolve(self.thread, &args.descriptor(0)?, b""))
    }

    /// The open file that a `linkat` gives a name to, if it names one by its descriptor.
    fn linked_descriptor(&mut self, args: &Args) -> Result<Option<FdArg>, ParseError> {
        Ok(match args.path(1)? {
            Some(path) if path.is_empty() => Some(args.descriptor(0)?),
            path => path
                .and_then(|path| fd_named_by(&path, self.thread))
                .map(|number| FdArg { number, ..WORKING_DIRECTORY }),
        })
    }

    fn create(&mut self, path: Path, mode: &[u8]) {
        if let Some(path) = path {
            self.files.remove(&path);
            self.files.inode(&path).file_type.set(file_type(mode).unwrap_or(FileType::Regular));
        }
    }

    fn symlink(&mut self, target: Path, path: Path) {
        if let Some((target, path)) = target.zip(path) {
            let inode = self.files.inode(&join(&join(&path, b".."), &target));
            self.files.remove(&path);
            self.files.alias(inode, path);
        }
    }

    fn on_inode(&mut self, op: FileOp, inode: &Inode, path: &[u8], size: Bytes) -> Done {
        if !inode.is_regular() {
            return Ok(());
        }
        let event = self.event(op, inode, path, size);
        self.emit(event)
    }

    fn fstat(&mut self, args: &Args) -> Done {
        let Some(open) = self.description(&args.descriptor(0)?) else { return Ok(()) };
        let open = open.borrow();
        self.learn_status(&open.inode, &open.path)
    }

    fn stat(&mut self, path: Path) -> Done {
        // A link's own status says nothing of the file that opening it leads to.
        let Some(path) =
            path.filter(|_| !self.status("mode").is_some_and(|mode| has(mode, "S_IFLNK")))
        else {
            return Ok(());
        };
        let stated = self.status("mode").and_then(file_type);
        let is_another =
            |inode: &Inode| stated.is_some_and(|stated| stated != inode.file_type.get());
        if self.files.known(&path).is_some_and(|inode| is_another(&inode)) {
            self.files.remove(&path);
        }
        let inode = self.files.inode(&path);
        self.learn_status(&inode, &path)
    }

    /// The text from a field of the status on.
    fn status(&self, name: &str) -> Option<&'a [u8]> {
        let field = |prefix| args::field(&self.entry.args, &format!("{prefix}_{name}="));
        field("st").or_else(|| field("stx"))
    }

    fn learn_status(&mut self, inode: &Inode, path: &[u8]) -> Done {
        // The files of /proc call themselves regular.
        let is_news = |stated: &FileType| {
            *stated != FileType::Regular || inode.file_type.get() == FileType::Directory
        };
        self.status("mode")
            .and_then(file_type)
            .filter(is_news)
            .into_iter()
            .for_each(|stated| inode.file_type.set(stated));
        match self.status("size").and_then(leading_number).map(|(size, _)| Bytes(size)) {
            Some(size) if !inode.size_is_known.get() || inode.size.get() != size => {
                self.on_inode(FileOp::Size, inode, path, size)
            }
            _ => Ok(()),
        }
    }

    fn unlink(&mut self, path: Path) -> Done {
        let Some(path) = path else { return Ok(()) };
        match self.files.remove(&path) {
            Some(inode) if inode.unlink() => {
                self.on_inode(FileOp::Unlink, &inode, &path, Bytes::ZERO)
            }
            _ => Ok(()),
        }
    }

    fn rename_or_link(&mut self, link: bool, from: Path, to: Path, exchange: bool) -> Done {
        let (Some(from), Some(to)) = (from, to) else { return Ok(()) };
        if link {
            let inode = self.files.inode(&from);
            self.files.link(inode, to);
            return Ok(());
        }
        if from == to {
            return Ok(());
        }
        const ASIDE: &[u8] = b"\0";
        if exchange {
            self.files.rename(&to, ASIDE);
        } else {
            self.unlink(Some(to.clone()))?;
        }
        self.files.rename(&from, &to);
        self.files.rename(ASIDE, &from);
        match self.files.known(&to) {
            Some(inode) => self.on_inode(FileOp::Rename, &inode, &to, Bytes::ZERO),
            None => Ok(()),
        }
    }
}
