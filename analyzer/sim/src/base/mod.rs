//! What every layer builds on: errors, progress, memory, how users write settings, and a map for dense keys.

mod dense;
mod error;
mod listener;
mod pattern;
pub mod quantity;
mod room;
mod settings_file;
pub mod spec;

pub(crate) use dense::key;
pub use dense::{Dense, Key};
pub use error::{Error, ErrorKind, Result, abandon, unless_abandoned};
pub(crate) use error::{fault, require};
pub use listener::{Listen, Listener, Progress};
pub use pattern::Pattern;
pub use room::Room;
pub use settings_file::{read_text, read_toml};
