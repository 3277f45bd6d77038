//! Estimates the inode and directory reads that a cold cache would have needed.
//!
//! A recording made with a warm cache has no such requests, so they are derived from the files that
//! it names, as ext4 would read them. They are replayed only when a cold start is simulated for such
//! a recording.

use crate::workload::ids::DeviceOffset;
use crate::workload::spaces::SpaceTable;
use crate::workload::waits::{MetadataIo, MetadataKind};
use forecache_formats::{Bytes, Catalog, FileEvent, FileId, FileOp, Flags};
use rustc_hash::{FxBuildHasher, FxHashSet};
use std::hash::BuildHasher;

const DIRECTORY_BLOCK: Bytes = Bytes(4096);
const MAX_DIRECTORY_BLOCKS: u64 = 1 << 16;
const INODE: Bytes = Bytes(256);
/// ext4 reads its inode tables in aligned chunks of this size.
const INODE_READ_AHEAD: Bytes = Bytes(128 << 10);

#[derive(Default)]
pub struct LookupEstimator {
    seen_files: FxHashSet<FileId>,
    /// The volume and the hash of each directory block and inode table chunk that has been read.
    seen_chunks: FxHashSet<(usize, u64)>,
}

impl LookupEstimator {
    /// The reads that a call needs and that no earlier call did. Each gets a pseudo-random offset.
    pub fn reads_for(
        &mut self,
        call: &FileEvent,
        catalog: &Catalog,
        spaces: &mut SpaceTable,
    ) -> Vec<MetadataIo> {
        let identity = catalog.identity(call.file);
        let needs_lookup = matches!(call.op, FileOp::Open | FileOp::Fault | FileOp::List)
            && !call.flags.contains(Flags::MEMORY);
        let device = identity.device.filter(|_| needs_lookup && self.seen_files.insert(call.file));
        let Some(volume_size) = device.and_then(|device| spaces.device_info(device, catalog)?.size)
        else {
            return Vec::new();
        };
        let volume = spaces.volume_number(device);

        let path = catalog.path(call.file);
        let ancestors =
            (1..path.len()).filter(|&end| path[end] == b'/').map(|end| (&path[..end], 0));
        let listed =
            if call.op == FileOp::List { call.size.0.div_ceil(DIRECTORY_BLOCK.0) } else { 0 };
        let directory_blocks = ancestors
            .chain((0..listed.min(MAX_DIRECTORY_BLOCKS)).map(|block| (path, block)))
            .map(|block| (FxBuildHasher.hash_one(block), DIRECTORY_BLOCK));
        let inode_chunk = FxBuildHasher.hash_one(identity.inode / (INODE_READ_AHEAD.0 / INODE.0));

        directory_blocks
            .chain([(inode_chunk, INODE_READ_AHEAD)])
            .filter(|&(hash, _)| self.seen_chunks.insert((volume, hash)))
            .map(|(hash, size)| {
                let offset = size * (hash % (volume_size.0 / size.0).max(1));
                let location = DeviceOffset { volume, offset };
                MetadataIo::new(MetadataKind::AssumedRead, location, size, None)
            })
            .collect()
    }
}
