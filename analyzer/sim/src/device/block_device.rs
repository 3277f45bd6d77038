//! The trait that every drive and every layer above the drives implements.

use super::{DeviceStats, IoLimits, IoRequest, IoStatus, RequestId, Traffic};
use crate::engine::{DeviceEvent, EventQueue};
use crate::workload::DeviceOffset;
use forecache_formats::{Bytes, Nanos};

/// A drive, or a layer over other block devices.
///
/// A layer must implement the first four methods. The defaults of the others pass the call on to
/// the devices beneath. Policies rely on them, so override each one that your layer makes untrue:
/// `info` and `stats` if it adds latency, `queue_state` if it limits the queue depth, and
/// `drive_requests` and `drive_at` if it remaps or absorbs requests.
pub trait BlockDevice {
    /// Accepts a request.
    fn submit(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus;

    /// Handles an event that this device, or one beneath it, has scheduled. Returns the request that
    /// completes as a result, if any. To complete several at the same time, schedule one event for each.
    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId>;

    /// Returns the devices directly beneath this one.
    fn lower(&self) -> &[Box<dyn BlockDevice>];

    /// Returns the same devices as [`Self::lower`].
    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>];

    /// Returns the counters of all drives beneath, as of `now`.
    fn stats(&self, now: Nanos) -> DeviceStats {
        self.lower().iter().map(|device| device.stats(now)).sum()
    }

    /// Returns the properties that stay fixed for a run.
    fn info(&self) -> DeviceInfo {
        self.lower()[0].info()
    }

    /// Carries out a command that is not a request.
    fn control(&mut self, command: DeviceCommand, events: &mut EventQueue) {
        self.lower_mut().iter_mut().for_each(|device| device.control(command, events));
    }

    /// Returns the drive requests that `request` would turn into if it were submitted now. Driver
    /// CPU time and the flusher's queue depth are both counted in drive requests.
    fn drive_requests(&mut self, request: IoRequest) -> Traffic {
        self.lower_mut()[0].drive_requests(request)
    }

    /// Returns the number of the drive that holds the data at `location`.
    fn drive_at(&self, location: DeviceOffset) -> usize {
        self.lower()[0].drive_at(location)
    }

    /// Returns the state of the queue of one drive.
    fn queue_state(&self, drive: usize) -> QueueState {
        self.lower()[0].queue_state(drive)
    }
}

/// An instruction that passes down the stack to every device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceCommand {
    /// A program is now waiting for writeback, so queued background writes get normal priority.
    PromoteWriteback,
    /// The warm-up has ended: restart the traffic and busy time counters.
    ResetStats,
    /// The replay has ended: start writing whatever is still buffered.
    Drain,
}

/// What a device reports about itself, like `/sys/block/*/queue` in Linux.
#[derive(Clone, Debug)]
pub struct DeviceInfo {
    /// How reads should be split.
    pub read_limits: IoLimits,
    /// How writes should be split.
    pub write_limits: IoLimits,
    /// The number of cache blocks in a full stripe, or 1 if writes cannot be aligned to stripes.
    pub stripe_blocks: u32,
    /// The number of drives.
    pub drives: usize,
    /// How many reads of one drive's data can be in service concurrently. A mirror doubles this.
    pub queue_depth: usize,
    /// The size of one drive, if its model has one.
    pub drive_capacity: Option<Bytes>,
    /// The mean latency of a small random read on an idle drive.
    pub typical_access: Nanos,
}

impl DeviceInfo {
    /// Wraps an offset that lies past the end of a drive around to its start.
    pub(super) fn wrap(&self, offset: Bytes) -> Bytes {
        match self.drive_capacity {
            Some(capacity) if offset >= capacity => Bytes(offset.0 % capacity.0),
            _ => offset,
        }
    }
}

/// The queue of one drive at one moment.
#[derive(Clone, Copy, Debug)]
pub struct QueueState {
    /// Requests that the drive is serving.
    pub in_service: usize,
    /// Requests that are waiting in the scheduler.
    pub waiting: usize,
    /// Whether a new read would start immediately.
    pub is_idle: bool,
    /// The end of the last request that was dispatched.
    pub head: Bytes,
}
