//! The string tables of a trace. Events refer to command names, devices and files by small ids.

use rustc_hash::FxHashMap;
use std::collections::HashMap;

macro_rules! id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub(crate) u32);

        impl $name {
            /// The id as an index. Ids are numbered from 0 within one [`Catalog`].
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

id! {
    /// Identifies a command name. The default id is the empty name.
    NameId
}
id! {
    /// Identifies a device or volume.
    DeviceId
}
id! {
    /// Identifies a file under one of its paths. [`Catalog::canonical`] gives one id for all its
    /// paths.
    FileId
}

/// Identifies a file independently of its path. Two paths with equal identities are the same file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct FileIdentity {
    /// The device that holds the file system, if known.
    pub device: Option<DeviceId>,
    /// The inode number, or a substitute value if the source has no inode numbers.
    pub inode: u64,
    /// Distinguishes files that reused the same inode number.
    pub generation: u64,
}

/// Assigns consecutive numbers to distinct byte strings.
#[derive(Clone, Debug, Default)]
struct StringTable {
    texts: Vec<Box<[u8]>>,
    numbers: HashMap<Box<[u8]>, u32>,
    /// The most recent result. Consecutive rows usually repeat a name, so this saves a hash lookup.
    latest: u32,
}

impl StringTable {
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
struct FileRecord {
    path: u32,
    identity: FileIdentity,
    canonical: FileId,
}

/// The command names, devices and files of a trace. Names are bytes, in the source's encoding.
///
/// Adding an entry twice returns the same id. Looking up an id from another catalog may panic.
#[derive(Clone, Debug)]
pub struct Catalog {
    names: StringTable,
    devices: StringTable,
    paths: StringTable,
    files: Vec<FileRecord>,
    by_name: FxHashMap<(FileIdentity, u32), FileId>,
    by_identity: FxHashMap<FileIdentity, FileId>,
}

impl Default for Catalog {
    fn default() -> Self {
        let mut names = StringTable::default();
        names.intern(b"");
        Self {
            names,
            devices: StringTable::default(),
            paths: StringTable::default(),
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

    /// Adds a file, or another path of a file that is already known.
    pub fn add_file(&mut self, identity: FileIdentity, path: &[u8]) -> FileId {
        let path = self.paths.intern(path);
        *self.by_name.entry((identity, path)).or_insert_with(|| {
            let id = FileId(self.files.len() as u32);
            let canonical = *self.by_identity.entry(identity).or_insert(id);
            self.files.push(FileRecord { path, identity, canonical });
            id
        })
    }

    /// Looks up a command name.
    pub fn name(&self, id: NameId) -> &[u8] {
        &self.names.texts[id.index()]
    }

    /// Looks up a device's name.
    pub fn device(&self, id: DeviceId) -> &[u8] {
        &self.devices.texts[id.index()]
    }

    /// Looks up a file's path.
    pub fn path(&self, id: FileId) -> &[u8] {
        &self.paths.texts[self.files[id.index()].path as usize]
    }

    /// Looks up a file's identity.
    pub fn identity(&self, id: FileId) -> FileIdentity {
        self.files[id.index()].identity
    }

    /// Returns an id that is the same for every path of one file.
    #[inline]
    pub fn canonical(&self, id: FileId) -> FileId {
        self.files[id.index()].canonical
    }

    /// If a table has too many entries, returns what it holds and its limit.
    #[inline]
    pub(crate) fn exceeded_limit(&self) -> Option<(&'static str, usize)> {
        use crate::limits::{DEVICES, FILES, NAMES};
        let counts = [
            ("volumes", self.devices.texts.len(), DEVICES),
            ("files", self.files.len(), FILES),
            ("command names", self.names.texts.len(), NAMES),
        ];
        counts
            .into_iter()
            .find(|(_, count, limit)| count > limit)
            .map(|(what, _, limit)| (what, limit))
    }
}
