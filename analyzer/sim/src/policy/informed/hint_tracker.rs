//! The hint lists of all threads, matched against their reads and kept consistent with the cache.
//!
//! Matching follows Cao et al. 1996 (sections 2.1.3 and 4.3): look for a read in the next two entries,
//! treat any skipped entry as if it had been read, and discard a list that is wrong too often. An
//! entry is a whole read, file or range, and leaving part of one unread carries no penalty.
//!
//! Two consecutive wrong hints would stop the paper's cursor permanently. With `resync`, the search
//! therefore extends by one entry for each unmatched read.

use super::hint_list::{Epochs, HintList};
use super::horizon::blocks_of;
use super::positions::HintIndex;
use crate::base::spec::{Param, Params, param};
use crate::base::{DenseMap, Result};
use crate::cache::Cache;
use crate::policy::{CacheRequest, Gauges, PolicySetup};
use crate::workload::{BlockId, BlockMap, HintQueue, ThreadId};
use slab::Slab;
use std::collections::VecDeque;

pub const MATCHING: &[Param] = &[
    param("match", "2", "how many hint entries are searched for each read"),
    param("resync", "on", "search one entry further after each unmatched read"),
    param("patience", "256", "consecutive unmatched reads before hints are distrusted or dropped"),
];

pub const CONSTRAINTS: &[Param] = &[
    param("epoch", "auto", "hints per group in the search for constraints; auto is 800 KiB"),
    param("recompute", "auto", "accesses between searches for constraints; auto is 40 KiB"),
];

