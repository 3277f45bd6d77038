//! Read-only views of the trace and of the drives, for the policies that need them.

use super::block_ids::BlockIds;
use super::block_io::BlockIo;
use crate::device::{DeviceStats, QueueState};
use crate::workload::{BlockId, ProcessId, SpaceId, ThreadId, TraceMetadata};
use forecache_formats::Nanos;
use rustc_hash::FxHashMap;

/// What the trace says about its processes, files and volumes.
#[derive(Clone, Copy)]
pub struct TraceView<'a>(pub(super) &'a TraceMetadata);

impl<'a> TraceView<'a> {
    /// Returns the process that a thread belongs to.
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

    /// Finds the file or volume that has each of these names.
    pub fn spaces_named(self, names: &[String]) -> Vec<Option<SpaceId>> {
        let all = self.0.spaces.iter();
        let by_name: FxHashMap<&str, SpaceId> = all.map(|(id, space)| (&*space.name, id)).collect();
        names.iter().map(|name| by_name.get(name.as_str()).copied()).collect()
    }

    /// Returns whether a space is a file rather than a volume.
    pub fn is_file(self, space: SpaceId) -> bool {
        self.0.spaces[space].is_file
    }

    /// Returns the kernel's readahead size for a space in blocks, if it was recorded.
    pub fn recorded_read_ahead(self, space: SpaceId) -> Option<u64> {
        self.0.spaces[space].read_ahead.map(|size| self.0.blocks_in(size))
    }

    /// Returns the largest request to a space's device in blocks, if it was recorded.
    pub fn recorded_max_transfer(self, space: SpaceId) -> Option<u64> {
        self.0.spaces[space].max_transfer.map(|size| self.0.blocks_in(size))
    }
}

/// The state of the drives. An untimed run appears to have one drive, which is idle and takes no time.
#[derive(Clone, Copy)]
pub struct DrivesView<'a> {
    pub(super) io: &'a BlockIo,
    pub(super) ids: &'a BlockIds,
}

impl DrivesView<'_> {
    /// Returns the number of drives.
    pub fn count(self) -> usize {
        self.io.device().map_or(1, |(_, info)| info.drives)
    }

    /// Returns the number of the drive that holds a block.
    pub fn drive_of(self, block: BlockId) -> usize {
        let device = self.io.device().filter(|(_, info)| info.drives > 1);
        device.map_or(0, |(device, _)| device.drive_at(self.ids.location(block)))
    }

    /// Returns whether `next` directly follows `block` on the device, so that one request can read both.
    pub fn are_contiguous(self, block: BlockId, next: BlockId) -> bool {
        self.ids.location(block) + self.ids.trace().block_size == self.ids.location(next)
    }

    /// Returns the size of the largest read request in blocks.
    pub fn max_read_blocks(self) -> u32 {
        self.io.max_read_blocks()
    }

    fn queue(self, drive: usize) -> Option<QueueState> {
        self.io.device().map(|(device, _)| device.queue_state(drive))
    }

    /// Returns whether a new read would start immediately.
    pub fn is_idle(self, drive: usize) -> bool {
        self.queue(drive).is_none_or(|queue| queue.is_idle)
    }

    /// Returns how many requests are waiting for a drive, not counting those in service.
    pub fn queue_length(self, drive: usize) -> usize {
        self.queue(drive).map_or(0, |queue| queue.waiting)
    }

    /// Returns how many reads a drive can have in service concurrently.
    pub fn queue_depth(self) -> usize {
        self.io.device().map_or(1, |(_, info)| info.queue_depth)
    }

    /// Returns the drive model's latency for a small random read.
    pub fn typical_access(self) -> Nanos {
        self.io.device().map_or(Nanos::ZERO, |(_, info)| info.typical_access)
    }

    /// Returns the counters of all drives, unless the run is untimed.
    pub fn stats(self) -> Option<DeviceStats> {
        self.io.device().map(|(device, _)| device.stats(self.io.events.now()))
    }

    /// Returns the mean service time so far, or the typical latency before the first request.
    pub fn mean_service_time(self) -> Nanos {
        self.service_time_per(|stats| stats.served)
    }

    /// Returns the service time so far for each block transferred, or likewise the typical latency.
    pub fn mean_block_service_time(self) -> Nanos {
        self.service_time_per(|stats| stats.served_bytes.0 / self.ids.trace().block_size.0)
    }

    fn service_time_per(self, count: impl Fn(&DeviceStats) -> u64) -> Nanos {
        let mean = self.stats().and_then(|stats| stats.service_time.0.checked_div(count(&stats)));
        mean.map_or(self.typical_access(), Nanos)
    }
}
