//! Simulated storage, as a stack of block devices like the one in Linux's block layer:
//!
//! ```text
//! [write buffer] -> volumes -> [RAID] -> scheduler -> drive (hdd, flash, measured, fixed)
//! ```
//!
//! Every level implements [`BlockDevice`] and owns the devices beneath it. `stack.rs` assembles them.

mod block_device;
mod block_index;
mod drive;
mod elevator;
mod fit;
mod fixed;
mod flash;
mod flusher;
mod hdd;
mod limits;
mod measured;
mod members;
mod raid;
mod raid_layout;
mod registry;
mod request;
mod scheduler;
mod stack;
mod stats;
mod throttle;
mod volumes;
mod write_buffer;

pub use block_device::{BlockDevice, DeviceCommand, DeviceInfo, QueueState};
pub use drive::{DriveModel, ServiceTime};
pub use fit::{DiskFit, DiskFitter, FitResult};
pub use flusher::{DirtyState, Flusher, FlusherRules};
pub use limits::IoLimits;
pub use raid_layout::{ArrayLayout, RaidLevel};
pub use registry::{DISKS, DiskSpec};
pub use request::{IoClass, IoKind, IoRequest, IoStatus, RequestId};
pub use scheduler::SCHEDULER_PARAMS;
pub use stack::{DeviceLayer, DeviceStack};
pub use stats::{DeviceStats, Traffic};
pub use throttle::WriteThrottle;
pub use write_buffer::WriteBuffer;

#[cfg(test)]
mod tests;
