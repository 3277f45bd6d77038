//! Every thread's hints, matched against its reads and kept in step with the cache.
//!
//! Matching is that of Cao et al. 1996 (2.1.3, 4.3): look two entries ahead, pretend that skipped
//! ones happened, and discard a list that is too often wrong. Two wrong hints in a row would stop
//! that cursor for good, so with `resync` it looks one entry further for each unmatched read.
//! An entry is a whole read, file or range, and what is left unread of one costs nothing.

use super::positions::Position;
use super::stream::{Epochs, Stream};
use super::units::blocks_of;
use crate::base::spec::{Param, Params, param};
use crate::base::{DenseMap, Result};
use crate::cache::{Cache, Gauges, Request};
use crate::policy::Setup;
use crate::workload::{BlockId, BlockMap, HintQueue, ThreadId};
use slab::Slab;
use std::collections::VecDeque;

pub const MATCHING: &[Param] = &[
    param("match", "2", "how many entries ahead a read is looked for"),
    param("resync", "on", "look one further for each read that found none"),
    param("patience", "256", "unmatched reads in a row at which the list is doubted or discarded"),
];

pub const CONSTRAINTS: &[Param] = &[
    param(
        "epoch",
        "auto",
        "hints that are summed as one when constraints are sought; auto is 800 KiB",
    ),
    param("recompute", "auto", "accesses between searches for constraints; auto is 40 KiB"),
];

const MOST_CREDIT: i32 = 64;
/// A list is discarded at this credit, and the next must earn half of it back.
const BANKRUPT: i32 = -16;
const FURTHEST_RESYNC: u32 = 62;
/// Access rates are halved after this many accesses.
const RATE_PERIOD: u32 = 1024;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Standing {
    #[default]
    Absent,
    /// Being fetched or used.
    Busy,
    /// The policy keeps it for another reason than a hint.
    Kept,
    Idle,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Use {
    #[default]
    Never,
    Unhinted,
    Hinted,
}

/// What a policy must follow up.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    /// It is no longer busy. The policy must make it kept or idle.
    Settled(BlockId),
    Hinted(BlockId),
    /// Its last hint was skipped or discarded.
    Unhinted(BlockId),
}

#[derive(Clone, Copy, Default)]
struct Block {
    /// One more than the first of its claims, or 0.
    claims: u32,
    users: u16,
    standing: Standing,
    last_use: Use,
}

/// One stream's hints for one block.
#[derive(Clone, Copy)]
struct Claim {
    stream: u32,
    next: u32,
    first: Position,
    last: Position,
}

pub struct Streams {
    pub all: Slab<Stream>,
    by_thread: DenseMap<ThreadId, Option<usize>>,
    blocks: BlockMap<Block>,
    claims: Slab<Claim>,
    in_use: DenseMap<ThreadId, VecDeque<BlockId>>,
    pub changes: Vec<Change>,
    inbox: HintQueue,
    epochs: Option<Epochs>,
    reach: u32,
    resync: bool,
    patience: u32,
    /// All recent accesses, aged like a stream's weight.
    weight: f64,
    accesses: u32,
    discarded: u64,
}

impl Streams {
    pub fn new(
        params: &Params,
        setup: &Setup,
        inbox: HintQueue,
        finds_constraints: bool,
    ) -> Result<Self> {
        let epochs = || -> Result<Epochs> {
            let (hints, recompute_every) = (
                blocks_of(params, "epoch", 100, setup)?,
                blocks_of(params, "recompute", 5, setup)?,
            );
            Ok(Epochs { hints, recompute_every })
        };
        Ok(Self {
            all: Slab::new(),
            by_thread: DenseMap::default(),
            blocks: BlockMap::default(),
            claims: Slab::new(),
            in_use: DenseMap::default(),
            changes: Vec::new(),
            inbox,
            epochs: finds_constraints.then(epochs).transpose()?,
            reach: params.number("match", 1..=1 << 30)?,
            resync: params.switch("resync")?,
            patience: params.number("patience", 1..=u32::MAX)?,
            weight: 1.0,
            accesses: 0,
            discarded: 0,
        })
    }

    pub fn of(&self, thread: ThreadId) -> Option<&Stream> {
        self.by_thread[thread].map(|stream| &self.all[stream])
    }

    #[inline]
    pub fn standing(&self, block: BlockId) -> Standing {
        self.blocks[block].standing
    }

    #[inline]
    pub fn last_use(&self, block: BlockId) -> Use {
        self.blocks[block].last_use
    }

    #[inline]
    pub fn is_hinted(&self, block: BlockId) -> bool {
        self.blocks[block].claims != 0
    }

    /// The streams that hint a block, each with its earliest hint.
    #[inline]
    pub fn claims(&self, block: BlockId) -> impl Iterator<Item = (&Stream, Position)> {
        self.chain(block).map(|(_, claim)| (&self.all[claim.stream as usize], claim.first))
    }

