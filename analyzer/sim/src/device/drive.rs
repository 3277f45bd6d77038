//! The bottom of the stack: a drive that serves each request in the time that its model gives.

use super::{
    BlockDevice, DeviceCommand, DeviceInfo, DeviceStats, IoKind, IoLimits, IoRequest, IoStatus,
    RequestId, Traffic,
};
use crate::base::Result;
use crate::base::spec::Params;
use crate::engine::{DeviceEvent, Event, EventOwner, EventQueue};
use crate::workload::DeviceOffset;
use forecache_formats::{Bytes, Nanos};
use std::sync::Arc;

/// The latency model of one drive, with whatever state it needs, such as the position of the head.
pub trait ServiceTime {
    /// Returns how long a read or write takes if it starts at `now`.
    fn service_time(&mut self, now: Nanos, request: &IoRequest) -> Nanos;
}

/// Makes a model from the parameters of `--disk`. It returns `None` only for `--disk none`.
pub type BuildDrive = fn(&Params) -> Result<Option<DriveModel>>;

/// A kind of drive, from which each run makes as many drives as it needs.
#[derive(Clone)]
pub struct DriveModel {
    pub(super) new_state: Arc<dyn Fn() -> Result<Box<dyn ServiceTime>> + Send + Sync>,
    /// The queue depth: how many requests can be in service concurrently.
    pub(super) queue_depth: usize,
    pub(super) capacity: Option<Bytes>,
    /// The mean latency of a small random read.
    pub typical_access: Nanos,
    /// The service time of a recorded flush.
    pub(super) flush: Nanos,
    /// The CPU time of one request, if it was measured together with the drive.
    pub driver: Option<Nanos>,
    /// The latency of waking a thread after a request, if it was measured together with the drive.
    pub wake: Option<Nanos>,
}

impl DriveModel {
    /// Describes drives whose state is made by a function.
    pub fn from_factory(
        new_state: impl Fn() -> Result<Box<dyn ServiceTime>> + Send + Sync + 'static,
        queue_depth: usize,
        typical_access: Nanos,
    ) -> Self {
        Self {
            new_state: Arc::new(new_state),
            queue_depth,
            capacity: None,
            typical_access,
            flush: Nanos::ZERO,
            driver: None,
            wake: None,
        }
    }

    /// Describes drives that each start as a copy of `state`.
    pub(super) fn new(
        state: impl ServiceTime + Clone + Send + Sync + 'static,
        queue_depth: usize,
        typical_access: Nanos,
    ) -> Self {
        Self::from_factory(move || Ok(Box::new(state.clone())), queue_depth, typical_access)
    }
}

/// One drive. It starts every request immediately; the scheduler above it enforces the queue depth.
pub struct Drive {
    owner: EventOwner,
    state: Box<dyn ServiceTime>,
    flush: Nanos,
    info: DeviceInfo,
    in_service: usize,
    /// The time with any request in service, counted up to `busy_since`.
    busy: Nanos,
    busy_since: Nanos,
    stats: DeviceStats,
}

impl Drive {
    pub fn new(model: &DriveModel, limits: IoLimits, events: &mut EventQueue) -> Result<Self> {
        Ok(Self {
            owner: events.register_device(),
            state: (model.new_state)()?,
            flush: model.flush,
            info: DeviceInfo {
                read_limits: limits.clone(),
                write_limits: limits,
                stripe_blocks: 1,
                drives: 1,
                queue_depth: model.queue_depth,
                drive_capacity: model.capacity,
                typical_access: model.typical_access,
            },
            in_service: 0,
            busy: Nanos::ZERO,
            busy_since: Nanos::ZERO,
            stats: DeviceStats::default(),
        })
    }

    fn busy_until(&self, now: Nanos) -> Nanos {
        if self.in_service > 0 { self.busy + (now - self.busy_since) } else { self.busy }
    }

    fn update_busy_time(&mut self, now: Nanos) {
        self.busy = self.busy_until(now);
        self.busy_since = now;
    }
}

impl BlockDevice for Drive {
    fn submit(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus {
        if !request.occupies_drive() {
            return IoStatus::Complete;
        }
        let now = events.now();
        let service_time = match request.kind {
            IoKind::Flush => self.flush,
            _ => self.state.service_time(now, &request),
        };

        self.update_busy_time(now);
        self.in_service += 1;
        self.stats.served += 1;
        self.stats.served_bytes += request.size;
        self.stats.service_time += service_time;

        let completion = DeviceEvent { owner: self.owner, tag: request.id };
        events.schedule(now + service_time, Event::Device(completion));
        IoStatus::InFlight
    }

    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        self.update_busy_time(events.now());
        self.in_service -= 1;
        Some(event.tag)
    }

    fn lower(&self) -> &[Box<dyn BlockDevice>] {
        &[]
    }

    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>] {
        &mut []
    }

    fn stats(&self, now: Nanos) -> DeviceStats {
        let busy = self.busy_until(now);
        DeviceStats { total_busy: busy.0.into(), max_busy: busy, ..self.stats }
    }

    fn info(&self) -> DeviceInfo {
        self.info.clone()
    }

    fn control(&mut self, command: DeviceCommand, events: &mut EventQueue) {
        if command == DeviceCommand::ResetStats {
            self.busy = Nanos::ZERO;
            self.busy_since = events.now();
        }
    }

    fn drive_requests(&mut self, request: IoRequest) -> Traffic {
        let mut traffic = Traffic::default();
        traffic.count(&request);
        traffic
    }

    fn drive_at(&self, _: DeviceOffset) -> usize {
        0
    }
}

/// Returns the time to transfer `size` at `rate` bytes per second.
pub(super) fn transfer_time(size: Bytes, rate: Bytes) -> Nanos {
    round_to_nanos(size.0 as f64 * 1e9 / rate.0 as f64)
}

/// Rounds like `f64::round`, which on x86-64 would be a slow call into the C library.
pub(super) fn round_to_nanos(nanos: f64) -> Nanos {
    let whole = nanos as u64;
    Nanos(whole.saturating_add((nanos - whole as f64 >= 0.5).into()))
}
