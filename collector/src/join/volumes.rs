//! Maps the kernel's device numbers to the disks that the trace names.

use super::sink::EventSink;
use crate::btrfs;
use crate::devices::{Device, format_number};
use forecache_formats::{Bytes, DeviceId};
use rustc_hash::FxHashMap;

/// A disk, a partition or the device of a file system.
#[derive(Clone, Copy)]
pub struct Volume {
    pub disk: DeviceId,
    /// Its offset on the disk, or `None` if it is not on exactly one block device.
    pub start: Option<Bytes>,
    pub is_stacked: bool,
    pub is_btrfs: bool,
}

#[derive(Default)]
pub struct Volumes(FxHashMap<u32, Volume>);

impl Volumes {
    pub fn has_btrfs(&self) -> bool {
        self.0.values().any(|volume| volume.is_btrfs)
    }

    /// Looks a device number up, and adds its disk to the catalog the first time.
    pub fn get(&mut self, number: u32, sink: &mut EventSink) -> Volume {
        *self.0.entry(number).or_insert_with(|| {
            let (device, is_only_device, is_btrfs) = match Device::from_number(number) {
                None if let Some((device, is_only_device)) = btrfs::device(number) => {
                    (Some(device), is_only_device, true)
                }
                device => (device, true, false),
            };
            let device = device.as_ref();
            let name = device.map_or_else(|| format_number(number), |device| device.disk().name());
            Volume {
                disk: sink.catalog.add_device(name.as_bytes()),
                start: device.filter(|_| is_only_device).map(Device::start),
                is_stacked: device.is_some_and(Device::is_stacked),
                is_btrfs,
            }
        })
    }
}
