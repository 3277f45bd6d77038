//! Forecache's native trace file. docs/trace-format.md specifies it.

mod columns;
mod decode;
mod definitions;
mod encode;
mod reader;
mod record;
mod wire;
mod writer;

pub(crate) use decode::ColumnDecoder;
pub(crate) use encode::ColumnEncoder;
pub(crate) use reader::{Reader, is_native};
pub use writer::Writer;

const MAGIC: &[u8] = b"FORECACHE\0";
/// Incremented for a change that an older reader would misread.
const MAJOR: u64 = 1;
/// Incremented for an addition that an older reader can skip.
const MINOR: u64 = 2;

/// The tags of the sections in a frame.
mod section {
    pub const DEFINITIONS: u64 = 1;
    pub const END: u64 = 2;
    /// The tag of the first column. The other columns follow in the order of a record's fields.
    pub const COLUMNS: u64 = 16;
}

#[cfg(test)]
pub(crate) mod tests;
