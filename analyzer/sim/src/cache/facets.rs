//! The parts of the cache that only some policies ask about.

use super::Cache;
use super::ids::Ids;
use crate::disk::Storage;
use crate::workload::{Address, BlockId, ProcessId, SpaceId, ThreadId, TraceMetadata};
use forecache_formats::Nanos;
use rustc_hash::FxHashMap;

/// The cache as a prefetcher has it: to be read, and to name any block.
pub struct Lookup<'a>(&'a mut Cache);

impl Lookup<'_> {
    /// Returns the block at an address, whether or not it is in the cache.
    #[inline]
    pub fn block_at(&mut self, address: Address) -> BlockId {
        self.0.block_at(address)
    }
}

impl std::ops::Deref for Lookup<'_> {
    type Target = Cache;

    #[inline]
    fn deref(&self) -> &Cache {
        self.0
    }
}

/// What the trace says of its processes, files and volumes.
#[derive(Clone, Copy)]
pub struct Names<'a>(&'a TraceMetadata);

/// The state of the disks. Without a clock there is one, which is idle and takes no time.
#[derive(Clone, Copy)]
pub struct Disks<'a> {
    storage: Option<&'a Storage>,
    ids: &'a Ids,
    most_blocks: u32,
}

impl Cache {
    #[inline]
    pub fn lookup(&mut self) -> Lookup<'_> {
        Lookup(self)
    }

    #[inline]
    pub fn names(&self) -> Names<'_> {
        Names(&self.ids.world)
    }

    #[inline]
    pub fn disks(&self) -> Disks<'_> {
        Disks { storage: self.storage(), ids: &self.ids, most_blocks: self.io.read_cuts.most }
    }
}

impl<'a> Names<'a> {
    /// Returns the process that a thread belongs to.
    #[inline]
    pub fn process_of(self, thread: ThreadId) -> ProcessId {
        self.0.process_of(thread)
    }

    /// Returns the name and the pid of a thread's process.
    pub fn name_of(self, thread: ThreadId) -> (&'a str, u32) {
        let process = &self.0.processes[self.process_of(thread)];
        (&process.comm, process.pid)
    }

    /// Returns a file's first path, or a volume's name.
    pub fn path_of(self, space: SpaceId) -> &'a str {
        &self.0.spaces[space].name
    }

    /// Finds the file or volume of each of these names.
    pub fn spaces_named(self, names: &[String]) -> Vec<Option<SpaceId>> {
        let all = self.0.spaces.iter();
        let by_name: FxHashMap<&str, SpaceId> = all.map(|(id, space)| (&*space.name, id)).collect();
        names.iter().map(|name| by_name.get(name.as_str()).copied()).collect()
    }

    /// Says whether a space is a file, and not a volume.
    pub fn is_file(self, space: SpaceId) -> bool {
        self.0.spaces[space].is_file
    }

    /// Returns the kernel's read-ahead setting for a space in blocks, if it was recorded.
    pub fn recorded_read_ahead(self, space: SpaceId) -> Option<u64> {
        self.0.spaces[space].read_ahead.map(|size| self.0.blocks_in(size))
    }

    /// Returns the largest request to a space's device in blocks, if it was recorded.
    pub fn recorded_max_transfer(self, space: SpaceId) -> Option<u64> {
        self.0.spaces[space].max_transfer.map(|size| self.0.blocks_in(size))
    }
}

impl Disks<'_> {
    /// Returns the number of the disk that holds a block.
    #[inline]
    pub fn holding(self, block: BlockId) -> usize {
        let arrays = self.storage.map(|storage| &storage.arrays).filter(|arrays| arrays.disks > 1);
        arrays.map_or(0, |arrays| arrays.disk_of(self.ids.place(block)))
    }

    /// Says whether `next` lies right after `block`, so that one operation can take both.
    #[inline]
    pub fn adjoin(self, block: BlockId, next: BlockId) -> bool {
        let (first, second) = (self.ids.place(block), self.ids.place(next));
        first.volume == second.volume && first.offset + self.ids.world.block_size == second.offset
    }

    /// Returns how many blocks the largest operation has.
    pub fn most_blocks(self) -> u32 {
        self.most_blocks
    }

    /// Says whether a new operation would start at once.
    pub fn is_idle(self, disk: usize) -> bool {
        self.storage.is_none_or(|storage| storage.is_idle(disk))
    }

    /// Returns how many operations wait at a disk, besides those in service.
    pub fn queue_length(self, disk: usize) -> usize {
        self.storage.map_or(0, |storage| storage.waiting(disk))
    }

    /// Returns how many operations a disk serves at once.
    pub fn channels(self) -> usize {
        self.storage.map_or(1, Storage::channels)
    }

    /// Returns the mean time of the operations so far.
    pub fn mean_service(self) -> Nanos {
        self.storage.map_or(Nanos::ZERO, Storage::mean_service)
    }

    /// Returns the disk time so far for each block moved.
    pub fn mean_block_service(self) -> Nanos {
        let block_size = self.ids.world.block_size;
        self.storage.map_or(Nanos::ZERO, |storage| storage.mean_service_of(block_size))
    }

    /// Returns the disk model's time for a small random read.
    pub fn typical_access(self) -> Nanos {
        self.storage.map_or(Nanos::ZERO, Storage::typical_access)
    }
}
