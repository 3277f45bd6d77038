//! Sends what the cache has gathered to the disks, in the order that its buffers allow.

use super::batch::{Batch, Merged, Order};
use super::ids::Ids;
use super::transfers::{Effect, TransferId, Transfers};
use crate::block::{BlockMap, Span};
use crate::disk::Job;
use forecache_formats::{Bytes, Nanos};

/// Operations on single drives, so a striped request may count as several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
}

impl Traffic {
    #[inline]
    pub fn add(&mut self, write: bool, size: Bytes) {
        if write {
            (self.writes, self.write_bytes) = (self.writes + 1, self.write_bytes + size);
        } else {
            (self.reads, self.read_bytes) = (self.reads + 1, self.read_bytes + size);
        }
    }

    pub fn operations(&self) -> u64 {
        self.reads + self.writes
    }

    pub fn bytes(&self) -> Bytes {
        self.read_bytes + self.write_bytes
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Demand,
    /// A request that bypasses the cache.
    Direct,
    Prefetch(Order),
}

pub struct Io {
    /// Dirty victims. All else in the batch needs their buffers, and waits for them.
    pub write_backs: Batch,
    /// Blocks that are written whole into the buffer of a dirty victim.
    pub overwritten: Vec<Span>,
    pub reads: Batch,
    /// Blocks that stay in the cache. They go last, since a partial write reads first.
    pub writes: Batch,
    /// What the current call must wait for.
    pub needs: Vec<TransferId>,
    pub filled_by: BlockMap<u32>,
    /// `None` if there is no clock.
    pub transfers: Option<Transfers>,
    pub traffic: Traffic,
    most_blocks: u32,
    merged: Merged,
    started: Vec<TransferId>,
}

impl Io {
    pub fn new(transfers: Option<Transfers>, most_blocks: u32) -> Self {
        Self {
            write_backs: Batch::default(),
            overwritten: Vec::new(),
            reads: Batch::default(),
            writes: Batch::default(),
            needs: Vec::new(),
            filled_by: BlockMap::default(),
            transfers,
            traffic: Traffic::default(),
            most_blocks,
            merged: Merged::default(),
            started: Vec::new(),
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.reads.is_empty() && self.write_backs.is_empty() && self.writes.is_empty()
    }

    /// Without a clock, operations are only counted.
    #[inline]
    pub fn count(&mut self, ids: &Ids) {
        let batches =
            [(&mut self.reads, false), (&mut self.write_backs, true), (&mut self.writes, true)];
        for (batch, write) in batches {
            if batch.take_single() {
                self.traffic.add(write, ids.world.block_size);
            } else if !batch.is_empty() {
                batch.merge(ids, self.most_blocks, Order::ByPlace, &mut self.merged);
                for operation in &self.merged.operations {
                    self.traffic.add(write, ids.world.block_size * operation.blocks.into());
                }
            }
        }
    }

    pub fn submit(&mut self, ids: &Ids, purpose: Purpose, now: Nanos) {
        let (order, prefetch) = match purpose {
            Purpose::Prefetch(order) => (order, true),
            _ => (Order::AsAsked, false),
        };
        let buffered = |effect| if purpose == Purpose::Direct { Effect::Nothing } else { effect };
        let (read, write) =
            (Job { prefetch, ..Job::default() }, Job { write: true, ..Job::default() });
        let earlier_needs = self.needs.len();
        let mut gate = None;
        if !self.write_backs.is_empty() {
            self.write_backs.merge(ids, self.most_blocks, Order::ByPlace, &mut self.merged);
            self.start(ids, Job { prefetch, ..write }, Effect::Nothing, None, now);
            let overwritten = std::mem::take(&mut self.overwritten);
            gate = Some(self.join(&overwritten, now));
            self.overwritten = overwritten;
            self.overwritten.clear();
            self.needs.extend(gate);
        }
        if !self.reads.is_empty() {
            self.reads.merge(ids, self.most_blocks, order, &mut self.merged);
            self.start(ids, read, buffered(Effect::Filled), gate, now);
            self.needs.append(&mut self.started);
        }
        if !self.writes.is_empty() {
            std::mem::swap(&mut self.needs, &mut self.started);
            let gate = (!self.started.is_empty()).then(|| self.join(&[], now));
            self.writes.merge(ids, self.most_blocks, Order::ByPlace, &mut self.merged);
            self.start(ids, write, buffered(Effect::Written), gate, now);
            self.needs.append(&mut self.started);
        }
        if prefetch {
            self.needs.truncate(earlier_needs);
        }
    }

    /// Adds a transfer to `started` for each merged operation.
    fn start(
        &mut self,
        ids: &Ids,
        kind: Job,
        effect: Effect,
        after: Option<TransferId>,
        now: Nanos,
    ) {
        let transfers = self.transfers.as_mut().expect("only a run with a clock submits");
        for operation in &self.merged.operations {
            let spans = &self.merged.spans[operation.spans.clone()];
            let id = transfers.create(effect, spans);
            if effect == Effect::Filled {
                note_filler(&mut self.filled_by, spans, id);
            }
            let whole = Job { size: ids.world.block_size * operation.blocks.into(), ..kind };
            for job in transfers.plan(id, operation.place, whole) {
                self.traffic.add(job.write, job.size);
            }
            transfers.start(id, after.as_slice(), now);
            self.started.push(id);
        }
    }

    /// A transfer of no data that ends when all of `started` have, and fills `spans` then.
    fn join(&mut self, spans: &[Span], now: Nanos) -> TransferId {
        let transfers = self.transfers.as_mut().expect("only a run with a clock submits");
        let id = transfers.create(Effect::Filled, spans);
        note_filler(&mut self.filled_by, spans, id);
        transfers.start(id, &self.started, now);
        self.started.clear();
        id
    }
}

#[inline]
fn note_filler(filled_by: &mut BlockMap<u32>, spans: &[Span], id: TransferId) {
    for span in spans {
        span.blocks().for_each(|block| filled_by[block] = id as u32);
    }
}