    #[inline]
    fn chain(&self, block: BlockId) -> impl Iterator<Item = (usize, Claim)> {
        let claim = |link: u32| (link as usize).checked_sub(1).map(|key| (key, self.claims[key]));
        std::iter::successors(claim(self.blocks[block].claims), move |(_, earlier)| {
            claim(earlier.next)
        })
    }

    #[inline]
    fn claim(&self, block: BlockId, stream: usize) -> Option<(usize, Claim)> {
        self.chain(block).find(|(_, claim)| claim.stream as usize == stream)
    }

    /// A stream's share of all recent accesses.
    #[inline]
    pub fn rate(&self, stream: &Stream) -> f64 {
        (stream.weight / self.weight).min(1.0)
    }

    pub fn is_in_request(&self, thread: ThreadId) -> bool {
        !self.in_use[thread].is_empty()
    }

    #[inline]
    pub fn set(&mut self, block: BlockId, standing: Standing) {
        let state = &mut self.blocks[block];
        let (before, mut link) = (std::mem::replace(&mut state.standing, standing), state.claims);
        if standing == Standing::Absent {
            (state.users, state.last_use) = (0, Use::Never);
        }
        while let Some(key) = (link as usize).checked_sub(1).filter(|_| before != standing) {
            let Claim { stream, first, next, .. } = self.claims[key];
            file(&mut self.all[stream as usize], first, before, false);
            file(&mut self.all[stream as usize], first, standing, true);
            link = next;
        }
    }

    fn follow_growth(&mut self, cache: &Cache) {
        for (_, stream) in &mut self.all {
            while let Some(&position) = stream.past_the_end.front() {
                if position >= stream.cursor {
                    let block = stream.at(position).block;
                    let address = cache.address(block);
                    if address.index() >= cache.length_of(address.space()) {
                        break;
                    } else if self.blocks[block].standing == Standing::Absent {
                        // It may have been filed again meanwhile, and must count only once.
                        stream.set_missing(position, false);
                        stream.set_missing(position, true);
                    }
                }
                stream.past_the_end.pop_front();
            }
        }
    }

    pub fn receive(&mut self, cache: &Cache) {
        self.follow_growth(cache);
        self.inbox.clone().drain(|thread, block, kind| {
            let number = *self.by_thread[thread].get_or_insert_with(|| {
                self.all.insert(Stream::new(thread, cache.names().process_of(thread), self.epochs))
            });
            let (claim, state) = (self.claim(block, number), self.blocks[block]);
            let stream = &mut self.all[number];
            let position = stream.end();
            stream.hints_arrived();
            stream.push(
                block,
                kind,
                cache.disks().holding(block),
                claim.map(|(_, claim)| claim.last),
            );
            if let Some((key, _)) = claim {
                return self.claims[key].last = position;
            }
            file(stream, position, state.standing, true);
            let claim = Claim {
                stream: number as u32,
                next: state.claims,
                first: position,
                last: position,
            };
            self.blocks[block].claims = self.claims.insert(claim) as u32 + 1;
            if state.claims == 0 {
                self.changes.push(Change::Hinted(block));
            }
        });
    }

    /// The asker references a block, which is busy until it is served. Returns whether it was hinted.
    #[inline]
    pub fn access(&mut self, block: BlockId, cache: &Cache) -> bool {
        self.set(block, Standing::Busy);
        let is_first = !self.is_in_request(cache.asker());
        self.in_use[cache.asker()].push_back(block);
        let hinted = match (self.by_thread[cache.asker()], cache.is_writing()) {
            (Some(stream), false) => self.match_read(stream, block, is_first),
            (Some(stream), true) => {
                let claim = self.claim(block, stream);
                claim.into_iter().for_each(|(_, claim)| self.all[stream].note_written(claim.first));
                false
            }
            (None, _) => false,
        };
        let state = &mut self.blocks[block];
        state.users = state.users.saturating_add(1);
        state.last_use = if hinted { Use::Hinted } else { Use::Unhinted };
        (self.weight, self.accesses) = (self.weight + 1.0, self.accesses + 1);
        if self.accesses == RATE_PERIOD {
            (self.weight, self.accesses) = (self.weight / 2.0, 0);
            self.all
                .iter_mut()
                .for_each(|(_, stream)| stream.weight = (stream.weight / 2.0).max(1.0));
        }
        hinted
    }

