//! Which file lies at a place on a device, by the extents of a trace.

use forecache_formats::{Bytes, DeviceId, Extent, FileId};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct ExtentMap(BTreeMap<(DeviceId, Bytes), Extent>);

impl ExtentMap {
    pub fn add(&mut self, extent: Extent) {
        self.0.insert((extent.device, extent.device_offset), extent);
    }

    fn last_up_to(&self, device: DeviceId, offset: Bytes) -> Option<&Extent> {
        self.0.range((device, Bytes::ZERO)..=(device, offset)).next_back().map(|(_, extent)| extent)
    }

    pub fn at(&self, device: DeviceId, offset: Bytes) -> Option<FileId> {
        let extent = self.last_up_to(device, offset)?;
        (offset < extent.device_offset + extent.size).then_some(extent.file)
    }

    pub fn knows(&self, device: DeviceId) -> bool {
        self.last_up_to(device, Bytes(u64::MAX)).is_some()
    }
}
