//! The counters that devices keep, like `/proc/diskstats` in Linux.

use super::{IoClass, IoKind, IoRequest};
use forecache_formats::{Bytes, Nanos};

/// Reads and writes on individual drives, so one striped request may count as several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// The number of reads.
    pub reads: u64,
    /// The number of writes.
    pub writes: u64,
    /// The bytes read.
    pub read_bytes: Bytes,
    /// The bytes written.
    pub write_bytes: Bytes,
    /// The part of `reads` that was for file system metadata.
    pub metadata_reads: u64,
    /// The part of `read_bytes` that was for file system metadata.
    pub metadata_read_bytes: Bytes,
}

impl Traffic {
    /// Counts a request. Flushes and discards move no data and are not counted.
    pub fn count(&mut self, request: &IoRequest) {
        if request.kind == IoKind::Write {
            self.writes += 1;
            self.write_bytes += request.size;
        } else if request.kind == IoKind::Read {
            self.reads += 1;
            self.read_bytes += request.size;
            if request.class == IoClass::Metadata {
                self.metadata_reads += 1;
                self.metadata_read_bytes += request.size;
            }
        }
    }

    /// Returns the number of reads and writes.
    pub fn operations(&self) -> u64 {
        self.reads + self.writes
    }

    /// Returns the bytes read and written.
    pub fn bytes(&self) -> Bytes {
        self.read_bytes + self.write_bytes
    }
}

impl std::ops::AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.reads += other.reads;
        self.writes += other.writes;
        self.read_bytes += other.read_bytes;
        self.write_bytes += other.write_bytes;
        self.metadata_reads += other.metadata_reads;
        self.metadata_read_bytes += other.metadata_read_bytes;
    }
}

/// The counters of one drive, or their totals over several.
#[derive(Clone, Copy, Debug, Default)]
pub struct DeviceStats {
    /// The requests submitted since the warm-up.
    pub traffic: Traffic,
    /// The nanoseconds since the warm-up with a request in service, summed over the drives.
    pub total_busy: u128,
    /// The same for the busiest drive alone.
    pub max_busy: Nanos,
    /// The requests that have entered service, including the warm-up's.
    pub served: u64,
    /// The total size of those requests.
    pub served_bytes: Bytes,
    /// The total service time of those requests.
    pub service_time: Nanos,
    /// Blocks that a layer has accepted and has not finished writing to the drives.
    pub dirty_blocks: usize,
    /// Whether some request lay past the end of its drive and was wrapped around.
    pub wrapped: bool,
}

impl std::iter::Sum for DeviceStats {
    fn sum<I: Iterator<Item = Self>>(drives: I) -> Self {
        let mut total = Self::default();
        for drive in drives {
            total.traffic += drive.traffic;
            total.total_busy += drive.total_busy;
            total.max_busy = total.max_busy.max(drive.max_busy);
            total.served += drive.served;
            total.served_bytes += drive.served_bytes;
            total.service_time += drive.service_time;
            total.dirty_blocks += drive.dirty_blocks;
            total.wrapped |= drive.wrapped;
        }
        total
    }
}
