//! ACFS (Cao, Felten, Karlin and Li 1996): LRU-SP decides which process gives up a block, the
//! process decides which block, and each process prefetches by controlled-aggressive: the next
//! missing block, as early as it can be had without ejecting one that is needed before it.
//! LRU-SP/Aggressive and LRU-SP/Forestall are the same as Tomkins et al. 1997 simulate it.
//!
//! Departures from the print:
//! - Replacement follows the design of 2.1.3, unless `replacement=prototype` asks for that of 4.3.
//! - `freeBlocks` counts unused buffers as well as the process's own blocks.
//! - The list has no limit of 5,000 entries; `--hints` bounds it.
//! - A batch counts merged operations, since blocks may be far smaller than the papers' requests.
//! - "Too often wrong" is given no number. The module `streams` has the rule.

use super::batches::{AS_DEEP_AS_HORIZON, BATCHING, Batches};
use super::lru_sp::LruSp;
use super::managers::Managers;
use super::positions::Position;
use super::stream::Stream;
use super::streams::{CONSTRAINTS, Change, MATCHING, Standing, Streams, Use};
use super::units::{HORIZON, Horizon, blocks_of};
use crate::base::spec::{Entry, Param, Params, param};
use crate::base::{DenseMap, Result};
use crate::cache::{
    Arrival, Cache, Fetch, Gauges, Hinted, Holder, Inspect, Order, Policy, Proposal, Request, fetch,
};
use crate::policy::{Build, Setup};
use crate::workload::{BlockId, HintQueue, ProcessId, SpaceId, Span, ThreadId};

const PARAMS: &[Param] = &[
    param("control", "on", "application-controlled caching, by hints and --rules"),
    param("prefetch", "on", "application-controlled prefetching"),
    param("schedule", "on", "sort each batch by block number"),
    param(
        "free-blocks",
        "auto",
        "blocks less valuable than a prefetch that there must be; auto is 32 KiB",
    ),
    param("obl", "on", "one-block lookahead for sequential reads that no hint prefetches"),
    param(
        "replacement",
        "design",
        "design prefers unhinted blocks; prototype any past the next hole",
    ),
    param("swapping", "on", "LRU-SP's swapping"),
    param("placeholders", "on", "LRU-SP's placeholders"),
    param("shared", "nobody", "who owns a block that running processes share: nobody or last"),
];

/// The defaults of Tomkins et al.
const SIMULATED: &[Param] = &[
    AS_DEEP_AS_HORIZON,
    param("free-blocks", "1", PARAMS[3].help),
    param("obl", "off", PARAMS[4].help),
    param("shared", "last", PARAMS[8].help),
];

pub const ACFS: Entry<Build> = Entry {
    name: "acfs",
    summary: "Application-controlled caching, prefetching and disk scheduling under LRU-SP",
    source: "Cao, Felten, Karlin and Li 1996",
    params: &[PARAMS, BATCHING, MATCHING],
    build: Build::Hinted(|params, setup, inbox| build(params, setup, inbox, Trigger::OwnBatchDone)),
};

pub const LRUSP_AGGRESSIVE: Entry<Build> = Entry {
    name: "lrusp-aggressive",
    summary: "LRU-SP, prefetching whenever a disk is idle and it does no harm",
    source: "Cao et al. 1995, as in Tomkins, Patterson and Gibson 1997",
    params: &[SIMULATED, PARAMS, BATCHING, &[HORIZON], MATCHING],
    build: Build::Hinted(|params, setup, inbox| build(params, setup, inbox, Trigger::IdleDisk)),
};

pub const LRUSP_FORESTALL: Entry<Build> = Entry {
    name: "lrusp-forestall",
    summary: "LRU-SP, prefetching past a horizon only on disks that cannot keep up",
    source: "Kimbrel et al. 1996, as in Tomkins, Patterson and Gibson 1997",
    params: &[SIMULATED, PARAMS, BATCHING, &[HORIZON], CONSTRAINTS, MATCHING],
    build: Build::Hinted(|params, setup, inbox| build(params, setup, inbox, Trigger::Forestall)),
};

/// A search for a process's furthest block passes over no more of other owners' blocks.
const MOST_PASSED: usize = 64;

#[derive(Clone, Copy, PartialEq)]
enum Trigger {
    OwnBatchDone,
    IdleDisk,
    Forestall,
}

