//! The names that events refer to by number.

use rustc_hash::FxHashMap;
use std::collections::HashMap;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub(crate) u32);

        impl $name {
            /// A small number, counted from 0 within one [`Catalog`].
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

id! {
    /// A command name. The default is the empty name.
    NameId
}
id! {
    /// A device or volume.
    DeviceId
}
id! {
    /// A file under one of its names.
    FileId
}

/// What makes two names one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FileIdentity {
    /// The file system's device, if known.
    pub device: Option<DeviceId>,
    /// The inode number, or a stand-in where the source has none.
    pub inode: u64,
    /// Tells apart files that had the same inode number in turn.
    pub generation: u64,
}

#[derive(Clone, Debug, Default)]
struct Strings {
    texts: Vec<Box<[u8]>>,
    numbers: HashMap<Box<[u8]>, u32>,
    /// Rows of a trace mostly repeat the name of the row before.
    latest: u32,
}

impl Strings {
    #[inline]
    fn intern(&mut self, text: &[u8]) -> u32 {
        if self.texts.get(self.latest as usize).is_none_or(|latest| **latest != *text) {
            self.latest = self.numbers.get(text).copied().unwrap_or_else(|| {
                let number = self.texts.len() as u32;
                self.texts.push(text.into());
                self.numbers.insert(text.into(), number);
                number
            });
        }
        self.latest
    }
}

#[derive(Clone, Debug)]
struct File {
    path: u32,
    identity: FileIdentity,
    canonical: FileId,
}

/// Command names, devices and files. Names are bytes, in whatever encoding the source used.
///
/// Adding an entry twice returns the same id. Looking up an id of another catalog may panic.
#[derive(Clone, Debug)]
pub struct Catalog {
    names: Strings,
    devices: Strings,
    paths: Strings,
    files: Vec<File>,
    by_name: FxHashMap<(FileIdentity, u32), FileId>,
    by_identity: FxHashMap<FileIdentity, FileId>,
}

impl Default for Catalog {
    fn default() -> Self {
        let mut names = Strings::default();
        names.intern(b"");
        Self {
            names,
            devices: Strings::default(),
            paths: Strings::default(),
            files: Vec::new(),
            by_name: FxHashMap::default(),
            by_identity: FxHashMap::default(),
        }
    }
}

impl Catalog {
    /// Adds a command name.
    #[inline]
    pub fn add_name(&mut self, name: &[u8]) -> NameId {
        NameId(self.names.intern(name))
    }

    /// Adds a device or volume.
    #[inline]
    pub fn add_device(&mut self, name: &[u8]) -> DeviceId {
        DeviceId(self.devices.intern(name))
    }

    /// Adds a file, or another name for one.
    pub fn add_file(&mut self, identity: FileIdentity, path: &[u8]) -> FileId {
        let path = self.paths.intern(path);
        *self.by_name.entry((identity, path)).or_insert_with(|| {
            let id = FileId(self.files.len() as u32);
            let canonical = *self.by_identity.entry(identity).or_insert(id);
            self.files.push(File { path, identity, canonical });
            id
        })
    }

    /// A command name.
    pub fn name(&self, id: NameId) -> &[u8] {
        &self.names.texts[id.index()]
    }

    /// A device's name.
    pub fn device(&self, id: DeviceId) -> &[u8] {
        &self.devices.texts[id.index()]
    }

    /// A file's path.
    pub fn path(&self, id: FileId) -> &[u8] {
        &self.paths.texts[self.files[id.index()].path as usize]
    }

    /// A file's identity.
    pub fn identity(&self, id: FileId) -> FileIdentity {
        self.files[id.index()].identity
    }

    /// The same id for every name of one file.
    #[inline]
    pub fn canonical(&self, id: FileId) -> FileId {
        self.files[id.index()].canonical
    }

    /// The first limit on the number of entries that has been passed.
    #[inline]
    pub(crate) fn excess(&self) -> Option<(&'static str, usize)> {
        use crate::limits::{DEVICES, FILES, NAMES};
        let counts = [
            ("volumes", self.devices.texts.len(), DEVICES),
            ("files", self.files.len(), FILES),
            ("command names", self.names.texts.len(), NAMES),
        ];
        counts.into_iter().find(|(_, count, most)| count > most).map(|(what, _, most)| (what, most))
    }
}
