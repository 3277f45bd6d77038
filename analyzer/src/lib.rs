//! Replays I/O traces through cache and prefetch policies on simulated disks.
//!
//! The stable interfaces are the command line and its JSON; docs/architecture.md describes the rest.

mod base;
mod cache;
mod cli;
mod disk;
mod export;
mod generate;
mod policy;
mod replay;
mod report;
mod reproduce;
mod stats;
mod study;
mod sweep;
#[cfg(test)]
mod testing;
mod workload;

pub use cli::main;
