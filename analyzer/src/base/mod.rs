//! What every layer builds on: how users write settings, and a map for dense keys.

mod dense;
mod pattern;
pub mod quantity;
mod settings_file;
pub mod spec;

pub(crate) use dense::key;
pub use dense::{Dense, Key};
pub use pattern::Pattern;
pub use settings_file::{read_text, read_toml};
