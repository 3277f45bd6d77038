//! ACFS (Cao, Felten, Karlin and Li 1996): LRU-SP decides which process must give up a block, and that
//! process decides which block. Each process prefetches by the controlled-aggressive rule: fetch the
//! next missing block (a hole) as early as possible without evicting a block that is needed before it.
//! LRU-SP/Aggressive and LRU-SP/Forestall are the variants that Tomkins et al. 1997 simulate.
//!
//! Departures from the paper:
//! - Replacement follows the design in section 2.1.3. `replacement=prototype` selects section 4.3's.
//! - `freeBlocks` counts unused buffers as well as the process's own blocks.
//! - The hint list is not limited to 5,000 entries. `--hints` bounds it instead.
//! - A batch counts merged I/Os, because blocks may be far smaller than the papers' requests.
//! - The paper does not quantify when hints are wrong too often. `hint_tracker.rs` has the rule.

use super::batches::{AUTO_BATCH, BATCHING, DiskBatches};
use super::hint_list::HintList;
use super::hint_tracker::{BlockChange, BlockStatus, CONSTRAINTS, HintTracker, LastUse, MATCHING};
use super::horizon::{HORIZON, Horizon, blocks_of};
use super::lru_sp::LruSp;
use super::managers::Managers;
use super::positions::HintIndex;
use crate::base::spec::{Entry, Param, Params, param};
use crate::base::{DenseMap, Result};
use crate::cache::{Cache, CacheAwareEvictor, FillReason, PrefetchResult, SubmitOrder};
use crate::policy::{
    CacheRequest, Gauges, Policy, PolicyFactory, PolicySetup, Proposal, prefetch_all,
};
use crate::workload::{BlockId, HintQueue, ProcessId, SpaceId, Span, ThreadId};

const PARAMS: &[Param] = &[
    param("control", "on", "application-controlled caching, by hints and --rules"),
    param("prefetch", "on", "application-controlled prefetching"),
    param("schedule", "on", "sort each batch by block number"),
    param("free-blocks", "auto", "less valuable blocks required for a prefetch; auto is 32 KiB"),
    param("obl", "on", "one-block lookahead for sequential reads that no hint prefetches"),
    param("replacement", "design", "design protects all hints; prototype, up to the next miss"),
    param("swapping", "on", "LRU-SP's swapping"),
    param("placeholders", "on", "LRU-SP's placeholders"),
    param("shared", "nobody", "who owns a block that running processes share: nobody or last"),
];

/// The defaults of Tomkins et al.
const TOMKINS_DEFAULTS: &[Param] = &[
    AUTO_BATCH,
    param("free-blocks", "1", PARAMS[3].help),
    param("obl", "off", PARAMS[4].help),
    param("shared", "last", PARAMS[8].help),
];

pub const ACFS: Entry<PolicyFactory> = Entry {
    name: "acfs",
    summary: "Application-controlled caching, prefetching and disk scheduling under LRU-SP",
    source: "Cao, Felten, Karlin and Li 1996",
    params: &[PARAMS, BATCHING, MATCHING],
    build: PolicyFactory::Hinted(|params, setup, inbox| {
        build(params, setup, inbox, PrefetchTrigger::OwnBatchDone)
    }),
};

pub const LRUSP_AGGRESSIVE: Entry<PolicyFactory> = Entry {
    name: "lrusp-aggressive",
    summary: "LRU-SP, prefetching whenever a disk is idle unless that evicts a block needed sooner",
    source: "Cao et al. 1995, as in Tomkins, Patterson and Gibson 1997",
    params: &[TOMKINS_DEFAULTS, PARAMS, BATCHING, &[HORIZON], MATCHING],
    build: PolicyFactory::Hinted(|params, setup, inbox| {
        build(params, setup, inbox, PrefetchTrigger::IdleDisk)
    }),
};

pub const LRUSP_FORESTALL: Entry<PolicyFactory> = Entry {
    name: "lrusp-forestall",
    summary: "LRU-SP, prefetching past a horizon only on disks that cannot keep up",
    source: "Kimbrel et al. 1996, as in Tomkins, Patterson and Gibson 1997",
    params: &[TOMKINS_DEFAULTS, PARAMS, BATCHING, &[HORIZON], CONSTRAINTS, MATCHING],
    build: PolicyFactory::Hinted(|params, setup, inbox| {
        build(params, setup, inbox, PrefetchTrigger::Forestall)
    }),
};

/// The search for a process's furthest block skips at most this many blocks of other owners.
const MAX_SKIPPED: usize = 64;

/// When the next batch of prefetches may start.
#[derive(Clone, Copy, PartialEq)]
enum PrefetchTrigger {
    OwnBatchDone,
    IdleDisk,
    Forestall,
}

