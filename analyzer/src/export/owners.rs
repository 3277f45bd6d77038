//! Which file lies at a place on a device, by the extents of a trace.

use forecache_formats::{BlockEvent, Bytes, DeviceId, Extent, FileId};
use std::collections::BTreeMap;

#[derive(Default)]
pub struct Owners(BTreeMap<(DeviceId, Bytes), Extent>);

impl Owners {
    pub fn add(&mut self, extent: Extent) {
        self.0.insert((extent.device, extent.device_offset), extent);
    }

    /// The file that holds the request's first byte.
    pub fn of(&self, request: &BlockEvent) -> Option<FileId> {
        let (_, extent) = self
            .0
            .range((request.device, Bytes::ZERO)..=(request.device, request.offset))
            .next_back()?;
        (request.size > Bytes::ZERO && request.offset < extent.device_offset + extent.size)
            .then_some(extent.file)
    }
}
