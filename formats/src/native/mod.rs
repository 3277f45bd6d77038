//! The native file, as docs/trace-format.md specifies it.

mod alike;
mod columns;
mod decode;
mod definitions;
mod encode;
mod reader;
mod record;
mod wire;
mod writer;

pub use alike::Alike;
pub(crate) use decode::Rows;
pub(crate) use encode::Columns;
pub(crate) use reader::{Reader, is_native};
pub use writer::Writer;

const MAGIC: &[u8] = b"FORECACHE\0";
/// Raised when an older reader would misread the file.
const MAJOR: u64 = 1;
/// Raised for additions that an older reader can skip.
const MINOR: u64 = 2;

/// The kinds of section in a frame.
mod section {
    pub const DEFINITIONS: u64 = 1;
    pub const END: u64 = 2;
    /// The first of the columns, which follow in the order of a record's fields.
    pub const COLUMNS: u64 = 16;
}

#[cfg(test)]
pub(crate) mod tests;
