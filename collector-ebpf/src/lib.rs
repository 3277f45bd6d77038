//! What the kernel programs and the collector agree on: the settings going in, the records coming out.
//!
//! This crate is internal to the collector, and promises nothing to other users.

#![no_std]

#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod record;
