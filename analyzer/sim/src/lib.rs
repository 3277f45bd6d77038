//! Forecache's simulator. It replays an I/O trace through a page cache, a cache policy and simulated
//! disks.
//!
//! [`Trace`] compares policies at several cache sizes. A [`Plugin`] adds your own [`Evictor`],
//! [`Prefetcher`] or [`Disk`].
//!
//! ```
//! use forecache_sim::{Block, Evictor, Options, Plugin, Trace};
//! use std::collections::VecDeque;
//!
//! #[derive(Default)]
//! struct Queue(VecDeque<Block>);
//!
//! impl Evictor for Queue {
//!     fn admit(&mut self, block: Block) {
//!         self.0.push_back(block);
//!     }
//!     fn hit(&mut self, _: Block) {}
//!     fn victim(&mut self) -> Option<Block> {
//!         self.0.pop_front()
//!     }
//!     fn forget(&mut self, block: Block) {
//!         self.0.retain(|&held| held != block);
//!     }
//! }
//!
//! Plugin::evictor("queue", |_| Ok(Queue::default())).register()?;
//! # let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../samples/grep.trace.zst");
//! let mut trace = Trace::load([path], Options::new().set("disk", "ssd")?)?;
//! let runs = trace.compare(&["queue+readahead", "fifo+readahead"], &["10%"])?;
//! assert_eq!(runs[0].elapsed_s, runs[1].elapsed_s);
//! # Ok::<(), forecache_sim::Error>(())
//! ```
//!
//! Everything at the top level of this crate stays compatible in later releases. The [`unstable`]
//! module serves the `analyzer` command and the Python package, and may change in any release.

#![allow(missing_docs, reason = "required only of the stable API, and not of `unstable`")]

#[warn(missing_docs)]
mod api;
mod base;
mod cache;
mod device;
mod engine;
mod policy;
mod replay;
mod stats;
mod study;
#[cfg(any(test, feature = "testing"))]
#[cfg_attr(not(test), allow(dead_code, reason = "most of it serves this crate's own tests"))]
mod testing;
mod workload;

pub use api::{
    Block, Disk, Evictor, Fetches, Operation, Options, Plugin, Prefetcher, Request, Setup, Trace,
    unstable,
};
pub use base::{Error, ErrorKind, Result};
pub use forecache_formats::{Bytes, Nanos};
pub use study::RunResult;
#[cfg(any(test, feature = "testing"))]
pub use testing::check_policy;
