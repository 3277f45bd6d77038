//! The stable public API. Plugins run behind run-time checks that the built-in policies do not need.

mod adapters;
mod parts;
mod plugin;
mod trace;
pub mod unstable;

pub use parts::{Block, Disk, Evictor, Fetches, Operation, Prefetcher, Request};
pub use plugin::{Plugin, Setup};
pub use trace::{Options, Trace};

#[cfg(test)]
mod tests;
