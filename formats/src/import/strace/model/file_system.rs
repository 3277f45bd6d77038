//! The file system as far as the log shows it: which path leads to which file.

use super::inode::{Inode, OpenFile};
use super::thread::Thread;
use crate::import::strace::args::{AT_FDCWD, FdArg};
use crate::{Bytes, FileIdentity, Flags};
use rustc_hash::{FxHashMap, FxHasher};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::hash::Hasher;
use std::rc::{Rc, Weak};

#[derive(Default)]
pub struct FileSystem {
    by_path: BTreeMap<Vec<u8>, Rc<Inode>>,
    /// The paths that are symbolic links, with the files that they lead to.
    aliases: FxHashMap<Vec<u8>, Rc<Inode>>,
    /// How many different files each path has named, by the path's hash.
    generations: FxHashMap<u64, u64>,
    /// The first process's working directory, once known.
    initial_directory: Option<Vec<u8>>,
    /// The most recently assigned handle.
    handles: u32,
    /// Whether the log includes `close` calls. Without them, any descriptor may be stale.
    pub logs_close_calls: bool,
    /// Whether the log has had an offset that was shifted left by 32 bits.
    pub has_shifted_offsets: bool,
    /// For each descriptor number, the most recent open that returned it in any process.
    pub latest_opens: FxHashMap<i64, Weak<RefCell<OpenFile>>>,
}

impl FileSystem {
    pub fn known(&self, path: &[u8]) -> Option<Rc<Inode>> {
        self.by_path.get(path).or(self.aliases.get(path)).cloned()
    }

    /// The file at `path`, which is created if it is not known yet.
    pub fn inode(&mut self, path: &[u8]) -> Rc<Inode> {
        self.known(path).unwrap_or_else(|| {
            let inode = self.create_unnamed(path);
            self.by_path.insert(path.to_vec(), inode.clone());
            inode
        })
    }

    /// Creates a file whose identity derives from `path`, without linking it at that path.
    pub fn create_unnamed(&mut self, path: &[u8]) -> Rc<Inode> {
        let mut hasher = FxHasher::default();
        hasher.write(path);
        let generation = self.generations.entry(hasher.finish()).or_default();
        *generation += 1;
        let identity =
            FileIdentity { device: None, inode: hasher.finish(), generation: *generation };
        Rc::new(Inode::new(identity, path))
    }

    /// Creates an open file description with a new handle.
    pub fn open(&mut self, path: Vec<u8>, inode: Rc<Inode>, flags: Flags) -> OpenFile {
        self.handles = self.handles.wrapping_add(1);

        OpenFile {
            path,
            inode,
            handle: self.handles,
            position: Bytes::ZERO,
            position_is_known: true,
            eof_size: None,
            copied_to: Bytes::ZERO,
            flags,
        }
    }

    pub fn remove(&mut self, path: &[u8]) -> Option<Rc<Inode>> {
        self.aliases.remove(path);
        self.by_path.remove(path)
    }

    /// Adds a path that leads to a file without counting as a hard link, as a symbolic link does.
    pub fn alias(&mut self, inode: Rc<Inode>, path: Vec<u8>) {
        self.aliases.insert(path, inode);
    }

    pub fn link(&mut self, inode: Rc<Inode>, path: Vec<u8>) {
        inode.links.set(inode.links.get().saturating_add(1));
        self.by_path.insert(path, inode);
    }

    /// Moves a file, or a directory together with all known paths inside it.
    pub fn rename(&mut self, from: &[u8], to: &[u8]) {
        let inside = [from, b"/"].concat();
        let paths = self.by_path.range(inside.clone()..).map(|(path, _)| path);
        let mut moved: Vec<_> =
            paths.take_while(|path| path.starts_with(&inside)).cloned().collect();
        moved.push(from.to_vec());
        if let Some(inode) = self.aliases.remove(from) {
            self.aliases.insert(to.to_vec(), inode);
        }

        for path in moved {
            if let Some(inode) = self.by_path.remove(&path) {
                self.by_path.insert([to, &path[from.len()..]].concat(), inode);
            }
        }
    }

    /// Records that the working directory of `thread` is the absolute path `path`. If this reveals
    /// the initial directory, all relative paths seen so far are made absolute.
    pub fn learn_directory(&mut self, thread: &Thread, path: &[u8]) {
        let previous = thread.directory.replace(path.to_vec());
        if self.initial_directory.is_none() && previous.is_empty() {
            self.initial_directory = Some(path.to_vec());
            let known = std::mem::take(&mut self.by_path);
            self.by_path =
                known.into_iter().map(|(old, inode)| (join(path, &old), inode)).collect();
        }
    }

    /// Resolves `path` relative to `directory`. Returns `None` if that is an unknown descriptor.
    pub fn resolve(&mut self, thread: &Thread, directory: &FdArg, path: &[u8]) -> Option<Vec<u8>> {
        let base = match (directory.number, &directory.path) {
            (AT_FDCWD, Some(shown)) => {
                self.learn_directory(thread, shown);
                shown.clone()
            }
            _ if path.starts_with(b"/") => Vec::new(),
            (_, Some(shown)) => shown.clone(),
            (AT_FDCWD, None) => thread.directory.borrow().clone(),
            (number, None) => thread
                .descriptors
                .borrow()
                .get(number, thread.tid)?
                .open_file
                .as_ref()?
                .borrow()
                .path
                .clone(),
        };
        Some(join(self.initial_directory.as_deref().unwrap_or_default(), &join(&base, path)))
    }
}

/// Joins two paths. `.` and `..` are resolved textually, because a log does not show symbolic links.
pub fn join(base: &[u8], path: &[u8]) -> Vec<u8> {
    let base = if path.starts_with(b"/") { b"/" } else { base };
    let absolute = base.starts_with(b"/");
    let mut parts: Vec<&[u8]> = Vec::new();
    for part in [base, path].into_iter().flat_map(|text| text.split(|&byte| byte == b'/')) {
        match part {
            b"" | b"." => {}
            b".." if absolute || parts.last().is_some_and(|last| last != b"..") => {
                parts.pop();
            }
            _ => parts.push(part),
        }
    }

    let mut joined = [if absolute { &b"/"[..] } else { b"" }, &parts.join(&b'/')].concat();
    joined.truncate(crate::limits::NAME_BYTES);
    joined
}
