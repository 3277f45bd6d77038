//! Merges the blocks of one request or one prefetch into disk operations.

use super::cuts::Cuts;
use super::ids::Ids;
use crate::workload::{BlockId, DeviceOffset, Span};
use std::ops::Range;

/// The order in which a batch's operations go to the disks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    AsAsked,
    ByPlace,
}

struct Run {
    span: Span,
    /// Assumed to lie right after the run before it.
    chained: bool,
}

struct Piece {
    place: DeviceOffset,
    serial: usize,
    span: Span,
}

pub struct Operation {
    pub place: DeviceOffset,
    pub blocks: u32,
    /// Into [`Merged::spans`].
    pub spans: Range<usize>,
    serial: usize,
}

#[derive(Default)]
pub struct Merged {
    pieces: Vec<Piece>,
    pub operations: Vec<Operation>,
    pub spans: Vec<Span>,
}

#[derive(Default)]
pub struct Batch {
    runs: Vec<Run>,
}

impl Batch {
    #[inline]
    pub fn push(&mut self, block: BlockId) {
        match self.runs.last_mut() {
            Some(Run { span, chained: false }) if span.first.0 + span.count == block.0 => {
                span.count += 1;
            }
            _ => self.runs.push(Run { span: Span { first: block, count: 1 }, chained: false }),
        }
    }

    pub fn push_chained(&mut self, block: BlockId) {
        self.runs.push(Run { span: Span { first: block, count: 1 }, chained: true });
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.runs.iter().map(|run| run.span)
    }

    /// Empties a batch of one block, which is one operation wherever it lies.
    #[inline]
    pub fn take_single(&mut self) -> bool {
        let single = matches!(&self.runs[..], [run] if run.span.count == 1);
        if single {
            self.runs.clear();
        }
        single
    }

    /// Empties the batch into as few operations as the cuts allow.
    pub fn merge(&mut self, ids: &Ids, cuts: &Cuts, order: Order, into: &mut Merged) {
        let Merged { pieces, operations, spans } = into;
        let block_size = ids.world.block_size;
        operations.clear();
        spans.clear();
        if let [Run { span: span @ Span { first, count: 1 }, .. }] = self.runs[..] {
            operations.push(Operation {
                place: ids.place(first),
                blocks: 1,
                spans: 0..1,
                serial: 0,
            });
            spans.push(span);
            return self.runs.clear();
        }
        let after = |place: DeviceOffset, blocks: u32| DeviceOffset {
            offset: place.offset + block_size * blocks.into(),
            ..place
        };
        for Run { mut span, chained } in self.runs.drain(..) {
            while span.count > 0 {
                let first = ids.address(span.first);
                let (mut place, in_a_row) = ids.world.locate(first);
                if let Some(before) = pieces.last().filter(|_| chained) {
                    place = after(before.place, before.span.count);
                }
                let reach = Span { count: u64::from(span.count).min(in_a_row) as u32, ..span };
                let span = span.take(ids.adjacent(reach));
                pieces.push(Piece { place, serial: pieces.len(), span });
            }
        }
        pieces.sort_unstable_by_key(|piece| (piece.place, piece.serial));
        for Piece { mut place, serial, mut span } in pieces.drain(..) {
            while span.count > 0 {
                let extends = |last: &Operation| {
                    last.blocks < cuts.room(last.place) && after(last.place, last.blocks) == place
                };
                if !operations.last().is_some_and(extends) {
                    let spans = spans.len()..spans.len();
                    operations.push(Operation { place, blocks: 0, spans, serial });
                }
                let last = operations.last_mut().expect("there is one by now");
                let taken = span.take(span.count.min(cuts.room(last.place) - last.blocks));
                spans.push(taken);
                last.blocks += taken.count;
                (last.spans.end, last.serial) = (spans.len(), last.serial.min(serial));
                place = after(place, taken.count);
            }
        }
        if order == Order::AsAsked {
            operations.sort_unstable_by_key(|operation| (operation.serial, operation.place));
        }
    }
}
