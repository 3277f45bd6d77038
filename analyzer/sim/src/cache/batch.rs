//! Collects the blocks of one call or one prefetch, and merges them into device requests, like a
//! plug in Linux's block layer.

use super::block_ids::BlockIds;
use crate::device::IoLimits;
use crate::workload::{BlockId, DeviceOffset, Span};
use std::ops::Range;

/// The order in which the requests of a batch are submitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SubmitOrder {
    /// The order in which their blocks were added.
    AsRequested,
    /// Ascending device offset.
    ByOffset,
}

/// Blocks that are waiting to be submitted.
#[derive(Default)]
pub struct BlockBatch {
    /// Each span, and whether it is assumed to follow the previous one directly on the device.
    spans: Vec<(Span, bool)>,
}

impl BlockBatch {
    #[inline]
    pub fn push(&mut self, block: BlockId) {
        self.push_span(Span { first: block, count: 1 });
    }

    #[inline]
    pub fn push_span(&mut self, span: Span) {
        match self.spans.last_mut() {
            Some((last, false)) if last.first.0 + last.count == span.first.0 => {
                last.count += span.count;
            }
            _ => self.spans.push((span, false)),
        }
    }

    /// Adds a block that is assumed to follow the previous one on the device, wherever it really is.
    pub fn push_assumed_contiguous(&mut self, block: BlockId) {
        self.spans.push((Span { first: block, count: 1 }, true));
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.spans.iter().map(|(span, _)| *span)
    }
}

/// Blocks that are contiguous on the device. `rank` is their position in the batch.
struct ContiguousRun {
    start: DeviceOffset,
    rank: usize,
    span: Span,
}

struct MergedRequest {
    start: DeviceOffset,
    blocks: u32,
    /// Indexes `RequestMerger::spans`.
    spans: Range<usize>,
    /// The position of its earliest block in the batch.
    rank: usize,
}

/// Merges batches into requests. It keeps its vectors between batches, to avoid allocating.
#[derive(Default)]
pub struct RequestMerger {
    runs: Vec<ContiguousRun>,
    requests: Vec<MergedRequest>,
    spans: Vec<Span>,
}

impl RequestMerger {
    /// Empties `batch` into as few requests as `limits` allow. Yields the start of each request, its
    /// length in blocks, and those blocks.
    pub fn merge(
        &mut self,
        batch: &mut BlockBatch,
        ids: &BlockIds,
        limits: &IoLimits,
        order: SubmitOrder,
    ) -> impl Iterator<Item = (DeviceOffset, u32, &[Span])> {
        self.requests.clear();
        self.spans.clear();
        for (mut span, is_assumed_contiguous) in batch.spans.drain(..) {
            while span.count > 0 {
                let (mut start, run) = ids.take_contiguous(&mut span);
                if let Some(previous) = self.runs.last().filter(|_| is_assumed_contiguous) {
                    start = previous.start + limits.block_size * previous.span.count.into();
                }
                self.runs.push(ContiguousRun { start, rank: self.runs.len(), span: run });
            }
        }

        self.runs.sort_unstable_by_key(|run| (run.start, run.rank));
        self.split_runs(limits);
        if order == SubmitOrder::AsRequested {
            self.requests.sort_unstable_by_key(|request| (request.rank, request.start));
        }
        let spans = &self.spans;
        self.requests.iter().map(|it| (it.start, it.blocks, &spans[it.spans.clone()]))
    }

    /// Packs the sorted runs into requests, joining adjacent ones and splitting long ones.
    fn split_runs(&mut self, limits: &IoLimits) {
        // The end of the last request, and how many more blocks it may take.
        let mut end = DeviceOffset::default();
        let mut room = 0;
        for ContiguousRun { mut start, rank, mut span } in self.runs.drain(..) {
            while span.count > 0 {
                if room == 0 || start != end {
                    let spans = self.spans.len()..self.spans.len();
                    self.requests.push(MergedRequest { start, blocks: 0, spans, rank });
                    room = limits.max_blocks_from(start);
                }
                let taken = span.take(span.count.min(room));
                self.spans.push(taken);
                room -= taken.count;
                end = start + limits.block_size * taken.count.into();
                start = end;

                let request = self.requests.last_mut().expect("a request was just opened");
                request.blocks += taken.count;
                request.spans.end = self.spans.len();
                request.rank = request.rank.min(rank);
            }
        }
    }
}
