//! Forecache's simulator: it replays a trace through a cache, a policy and simulated disks.
//!
//! [`Trace`] runs a grid of policies and sizes. A [`Plugin`] adds an [`Evictor`], a [`Prefetcher`] or a
//! [`Disk`] of your own.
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
//! What is documented here stays in every later release. The hidden modules are shared with the
//! `analyzer` command, and may change. Each uses only those before it.

mod api;

pub use api::{
    Block, Disk, Evictor, Fetches, Operation, Options, Plugin, Prefetcher, Request, Setup, Trace,
};
pub use base::{Error, ErrorKind, Result};
pub use forecache_formats::{Bytes, Nanos};
pub use study::RunResult;
#[cfg(any(test, feature = "testing"))]
pub use testing::check_policy;

#[doc(hidden)]
pub mod base;

#[doc(hidden)]
pub mod workload;

#[doc(hidden)]
pub mod disk;

#[doc(hidden)]
pub mod cache;

#[doc(hidden)]
pub mod policy;

#[doc(hidden)]
pub mod replay;

#[doc(hidden)]
pub mod stats;

#[doc(hidden)]
pub mod study;

#[cfg(any(test, feature = "testing"))]
#[doc(hidden)]
pub mod testing;