struct Acfs {
    allocation: LruSp,
    managers: Managers,
    hints: HintTracker,
    batches: DiskBatches,
    trigger: PrefetchTrigger,
    controls: bool,
    prefetches: bool,
    order: SubmitOrder,
    horizon: Horizon,
    free_blocks: usize,
    /// Whether any hint protects a block from eviction by priority, or only one before the next
    /// hole.
    any_hint_protects: bool,
    /// For each file, the block after the last one read. `None` if one-block lookahead is off.
    read_up_to: Option<DenseMap<SpaceId, u64>>,
    /// Blocks whose last hint was skipped or discarded. They are evicted if they are still unread.
    false_prefetches: Vec<BlockId>,
    /// The hint list whose prefetch is being given a buffer, and the hole that it fills.
    prefetching: Option<(usize, HintIndex)>,
    /// The hint lists take turns to be served first by an idle disk.
    turn: usize,
}

fn build(
    params: &Params,
    setup: &PolicySetup,
    inbox: HintQueue,
    trigger: PrefetchTrigger,
) -> Result<Box<dyn Policy>> {
    let controls = params.switch("control")?;
    let rules = if controls { setup.rules.clone() } else { Default::default() };
    let design = params.choice("replacement", &[("design", true), ("prototype", false)])?;
    let shared_has_no_owner = params.choice("shared", &[("nobody", true), ("last", false)])?;

    Ok(Box::new(Acfs {
        allocation: LruSp::new(params.switch("swapping")?, params.switch("placeholders")?),
        managers: Managers::new(rules, shared_has_no_owner),
        hints: HintTracker::new(params, setup, inbox, trigger == PrefetchTrigger::Forestall)?,
        batches: DiskBatches::new(params)?,
        trigger,
        controls,
        prefetches: params.switch("prefetch")?,
        order: if params.switch("schedule")? {
            SubmitOrder::ByOffset
        } else {
            SubmitOrder::AsRequested
        },
        horizon: if trigger == PrefetchTrigger::OwnBatchDone {
            Horizon::Given(0)
        } else {
            Horizon::new(params, setup)?
        },
        free_blocks: blocks_of(params, "free-blocks", 4, setup)?.min(1024) as usize,
        any_hint_protects: controls && design,
        read_up_to: params.switch("obl")?.then(DenseMap::default),
        false_prefetches: Vec::new(),
        prefetching: None,
        turn: 0,
    }))
}

fn next_hole(list: &HintList) -> Option<HintIndex> {
    list.disks.iter().filter_map(|disk| disk.missing.first()).min()
}

impl Acfs {
    fn apply_changes(&mut self, cache: &Cache) {
        for index in 0..self.hints.changes.len() {
            match self.hints.changes[index] {
                BlockChange::Settled(block) => {
                    self.hints.set(block, BlockStatus::Idle);
                    let unhinted = !self.hints.is_hinted(block);
                    if unhinted || !self.any_hint_protects {
                        self.managers.add_to_level(block, unhinted, cache);
                    }
                }
                BlockChange::Hinted(block) if self.hints.status(block) != BlockStatus::Idle => {}
                BlockChange::Hinted(block) if self.any_hint_protects => self.managers.unlink(block),
                BlockChange::Hinted(block) => self.managers.set_unhinted(block, false),
                BlockChange::Unhinted(block) => {
                    self.managers.add_to_level(block, true, cache);
                    self.false_prefetches.push(block);
                }
            }
        }
        self.hints.changes.clear();
    }

