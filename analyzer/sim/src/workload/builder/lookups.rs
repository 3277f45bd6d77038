//! The inodes and directories that a cold cache would have had to read.
//!
//! A recording from a warm cache holds no such request, so they are estimated from the files that it
//! names, as ext4 would read them. They replay only where a cold start is asked of such a recording.

use super::layer::LayerBuilder;
use crate::base::Result;
use crate::workload::{Errand, Place, Step};
use forecache_formats::{Bytes, Catalog, FileEvent, FileId, FileOp, Flags, Nanos};
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::hash::BuildHasher;

const DIRECTORY_BLOCK: Bytes = Bytes(4096);
const INODE: Bytes = Bytes(256);
/// ext4 reads its inode tables in aligned parts of this size.
const INODE_READ_AHEAD: Bytes = Bytes(128 << 10);

#[derive(Default)]
pub(super) struct Lookups {
    files: FxHashSet<FileId>,
    /// By volume, the hashes of the parts of inode tables and of directories.
    parts: FxHashSet<(usize, u64)>,
}

impl LayerBuilder {
    pub fn look_up(&mut self, call: &FileEvent, catalog: &Catalog, now: Nanos) -> Result<()> {
        let identity = catalog.identity(call.file);
        let is_use = matches!(call.op, FileOp::Open | FileOp::Fault | FileOp::List);
        let on_disk = identity.device.filter(|_| is_use && !call.flags.contains(Flags::MEMORY));
        let Some(device) = on_disk.filter(|_| self.lookups.files.insert(call.file)) else {
            return Ok(());
        };
        let Some(room) = self.spaces.described(device, catalog).and_then(|info| info.size) else {
            return Ok(());
        };
        let (volume, path) = (self.spaces.volume_number(Some(device)), catalog.path(call.file));

        let folders = (1..path.len()).filter(|&end| path[end] == b'/').map(|end| (&path[..end], 0));
        let blocks = if call.op == FileOp::List {
            call.size.0.div_ceil(DIRECTORY_BLOCK.0).min(1 << 16)
        } else {
            0
        };
        let table = (
            FxBuildHasher.hash_one(identity.inode / (INODE_READ_AHEAD.0 / INODE.0)),
            INODE_READ_AHEAD,
        );
        let directories = folders.chain((0..blocks).map(|block| (path, block)));
        for (part, size) in
            directories.map(|name| (FxBuildHasher.hash_one(name), DIRECTORY_BLOCK)).chain([table])
        {
            if self.lookups.parts.insert((volume, part)) {
                self.metadata.count_read(volume, true);
                self.metadata.reaches(volume, size);
                let place = Place { volume, offset: size * (part % (room.0 / size.0).max(1)) };
                self.emit_errand(Step::errand(Errand::Assumed, place, size, 0), now)?;
            }
        }
        Ok(())
    }
}