struct Acfs {
    allocation: LruSp,
    managers: Managers,
    streams: Streams,
    batches: Batches,
    trigger: Trigger,
    controls: bool,
    prefetches: bool,
    order: Order,
    horizon: Horizon,
    free_blocks: usize,
    /// Whether any hint, or only one before the next hole, shields a block from the priorities.
    any_hint_shields: bool,
    /// One past the last block read of each file, if one-block lookahead is on.
    read_up_to: Option<DenseMap<SpaceId, u64>>,
    false_prefetches: Vec<BlockId>,
    /// The stream whose prefetch is taking a buffer, and the hole that it fills.
    filling: Option<(usize, Position)>,
    /// Streams take turns to be first at an idle disk.
    turn: usize,
}

fn build(
    params: &Params,
    setup: &Setup,
    inbox: HintQueue,
    trigger: Trigger,
) -> Result<Box<dyn Policy>> {
    let controls = params.switch("control")?;
    let rules = if controls { setup.rules.clone() } else { Default::default() };
    let design = params.choice("replacement", &[("design", true), ("prototype", false)])?;
    Ok(Box::new(Acfs {
        allocation: LruSp::new(params.switch("swapping")?, params.switch("placeholders")?),
        managers: Managers::new(
            rules,
            params.choice("shared", &[("nobody", true), ("last", false)])?,
        ),
        streams: Streams::new(params, setup, inbox, trigger == Trigger::Forestall)?,
        batches: Batches::new(params)?,
        trigger,
        controls,
        prefetches: params.switch("prefetch")?,
        order: if params.switch("schedule")? { Order::ByPlace } else { Order::AsAsked },
        horizon: if trigger == Trigger::OwnBatchDone {
            Horizon::Given(0)
        } else {
            Horizon::new(params, setup)?
        },
        free_blocks: blocks_of(params, "free-blocks", 4, setup)?.min(1024) as usize,
        any_hint_shields: controls && design,
        read_up_to: params.switch("obl")?.then(DenseMap::default),
        false_prefetches: Vec::new(),
        filling: None,
        turn: 0,
    }))
}

fn next_hole(stream: &Stream) -> Option<Position> {
    stream.disks.iter().filter_map(|disk| disk.missing.first()).min()
}

impl Acfs {
    #[inline]
    fn follow_changes(&mut self, cache: &Cache) {
        for index in 0..self.streams.changes.len() {
            match self.streams.changes[index] {
                Change::Settled(block) => {
                    self.streams.set(block, Standing::Idle);
                    let unhinted = !self.streams.is_hinted(block);
                    if unhinted || !self.any_hint_shields {
                        self.managers.file(block, unhinted, cache);
                    }
                }
                Change::Hinted(block) if self.streams.standing(block) != Standing::Idle => {}
                Change::Hinted(block) if self.any_hint_shields => self.managers.withdraw(block),
                Change::Hinted(block) => self.managers.count(block, false),
                Change::Unhinted(block) => {
                    self.managers.file(block, true, cache);
                    self.false_prefetches.push(block);
                }
            }
        }
        self.streams.changes.clear();
    }

