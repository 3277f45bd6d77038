//! Files and open file descriptions.

use crate::{Bytes, Catalog, FileId, FileIdentity, Flags};
use std::cell::Cell;
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileType {
    Regular,
    Directory,
    BlockDevice,
    /// A terminal, a named pipe, a file of `/proc` or the like.
    Other,
}

/// A file, independent of its paths.
pub struct Inode {
    identity: FileIdentity,
    pub file_type: Cell<FileType>,
    /// The size if `size_is_known`, and otherwise a lower bound.
    pub size: Cell<Bytes>,
    pub size_is_known: Cell<bool>,
    pub links: Cell<u32>,
}

impl Inode {
    /// Creates a file with one link and an unknown size.
    pub fn new(identity: FileIdentity, path: &[u8]) -> Self {
        Self {
            identity,
            file_type: Cell::new(guess_file_type(path)),
            size: Cell::default(),
            size_is_known: Cell::new(false),
            links: Cell::new(1),
        }
    }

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

    /// Removes one link. Returns whether it was the last link of a regular file.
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
    /// The file's size when a read last hit end of file. A seek or another transfer clears it.
    pub eof_size: Option<Bytes>,
    /// The end offset of the last copy whose offset the log did not show.
    pub copied_to: Bytes,
    pub flags: Flags,
}

/// Guesses a file's type from its path, until a call shows the real type.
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
