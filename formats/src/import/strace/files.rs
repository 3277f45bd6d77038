//! What the kernel would know: paths, open file descriptions and descriptor tables.

use super::args::{AT_FDCWD, Descriptor};
use super::waits::Channels;
use crate::{Bytes, Catalog, FileId, FileIdentity, Flags, NameId};
use rustc_hash::{FxHashMap, FxHasher};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::hash::Hasher;
use std::rc::Rc;

pub type Shared<T> = Rc<RefCell<T>>;

pub fn shared<T>(value: T) -> Shared<T> {
    Rc::new(RefCell::new(value))
}

/// A file, under whichever name.
pub struct Inode {
    identity: FileIdentity,
    /// False for directories, devices, pipes and the like.
    pub on_disk: Cell<bool>,
    /// The least that the size can be.
    pub size: Cell<Bytes>,
    pub size_is_known: Cell<bool>,
    links: Cell<u32>,
}

impl Inode {
    pub fn id(&self, path: &[u8], catalog: &mut Catalog) -> FileId {
        catalog.add_file(self.identity, path)
    }

    pub fn set_size(&self, size: Bytes) {
        self.size.set(size);
        self.size_is_known.set(true);
    }

    /// Takes one name away. Returns whether it was the last of a regular file.
    pub fn unlink(&self) -> bool {
        self.links.set(self.links.get().saturating_sub(1));
        self.links.get() == 0 && self.on_disk.get()
    }
}

/// An open file description, which duplicated and inherited descriptors share.
pub struct Description {
    pub path: Vec<u8>,
    pub inode: Rc<Inode>,
    pub handle: u32,
    pub position: Bytes,
    pub position_is_known: bool,
    pub flags: Flags,
}

#[derive(Clone)]
pub struct Slot {
    /// `None` for a socket, a pipe or the like.
    pub description: Option<Shared<Description>>,
    /// For a pipe or a stream socket, the channels that it reads and writes.
    pub channels: Option<Channels>,
    pub close_on_exec: bool,
}

#[derive(Clone)]
pub struct Thread {
    pub pid: u32,
    pub comm: NameId,
    pub descriptors: Shared<FxHashMap<i64, Slot>>,
    /// Relative to the first process's, until a call shows where that is.
    pub directory: Shared<Vec<u8>>,
}

#[derive(Default)]
pub struct Files {
    by_path: BTreeMap<Vec<u8>, Rc<Inode>>,
    /// How many files have been first seen under each path's hash.
    generations: FxHashMap<u64, u64>,
    /// The first process's working directory, once known.
    start: Option<Vec<u8>>,
    handles: u32,
}

impl Files {
    pub fn known(&self, path: &[u8]) -> Option<Rc<Inode>> {
        self.by_path.get(path).cloned()
    }

    pub fn inode(&mut self, path: &[u8]) -> Rc<Inode> {
        self.known(path).unwrap_or_else(|| {
            let inode = self.nameless(path);
            self.by_path.insert(path.to_vec(), inode.clone());
            inode
        })
    }

    /// A new file, which `path` does not lead to.
    pub fn nameless(&mut self, path: &[u8]) -> Rc<Inode> {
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
            on_disk: Cell::new(may_be_on_disk(path)),
            size: Cell::default(),
            size_is_known: Cell::new(false),
            links: Cell::new(1),
        })
    }

    pub fn describe(&mut self, path: Vec<u8>, inode: Rc<Inode>, flags: Flags) -> Description {
        self.handles = self.handles.wrapping_add(1);
        let (handle, position) = (self.handles, Bytes::ZERO);
        Description { path, inode, handle, position, position_is_known: true, flags }
    }

    pub fn remove(&mut self, path: &[u8]) -> Option<Rc<Inode>> {
        self.by_path.remove(path)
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
        for path in moved {
            if let Some(inode) = self.by_path.remove(&path) {
                self.by_path.insert([to, &path[from.len()..]].concat(), inode);
            }
        }
    }

    /// Takes note that `thread` works in the absolute directory `path`.
    pub fn learn_directory(&mut self, thread: &Thread, path: &[u8]) {
        let believed = thread.directory.replace(path.to_vec());
        if self.start.is_none() && believed.is_empty() {
            self.start = Some(path.to_vec());
            let known = std::mem::take(&mut self.by_path);
            self.by_path =
                known.into_iter().map(|(old, inode)| (join(path, &old), inode)).collect();
        }
    }

    /// `None` if `directory` is a descriptor that nothing is known of.
    pub fn resolve(
        &mut self,
        thread: &Thread,
        directory: &Descriptor,
        path: &[u8],
    ) -> Option<Vec<u8>> {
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
                .get(&number)?
                .description
                .as_ref()?
                .borrow()
                .path
                .clone(),
        };
        Some(join(self.start.as_deref().unwrap_or_default(), &join(&base, path)))
    }
}

/// Resolves `.` and `..` by the text alone: a log does not show symbolic links.
fn join(base: &[u8], path: &[u8]) -> Vec<u8> {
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

fn may_be_on_disk(path: &[u8]) -> bool {
    const ELSEWHERE: [&[u8]; 4] = [b"/dev/", b"/proc/", b"/sys/", b"/memfd:"];
    !ELSEWHERE.iter().any(|start| path.starts_with(start))
}