    /// For each disk, iterates over a list's cached blocks that its process owns, furthest first,
    /// each with its distance from the list's cursor.
    fn own_cached<'a>(
        &'a self,
        list: &'a HintList,
    ) -> impl Iterator<Item = impl Iterator<Item = (u64, BlockId)>> {
        list.disks.iter().map(move |disk| {
            let later = disk.cached.descending().take(MAX_SKIPPED + self.free_blocks);
            let blocks =
                later.map(move |position| (position - list.cursor, list.at(position).block));
            blocks.filter(move |&(_, block)| self.managers.owner(block) == Some(list.process))
        })
    }

    /// Returns the number of accesses until any thread needs a hinted block.
    fn distance(&self, block: BlockId) -> u64 {
        self.hints.claims(block).map(|(list, at)| at - list.cursor).min().unwrap_or(u64::MAX)
    }

    /// Chooses the block that `process` gives up: by the paper's rule 2 (optimal replacement) as
    /// far as the hints reach, and by the process's priorities beyond them.
    fn choose(&mut self, process: ProcessId) -> Option<BlockId> {
        while let Some(block) = self.managers.next_victim(process) {
            let before_hole =
                |(list, at): (&HintList, HintIndex)| next_hole(list).is_none_or(|hole| at < hole);
            if !self.hints.claims(block).any(before_hole) {
                return Some(block);
            }
            self.managers.unlink(block);
        }

        let lists = self.hints.lists.iter().map(|(_, list)| list);
        let own = lists.filter(|list| list.process == process);
        let mut furthest: Option<(u64, BlockId)> = None;
        for blocks in own.flat_map(|list| self.own_cached(list)) {
            for (at_most, block) in blocks {
                if furthest.is_some_and(|(distance, _)| at_most <= distance) {
                    break;
                }
                furthest = furthest.max(Some((self.distance(block), block)));
            }
        }
        furthest.map(|(_, block)| block)
    }

    /// Rule 3 (do no harm): returns whether enough blocks are needed later than `hole`, or not at
    /// all.
    fn does_no_harm(&self, list: &HintList, hole: HintIndex, cache: &Cache) -> bool {
        let needed = self
            .free_blocks
            .saturating_sub(cache.free_buffers() + self.managers.unhinted(list.process));
        let soonest = hole - list.cursor;
        let disks = self.own_cached(list);
        let later = disks.flat_map(|blocks| blocks.take_while(|&(at_most, _)| at_most >= soonest));
        needed == 0
            || later.filter(|&(_, block)| self.distance(block) > soonest).nth(needed - 1).is_some()
    }

    /// Returns the prefetching process if it has a hint for `victim`, does not own it, and the
    /// block is needed before the hole being filled.
    fn harmed_by(&self, victim: BlockId) -> Option<ProcessId> {
        let (number, hole) = self.prefetching?;
        let prefetcher = &self.hints.lists[number];
        let is_shared = self.managers.owner(victim) != Some(prefetcher.process)
            && self.hints.claims(victim).any(|(list, _)| list.thread == prefetcher.thread);
        (is_shared && self.distance(victim) < hole - prefetcher.cursor)
            .then_some(prefetcher.process)
    }

    /// Rule 1 (optimal prefetching): returns the first hole whose disk will accept a prefetch.
    fn next_prefetch(&self, list: &HintList, cache: &Cache) -> Option<HintIndex> {
        if self.trigger == PrefetchTrigger::OwnBatchDone {
            let fits = |&hole: &HintIndex| {
                list.batch.has_room_for(list.at(hole).block, self.batches.limit, cache)
            };
            return next_hole(list).filter(fits);
        }

        let horizon = self.horizon.on(cache);
        let due = list.disks.iter().enumerate().filter_map(|(number, disk)| {
            disk.missing.first().filter(|&hole| {
                let block = list.at(hole).block;
                let near =
                    hole - list.cursor < horizon || self.batches.would_merge(number, block, cache);
                (near || disk.constraint.is_some() || self.trigger == PrefetchTrigger::IdleDisk)
                    && self.batches.accepts(number, block, near, cache)
            })
        });
        due.min()
    }

    /// Rule 4 (first opportunity): prefetches for one hint list while the other rules allow it.
    fn prefetch_for(&mut self, number: usize, cache: &mut Cache) {
        let list = &mut self.hints.lists[number];
        list.batch.drop_completed(cache);
        let thread = list.thread;
        let unpredicted = list.unmatched > 0 && self.trigger == PrefetchTrigger::OwnBatchDone;
        if !list.batch.is_empty()
            || !list.is_trusted()
            || (unpredicted && self.hints.is_in_request(thread))
        {
            return;
        }
        while let Some(hole) = self.next_prefetch(&self.hints.lists[number], cache)
            && self.does_no_harm(&self.hints.lists[number], hole, cache)
        {
            let hint = self.hints.lists[number].at(hole);
            cache.prefetch_as(thread);
            self.prefetching = Some((number, hole));
            let fetch = cache.prefetch(self, hint.block, false);
            self.prefetching = None;
            match fetch {
                PrefetchResult::NoBuffer => break,
                PrefetchResult::Started if self.trigger == PrefetchTrigger::OwnBatchDone => {
                    self.hints.lists[number].batch.add(hint.block, self.batches.limit, cache)
                }
                PrefetchResult::Started => self.batches.add(hint.disk as usize, hint.block, cache),
                PrefetchResult::Present => self.hints.lists[number].set_missing(hole, false),
                PrefetchResult::BeyondEof => self.hints.lists[number].defer(hole),
            }
        }
        cache.submit_prefetches(self.order);
    }

    fn access(&mut self, block: BlockId, cache: &Cache) {
        self.managers.used(block, cache.trace().process_of(cache.current_thread()));
        self.hints.access(block, cache);
        self.apply_changes(cache);
    }
}

