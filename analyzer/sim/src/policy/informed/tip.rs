//! TIP2 (Patterson et al. 1995) and TIPTOE (Tomkins, Patterson and Gibson 1997): cost-benefit buffer
//! allocation. Every supplier and consumer of buffers estimates their value in a common currency, the
//! change in I/O service time per buffer and per access. A buffer is reallocated when the benefit of
//! a prefetch exceeds the lowest cost of an ejection. For constrained disks, which cannot keep up with
//! the application, TIPTOE adds deep prefetching and a higher ejection cost.
//!
//! Departures from the papers:
//! - TIP2's estimators are not in the 1997 paper. They are this project's reading of the 1995 one.
//! - If the simulation has no driver time, the estimators assume the papers' ratio of 580 us to 15 ms.
//! - Adjacent blocks are merged into one I/O here, so every value is per block. Equations 1 to 3 use
//!   the mean service time per block as `T_disk`, and the cost of a miss is divided among the blocks
//!   of its request.
//! - The rest of a hinted read is fetched with its first block. Adjacent blocks of later reads bid
//!   `T_driver / x`.
//! - The thread with the best bid keeps bidding for as long as it wins buffers, so that its adjacent
//!   blocks merge. Among idle disks the highest benefit goes first; the paper takes the earliest hint.
//! - Constraints are found separately for each thread, and on very long hint lists less often than
//!   `recompute` says.
//! - A new hint for a block in the posthint queue counts as a hit in that queue. It saves `T_driver`,
//!   and under TIPTOE also `T_disk` if the disk is constrained.
//! - Within the horizon of a constrained disk, TIPTOE bids the greater of the two benefits.
//! - A hinted block in the LRU queue is evicted only when both estimators have released it.

use super::batches::{AUTO_BATCH, BATCHING, DiskBatches};
use super::ghost_queue::GhostQueue;
use super::hint_list::HintList;
use super::hint_tracker::{BlockChange, BlockStatus, CONSTRAINTS, HintTracker, LastUse, MATCHING};
use super::horizon::{HORIZON, Horizon, blocks_of};
use super::positions::HintIndex;
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{Cache, CacheAwareEvictor, FillReason, PrefetchResult, SubmitOrder};
use crate::policy::{CacheRequest, Gauges, Policy, PolicyFactory, PolicySetup};
use crate::workload::{BlockId, HintQueue, Span, ThreadId};

const PARAMS: &[Param] = &[
    HORIZON,
    param("cluster", "on", "merge hinted blocks that are adjacent on disk into one I/O"),
    param(
        "posthint",
        "estimator",
        "where a block goes after its last hint: estimator, tail or head",
    ),
    param("ageing", "off", "halve the LRU estimators' counts after this many accesses"),
    param("segment", "auto", "buffers whose hits are counted together; auto is 800 KiB"),
];

pub const TIP2: Entry<PolicyFactory> = Entry {
    name: "tip2",
    summary: "Cost-benefit allocation, prefetching up to a fixed horizon",
    source: "Patterson et al. 1995, as in Tomkins, Patterson and Gibson 1997",
    params: &[PARAMS, MATCHING],
    build: PolicyFactory::Hinted(|params, setup, inbox| build(params, setup, inbox, None)),
};

pub const TIPTOE: Entry<PolicyFactory> = Entry {
    name: "tiptoe",
    summary: "Cost-benefit allocation that prefetches deeply on disks that cannot keep up",
    source: "Tomkins, Patterson and Gibson 1997",
    params: &[PARAMS, &[AUTO_BATCH], BATCHING, CONSTRAINTS, MATCHING],
    build: PolicyFactory::Hinted(|params, setup, inbox| {
        build(params, setup, inbox, Some(DiskBatches::new(params)?))
    }),
};

const DRIVER_OVER_DISK: f64 = 0.58 / 15.0;
const POSTHINT: usize = 0;
const LRU: usize = 1;

/// Where a block goes after its last hinted read.
#[derive(Clone, Copy)]
enum Posthint {
    Estimator,
    /// The end of the LRU queue that is evicted last.
    Tail,
    Head,
}

/// The estimators of hinted blocks. Times are in nanoseconds, and distances in accesses.
#[derive(Clone, Copy, Default)]
struct Estimators {
    horizon: u64,
    t_disk: f64,
    /// The disk's mean service time per block.
    t_block: f64,
    t_driver: f64,
}

impl Estimators {
    /// The benefit of prefetching a block that is `x` accesses away. `constraint` is the distance
    /// to its disk's constraint, if it has one.
    fn benefit(&self, x: u64, constraint: Option<u64>) -> f64 {
        let within_horizon = match x {
            0 => self.t_disk,
            x if x < self.horizon => self.t_disk / (x * (x + 1)) as f64,
            _ => 0.0,
        };
        // Equation 2.
        constraint
            .map_or(within_horizon, |n| within_horizon.max(self.t_block / n.max(x + 1) as f64))
    }