    /// On each disk, the cached blocks of a stream that its process owns, furthest first. Each comes with
    /// how far off this stream has it.
    fn own_cached<'a>(
        &'a self,
        stream: &'a Stream,
    ) -> impl Iterator<Item = impl Iterator<Item = (u64, BlockId)>> {
        stream.disks.iter().map(move |disk| {
            let later = disk.cached.descending().take(MOST_PASSED + self.free_blocks);
            let blocks =
                later.map(move |position| (position - stream.cursor, stream.at(position).block));
            blocks.filter(move |&(_, block)| self.managers.owner(block) == Some(stream.process))
        })
    }

    /// How soon any thread needs a hinted block.
    fn distance(&self, block: BlockId) -> u64 {
        self.streams.claims(block).map(|(stream, at)| at - stream.cursor).min().unwrap_or(u64::MAX)
    }

    /// Rule 2, as far as the hints reach, and the process's own priorities beyond.
    fn choose(&mut self, process: ProcessId) -> Option<BlockId> {
        while let Some(block) = self.managers.least_valued(process) {
            let before_hole =
                |(stream, at): (&Stream, Position)| next_hole(stream).is_none_or(|hole| at < hole);
            if !self.streams.claims(block).any(before_hole) {
                return Some(block);
            }
            self.managers.withdraw(block);
        }
        let own = self
            .streams
            .all
            .iter()
            .map(|(_, stream)| stream)
            .filter(|stream| stream.process == process);
        let mut furthest: Option<(u64, BlockId)> = None;
        for blocks in own.flat_map(|stream| self.own_cached(stream)) {
            for (at_most, block) in blocks {
                if furthest.is_some_and(|(distance, _)| at_most <= distance) {
                    break;
                }
                furthest = furthest.max(Some((self.distance(block), block)));
            }
        }
        furthest.map(|(_, block)| block)
    }

    /// Rule 3.
    fn does_no_harm(&self, stream: &Stream, hole: Position, cache: &Cache) -> bool {
        let needed =
            self.free_blocks.saturating_sub(cache.free() + self.managers.unhinted(stream.process));
        let soonest = hole - stream.cursor;
        let later = self
            .own_cached(stream)
            .flat_map(|blocks| blocks.take_while(|&(at_most, _)| at_most >= soonest));
        needed == 0
            || later.filter(|&(_, block)| self.distance(block) > soonest).nth(needed - 1).is_some()
    }

    /// The prefetching process, if it hints a `victim` that is not its own, and which is needed before its hole.
    fn harmed_by(&self, victim: BlockId) -> Option<ProcessId> {
        let (number, hole) = self.filling?;
        let filler = &self.streams.all[number];
        let is_shared = self.managers.owner(victim) != Some(filler.process)
            && self.streams.claims(victim).any(|(stream, _)| stream.thread == filler.thread);
        (is_shared && self.distance(victim) < hole - filler.cursor).then_some(filler.process)
    }

    /// Rule 1, among the disks that will take a prefetch.
    fn next_prefetch(&self, stream: &Stream, cache: &Cache) -> Option<Position> {
        if self.trigger == Trigger::OwnBatchDone {
            let fits = |&hole: &Position| {
                stream.batch.takes(stream.at(hole).block, self.batches.limit, cache)
            };
            return next_hole(stream).filter(fits);
        }
        let horizon = self.horizon.on(cache);
        let due = stream.disks.iter().enumerate().filter_map(|(number, disk)| {
            disk.missing.first().filter(|&hole| {
                let block = stream.at(hole).block;
                let near =
                    hole - stream.cursor < horizon || self.batches.merge(number, block, cache);
                (near || disk.constraint.is_some() || self.trigger == Trigger::IdleDisk)
                    && self.batches.accepts(number, block, near, cache)
            })
        });
        due.min()
    }

    /// Rule 4.
    fn prefetch_for(&mut self, number: usize, cache: &mut Cache) {
        let stream = &mut self.streams.all[number];
        stream.batch.note_landed(cache);
        let (thread, unpredicted) =
            (stream.thread, stream.unmatched > 0 && self.trigger == Trigger::OwnBatchDone);
        if !stream.batch.is_empty()
            || !stream.is_trusted()
            || (unpredicted && self.streams.is_in_request(thread))
        {
            return;
        }
        while let Some(hole) = self.next_prefetch(&self.streams.all[number], cache)
            && self.does_no_harm(&self.streams.all[number], hole, cache)
        {
            let hint = self.streams.all[number].at(hole);
            cache.act_for(thread);
            self.filling = Some((number, hole));
            let fetch = cache.prefetch(self, hint.block, false);
            self.filling = None;
            match fetch {
                Fetch::NoBuffer => break,
                Fetch::Started if self.trigger == Trigger::OwnBatchDone => {
                    self.streams.all[number].batch.add(hint.block, self.batches.limit, cache)
                }
                Fetch::Started => self.batches.add(hint.disk as usize, hint.block, cache),
                Fetch::Present => self.streams.all[number].set_missing(hole, false),
                Fetch::PastTheEnd => self.streams.all[number].put_off(hole),
            }
        }
        cache.end_prefetch(self.order);
    }

    #[inline]
    fn access(&mut self, block: BlockId, cache: &Cache) {
        self.managers.used(block, cache.names().process_of(cache.asker()));
        self.streams.access(block, cache);
        self.follow_changes(cache);
    }
}

impl Holder for Acfs {
    fn expect(&mut self, block: BlockId, _: Arrival) {
        self.allocation.expect(block);
    }