impl CacheAwareEvictor for Acfs {
    fn before_admit(&mut self, block: BlockId, _: FillReason) {
        self.allocation.before_admit(block);
    }

    fn admit(&mut self, block: BlockId, reason: FillReason, cache: &Cache) {
        self.allocation.admit(block);
        self.managers.fetched(block, cache.trace().process_of(cache.current_thread()));
        if reason == FillReason::Demand {
            return self.access(block, cache);
        }
        self.hints.prefetched(block, cache);
        self.apply_changes(cache);
    }

    fn hit(&mut self, block: BlockId, cache: &Cache) {
        self.allocation.hit(block);
        self.access(block, cache);
    }

    fn victim(&mut self, _: &Cache) -> Option<BlockId> {
        let candidate = self.allocation.candidate()?;
        let manages = |&owner: &ProcessId| {
            let hints = || self.hints.lists.iter().any(|(_, list)| list.process == owner);
            self.managers.has_rules(owner) || ((self.controls || self.prefetches) && hints())
        };
        // If another process has hinted or shared an idle block, it may be in none of its owner's
        // lists.
        let may_overrule = |&owner: &ProcessId| {
            self.managers.is_in_level(candidate)
                || self.hints.status(candidate) != BlockStatus::Idle
                || self.hints.claims(candidate).any(|(list, _)| list.process == owner)
        };

        let manager = self.managers.owner(candidate).filter(manages).filter(may_overrule);
        let chosen = manager.and_then(|owner| self.choose(owner)).unwrap_or(candidate);
        let chosen =
            self.harmed_by(chosen).and_then(|process| self.choose(process)).unwrap_or(chosen);

        self.allocation.replace(candidate, chosen);
        self.managers.unlink(chosen);
        self.hints.set(chosen, BlockStatus::Absent);
        Some(chosen)
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.allocation.remove(block);
        self.managers.unlink(block);
        self.hints.set(block, BlockStatus::Absent);
    }

    fn read_completed(&mut self, blocks: Span, cache: &Cache) {
        blocks.blocks().for_each(|block| self.hints.settle(block, cache));
        self.apply_changes(cache);
    }
}

impl Policy for Acfs {
    fn start(&mut self, cache: &mut Cache) {
        self.batches.set_horizon(self.horizon.on(cache));
    }

    fn requested(&mut self, request: &CacheRequest, cache: &mut Cache) {
        self.hints.requested(request, cache);
        self.managers.advance(cache.trace().process_of(request.thread), request.blocks(), cache);

        let Some(read_up_to) = self.read_up_to.as_mut().filter(|_| !request.write) else { return };
        let next = request.last().plus(1);
        let sequential =
            std::mem::replace(&mut read_up_to[next.space()], next.index()) == request.start.index();
        let trusted = self.hints.of(request.thread).is_some_and(HintList::is_trusted);
        let covered = self.prefetches
            && trusted
            && self.hints.last_use(request.span.last()) == LastUse::Hinted;
        if (sequential || request.start.index() == 0) && !covered {
            prefetch_all(self, &[Proposal::new(next, 1)], cache);
        }
    }

    fn on_request_done(&mut self, thread: ThreadId, cache: &Cache) {
        self.managers.started(thread, cache);
        self.hints.served(thread, cache);
        self.apply_changes(cache);
    }

    fn prefetch_opportunity(&mut self, cache: &mut Cache) {
        self.hints.receive(cache);
        self.apply_changes(cache);
        while let Some(block) = self.false_prefetches.pop() {
            if cache.is_unused_prefetch(block) && !self.hints.is_hinted(block) {
                cache.release(self, block);
            }
        }
        if !self.prefetches || self.hints.lists.is_empty() {
            return;
        }
        self.hints.find_constraints(cache);
        self.batches.drop_completed(cache);
        let slots = self.hints.lists.iter().next_back().map_or(0, |(last, _)| last + 1);
        loop {
            let first = self.turn % slots;
            for number in (first..slots).chain(0..first) {
                if self.hints.lists.contains(number) {
                    self.prefetch_for(number, cache);
                }
            }
            self.turn += usize::from(!self.batches.is_empty());
            if !self.batches.submit(self.order, cache) {
                break;
            }
        }
    }

    fn on_thread_exit(&mut self, thread: ThreadId, cache: &Cache) {
        self.hints.exited(thread, cache);
        self.apply_changes(cache);
        self.managers.exited(thread, cache);
    }

    fn needs_clock(&self) -> bool {
        true
    }

    fn gauges(&self, gauges: &mut Gauges) {
        self.hints.gauges(gauges);
    }
}
