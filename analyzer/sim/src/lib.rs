//! Forecache's simulator: it replays a trace through a cache, a policy and simulated disks.
//!
//! Nothing here is a stable interface yet. Each module uses only those before it, and
//! docs/architecture.md says what each is for.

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
