//! The calls that work on names rather than on descriptors.

use super::args::{self, Args, WORKING_DIRECTORY};
use super::calls::{Call, Done, bytes};
use super::files::Inode;
use super::syntax::leading_number;
use crate::error::Fault;
use crate::{Bytes, FileOp};

type Path = Option<Vec<u8>>;

impl Call<'_> {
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
                self.files.learn_directory(self.thread, &args.path(0)?);
                Ok(())
            }
            b"fstat" | b"fstat64" => self.fstat(args),
            b"newfstatat" | b"fstatat64" | b"statx" if args.path(1)?.is_empty() => self.fstat(args),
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
            b"unlink" => self.path(args, 0).and_then(|path| self.unlink(path)),
            b"unlinkat" => self.path_at(args, 0).and_then(|path| self.unlink(path)),
            b"rename" | b"link" => {
                let (from, to) = (self.path(args, 0)?, self.path(args, 1)?);
                self.rename_or_link(name == b"link", from, to, false)
            }
            b"renameat" | b"renameat2" | b"linkat" => {
                let (from, to) = (self.path_at(args, 0)?, self.path_at(args, 2)?);
                self.rename_or_link(name == b"linkat", from, to, args.has(4, "RENAME_EXCHANGE"))
            }
            _ => Ok(()),
        }
    }

    fn path(&mut self, args: &Args, index: usize) -> Result<Path, Fault> {
        Ok(self.files.resolve(self.thread, &WORKING_DIRECTORY, &args.path(index)?))
    }

    fn path_at(&mut self, args: &Args, index: usize) -> Result<Path, Fault> {
        Ok(self.files.resolve(self.thread, &args.descriptor(index)?, &args.path(index + 1)?))
    }

    fn path_of(&mut self, args: &Args) -> Result<Path, Fault> {
        Ok(self.files.resolve(self.thread, &args.descriptor(0)?, b""))
    }

    fn on_inode(&mut self, op: FileOp, inode: &Inode, path: &[u8], size: Bytes) -> Done {
        if !inode.on_disk.get() {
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
        let Some(path) = path.filter(|_| !args::has(&self.entry.args, "S_IFLNK")) else {
            return Ok(());
        };
        let inode = self.files.inode(&path);
        self.learn_status(&inode, &path)
    }

    fn learn_status(&mut self, inode: &Inode, path: &[u8]) -> Done {
        let status = |name: &str| {
            let field = |prefix| args::field(&self.entry.args, &format!("{prefix}_{name}="));
            field("st").or_else(|| field("stx"))
        };
        if status("mode")
            .is_some_and(|mode| mode.starts_with(b"S_IF") && !mode.starts_with(b"S_IFREG"))
        {
            inode.on_disk.set(false);
        }
        match status("size").and_then(leading_number).map(|(size, _)| Bytes(size)) {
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
