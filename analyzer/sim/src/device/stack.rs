//! Assembles the block devices of one run.

use super::drive::Drive;
use super::members::Members;
use super::raid::Raid;
use super::scheduler::Scheduler;
use super::volumes::Volumes;
use super::{ArrayLayout, BlockDevice, DiskSpec, IoLimits};
use crate::base::Result;
use crate::engine::EventQueue;
use forecache_formats::Bytes;
use std::sync::Arc;

/// Puts a layer on top of the device that it is given.
pub type DeviceLayer =
    Arc<dyn Fn(Box<dyn BlockDevice>, &mut EventQueue) -> Box<dyn BlockDevice> + Send + Sync>;

/// A description of the storage beneath the page cache.
pub struct DeviceStack<'a> {
    pub disk: &'a DiskSpec,
    pub array: ArrayLayout,
    /// What goes on top of the volumes, from the bottom up.
    pub layers: Vec<DeviceLayer>,
    pub volume_sizes: &'a [Bytes],
    pub block_size: Bytes,
}

impl DeviceStack<'_> {
    /// Returns the top device, or `None` for `--disk none`.
    pub fn build(&self, events: &mut EventQueue) -> Result<Option<Box<dyn BlockDevice>>> {
        let Some(model) = &self.disk.drive else { return Ok(None) };
        let build_drive = |events: &mut EventQueue| -> Result<Box<dyn BlockDevice>> {
            let limits = IoLimits::new(self.disk.max_transfer, self.block_size);
            let drive = Box::new(Drive::new(model, limits, events)?);
            Ok(Box::new(Scheduler::new(self.disk.scheduler, drive)))
        };
        let build_array = |events: &mut EventQueue| -> Result<Box<dyn BlockDevice>> {
            match self.array.total_disks() {
                1 => build_drive(events),
                drives => {
                    Ok(Box::new(Raid::new(self.array, Members::new(drives, events, build_drive)?)))
                }
            }
        };

        let volumes: Box<dyn BlockDevice> =
            Box::new(Volumes::new(self.array, self.volume_sizes, events, build_array)?);
        Ok(Some(self.layers.iter().fold(volumes, |lower, layer| layer(lower, events))))
    }
}
