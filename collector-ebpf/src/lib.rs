//! Types shared by the eBPF programs and the collector: the settings that the programs receive, and
//! the records that they send.
//!
//! This crate is internal to the collector and has no stable API.

#![no_std]

#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod record;
