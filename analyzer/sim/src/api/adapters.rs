//! Adapts plugins to the simulator's internal traits, and checks that they follow its rules.

use super::{Block, Disk, Evictor, Fetches, Operation, Prefetcher, Request};
use crate::base::{DenseMap, Error, format_err};
use crate::cache::{AccessResult, FillReason};
use crate::device::{IoKind, IoRequest, ServiceTime};
use crate::policy::{CacheRequest, CacheView, EvictionPolicy, PrefetchPolicy, Proposal};
use crate::workload::{Address, BlockId, BlockMap, SpaceId};
use forecache_formats::{Bytes, Nanos};
use rustc_hash::FxHashMap;

/// The plugin sees addresses and not block ids, which would reveal the blocks that the trace uses.
pub struct CheckedEvictor<E> {
    name: &'static str,
    evictor: E,
    addresses: BlockMap<Address>,
    held: FxHashMap<Address, BlockId>,
    /// The first rule that the plugin broke.
    error: Option<Error>,
}

impl<E> CheckedEvictor<E> {
    pub fn new(name: &'static str, evictor: E) -> Self {
        Self {
            name,
            evictor,
            addresses: BlockMap::default(),
            held: FxHashMap::default(),
            error: None,
        }
    }
}

impl<E: Evictor> EvictionPolicy for CheckedEvictor<E> {
    fn note_address(&mut self, block: BlockId, address: impl FnOnce() -> Address) {
        self.addresses[block] = address();
    }

    fn admit(&mut self, block: BlockId, reason: FillReason) {
        let address = self.addresses[block];
        self.held.insert(address, block);
        match reason {
            FillReason::Demand => self.evictor.admit(Block(address)),
            FillReason::Prefetch => self.evictor.admit_prefetched(Block(address)),
        }
    }

    fn hit(&mut self, block: BlockId) {
        self.evictor.hit(Block(self.addresses[block]));
    }

    fn first_use(&mut self, block: BlockId) {
        self.evictor.first_use(Block(self.addresses[block]));
    }

    fn victim(&mut self) -> Option<BlockId> {
        let name = self.name;
        let error = match self.evictor.victim() {
            Some(victim) => match self.held.remove(&victim.0) {
                Some(block) => return Some(block),
                None => {
                    format_err!(Policy, "{name} named {victim} as its victim, and does not hold it")
                }
            },
            None => {
                let count = self.held.len();
                format_err!(Policy, "{name} named no victim, though it holds {count} blocks")
            }
        };
        self.error.get_or_insert(error);
        None
    }

    fn take_error(&mut self) -> Option<Error> {
        self.error.take()
    }

    fn forget(&mut self, block: BlockId) {
        self.held.remove(&self.addresses[block]);
        self.evictor.forget(Block(self.addresses[block]));
    }
}

pub struct CheckedPrefetcher<P> {
    prefetcher: P,
    /// Files are numbered in order of first use, so prefetching an untouched one would use the future.
    is_touched: DenseMap<SpaceId, bool>,
}

impl<P> CheckedPrefetcher<P> {
    pub fn new(prefetcher: P) -> Self {
        Self { prefetcher, is_touched: DenseMap::default() }
    }
}

impl<P: Prefetcher> PrefetchPolicy for CheckedPrefetcher<P> {
    fn requested(
        &mut self,
        seen: &CacheRequest,
        cache: &mut CacheView,
        wanted: &mut Vec<Proposal>,
    ) {
        let count = |kind| seen.found.iter().filter(|&&found| found == kind).count() as u64;
        let request = Request {
            first: Block(seen.start),
            last: Block(seen.last()),
            blocks: seen.blocks(),
            misses: count(AccessResult::Miss),
            late_hits: count(AccessResult::LateHit),
            write: seen.write,
            pid: cache.trace().name_of(seen.thread).1,
            now: cache.now(),
        };
        self.is_touched[seen.start.space()] = true;
        self.prefetcher.requested(&request, &mut Fetches(wanted));
        let is_touched = &self.is_touched;
        wanted.retain(|proposal| is_touched[proposal.first.space()]);
    }

    fn metadata_bytes(&self) -> Bytes {
        self.prefetcher.metadata()
    }
}

pub struct PluggedDrive<D>(pub D);

impl<D: Disk> ServiceTime for PluggedDrive<D> {
    fn service_time(&mut self, now: Nanos, request: &IoRequest) -> Nanos {
        let write = request.kind == IoKind::Write;
        self.0.service(&Operation { offset: request.offset, size: request.size, write, now })
    }
}
