//! The RAID layer: it splits each request over its drives and completes it with the last part.

use super::members::{Members, SplitRequests};
use super::raid_layout::{MemberRequest, StripePlan};
use super::{
    ArrayLayout, BlockDevice, DeviceCommand, DeviceInfo, IoClass, IoKind, IoLimits, IoRequest,
    IoStatus, QueueState, RaidLevel, RequestId, Traffic,
};
use crate::engine::{DeviceEvent, EventQueue};
use crate::workload::DeviceOffset;

pub struct Raid {
    layout: ArrayLayout,
    drives: Members,
    drive_info: DeviceInfo,
    /// For each request in flight, its id and the writes that wait for its reads.
    in_flight: SplitRequests<(RequestId, Vec<MemberRequest>)>,
    /// Reused for every request, to avoid allocating.
    plan: StripePlan,
    /// Whether any background write was submitted since writeback was last promoted.
    has_background_writes: bool,
}

impl Raid {
    pub fn new(layout: ArrayLayout, drives: Members) -> Self {
        Self {
            layout,
            drive_info: drives.devices[0].info(),
            drives,
            in_flight: SplitRequests::new(),
            plan: StripePlan::default(),
            has_background_writes: false,
        }
    }

    /// Submits the first stage of the current plan on behalf of the request `id`.
    fn submit_plan(&mut self, id: RequestId, events: &mut EventQueue) -> IoStatus {
        let Self { layout, drives, drive_info, plan, .. } = self;
        let drives = &mut drives.devices;
        let queue = &mut *events;
        let finished =
            self.in_flight.submit((id, std::mem::take(&mut plan.second_stage)), |part_id| {
                plan.first_stage.iter().map(move |&(mut drive, request)| {
                    if let Some(mirror) =
                        layout.mirror_of(drive).filter(|_| request.kind == IoKind::Read)
                    {
                        // A read goes to the less busy copy, or else to the one whose head is nearer.
                        let offset = drive_info.wrap(request.offset);
                        let cost = |drive: &usize| {
                            let queue = drives[*drive].queue_state(0);
                            (queue.in_service + queue.waiting, queue.head.0.abs_diff(offset.0))
                        };
                        drive = std::cmp::min_by_key(drive, mirror, cost);
                    }
                    drives[drive].submit(IoRequest { id: part_id, ..request }, queue)
                })
            });
        finished
            .map_or(IoStatus::InFlight, |(id, writes)| self.submit_second_stage(id, writes, events))
    }

    fn submit_second_stage(
        &mut self,
        id: RequestId,
        writes: Vec<MemberRequest>,
        events: &mut EventQueue,
    ) -> IoStatus {
        if writes.is_empty() {
            return IoStatus::Complete;
        }
        self.plan = StripePlan { first_stage: writes, second_stage: Vec::new() };
        self.submit_plan(id, events)
    }
}

impl BlockDevice for Raid {
    fn submit(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus {
        self.has_background_writes |= request.class == IoClass::Background;
        self.layout.plan(request, &mut self.plan);
        self.submit_plan(request.id, events)
    }

    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        let part = self.drives.on_event(event, events)?;
        let (id, writes) = self.in_flight.complete_part(part)?;
        (self.submit_second_stage(id, writes, events) == IoStatus::Complete).then_some(id)
    }

    fn lower(&self) -> &[Box<dyn BlockDevice>] {
        &self.drives.devices
    }

    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>] {
        &mut self.drives.devices
    }

    /// A write may be so large that every drive gets its largest transfer. On RAID-5 it should cover
    /// whole stripes, which saves reading the old data and parity.
    fn info(&self) -> DeviceInfo {
        let layout = self.layout;
        let mut info = self.drive_info.clone();
        info.drives = layout.total_disks();
        if layout.raid == RaidLevel::Raid10 {
            info.queue_depth = info.queue_depth.saturating_mul(2);
        }

        let IoLimits { block_size, max_blocks, .. } = info.write_limits;
        let stripes = (block_size * max_blocks.into()).0 / layout.stripe_unit.0;
        let widened = IoLimits::new(layout.stripe_width() * stripes, block_size);
        if layout.disks == 1 || widened.max_blocks < max_blocks {
            return info;
        }
        if layout.stripe_unit.0.is_multiple_of(block_size.0) && widened.max_blocks < u32::MAX {
            info.stripe_blocks = (layout.stripe_width().0 / block_size.0) as u32;
        }
        let alignment = if layout.raid == RaidLevel::Raid5 { info.stripe_blocks } else { 1 };
        DeviceInfo { write_limits: IoLimits { alignment, ..widened }, ..info }
    }

    fn control(&mut self, command: DeviceCommand, events: &mut EventQueue) {
        // Promotion is requested at every event while writers wait, and there may be many drives.
        if command != DeviceCommand::PromoteWriteback
            || std::mem::take(&mut self.has_background_writes)
        {
            self.lower_mut().iter_mut().for_each(|drive| drive.control(command, events));
        }
    }

    fn drive_requests(&mut self, request: IoRequest) -> Traffic {
        self.layout.plan(request, &mut self.plan);
        let mut traffic = Traffic::default();
        for (_, part) in self.plan.first_stage.iter().chain(&self.plan.second_stage) {
            traffic.count(part);
        }
        traffic
    }

    fn drive_at(&self, location: DeviceOffset) -> usize {
        self.layout.drive_at(location.offset)
    }

    fn queue_state(&self, drive: usize) -> QueueState {
        let state_of = |drive: usize| self.lower()[drive].queue_state(0);
        let mut state = state_of(drive);
        state.is_idle |=
            self.layout.mirror_of(drive).is_some_and(|mirror| state_of(mirror).is_idle);
        state
    }
}