const MAX_CREDIT: i32 = 64;
/// A list is discarded when its credit falls to this value. The thread's next list starts at half
/// of it.
const MIN_CREDIT: i32 = -16;
const MAX_RESYNC: u32 = 62;
/// Access rates are halved after this many accesses.
const RATE_PERIOD: u32 = 1024;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BlockStatus {
    #[default]
    Absent,
    /// In flight, or in use by a request.
    Busy,
    /// Resident, and held by the policy for a reason other than a hint.
    Kept,
    /// Resident, and evictable according to its hints.
    Idle,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LastUse {
    #[default]
    Never,
    Unhinted,
    Hinted,
}

/// A change in a block's state that the policy must act on.
#[derive(Clone, Copy, Debug)]
pub enum BlockChange {
    /// The block is no longer busy. The policy must set it to `Kept` or `Idle`.
    Settled(BlockId),
    /// The block had no hints, and now has one.
    Hinted(BlockId),
    /// The block's last hint was skipped or discarded.
    Unhinted(BlockId),
}

#[derive(Clone, Copy, Default)]
struct TrackedBlock {
    /// The key of the block's first [`HintClaim`] plus one, or 0 if it has no hints.
    claims: u32,
    users: u16,
    status: BlockStatus,
    last_use: LastUse,
}

/// The first and last of one list's hints for one block. A block's claims form a linked list.
#[derive(Clone, Copy)]
struct HintClaim {
    list: u32,
    next: u32,
    first: HintIndex,
    last: HintIndex,
}

#[derive(Default)]
pub struct HintTracker {
    pub lists: Slab<HintList>,
    by_thread: DenseMap<ThreadId, Option<usize>>,
    blocks: BlockMap<TrackedBlock>,
    claims: Slab<HintClaim>,
    in_use: DenseMap<ThreadId, VecDeque<BlockId>>,
    pub changes: Vec<BlockChange>,
    inbox: HintQueue,
    epochs: Option<Epochs>,
    search_depth: u32,
    resync: bool,
    patience: u32,
    /// The number of recent accesses by all threads, decayed like each list's `weight`.
    weight: f64,
    accesses: u32,
    discarded: u64,
}

impl HintTracker {
    pub fn new(
        params: &Params,
        setup: &PolicySetup,
        inbox: HintQueue,
        finds_constraints: bool,
    ) -> Result<Self> {
        let epochs = || -> Result<Epochs> {
            let hints = blocks_of(params, "epoch", 100, setup)?;
            let recompute_every = blocks_of(params, "recompute", 5, setup)?;
            Ok(Epochs { hints, recompute_every })
        };
        Ok(Self {
            inbox,
            epochs: finds_constraints.then(epochs).transpose()?,
            search_depth: params.number("match", 1..=1 << 30)?,
            resync: params.switch("resync")?,
            patience: params.number("patience", 1..=u32::MAX)?,
            weight: 1.0,
            ..Self::default()
        })
    }

    pub fn of(&self, thread: ThreadId) -> Option<&HintList> {
        self.by_thread[thread].map(|list| &self.lists[list])
    }

    pub fn status(&self, block: BlockId) -> BlockStatus {
        self.blocks[block].status
    }

    pub fn last_use(&self, block: BlockId) -> LastUse {
        self.blocks[block].last_use
    }

    pub fn is_hinted(&self, block: BlockId) -> bool {
        self.blocks[block].claims != 0
    }

    /// Iterates over the lists that have a hint for `block`, each with the earliest such hint.
    pub fn claims(&self, block: BlockId) -> impl Iterator<Item = (&HintList, HintIndex)> {
        self.chain(block).map(|(_, claim)| (&self.lists[claim.list as usize], claim.first))
    }

    fn chain(&self, block: BlockId) -> impl Iterator<Item = (usize, HintClaim)> {
        let claim = |link: u32| (link as usize).checked_sub(1).map(|key| (key, self.claims[key]));
        std::iter::successors(claim(self.blocks[block].claims), move |(_, earlier)| {
            claim(earlier.next)
        })
    }

    fn claim(&self, block: BlockId, list: usize) -> Option<(usize, HintClaim)> {
        self.chain(block).find(|(_, claim)| claim.list as usize == list)
    }

    /// Returns a list's share of all recent accesses.
    pub fn rate(&self, list: &HintList) -> f64 {
        (list.weight / self.weight).min(1.0)
    }

    pub fn is_in_request(&self, thread: ThreadId) -> bool {
        !self.in_use[thread].is_empty()
    }

    pub fn set(&mut self, block: BlockId, status: BlockStatus) {
        let state = &mut self.blocks[block];
        let before = std::mem::replace(&mut state.status, status);
        let mut link = state.claims;
        if status == BlockStatus::Absent {
            state.users = 0;
            state.last_use = LastUse::Never;
        }
        while let Some(key) = (link as usize).checked_sub(1).filter(|_| before != status) {
            let HintClaim { list, first, next, .. } = self.claims[key];
            index_hint(&mut self.lists[list as usize], first, before, false);
            index_hint(&mut self.lists[list as usize], first, status, true);
            link = next;
        }
    }

    /// Marks deferred blocks as missing again once their files have grown to contain them.
    fn retry_deferred(&mut self, cache: &Cache) {
        for (_, list) in &mut self.lists {
            while let Some(&position) = list.past_the_end.front() {
                if position >= list.cursor {
                    let block = list.at(position).block;
                    let address = cache.address(block);
                    if address.index() >= cache.size_in_blocks(address.space()) {
                        break;
                    } else if self.blocks[block].status == BlockStatus::Absent {
                        // The hint may have been indexed again since it was deferred, and must
                        // count only once.
                        list.set_missing(position, false);
                        list.set_missing(position, true);
                    }
                }
                list.past_the_end.pop_front();
            }
        }
    }

    /// Appends the hints that have arrived to their threads' lists.
    pub fn receive(&mut self, cache: &Cache) {
        self.retry_deferred(cache);
        self.inbox.clone().drain(|thread, block, kind| {
            let new_list = || HintList::new(thread, cache.trace().process_of(thread), self.epochs);
            let number =
                *self.by_thread[thread].get_or_insert_with(|| self.lists.insert(new_list()));
            let claim = self.claim(block, number);
            let state = self.blocks[block];
            let list = &mut self.lists[number];
            let position = list.end();
            let previous = claim.map(|(_, claim)| claim.last);
            list.push(block, kind, cache.drives().drive_of(block), previous);
            if let Some((key, _)) = claim {
                self.claims[key].last = position;
                return;
            }

            index_hint(list, position, state.status, true);
            let claim = HintClaim {
                list: number as u32,
                next: state.claims,
                first: position,
                last: position,
            };
            self.blocks[block].claims = self.claims.insert(claim) as u32 + 1;
            if state.claims == 0 {
                self.changes.push(BlockChange::Hinted(block));
            }
        });
    }

    /// Records a reference by the current thread. The block is busy until the request has been
    /// served. Returns whether the reference was hinted.
    pub fn access(&mut self, block: BlockId, cache: &Cache) -> bool {
        self.set(block, BlockStatus::Busy);
        let is_first = !self.is_in_request(cache.current_thread());
        self.in_use[cache.current_thread()].push_back(block);

        let hinted = match (self.by_thread[cache.current_thread()], cache.is_writing()) {
            (Some(list), false) => self.match_read(list, block, is_first),
            (Some(list), true) => {
                let claim = self.claim(block, list);
                claim.into_iter().for_each(|(_, claim)| self.lists[list].note_written(claim.first));
                false
            }
            (None, _) => false,
        };
        let state = &mut self.blocks[block];
        state.users = state.users.saturating_add(1);
        state.last_use = if hinted { LastUse::Hinted } else { LastUse::Unhinted };

        self.weight += 1.0;
        self.accesses += 1;
        if self.accesses == RATE_PERIOD {
            self.weight /= 2.0;
            self.accesses = 0;
            self.lists.iter_mut().for_each(|(_, list)| list.weight = (list.weight / 2.0).max(1.0));
        }
        hinted
    }

    /// Advances list `number` past the hint for `block`, if it is close enough to the cursor.
    /// `is_first` is set for the first block of a request. Returns whether the read matched.
    fn match_read(&mut self, number: usize, block: BlockId, is_first: bool) -> bool {
        let claim = self.claim(block, number);
        let list = &mut self.lists[number];
        let ahead = claim.map(|(_, claim)| claim.first - list.cursor);
        // A hint for a file or range names each block once, however many small reads it receives.
        if list.last_matched == Some(block) && ahead != Some(0) {
            return true;
        }

        let search_depth =
            self.search_depth + if self.resync { list.unmatched.min(MAX_RESYNC) } else { 0 };
        let found = claim.map(|(_, claim)| (claim.first, list.entries_before(claim.first)));
        let Some((position, skipped)) = found.filter(|&(_, skipped)| skipped < search_depth) else {
            list.last_matched = None;
            list.unmatched += u32::from(is_first && list.cursor < list.end());
            if list.unmatched >= self.patience && list.is_proven() {
                list.credit /= 2;
                list.unmatched = 0;
            } else if list.unmatched >= self.patience {
                self.discard(number);
            }
            return false;
        };

        let entry = list.at(position).entry;
        let is_new = std::mem::replace(&mut list.matched_entry, entry) != entry;
        // Each request that follows a long entry earns credit, not only the first.
        list.credit =
            (list.credit + i32::from(is_new || is_first) - skipped as i32).min(MAX_CREDIT);
        list.unmatched = 0;
        list.last_matched = Some(block);
        list.weight += 1.0;
        list.accesses += 1;

        let is_out_of_credit = list.credit <= MIN_CREDIT;
        (list.cursor..=position).for_each(|_| self.advance(number));
        if is_out_of_credit {
            self.discard(number);
        }
        true
    }

    /// Drops the hint at the cursor of list `number`.
    fn advance(&mut self, number: usize) {
        let list = &self.lists[number];
        let position = list.cursor;
        let hint = list.at(list.cursor);
        let (key, claim) = self.claim(hint.block, number).expect("every hint has its claim");
        let list = &mut self.lists[number];
        let status = self.blocks[hint.block].status;
        index_hint(list, position, status, false);
        list.pop();
        if hint.next_for_block != 0 {
            self.claims[key].first = hint.next_for_block;
            return index_hint(list, hint.next_for_block, status, true);
        }

        let before = self.chain(hint.block).find(|(_, before)| before.next as usize == key + 1);
        match before {
            Some((before, _)) => self.claims[before].next = claim.next,
            None => self.blocks[hint.block].claims = claim.next,
        }
        self.claims.remove(key);
        if status == BlockStatus::Idle && !self.is_hinted(hint.block) {
            self.changes.push(BlockChange::Unhinted(hint.block));
        }
    }

    fn discard(&mut self, number: usize) {
        self.clear(number);
        self.lists[number].credit = MIN_CREDIT / 2;
        self.lists[number].unmatched = 0;
        self.discarded += 1;
    }

    fn clear(&mut self, number: usize) {
        (self.lists[number].cursor..self.lists[number].end()).for_each(|_| self.advance(number));
    }

    /// Records that a block was prefetched, or that the cache readmitted it after it was chosen as
    /// a victim.
    pub fn prefetched(&mut self, block: BlockId, cache: &Cache) {
        self.set(block, BlockStatus::Busy);
        self.settle(block, cache);
    }

    /// Reports a busy block as settled if it is no longer in flight or in use.
    pub fn settle(&mut self, block: BlockId, cache: &Cache) {
        let TrackedBlock { status, users, .. } = self.blocks[block];
        if status == BlockStatus::Busy && users == 0 && !cache.is_filling(block) {
            self.blocks[block].status = BlockStatus::Kept;
            self.changes.push(BlockChange::Settled(block));
        }
    }

    pub fn requested(&mut self, request: &CacheRequest, cache: &Cache) {
        if let Some(list) = self.by_thread[request.thread] {
            self.lists[list].cpu_time += request.think + cache.overheads().hit * request.blocks();
        }
    }

    pub fn served(&mut self, thread: ThreadId, cache: &Cache) {
        self.receive(cache);
        while let Some(block) = self.in_use[thread].pop_front() {
            self.blocks[block].users = self.blocks[block].users.saturating_sub(1);
            self.settle(block, cache);
        }
    }

    pub fn exited(&mut self, thread: ThreadId, cache: &Cache) {
        self.served(thread, cache);
        self.in_use[thread] = VecDeque::new();
        if let Some(number) = self.by_thread[thread].take() {
            self.clear(number);
            self.lists.remove(number);
        }
    }

    /// Returns the victim of last resort, for when every buffer is in use by a request.
    pub fn take_in_use(&mut self, requester: ThreadId) -> Option<BlockId> {
        let threads = (0..self.in_use.len() as u32).map(ThreadId);
        std::iter::once(requester).chain(threads).find_map(|thread| {
            let mut blocks = std::iter::from_fn(|| self.in_use[thread].pop_front());
            blocks.find(|&block| self.blocks[block].status == BlockStatus::Busy)
        })
    }

    pub fn find_constraints(&mut self, cache: &Cache) {
        if self.epochs.is_some() {
            let t_disk = cache.drives().mean_block_service_time().0 as f64
                / cache.drives().queue_depth() as f64;
            self.lists.iter_mut().for_each(|(_, list)| list.find_constraints(t_disk));
        }
    }

    pub fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("discarded_lists", self.discarded as f64));
        if self.epochs.is_some() {
            let disks = self.lists.iter().flat_map(|(_, list)| &list.disks);
            let constrained = disks.filter(|disk| disk.constraint.is_some()).count();
            gauges.push(("constrained_disks", constrained as f64));
        }
    }
}

/// Adds a hint to, or removes it from, the set that corresponds to its block's status.
fn index_hint(list: &mut HintList, position: HintIndex, status: BlockStatus, is_indexed: bool) {
    match status {
        BlockStatus::Absent => list.set_missing(position, is_indexed),
        BlockStatus::Idle => list.set_cached(position, is_indexed),
        BlockStatus::Busy | BlockStatus::Kept => {}
    }
}