    /// The cost of ejecting the block that the `y`th access from now needs.
    fn cost(&self, y: u64, constrained: bool) -> f64 {
        let Self { horizon, t_disk, t_block, t_driver } = *self;
        let unconstrained = match y {
            ..=1 => t_driver + t_disk,
            y if y <= horizon => t_driver + t_disk / (y - 1) as f64,
            y => t_driver / (y - horizon) as f64,
        };
        // Equation 3.
        if constrained { unconstrained.max((t_driver + t_block) / y as f64) } else { unconstrained }
    }
}

/// The benefit of prefetching the block at `position` of a hint list.
#[derive(Clone, Copy)]
struct Bid {
    benefit: f64,
    list: usize,
    position: HintIndex,
}

struct Tip {
    hints: HintTracker,
    queues: [GhostQueue; 2],
    posthint: Posthint,
    model: Estimators,
    horizon: Horizon,
    clusters: bool,
    /// The number of unhinted requests so far, and of their blocks.
    unhinted_requests: f64,
    unhinted_blocks: f64,
    /// `None` for TIP2, which ignores the load on the disks.
    batches: Option<DiskBatches>,
    /// The number of accesses, aged like the queues' hit counts, which are divided by it.
    accesses: f64,
    ageing: Option<u64>,
    until_ageing: u64,
    /// The block whose buffer the current prefetch has won.
    outbid: Option<BlockId>,
}

fn build(
    params: &Params,
    setup: &PolicySetup,
    inbox: HintQueue,
    batches: Option<DiskBatches>,
) -> Result<Box<dyn Policy>> {
    let segment = blocks_of(params, "segment", 100, setup)? as usize;
    let ageing =
        params.unless("ageing", "off", |params, name| params.number(name, 1..=u64::MAX))?;
    let posthints =
        [("estimator", Posthint::Estimator), ("tail", Posthint::Tail), ("head", Posthint::Head)];
    Ok(Box::new(Tip {
        hints: HintTracker::new(params, setup, inbox, batches.is_some())?,
        queues: [(); 2].map(|()| GhostQueue::new(setup.capacity, segment)),
        posthint: params.choice("posthint", &posthints)?,
        model: Estimators::default(),
        horizon: Horizon::new(params, setup)?,
        clusters: params.switch("cluster")?,
        batches,
        unhinted_requests: 1.0,
        unhinted_blocks: 1.0,
        accesses: 1.0,
        ageing,
        until_ageing: ageing.unwrap_or(u64::MAX),
        outbid: None,
    }))
}

impl Tip {
    fn access(&mut self, block: BlockId, cache: &Cache) {
        let hinted = self.hints.access(block, cache);
        let miss_cost = (self.model.t_driver + self.model.t_disk) * self.unhinted_requests
            / self.unhinted_blocks;
        self.queues.iter_mut().for_each(|queue| queue.take(block, (!hinted).then_some(miss_cost)));

        self.accesses += 1.0;
        self.until_ageing -= 1;
        if self.until_ageing == 0 {
            self.accesses /= 2.0;
            self.until_ageing = self.ageing.unwrap_or(u64::MAX);
            self.queues.iter_mut().for_each(GhostQueue::age);
        }
        self.apply_changes();
    }

    fn apply_changes(&mut self) {
        for index in 0..self.hints.changes.len() {
            match self.hints.changes[index] {
                BlockChange::Settled(block) => self.enqueue_settled(block),
                BlockChange::Unhinted(block) => self.keep(block, POSTHINT, true),
                BlockChange::Hinted(block) => {
                    if self.queues[POSTHINT].holds(block) {
                        self.hints.set(block, BlockStatus::Idle);
                    }
                    let is_constrained =
                        self.hints.claims(block).any(|(list, at)| list.is_constrained_at(at));
                    let saved =
                        self.model.t_driver + if is_constrained { self.model.t_block } else { 0.0 };
                    self.queues[POSTHINT].take(block, Some(saved));
                }
            }
        }
        self.hints.changes.clear();
    }

    /// Hands a block that is no longer busy to the estimator that will value it.
    fn enqueue_settled(&mut self, block: BlockId) {
        match (self.hints.last_use(block), self.posthint) {
            (LastUse::Unhinted, _) => self.keep(block, LRU, false),
            _ if self.hints.is_hinted(block) => self.hints.set(block, BlockStatus::Idle),
            (LastUse::Never, _) => self.keep(block, POSTHINT, true),
            (_, Posthint::Estimator) => self.keep(block, POSTHINT, false),
            (_, Posthint::Tail) => self.keep(block, LRU, false),
            (_, Posthint::Head) => self.keep(block, LRU, true),
        }
    }

