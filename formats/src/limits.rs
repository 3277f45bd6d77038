//! Bounds far above real traces, which keep bad input from taking unbounded time or memory.
//! docs/formats.md lists them for users.

use crate::Bytes;

pub const LINE_BYTES: usize = 16 << 20;
/// Linux moves at most 2 GiB in one call.
pub const REQUEST: Bytes = Bytes(1 << 32);
/// Offsets are signed in every kernel interface.
pub const OFFSET: Bytes = Bytes(i64::MAX as u64);
pub const FRAME_BYTES: usize = 64 << 20;
pub const FRAME_EVENTS: usize = 1 << 18;
pub const NAME_BYTES: usize = 64 << 10;
pub const DEVICES: usize = 1 << 20;
pub const FILES: usize = 1 << 25;
pub const NAMES: usize = 1 << 22;
/// Compression and archives inside one another.
pub const NESTING: usize = 6;
