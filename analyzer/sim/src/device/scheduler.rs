//! The I/O scheduler of one drive: it limits the queue depth and orders the requests that wait.

use super::elevator::{Elevator, QueueOrder};
use super::{
    BlockDevice, DeviceCommand, DeviceInfo, DeviceStats, IoClass, IoKind, IoRequest, IoStatus,
    QueueState, RequestId, Traffic,
};
use crate::base::Result;
use crate::base::spec::{Param, Params, param};
use crate::engine::{DeviceEvent, EventQueue};
use forecache_formats::{Bytes, Nanos};

pub const MAX_TRANSFER: Param = param("max-transfer", "1MiB", "the size of the largest request");

/// The parameters of every disk that has a queue.
pub const SCHEDULER_PARAMS: &[Param] = &[
    MAX_TRANSFER,
    param("queue", "fifo", "the order in which waiting requests are served: fifo, cscan or sstf"),
    param("demand-first", "off", "serve all other requests before any waiting prefetch"),
    param(
        "deadline",
        "500ms",
        "cscan and sstf serve a request next after this long a wait, or off",
    ),
    param(
        "background-deadline",
        "5s",
        "the same for background writes, which have the lowest priority until then",
    ),
];

#[derive(Clone, Copy, Default)]
pub struct SchedulerConfig {
    order: QueueOrder,
    deadline: Option<Nanos>,
    background_deadline: Option<Nanos>,
    demand_first: bool,
}

impl SchedulerConfig {
    /// Reads the [`SCHEDULER_PARAMS`] of a disk.
    pub fn parse(params: &Params) -> Result<Self> {
        let orders =
            [("fifo", QueueOrder::Fifo), ("cscan", QueueOrder::Cscan), ("sstf", QueueOrder::Sstf)];
        Ok(Self {
            deadline: params.unless("deadline", "off", Params::duration)?,
            background_deadline: params.unless("background-deadline", "off", Params::duration)?,
            order: params.choice("queue", &orders)?,
            demand_first: params.switch("demand-first")?,
        })
    }
}

pub struct Scheduler {
    drive: Box<dyn BlockDevice>,
    info: DeviceInfo,
    config: SchedulerConfig,
    /// The three queues, from the highest priority to the lowest.
    normal: Elevator,
    prefetches: Elevator,
    background: Elevator,
    waiting: usize,
    in_service: usize,
    /// The end of the last request that was dispatched.
    head: Bytes,
    traffic: Traffic,
    wrapped: bool,
}

impl Scheduler {
    pub fn new(config: SchedulerConfig, drive: Box<dyn BlockDevice>) -> Self {
        Self {
            info: drive.info(),
            drive,
            config,
            normal: Elevator::new(config.order, config.deadline),
            prefetches: Elevator::new(config.order, config.deadline),
            background: Elevator::new(config.order, config.background_deadline),
            waiting: 0,
            in_service: 0,
            head: Bytes::ZERO,
            traffic: Traffic::default(),
            wrapped: false,
        }
    }

    #[inline]
    fn dispatch(&mut self, request: IoRequest, events: &mut EventQueue) {
        self.in_service += 1;
        if request.kind != IoKind::Flush {
            self.head = request.offset + request.size;
        }
        let status = self.drive.submit(request, events);
        debug_assert_eq!(status, IoStatus::InFlight, "a drive completes requests through events");
    }

    fn enqueue(&mut self, request: IoRequest, now: Nanos) {
        let queue = match request.class {
            IoClass::Prefetch if self.config.demand_first => &mut self.prefetches,
            IoClass::Background if self.config.order != QueueOrder::Fifo => &mut self.background,
            _ => &mut self.normal,
        };
        queue.push(IoRequest { was_queued: true, ..request }, now);
        self.waiting += 1;
    }

    fn dequeue(&mut self, now: Nanos) -> Option<IoRequest> {
        self.waiting = self.waiting.checked_sub(1)?;
        if self.background.overdue(now).is_some() {
            self.normal.absorb(&mut self.background, now);
        }
        let queues = [&mut self.normal, &mut self.prefetches, &mut self.background];
        queues.into_iter().find_map(|queue| queue.pop(self.head, now))
    }
}

impl BlockDevice for Scheduler {
    fn submit(&mut self, mut request: IoRequest, events: &mut EventQueue) -> IoStatus {
        if !request.occupies_drive() {
            return self.drive.submit(request, events);
        }
        if request.kind == IoKind::Flush {
            // A flush concerns the whole drive, and is sorted as if it were at the start.
            request.offset = Bytes::ZERO;
        }
        let offset = self.info.wrap(request.offset);
        self.wrapped |= offset != request.offset;
        request.offset = offset;
        self.traffic.count(&request);

        if self.in_service < self.info.queue_depth {
            self.dispatch(request, events);
        } else {
            self.enqueue(request, events.now());
        }
        IoStatus::InFlight
    }

    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        let completed = self.drive.on_event(event, events)?;
        self.in_service -= 1;
        if let Some(next) = self.dequeue(events.now()) {
            self.dispatch(next, events);
        }
        Some(completed)
    }

    fn lower(&self) -> &[Box<dyn BlockDevice>] {
        std::slice::from_ref(&self.drive)
    }

    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>] {
        std::slice::from_mut(&mut self.drive)
    }

    fn stats(&self, now: Nanos) -> DeviceStats {
        DeviceStats { traffic: self.traffic, wrapped: self.wrapped, ..self.drive.stats(now) }
    }

    fn control(&mut self, command: DeviceCommand, events: &mut EventQueue) {
        match command {
            DeviceCommand::PromoteWriteback => {
                self.normal.absorb(&mut self.background, events.now());
            }
            DeviceCommand::ResetStats => self.traffic = Traffic::default(),
            DeviceCommand::Drain => {}
        }
        self.drive.control(command, events);
    }

    fn queue_state(&self, _: usize) -> QueueState {
        QueueState {
            in_service: self.in_service,
            waiting: self.waiting,
            is_idle: self.in_service < self.info.queue_depth,
            head: self.head,
        }
    }
}
