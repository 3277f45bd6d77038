//! Maps the volumes of a trace onto arrays, like Linux's dm-linear: either end to end on one
//! array, or each on an array of its own.

use super::members::Members;
use super::{
    ArrayLayout, BlockDevice, DeviceInfo, IoRequest, IoStatus, QueueState, RequestId, Traffic,
};
use crate::base::{Result, require};
use crate::engine::{DeviceEvent, EventQueue};
use crate::workload::DeviceOffset;
use forecache_formats::Bytes;

const MAX_DRIVES: usize = 1 << 20;

pub struct Volumes {
    arrays: Members,
    drives_per_array: usize,
    /// For each volume, its array and the offset at which it starts there.
    volumes: Vec<(usize, Bytes)>,
}

impl Volumes {
    pub fn new(
        layout: ArrayLayout,
        sizes: &[Bytes],
        events: &mut EventQueue,
        build_array: impl Fn(&mut EventQueue) -> Result<Box<dyn BlockDevice>>,
    ) -> Result<Self> {
        let mut arrays = 0;
        let mut end = Bytes::ZERO;
        let mut volumes = Vec::new();
        for &size in sizes {
            if layout.separate_volumes && size > Bytes::ZERO {
                arrays += 1;
            }
            volumes.push((usize::saturating_sub(arrays, 1), end));
            if !layout.separate_volumes {
                end += layout.stripe_unit * size.0.div_ceil(layout.stripe_unit.0);
            }
        }

        let drives = arrays * layout.total_disks();
        require!(
            drives <= MAX_DRIVES,
            Workload,
            "separate volumes would need {drives} disks; use --volumes shared"
        );
        require!(
            end.0 < 1 << 63,
            Workload,
            "the volumes together are over 2^63 bytes; use --volumes separate"
        );
        let arrays = Members::new(arrays.max(1), events, build_array)?;
        Ok(Self { arrays, drives_per_array: layout.total_disks(), volumes })
    }

    fn remap(&mut self, request: IoRequest) -> (&mut dyn BlockDevice, IoRequest) {
        let (array, start) = self.volumes[request.volume];
        (&mut *self.arrays.devices[array], IoRequest { offset: start + request.offset, ..request })
    }
}

impl BlockDevice for Volumes {
    fn submit(&mut self, request: IoRequest, events: &mut EventQueue) -> IoStatus {
        let (array, request) = self.remap(request);
        array.submit(request, events)
    }

    fn on_event(&mut self, event: DeviceEvent, events: &mut EventQueue) -> Option<RequestId> {
        self.arrays.on_event(event, events)
    }

    fn lower(&self) -> &[Box<dyn BlockDevice>] {
        &self.arrays.devices
    }

    fn lower_mut(&mut self) -> &mut [Box<dyn BlockDevice>] {
        &mut self.arrays.devices
    }

    fn info(&self) -> DeviceInfo {
        let mut info = self.lower()[0].info();
        info.drives *= self.lower().len();
        info.write_limits.volume_starts = self.volumes.iter().map(|(_, start)| *start).collect();
        info
    }

    fn drive_requests(&mut self, request: IoRequest) -> Traffic {
        let (array, request) = self.remap(request);
        array.drive_requests(request)
    }

    fn drive_at(&self, location: DeviceOffset) -> usize {
        let (array, start) = self.volumes[location.volume];
        let location = DeviceOffset { offset: start + location.offset, ..location };
        array * self.drives_per_array + self.lower()[array].drive_at(location)
    }

    fn queue_state(&self, drive: usize) -> QueueState {
        match self.lower() {
            [array] => array.queue_state(drive),
            arrays => {
                arrays[drive / self.drives_per_array].queue_state(drive % self.drives_per_array)
            }
        }
    }
}
