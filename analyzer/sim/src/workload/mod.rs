//! A trace as the engine needs it: block references, by thread, with the time between them.
//!
//! A trace is decoded once into a [`Lane`] of steps, which spills to a temporary file. Every run
//! then reads that at its own pace, so no run holds more than a segment for each live thread.

mod builder;
mod cursor;
mod filter;
mod footprint;
mod future;
mod hint_feed;
mod hint_file;
mod hint_queue;
mod hints;
mod ids;
mod lane;
mod layout;
mod next_use_oracle;
mod owners;
mod preload;
pub mod rows;
mod seconds;
mod segment;
mod source;
mod spaces;
mod spool;
mod step;
mod threads;
mod transfer;
mod waits;

pub use builder::Builder;
pub use cursor::{Cursor, Reads};
pub use filter::{Filter, OPERATIONS};
pub use footprint::Footprint;
pub use future::{Distance, NEVER};
pub use hint_feed::{Disclosed, HintFeed, HintKind, Named};
pub use hint_file::HintLine;
pub use hint_queue::HintQueue;
pub use hints::{HINTS, Hints, Source as HintSource};
pub use ids::{Address, BlockId, BlockMap, ProcessId, SpaceId, Span, ThreadId};
pub use lane::Lane;
pub use layout::{Layout, Place};
pub use next_use_oracle::NextUseOracle;
pub use owners::Owners;
pub use preload::{Preload, Task};
pub use source::{Source, warnings};
pub use spaces::Space;
pub use step::{Op, Step, StepFlags, Syncing};
pub use threads::{Process, Thread};
pub use transfer::Transfer;
pub use waits::{Awaited, Errand, Mark, Slept, Waits};

use crate::base::DenseMap;
use forecache_formats::{Bytes, Header, Layer, Nanos, Summary};
use std::sync::Arc;

/// The source that the header of a generated trace names.
pub const SYNTHETIC: &str = "synthetic";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    /// Requests arrive when they did.
    Open,
    /// Each thread thinks for as long as it did between its calls.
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

/// Whether a recording's header says that it has `what`: `waits` or `cached_pages`.
pub fn says(header: &Header, what: &str) -> bool {
    header.options.get(what).is_some_and(|value| value == "true")
}

/// How to turn events into steps.
#[derive(Clone, Debug)]
pub struct Options {
    pub block_size: Bytes,
    pub layer: Option<Layer>,
    pub replay: Option<Replay>,
    /// Replaces the time before each request.
    pub think: Option<Nanos>,
    pub seed: u64,
    /// False if no run has a clock, so that times need not be kept.
    pub timed: bool,
    /// Whether to mark the think times that may hide a wait, in a trace that has no pauses.
    pub doubts: bool,
    /// Whether to make a preloader's plan too. It needs one trace.
    pub preload: bool,
}

impl Default for Options {
    fn default() -> Self {
        let block_size = Bytes::KIB * 4;
        Self {
            block_size,
            layer: None,
            replay: None,
            think: None,
            seed: 1,
            timed: true,
            doubts: false,
            preload: false,
        }
    }
}

/// What exists, and where. Runs share it.
pub struct World {
    pub block_size: Bytes,
    pub footprint: Footprint,
    pub spaces: DenseMap<SpaceId, Space>,
    pub layout: Layout,
    pub threads: DenseMap<ThreadId, Thread>,
    pub processes: DenseMap<ProcessId, Process>,
}

impl World {
    pub fn process_of(&self, thread: ThreadId) -> ProcessId {
        self.threads[thread].process
    }

    /// How many blocks hold `size`.
    pub fn blocks_in(&self, size: Bytes) -> u64 {
        size.0.div_ceil(self.block_size.0)
    }
}

