//! What the kernel would know: paths, files and open file descriptions.

use super::args::{AT_FDCWD, FdArg};
use super::descriptors::{FdEntry, FdTable};
use crate::{Bytes, Catalog, FileId, FileIdentity, Flags, NameId};
use rustc_hash::{FxHashMap, FxHasher};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::hash::Hasher;
use std::rc::{Rc, Weak};

pub type Shared<T> = Rc<RefCell<T>>;

pub fn shared<T>(value: T) -> Shared<T> {
    Rc::new(RefCell::new(value))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileType {
    Regular,
    Directory,
    BlockDevice,
    /// A terminal, a named pipe, a file of `/proc` or the like.
    Other,
}

/// A file, under whichever name.
pub struct Inode {
    identity: FileIdentity,
    pub file_type: Cell<FileType>,
    /// The least that the size can be.
    pub size: Cell<Bytes>,
    pub size_is_known: Cell<bool>,
    pub links: Cell<u32>,
}

impl Inode {
    pub fn id(&self, path: &[u8], catalog: &mut Catalog) -> FileId {
        catalog.add_file(self.identity, path)
    }

    pub fn is_regular(&self) -> bool {
        self.file_type.get() == FileType::Regular
    }

    pub fn set_size(&self, size: Bytes) {
        self.size.set(size);
        self.size_is_known.set(true);
    }

    /// Takes one name away. Returns whether it was the last of a regular file.
    pub fn unlink(&self) -> bool {
        self.links.set(self.links.get().saturating_sub(1));
        self.links.get() == 0 && self.is_regular()
    }
}

/// An open file description, which duplicated and inherited descriptors share.
pub struct OpenFile {
    pub path: Vec<u8>,
    pub inode: Rc<Inode>,
    pub handle: u32,
    pub position: Bytes,
    pub position_is_known: bool,
    /// The file's size when a read last found its end, until the position is set anew.
    pub eof_size: Option<Bytes>,
    /// The end of the last copy whose offset was not shown.
    pub copied_to: Bytes,
    pub flags: Flags,
}

#[derive(Clone, Default)]
pub struct Thread {
    pub pid: u32,
    pub tid: u32,
    pub comm: NameId,
    pub descriptors: Shared<FdTable>,
    /// The descriptors of a transfer that has begun, as they were then.
    pub in_flight_fds: Vec<(i64, Option<FdEntry>)>,
    /// Relative to the first process's, until a call shows where that is.
    pub directory: Shared<Vec<u8>>,
}

#[derive(Default)]
pub struct FileSystem {
    by_path: BTreeMap<Vec<u8>, Rc<Inode>>,
    aliases: FxHashMap<Vec<u8>, Rc<Inode>>,
    /// How many files have been first seen under each path's hash.
    generations: FxHashMap<u64, u64>,
    /// The first process's working directory, once known.
    initial_directory: Option<Vec<u8>>,
    handles: u32,
    /// Whether the log has closes, without which any descriptor may be stale.
    pub logs_close_calls: bool,
    /// Whether it has shown an offset that was shifted by 32 bits.
    pub has_shifted_offsets: bool,
    /// The latest open that returned each number, in any process.
    pub latest_opens: FxHashMap<i64, Weak<RefCell<OpenFile>>>,
}

impl FileSystem {
    pub fn known(&self, path: &[u8]) -> Option<Rc<Inode>> {
        self.by_path.get(path).or(self.aliases.get(path)).cloned()
    }

    pub fn inode(&mut self, path: &[u8]) -> Rc<Inode> {
        self.known(path).unwrap_or_else(|| {
            let inode = self.create_unnamed(path);
            self.by_path.insert(path.to_vec(), inode.clone());
            inode
        })
    }

    /// A new file, which `path` does not lead to.
    pub fn create_unnamed(&mut self, path: &[u8]) -> Rc<Inode> {
        let mut hasher = FxHasher::default();
        hasher.write(path);
        let generation = self.generations.entry(hasher.finish()).or_default();
        *generation += 1;
        Rc::new(Inode {
            identity: FileIdentity {
                device: None,
                inode: hasher.finish(),
                generation: *generation,
            },
            file_type: Cell::new(guess_file_type(path)),
            size: Cell::default(),
            size_is_known: Cell::new(false),
            links: Cell::new(1),
        })
    }

    pub fn describe(&mut self, path: Vec<u8>, inode: Rc<Inode>, flags: Flags) -> OpenFile {
        self.handles = self.handles.wrapping_add(1);
        let handle = self.handles;
        let position = Bytes::ZERO;
        OpenFile {
            path,
            inode,
            handle,
            position,
            position_is_known: true,
            eof_size: None,
            copied_to: position,
            flags,
        }
    }

    pub fn remove(&mut self, path: &[u8]) -> Option<Rc<Inode>> {
        self.aliases.remove(path);
        self.by_path.remove(path)
    }

    /// Gives a file a name that is not one of its links, as a symbolic link does.
    pub fn alias(&mut self, inode: Rc<Inode>, path: Vec<u8>) {
        self.aliases.insert(path, inode);
    }

    pub fn link(&mut self, inode: Rc<Inode>, path: Vec<u8>) {
        inode.links.set(inode.links.get().saturating_add(1));
        self.by_path.insert(path, inode);
    }

    /// Moves a file, or a directory with what is known to be in it.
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

    /// Takes note that `thread` works in the absolute directory `path`.
    pub fn learn_directory(&mut self, thread: &Thread, path: &[u8]) {
        let previous = thread.directory.replace(path.to_vec());
        if self.initial_directory.is_none() && previous.is_empty() {
            self.initial_directory = Some(path.to_vec());
            let known = std::mem::take(&mut self.by_path);
            self.by_path =
                known.into_iter().map(|(old, inode)| (join(path, &old), inode)).collect();
        }
    }

    /// `None` if `directory` is a descriptor that nothing is known of.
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
                .description
                .as_ref()?
                .borrow()
                .path
                .clone(),
        };
        Some(join(self.initial_directory.as_deref().unwrap_or_default(), &join(&base, path)))
    }
}