    fn keep(&mut self, block: BlockId, queue: usize, evict_first: bool) {
        self.hints.set(block, BlockStatus::Kept);
        if evict_first {
            self.queues[queue].push_oldest(block)
        } else {
            self.queues[queue].push(block)
        }
    }

    fn ejection_cost(&self, list: &HintList, position: HintIndex) -> f64 {
        let constrained = list.is_constrained_at(position);
        self.hints.rate(list) * self.model.cost(position - list.cursor + 1, constrained)
    }

    /// Returns the lowest ejection cost of any supplier, and the block to eject.
    fn cheapest(&mut self) -> Option<(f64, BlockId)> {
        loop {
            let offers = self.queues.iter().filter_map(|queue| {
                Some((queue.marginal_saving() / self.accesses, queue.oldest()?))
            });
            let mut lowest =
                offers.reduce(|lowest, offer| if offer.0 < lowest.0 { offer } else { lowest });
            for (_, list) in &self.hints.lists {
                if lowest.is_some_and(|(cost, _)| cost == 0.0) {
                    break;
                }
                for furthest in list.disks.iter().filter_map(|disk| disk.cached.last()) {
                    let block = list.at(furthest).block;
                    let claims = self.hints.claims(block);
                    let costs = claims.map(|(list, at)| self.ejection_cost(list, at));
                    let cost = costs.fold(0.0, f64::max);
                    lowest = lowest.filter(|lowest| lowest.0 <= cost).or(Some((cost, block)));
                }
            }

            let (_, block) = lowest?;
            if !(self.queues[LRU].holds(block) && self.hints.is_hinted(block)) {
                return lowest;
            }
            self.queues[LRU].release(block);
            self.hints.set(block, BlockStatus::Idle);
        }
    }

    /// Returns the highest bid of any hint list, or only of the list `only`.
    fn best_bid(&self, only: Option<usize>, cache: &Cache) -> Option<Bid> {
        let mut best: Option<Bid> = None;
        let bids = |(number, list): &(usize, &HintList)| {
            only.is_none_or(|only| only == *number) && list.is_trusted()
        };
        for (number, list) in self.hints.lists.iter().filter(bids) {
            for (disk, hints) in list.disks.iter().enumerate() {
                let Some(position) = hints.missing.first() else { continue };
                let near = position - list.cursor < self.model.horizon;
                if self.batches.as_ref().is_some_and(|batches| {
                    !batches.accepts(disk, list.at(position).block, near, cache)
                }) {
                    continue;
                }
                let constraint = hints.constraint.map(|at| at.saturating_sub(list.cursor));
                let benefit =
                    self.hints.rate(list) * self.model.benefit(position - list.cursor, constraint);
                if benefit > best.map_or(0.0, |best| best.benefit) {
                    best = Some(Bid { benefit, list: number, position });
                }
            }
        }
        best
    }

    /// Returns whether a buffer is free or can be had for less than `benefit`. In the latter case
    /// its block becomes the next victim.
    fn win_buffer(&mut self, benefit: f64, cache: &Cache) -> bool {
        if cache.free_buffers() > 0 {
            return true;
        }
        self.outbid = self.cheapest().filter(|(cost, _)| *cost < benefit).map(|(_, victim)| victim);
        self.outbid.is_some()
    }

    /// Prefetches for as long as the best bid wins a buffer.
    fn bid(&mut self, cache: &mut Cache) {
        let mut winner = None;
        loop {
            let bid =
                self.best_bid(winner, cache).filter(|bid| self.win_buffer(bid.benefit, cache));
            let Some(bid @ Bid { list, .. }) = bid else {
                if winner.take().is_none() {
                    return;
                }
                continue;
            };

            winner = (self.batches.is_some() && self.hints.lists.len() > 1).then_some(list);
            cache.prefetch_as(self.hints.lists[list].thread);
            let mut next = Some(bid);
            let mut run = 0;
            while let Some(bid) = next {
                match self.fetch(bid, cache) {
                    PrefetchResult::NoBuffer => return,
                    PrefetchResult::Started => run += 1,
                    _ => break,
                }
                next = self.neighbour(bid, cache).filter(|bid| {
                    run < cache.drives().max_read_blocks() && self.win_buffer(bid.benefit, cache)
                });
            }
        }
    }

    fn fetch(&mut self, Bid { list, position, .. }: Bid, cache: &mut Cache) -> PrefetchResult {
        let hint = self.hints.lists[list].at(position);
        let fetch = cache.prefetch(self, hint.block, false);
        self.outbid = None;
        match (fetch, &mut self.batches) {
            (PrefetchResult::Started, Some(batches)) => {
                batches.add(hint.disk as usize, hint.block, cache)
            }
            (PrefetchResult::Present, _) => self.hints.lists[list].set_missing(position, false),
            (PrefetchResult::BeyondEof, _) => self.hints.lists[list].defer(position),
            _ => {}
        }
        fetch
    }

