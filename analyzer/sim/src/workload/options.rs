//! The settings that decide how a trace's events become steps.

use forecache_formats::{Bytes, Layer, Nanos};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    /// Open-loop: requests arrive at their recorded times, however long earlier ones take.
    Open,
    /// Closed-loop: each thread waits for a call, then spends its recorded think time before the next.
    Closed,
}

impl Replay {
    pub fn name(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Closed => "closed",
        }
    }
}

/// How to turn events into steps.
#[derive(Clone, Debug)]
pub struct WorkloadOptions {
    pub block_size: Bytes,
    /// `None` chooses the syscall layer if it has reads or writes, and otherwise the block layer.
    pub layer: Option<Layer>,
    /// `None` chooses open-loop for a single block trace with timestamps, and otherwise closed-loop.
    pub replay: Option<Replay>,
    /// A fixed think time that replaces the recorded time before each request.
    pub think: Option<Nanos>,
    /// Seeds the layout of files whose extents were not recorded.
    pub seed: u64,
    /// False if no run simulates time, so that the steps need no times.
    pub timed: bool,
    /// Whether to mark the think times that may hide a wait, in a trace that has no pause events.
    pub mark_hidden_waits: bool,
    /// Whether to build a preload plan too. This needs a single trace.
    pub preload: bool,
}
