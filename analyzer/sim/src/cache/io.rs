//! Sends what the cache has gathered to the disks, in the order that its buffers allow.

use super::batch::{Batch, Merged, Order};
use super::cuts::Cuts;
use super::ids::Ids;
use super::transfers::{Effect, Transfer, TransferId, Transfers};
use crate::base::DenseMap;
use crate::disk::Job;
use crate::workload::{
    BlockId, BlockMap, DeviceOffset, MetadataIo, MetadataKind, SpaceId, Span, ThreadId,
};
use forecache_formats::{Bytes, Nanos};
use std::collections::{BTreeMap, BTreeSet};

/// Operations on single drives, so a striped request may count as several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub reads: u64,
    pub writes: u64,
    pub read_bytes: Bytes,
    pub write_bytes: Bytes,
    /// The part of the reads that lay outside file data.
    pub metadata_reads: u64,
    pub metadata_read_bytes: Bytes,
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
    /// A prefetch on behalf of a thread.
    Prefetch(Order, ThreadId),
    /// The flusher's writes.
    Flush {
        background: bool,
    },
}

#[derive(Default)]
pub struct SharedMetadata {
    /// Each place that has been asked for, with its transfer until that ends.
    by_place: BTreeMap<DeviceOffset, Option<TransferId>>,
    under_way: BTreeMap<TransferId, DeviceOffset>,
}

pub struct Io {
    /// Dirty victims, with their neighbours. All else in the batch needs their buffers, and waits for them.
    pub write_backs: Batch,
    /// Blocks that are written whole into the buffer of a dirty victim.
    pub overwritten: Vec<Span>,
    pub reads: Batch,
    /// Blocks that stay in the cache. They go last, since a partial write reads first.
    pub writes: Batch,
    /// What the current call must wait for.
    pub needs: Vec<TransferId>,
    /// The write-backs that each thread's prefetches have caused, and that it has yet to wait for.
    pub owed: DenseMap<ThreadId, Vec<TransferId>>,
    /// The writes in flight, by each space that they hold blocks of.
    writing: BTreeSet<(SpaceId, TransferId)>,
    pub filled_by: BlockMap<u32>,
    /// `None` if there is no clock.
    pub transfers: Option<Transfers>,
    pub traffic: Traffic,
    pub read_cuts: Cuts,
    pub write_cuts: Cuts,
    /// Set if a preloader runs, so that metadata is read once by whoever comes first.
    pub shared_metadata: Option<SharedMetadata>,
    merged: Merged,
    started: Vec<TransferId>,
}

