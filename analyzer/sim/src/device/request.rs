//! The request that every block device takes.

use crate::workload::DeviceOffset;
use forecache_formats::Bytes;

/// The submitter's own number for a request. A device hands it back when the request completes.
pub type RequestId = u32;

/// What a request asks a device to do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IoKind {
    /// Reads a range.
    #[default]
    Read,
    /// Writes a range.
    Write,
    /// Makes completed writes durable. It has no size.
    Flush,
    /// Declares that a range no longer holds data (TRIM).
    Discard,
}

/// Why a request was issued. Schedulers use this as its priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IoClass {
    /// A program is waiting for it.
    #[default]
    Foreground,
    /// A read of data that no program has asked for yet.
    Prefetch,
    /// Writeback that no program is waiting for yet.
    Background,
    /// File system I/O that is replayed as recorded: inodes, directories, the journal and its flushes.
    Metadata,
}

/// One request to a block device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IoRequest {
    /// Unique among the requests that its submitter has in flight.
    pub id: RequestId,
    /// What to do.
    pub kind: IoKind,
    /// Why it was issued.
    pub class: IoClass,
    /// The volume of the trace that it is for. Devices below the volume mapping ignore this.
    pub volume: usize,
    /// Where it starts.
    pub offset: Bytes,
    /// How long it is.
    pub size: Bytes,
    /// Set by the scheduler if the request was already queued when the drive finished the previous one.
    pub was_queued: bool,
}

impl IoRequest {
    /// Creates a request whose id is still to be set.
    pub fn new(kind: IoKind, class: IoClass, start: DeviceOffset, size: Bytes) -> Self {
        Self { kind, class, volume: start.volume, offset: start.offset, size, ..Self::default() }
    }

    /// Returns the volume and the offset at which it starts.
    pub fn start(&self) -> DeviceOffset {
        DeviceOffset { volume: self.volume, offset: self.offset }
    }

    /// Returns whether it needs any of a drive's time.
    ///
    /// No drive model has a volatile write cache, so the flush that follows an fsync has nothing to
    /// do, and none charges for a discard. A recorded flush takes the drive's `flush` time.
    pub(super) fn occupies_drive(&self) -> bool {
        match self.kind {
            IoKind::Read | IoKind::Write => true,
            IoKind::Flush => self.class == IoClass::Metadata,
            IoKind::Discard => false,
        }
    }
}

/// A device's answer to a submitted request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum IoStatus {
    /// The request took no time, and no completion will follow.
    Complete,
    /// [`BlockDevice::on_event`](super::BlockDevice::on_event) will return its id when it completes.
    InFlight,
}