pub struct Workload {
    pub world: Arc<World>,
    pub layer: Layer,
    pub replay: Replay,
    pub references: u64,
    /// Whether any step is a hint that the program gave.
    pub has_advice: bool,
    is_resolved: bool,
    silence: threads::Silence,
    pub waits: Waits,
    /// The blocks that were cached when first touched, if the trace says.
    pub cached: Vec<Span>,
    /// Empty unless the options asked for it.
    pub preload: Preload,
    pub seconds: seconds::Seconds,
    /// Every step, in the order recorded.
    pub merged: Lane,
    /// Empty until [`Workload::split_by_thread`].
    pub by_thread: Vec<Lane>,
    /// Each block's first use; `None` until [`Workload::foresee`].
    pub first_uses: Option<BlockMap<Distance>>,
    /// Each trace's name and header, and what it lacks.
    pub sources: Vec<(String, Header, Summary)>,
}

impl Workload {
    /// Gives each thread a lane of its own, for closed replay and for hints.
    pub fn split_by_thread(&mut self) -> std::io::Result<()> {
        if self.by_thread.is_empty() {
            self.by_thread = self.merged.split(self.world.threads.len())?;
        }
        Ok(())
    }

    /// Looks up every request's block now, so that no run need do so. It pays from a few runs on.
    pub fn resolve_blocks(&mut self) -> std::io::Result<()> {
        if !std::mem::replace(&mut self.is_resolved, true) {
            self.merged = self.merged.resolved(&self.world.footprint)?;
        }
        Ok(())
    }

    /// Notes beside each reference when its block is next used, for oracles.
    pub fn foresee(&mut self) -> std::io::Result<()> {
        if self.first_uses.is_none() {
            let (lane, first_uses) = future::annotate(&self.merged, &self.world, false)?;
            (self.merged, self.first_uses) = (lane, Some(first_uses));
            self.by_thread.clear();
        }
        Ok(())
    }

    /// The steps with the next reference to each block, for a simulator that knows only references.
    pub fn plain_future(&self) -> std::io::Result<Lane> {
        Ok(future::annotate(&self.merged, &self.world, true)?.0)
    }

    /// Waits on pipes, locks and other threads pass for think time, which no disk shortens.
    pub fn hidden_wait(&self) -> Option<String> {
        let threads::Silence { thread, length, references } = self.silence;
        let process = &self.world.processes[self.world.process_of(thread)];
        (2 * references > self.references).then(|| {
            format!(
                "{}: a thread of {} (pid {}) did no I/O for {} while others did most of it. If it was waiting for them, \
                 elapsed time hides what they gain; compare io_wait_s, or leave it out with --process",
                self.sources[process.source].0,
                process.comm.escape_debug(),
                process.pid,
                crate::base::quantity::show_seconds(length.as_secs()),
            )
        })
    }

    /// The paper's figures count sectors, and at another block size small requests hit on their neighbours.
    pub fn other_block_size(&self) -> Option<String> {
        let (name, ..) = self.sources.iter().find(|(_, header, _)| header.source == "arc")?;
        (self.world.block_size != Bytes::SECTOR).then(|| {
            format!("{name}: the published hit ratios of the ARC traces count blocks of 512 bytes; give --block-size 512 to match them")
        })
    }

    /// Whether every trace is a recording that has `what`. See [`says`].
    pub fn has(&self, what: &str) -> bool {
        self.layer == Layer::Syscall && self.sources.iter().all(|(_, header, _)| says(header, what))
    }

    /// The major and minor version of the recorded kernel.
    pub fn kernel(&self) -> Option<(u32, u32)> {
        let release = self.sources.first()?.1.kernel.as_ref()?;
        let mut numbers = release.split(|letter: char| !letter.is_ascii_digit()).map(str::parse);
        Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
    }

    pub fn is_synthetic(&self) -> bool {
        self.sources.iter().any(|(_, header, _)| header.source == SYNTHETIC)
    }

    pub fn name(&self) -> String {
        let names: Vec<&str> = self.sources.iter().map(|(name, ..)| name.as_str()).collect();
        names.join(" + ")
    }
}
