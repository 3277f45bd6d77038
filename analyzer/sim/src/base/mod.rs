//! Utilities for every other module: errors, progress reporting, memory limits, the parsing of
//! settings, and an array-backed map.

mod dense;
mod error;
mod headroom;
mod listener;
mod pattern;
pub mod quantity;
mod queues;
mod ring;
mod saved_table;
mod settings_file;
pub mod spec;

pub(crate) use dense::key;
pub use dense::{DenseKey, DenseMap};
pub use error::{Error, ErrorKind, Result};
pub(crate) use error::{format_err, require};
pub use headroom::MemoryHeadroom;
pub use listener::{Progress, SharedListener, StatusListener};
pub use pattern::Pattern;
pub use queues::{KeyQueue, QueueSet, UpcomingBlock};
pub use saved_table::SavedTable;
pub use settings_file::{read_text, read_toml};
