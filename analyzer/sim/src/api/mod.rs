//! The public surface: small, and over checks that the built-in policies do without.

mod adapters;
mod parts;
mod plugin;
mod trace;

pub use parts::{Block, Disk, Evictor, Fetches, Operation, Prefetcher, Request};
pub use plugin::{Plugin, Setup};
pub use trace::{Options, Trace};

#[cfg(test)]
mod tests;
