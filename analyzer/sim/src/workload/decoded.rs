//! A decoded trace, and the passes that prepare it for particular kinds of run.

use super::coarse_times::CoarseTimes;
use super::ids::{BlockMap, NextUse, Span, ThreadId};
use super::metadata::TraceMetadata;
use super::next_use;
use super::options::Replay;
use super::preload::Preload;
use super::source::was_recorded;
use super::stream::StepStream;
use super::waits::WaitInfo;
use crate::base::quantity::show_seconds;
use forecache_formats::{Bytes, Header, Layer, Nanos, Summary};
use std::sync::Arc;

/// The `source` in the header of a generated trace.
pub const SYNTHETIC: &str = "synthetic";

/// One trace, or several that run together, decoded and ready to replay.
pub struct Workload {
    pub metadata: Arc<TraceMetadata>,
    pub layer: Layer,
    pub replay: Replay,
    /// The total number of block references.
    pub references: u64,
    /// Whether the program gave any WILLNEED advice.
    pub has_advice: bool,
    pub(super) longest_idle: IdlePeriod,
    pub waits: WaitInfo,
    /// The blocks that were already cached when first accessed, if the trace recorded that.
    pub cached: Vec<Span>,
    /// Empty unless the options asked for it.
    pub preload: Preload,
    pub coarse_times: CoarseTimes,
    /// Every thread's steps, in the order recorded.
    pub merged: StepStream,
    /// Empty until [`Workload::split_by_thread`].
    pub by_thread: Vec<StepStream>,
    /// Each block's first use. It is `None` until [`Workload::compute_next_uses`].
    pub first_uses: Option<BlockMap<NextUse>>,
    /// Each trace's name, header and summary.
    pub sources: Vec<(String, Header, Summary)>,
}

/// A time in which one thread did no I/O while others did. It may have been waiting for them.
#[derive(Clone, Copy, Default)]
pub(super) struct IdlePeriod {
    pub thread: ThreadId,
    pub length: Nanos,
    /// How many block references the other threads made in that time.
    pub references: u64,
}

impl Workload {
    /// Gives each thread its own stream. Closed-loop replay and hints need this.
    pub fn split_by_thread(&mut self) -> std::io::Result<()> {
        if self.by_thread.is_empty() {
            let metadata = &self.metadata;
            self.by_thread = self.merged.split(metadata.threads.len(), &metadata.footprint)?;
        }
        Ok(())
    }

    /// Stores beside each block reference when that block is next used, for offline policies.
    pub fn compute_next_uses(&mut self) -> std::io::Result<()> {
        if self.first_uses.is_none() {
            let (stream, first_uses) =
                next_use::annotate(&self.merged, &self.metadata.footprint, true)?;
            self.merged = stream;
            self.first_uses = Some(first_uses);
            self.by_thread.clear();
        }
        Ok(())
    }

    /// The steps with the next reference to each block, whether or not a cache could serve it.
    /// This is for export to simulators that know nothing of direct I/O or dropped blocks.
    pub fn with_next_references(&self) -> std::io::Result<StepStream> {
        Ok(next_use::annotate(&self.merged, &self.metadata.footprint, false)?.0)
    }

    /// Warns if a thread may have been waiting on a pipe, a lock or another thread. An unrecorded
    /// wait is replayed as think time, which a faster device does not shorten.
    pub fn hidden_wait_warning(&self) -> Option<String> {
        let IdlePeriod { thread, length, references } = self.longest_idle;
        let process = &self.metadata.processes[self.metadata.process_of(thread)];
        (2 * references > self.references).then(|| {
            format!(
                "{}: a thread of {} (pid {}) did no I/O for {} while other threads did most of the I/O. If it was \
                 waiting for them, elapsed time will not show their speed-up; compare io_wait_s, or exclude it with --process",
                self.sources[process.source].0,
                process.comm.escape_debug(),
                process.pid,
                show_seconds(length.as_secs()),
            )
        })
    }

    /// Warns if a trace from the ARC paper is not replayed in sectors, as the paper does. With larger
    /// blocks, small requests hit on blocks that their neighbours brought in.
    pub fn block_size_warning(&self) -> Option<String> {
        let (name, ..) = self.sources.iter().find(|(_, header, _)| header.source == "arc")?;
        (self.metadata.block_size != Bytes::SECTOR).then(|| {
            format!("{name}: the published hit ratios of the ARC traces count blocks of 512 bytes; give --block-size 512 to match them")
        })
    }

    /// Whether this is a syscall-layer workload whose traces all recorded `feature`. See [`was_recorded`].
    pub fn has(&self, feature: &str) -> bool {
        self.layer == Layer::Syscall
            && self.sources.iter().all(|(_, header, _)| was_recorded(header, feature))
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