/// Resolves `.` and `..` by the text alone: a log does not show symbolic links.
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

fn guess_file_type(path: &[u8]) -> FileType {
    const DISK_PREFIXES: [&[u8]; 11] = [
        b"sd", b"nvme", b"vd", b"xvd", b"mapper/", b"md", b"dm-", b"loop", b"mmcblk", b"disk/",
        b"block/",
    ];
    const SPECIAL_PREFIXES: [&[u8]; 4] = [b"/dev/", b"/proc/", b"/sys/", b"/memfd:"];
    match path.strip_prefix(b"/dev/") {
        Some(name) if DISK_PREFIXES.iter().any(|prefix| name.starts_with(prefix)) => {
            FileType::BlockDevice
        }
        _ if SPECIAL_PREFIXES.iter().any(|prefix| path.starts_with(prefix)) => FileType::Other,
        _ => FileType::Regular,
    }
}

/// The descriptor that a path such as `/proc/self/fd/3` or `/dev/stdin` stands for.
pub fn fd_named_by(path: &[u8], thread: &Thread) -> Option<i64> {
    let standard =
        [&b"/dev/stdin"[..], b"/dev/stdout", b"/dev/stderr"].iter().position(|name| *name == path);
    let own = format!("/proc/{}/fd/", thread.pid);
    let folders = [&b"/proc/self/fd/"[..], b"/proc/thread-self/fd/", b"/dev/fd/", own.as_bytes()];
    let number =
        folders.iter().find_map(|folder| crate::text::number::digits(path.strip_prefix(*folder)?));
    standard.map(|number| number as u64).or(number)?.try_into().ok()
}
