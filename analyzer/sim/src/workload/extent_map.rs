//! Maps a device offset to the file that is stored there, using the extents that a trace recorded.

use forecache_formats::{Bytes, DeviceId, Extent, FileId};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct ExtentMap(BTreeMap<(DeviceId, Bytes), Extent>);

impl ExtentMap {
    pub fn add(&mut self, extent: Extent) {
        self.0.insert((extent.device, extent.device_offset), extent);
    }

    fn last_at_or_before(&self, device: DeviceId, offset: Bytes) -> Option<&Extent> {
        self.0.range((device, Bytes::ZERO)..=(device, offset)).next_back().map(|(_, extent)| extent)
    }

    /// The file that is stored at this offset, if that is known.
    pub fn at(&self, device: DeviceId, offset: Bytes) -> Option<FileId> {
        let extent = self.last_at_or_before(device, offset)?;
        (offset < extent.device_offset + extent.size).then_some(extent.file)
    }

    /// Whether any extent on this device has been recorded.
    pub fn knows(&self, device: DeviceId) -> bool {
        self.last_at_or_before(device, Bytes(u64::MAX)).is_some()
    }
}