    /// Returns the bid for the next missing block, if it can merge with the one just fetched.
    fn neighbour(&self, fetched: Bid, cache: &Cache) -> Option<Bid> {
        let list = Some(&self.hints.lists[fetched.list]).filter(|_| self.clusters)?;
        let before = list.at(fetched.position);
        let position = list.disks[before.disk as usize].missing.first()?;
        let hint = list.at(position);
        let benefit = match hint.entry == before.entry {
            true => fetched.benefit,
            false => {
                self.hints.rate(list) * self.model.t_driver / (position - list.cursor + 1) as f64
            }
        };
        let is_adjacent = cache.drives().are_contiguous(before.block, hint.block);
        is_adjacent.then_some(Bid { benefit, position, ..fetched })
    }
}

impl CacheAwareEvictor for Tip {
    fn admit(&mut self, block: BlockId, reason: FillReason, cache: &Cache) {
        if reason == FillReason::Demand {
            return self.access(block, cache);
        }
        self.hints.prefetched(block, cache);
        self.apply_changes();
    }

    fn hit(&mut self, block: BlockId, cache: &Cache) {
        self.access(block, cache);
    }

    /// A demand miss is already stalling, so it takes the cheapest buffer whatever the cost.
    fn victim(&mut self, cache: &Cache) -> Option<BlockId> {
        let cheapest = self.outbid.take().or_else(|| Some(self.cheapest()?.1));
        let block = cheapest.or_else(|| self.hints.take_in_use(cache.current_thread()))?;
        self.forget(block, cache);
        Some(block)
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.queues.iter_mut().for_each(|queue| queue.release(block));
        self.hints.set(block, BlockStatus::Absent);
    }

    fn read_completed(&mut self, blocks: Span, cache: &Cache) {
        blocks.blocks().for_each(|block| self.hints.settle(block, cache));
        self.apply_changes();
    }
}

impl Policy for Tip {
    fn start(&mut self, cache: &mut Cache) {
        let t_disk = cache.drives().typical_access().0.max(1) as f64;
        let t_driver = match cache.overheads().driver.0 {
            0 => t_disk * DRIVER_OVER_DISK,
            driver => driver as f64,
        };
        self.model =
            Estimators { horizon: self.horizon.on(cache), t_disk, t_block: t_disk, t_driver };
        self.batches.iter_mut().for_each(|batches| batches.set_horizon(self.model.horizon));
    }

    fn requested(&mut self, request: &CacheRequest, cache: &mut Cache) {
        self.hints.requested(request, cache);
        if self.hints.last_use(request.span.last()) != LastUse::Hinted {
            self.unhinted_requests += 1.0;
            self.unhinted_blocks += request.blocks() as f64;
        }
    }

    fn on_request_done(&mut self, thread: ThreadId, cache: &Cache) {
        self.hints.served(thread, cache);
        self.apply_changes();
    }

    fn prefetch_opportunity(&mut self, cache: &mut Cache) {
        self.hints.receive(cache);
        self.apply_changes();
        self.hints.find_constraints(cache);
        self.batches.iter_mut().for_each(|batches| batches.drop_completed(cache));
        self.model.t_block = cache.drives().mean_block_service_time().0.max(1) as f64;

        self.bid(cache);
        while self
            .batches
            .as_mut()
            .is_some_and(|batches| batches.submit(SubmitOrder::ByOffset, cache))
        {
            self.bid(cache);
        }
    }

    fn on_thread_exit(&mut self, thread: ThreadId, cache: &Cache) {
        self.hints.exited(thread, cache);
        self.apply_changes();
    }

    fn needs_clock(&self) -> bool {
        true
    }

    fn gauges(&self, gauges: &mut Gauges) {
        gauges.push(("lru_blocks", self.queues[LRU].len() as f64));
        gauges.push(("posthint_blocks", self.queues[POSTHINT].len() as f64));
        self.hints.gauges(gauges);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn estimators_give_the_papers_values() {
        let model =
            Estimators { horizon: 63, t_disk: 15_000.0, t_block: 15_000.0, t_driver: 580.0 };
        let benefits = [0, 1, 2, 62, 63].map(|x| model.benefit(x, None));
        assert_eq!(benefits, [15_000.0, 7_500.0, 2_500.0, 15_000.0 / 3906.0, 0.0]);
        assert_eq!(model.benefit(200, Some(500)), 30.0);
        let costs = [1, 2, 61, 64, 163].map(|y| model.cost(y, false));
        assert_eq!(costs, [15_580.0, 15_580.0, 830.0, 580.0, 5.8]);
        assert_eq!(model.cost(500, true), 31.16);
    }
}