impl Io {
    pub fn new(transfers: Option<Transfers>, read_cuts: Cuts, write_cuts: Cuts) -> Self {
        Self {
            write_backs: Batch::default(),
            overwritten: Vec::new(),
            reads: Batch::default(),
            writes: Batch::default(),
            needs: Vec::new(),
            owed: DenseMap::default(),
            writing: BTreeSet::new(),
            filled_by: BlockMap::default(),
            transfers,
            traffic: Traffic::default(),
            read_cuts,
            write_cuts,
            shared_metadata: None,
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
                batch.merge(ids, &self.read_cuts, Order::ByPlace, &mut self.merged);
                for operation in &self.merged.operations {
                    self.traffic.add(write, ids.world.block_size * operation.blocks.into());
                }
            }
        }
    }

    pub fn submit(&mut self, ids: &Ids, purpose: Purpose, now: Nanos) {
        let (order, prefetcher) = match purpose {
            Purpose::Prefetch(order, thread) => (order, Some(thread)),
            _ => (Order::AsAsked, None),
        };
        let (earlier_needs, write) = (self.needs.len(), Job { write: true, ..Job::default() });
        let mut gate = None;
        if !self.write_backs.is_empty() {
            self.write_backs.merge(ids, &self.write_cuts, Order::ByPlace, &mut self.merged);
            self.start(ids, write, purpose, None, now);
            let overwritten = std::mem::take(&mut self.overwritten);
            let written = *gate.insert(self.join(&overwritten, now));
            self.overwritten = overwritten;
            self.overwritten.clear();
            self.needs.push(written);
            if let (Some(thread), Some(transfers)) = (prefetcher, &mut self.transfers) {
                transfers.get_mut(written).debtor = prefetcher;
                self.owed[thread].push(written);
            }
        }
        if !self.reads.is_empty() {
            self.reads.merge(ids, &self.read_cuts, order, &mut self.merged);
            let read = Job { prefetch: prefetcher.is_some(), ..Job::default() };
            self.start(ids, read, purpose, gate, now);
            self.needs.append(&mut self.started);
        }
        if !self.writes.is_empty() {
            std::mem::swap(&mut self.needs, &mut self.started);
            let gate = (!self.started.is_empty()).then(|| self.join(&[], now));
            self.writes.merge(ids, &self.write_cuts, Order::ByPlace, &mut self.merged);
            let background = purpose == Purpose::Flush { background: true };
            self.start(ids, Job { background, ..write }, purpose, gate, now);
            self.needs.append(&mut self.started);
        }
        if matches!(purpose, Purpose::Prefetch(..) | Purpose::Flush { .. }) {
            self.needs.truncate(earlier_needs);
        }
    }

    /// Adds a transfer to `started` for each merged operation.
    fn start(
        &mut self,
        ids: &Ids,
        kind: Job,
        purpose: Purpose,
        after: Option<TransferId>,
        now: Nanos,
    ) {
        let transfers = self.transfers.as_mut().expect("only a run with a clock submits");
        let effect = match purpose {
            _ if kind.write => Effect::Written,
            Purpose::Direct => Effect::Nothing,
            _ => Effect::Filled,
        };
        for operation in &self.merged.operations {
            let spans = &self.merged.spans[operation.spans.clone()];
            let id = transfers.create(effect, spans);
            match effect {
                Effect::Filled => note_filler(&mut self.filled_by, spans, id),
                Effect::Written => self.writing.extend(spaces(ids, spans).map(|space| (space, id))),
                Effect::Nothing => {}
            }
            let whole = Job { size: ids.world.block_size * operation.blocks.into(), ..kind };
            let jobs = transfers.plan(id, operation.place, whole);
            let count = jobs.map(|job| self.traffic.add(job.write, job.size)).count();
            if matches!(purpose, Purpose::Flush { .. }) {
                transfers.get_mut(id).flushed = count;
            }
            transfers.start(id, after.as_slice(), now);
            self.started.push(id);
        }
    }

    /// Makes the current call wait for a request that passes the cache by.
    pub fn run_metadata_io(&mut self, request: MetadataIo, now: Nanos) {
        let MetadataIo { kind, location: place, size, .. } = request;
        let Some(transfers) = &mut self.transfers else { return };
        let write = !request.is_read();
        let shared = self.shared_metadata.as_mut().filter(|_| !write);
        if let Some(&earlier) = shared.as_ref().and_then(|shared| shared.by_place.get(&place)) {
            return self.needs.extend(earlier);
        }
        let id = transfers.create(Effect::Nothing, &[]);
        if let Some(shared) = shared {
            shared.by_place.insert(place, Some(id));
            shared.under_way.insert(id, place);
        }
        if kind == MetadataKind::Flush {
            transfers.plan_flush(id, place);
        } else {
            for job in transfers.plan(id, place, Job { size, write, ..Job::default() }) {
                self.traffic.add(job.write, job.size);
                if !job.write {
                    self.traffic.metadata_reads += 1;
                    self.traffic.metadata_read_bytes += job.size;
                }
            }
        }
        transfers.start(id, &[], now);
        self.needs.push(id);
    }

    /// Forgets a transfer that has ended, since its number will be used again.
    #[inline]
    pub fn retire(&mut self, ids: &Ids, transfer: &Transfer) {
        if transfer.effect == Effect::Written {
            spaces(ids, &transfer.spans)
                .for_each(|space| _ = self.writing.remove(&(space, transfer.id)));
        }
        if let Some(shared) = &mut self.shared_metadata
            && let Some(place) = shared.under_way.remove(&transfer.id)
        {
            shared.by_place.insert(place, None);
        }
        if let Some(thread) = transfer.debtor {
            self.owed[thread].retain(|&id| id != transfer.id);
        }
    }

    pub fn writes_under_way(&self, space: SpaceId) -> Vec<TransferId> {
        self.writing.range((space, 0)..=(space, TransferId::MAX)).map(|(_, id)| *id).collect()
    }

    /// Makes the current call wait until a block that is being filled has landed.
    #[inline]
    pub fn wait_for_filling(&mut self, block: BlockId) {
        let filler = self.filled_by[block] as usize;
        if self.needs.last() != Some(&filler) {
            self.needs.push(filler);
        }
    }

    pub fn hurry(&mut self, now: Nanos) {
        self.transfers.iter_mut().for_each(|transfers| transfers.storage.hurry(now));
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
        span.blocks().for_each(|block| *filled_by.get_or_grow(block) = id as u32);
    }
}

fn spaces(ids: &Ids, spans: &[Span]) -> impl Iterator<Item = SpaceId> {
    spans.iter().map(|span| ids.address(span.first).space())
}
