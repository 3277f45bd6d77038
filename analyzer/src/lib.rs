//! Replays I/O traces through cache and prefetch policies on simulated disks.
//!
//! The stable interfaces are the command line and its JSON; docs/architecture.md describes the rest.

mod cli;
mod export;
mod generate;
mod report;
mod reproduce;
mod sweep;

pub use cli::main;
