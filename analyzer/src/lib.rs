//! Replays I/O traces through cache and prefetch policies on simulated disks.
//!
//! The stable interfaces are the command line and its JSON; docs/architecture.md describes the rest.

#![recursion_limit = "256"]

mod accuracy;
mod block;
mod cli;
mod console;
mod disk;
mod engine;
mod export;
mod files;
mod filter;
mod generate;
mod list;
mod owners;
mod pattern;
mod policy;
mod quantity;
mod recency;
mod report;
mod reproduce;
mod source;
mod spec;
mod stats;
mod study;
mod sweep;
#[cfg(test)]
mod testing;
mod transfer;
mod workload;

pub use cli::main;