    fn admit(&mut self, block: BlockId, arrival: Arrival, cache: &Cache) {
        self.allocation.admit(block);
        self.managers.fetched(block, cache.names().process_of(cache.asker()));
        if arrival == Arrival::Demand {
            return self.access(block, cache);
        }
        self.streams.prefetched(block, cache);
        self.follow_changes(cache);
    }

    fn hit(&mut self, block: BlockId, cache: &Cache) {
        self.allocation.hit(block);
        self.access(block, cache);
    }

    fn victim(&mut self, _: &Cache) -> Option<BlockId> {
        let candidate = self.allocation.candidate()?;
        let manages = |&owner: &ProcessId| {
            let hints = || self.streams.all.iter().any(|(_, stream)| stream.process == owner);
            self.managers.has_rules(owner) || ((self.controls || self.prefetches) && hints())
        };
        // Another's hint or share can leave an idle block in none of its owner's lists.
        let has_a_say = |&owner: &ProcessId| {
            self.managers.is_filed(candidate)
                || self.streams.standing(candidate) != Standing::Idle
                || self.streams.claims(candidate).any(|(stream, _)| stream.process == owner)
        };
        let manager = self.managers.owner(candidate).filter(manages).filter(has_a_say);
        let chosen = manager.and_then(|owner| self.choose(owner)).unwrap_or(candidate);
        let chosen =
            self.harmed_by(chosen).and_then(|process| self.choose(process)).unwrap_or(chosen);
        self.allocation.replace(candidate, chosen);
        self.managers.withdraw(chosen);
        self.streams.set(chosen, Standing::Absent);
        Some(chosen)
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.allocation.remove(block);
        self.managers.withdraw(block);
        self.streams.set(block, Standing::Absent);
    }
}

impl Policy for Acfs {
    fn start(&mut self, cache: &mut Cache) {
        self.batches.limit.know_horizon(self.horizon.on(cache));
    }

    fn requested(&mut self, request: &Request, cache: &mut Cache) {
        self.streams.requested(request, cache);
        self.managers.advance(cache.names().process_of(request.thread), request.blocks(), cache);
        let Some(read_up_to) = self.read_up_to.as_mut().filter(|_| !request.write) else { return };
        let next = request.last().plus(1);
        let sequential =
            std::mem::replace(&mut read_up_to[next.space()], next.index()) == request.start.index();
        let trusted = self.streams.of(request.thread).is_some_and(Stream::is_trusted);
        let covered =
            self.prefetches && trusted && self.streams.last_use(request.span.last()) == Use::Hinted;
        if (sequential || request.start.index() == 0) && !covered {
            fetch(self, &[Proposal::new(next, 1)], cache);
        }
    }

    fn hinted(&mut self) -> Option<&mut dyn Hinted> {
        Some(self)
    }
}

impl Hinted for Acfs {
    fn landed(&mut self, blocks: Span, cache: &Cache) {
        blocks.blocks().for_each(|block| self.streams.settle(block, cache));
        self.follow_changes(cache);
    }

    fn served(&mut self, thread: ThreadId, cache: &Cache) {
        self.managers.started(thread, cache);
        self.streams.served(thread, cache);
        self.follow_changes(cache);
    }

    fn opportunity(&mut self, cache: &mut Cache) {
        self.streams.receive(cache);
        self.follow_changes(cache);
        while let Some(block) = self.false_prefetches.pop() {
            if cache.is_unread(block) && !self.streams.is_hinted(block) {
                cache.release(self, block);
            }
        }
        if !self.prefetches || self.streams.all.is_empty() {
            return;
        }
        self.streams.find_constraints(cache);
        self.batches.note_landed(cache);
        let slots = self.streams.all.iter().next_back().map_or(0, |(last, _)| last + 1);
        loop {
            let first = self.turn % slots;
            for number in (first..slots).chain(0..first) {
                if self.streams.all.contains(number) {
                    self.prefetch_for(number, cache);
                }
            }
            self.turn += usize::from(!self.batches.is_empty());
            if !self.batches.submit(self.order, cache) {
                break;
            }
        }
    }

    fn exited(&mut self, thread: ThreadId, cache: &Cache) {
        self.streams.exited(thread, cache);
        self.follow_changes(cache);
        self.managers.exited(thread, cache);
    }
}

impl Inspect for Acfs {
    fn needs_clock(&self) -> bool {
        true
    }

    fn gauges(&self, gauges: &mut Gauges) {
        self.streams.gauges(gauges);
    }
}