    #[inline]
    fn match_read(&mut self, number: usize, block: BlockId, is_first: bool) -> bool {
        let claim = self.claim(block, number);
        let stream = &mut self.all[number];
        let ahead = claim.map(|(_, claim)| claim.first - stream.cursor);
        // A list of files or ranges names a block once, however many small reads it gets.
        if stream.last_matched == Some(block) && ahead != Some(0) {
            return true;
        }
        let reach =
            self.reach + if self.resync { stream.unmatched.min(FURTHEST_RESYNC) } else { 0 };
        let found = claim.map(|(_, claim)| (claim.first, stream.entries_before(claim.first)));
        let Some((position, skipped)) = found.filter(|&(_, skipped)| skipped < reach) else {
            stream.last_matched = None;
            stream.unmatched += u32::from(is_first && stream.cursor < stream.end());
            if stream.unmatched >= self.patience && stream.is_proven() {
                (stream.credit, stream.unmatched) = (stream.credit / 2, 0);
            } else if stream.unmatched >= self.patience {
                self.discard(number);
            }
            return false;
        };
        let entry = stream.at(position).entry;
        let is_new = std::mem::replace(&mut stream.matched_entry, entry) != entry;
        // A long range proves itself by the reads that follow it.
        stream.credit =
            (stream.credit + i32::from(is_new || is_first) - skipped as i32).min(MOST_CREDIT);
        (stream.unmatched, stream.last_matched) = (0, Some(block));
        (stream.weight, stream.work.1) = (stream.weight + 1.0, stream.work.1 + 1);
        let bankrupt = stream.credit <= BANKRUPT;
        (stream.cursor..=position).for_each(|_| self.advance(number));
        if bankrupt {
            self.discard(number);
        }
        true
    }

    #[inline]
    fn advance(&mut self, number: usize) {
        let stream = &self.all[number];
        let (position, hint) = (stream.cursor, stream.at(stream.cursor));
        let (key, claim) = self.claim(hint.block, number).expect("every hint has its claim");
        let (stream, standing) = (&mut self.all[number], self.blocks[hint.block].standing);
        file(stream, position, standing, false);
        stream.pop();
        if hint.again != 0 {
            self.claims[key].first = hint.again;
            return file(stream, hint.again, standing, true);
        }
        let before = self.chain(hint.block).find(|(_, before)| before.next as usize == key + 1);
        match before {
            Some((before, _)) => self.claims[before].next = claim.next,
            None => self.blocks[hint.block].claims = claim.next,
        }
        self.claims.remove(key);
        if standing == Standing::Idle && !self.is_hinted(hint.block) {
            self.changes.push(Change::Unhinted(hint.block));
        }
    }

    fn discard(&mut self, number: usize) {
        self.empty(number);
        (self.all[number].credit, self.all[number].unmatched) = (BANKRUPT / 2, 0);
        self.discarded += 1;
    }

    fn empty(&mut self, number: usize) {
        (self.all[number].cursor..self.all[number].end()).for_each(|_| self.advance(number));
    }

    /// A prefetch has taken a buffer, or the engine has given a block back.
    #[inline]
    pub fn prefetched(&mut self, block: BlockId, cache: &Cache) {
        self.set(block, Standing::Busy);
        self.settle(block, cache);
    }

    #[inline]
    pub fn settle(&mut self, block: BlockId, cache: &Cache) {
        let Block { standing, users, .. } = self.blocks[block];
        if standing == Standing::Busy && users == 0 && !cache.is_filling(block) {
            self.blocks[block].standing = Standing::Kept;
            self.changes.push(Change::Settled(block));
        }
    }

    pub fn requested(&mut self, request: &Request, cache: &Cache) {
        if let Some(stream) = self.by_thread[request.thread] {
            self.all[stream].work.0 += request.think + cache.overheads().hit * request.blocks();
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
            self.empty(number);
            self.all.remove(number);
        }
    }

    /// The victim of last resort, when requests are using every buffer.
    pub fn take_in_use(&mut self, asker: ThreadId) -> Option<BlockId> {
        let threads = (0..self.in_use.len() as u32).map(ThreadId);
        std::iter::once(asker).chain(threads).find_map(|thread| {
            let mut blocks = std::iter::from_fn(|| self.in_use[thread].pop_front());
            blocks.find(|&block| self.blocks[block].standing == Standing::Busy)
        })
    }

    pub fn find_constraints(&mut self, cache: &Cache) {
        if self.epochs.is_some() {
            let t_disk =
                cache.disks().mean_block_service().0 as f64 / cache.disks().channels() as f64;
            self.all.iter_mut().for_each(|(_, stream)| stream.find_constraints(t_disk));
        }
    }

    pub fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("discarded_lists", self.discarded as f64));
        if self.epochs.is_some() {
            let disks = self.all.iter().flat_map(|(_, stream)| &stream.disks);
            gauges.push((
                "constrained_disks",
                disks.filter(|disk| disk.constraint.is_some()).count() as f64,
            ));
        }
    }
}

#[inline]
fn file(stream: &mut Stream, position: Position, standing: Standing, filed: bool) {
    match standing {
        Standing::Absent => stream.set_missing(position, filed),
        Standing::Idle => stream.set_cached(position, filed),
        Standing::Busy | Standing::Kept => {}
    }
}
