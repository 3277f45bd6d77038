//! Limits that keep invalid input from using unbounded time or memory. They are far above the
//! values in real traces. docs/formats.md lists them for users.

use crate::Bytes;

pub const LINE_BYTES: usize = 16 << 20;
/// The largest request. Linux transfers at most 2 GiB in one call.
pub const REQUEST: Bytes = Bytes(1 << 32);
/// The largest offset. Offsets are signed in every kernel interface.
pub const OFFSET: Bytes = Bytes(i64::MAX as u64);
pub const FRAME_BYTES: usize = 64 << 20;
pub const FRAME_EVENTS: usize = 1 << 18;
pub const NAME_BYTES: usize = 64 << 10;
pub const DEVICES: usize = 1 << 20;
pub const FILES: usize = 1 << 25;
pub const NAMES: usize = 1 << 22;
/// How deeply compressed files and archives may be nested.
pub const NESTING: usize = 6;
