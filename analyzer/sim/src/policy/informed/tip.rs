//! TIP2 (Patterson et al. 1995) and TIPTOE (Tomkins, Patterson and Gibson 1997): every holder and
//! every consumer of buffers states its value in one currency, the change in service time for each
//! buffer and access, and a buffer changes hands when a benefit exceeds the least cost. TIPTOE
//! adds deep prefetching and dearer ejection for disks that cannot keep up.
//!
//! Departures from the print:
//! - TIP2's estimators are not in the 1997 paper, and are the project's own reading of the 1995 one.
//! - Where the simulation has no driver time, the estimators assume the papers' 580 us in 15 ms.
//! - Adjacent blocks are merged here, so every value is for one block. Equations 1 to 3 take the mean
//!   service for each block as `T_disk`, and a miss is shared among the blocks of its request.
//! - The rest of a hinted read goes with its first block. Later neighbours bid `T_driver / x`.
//! - The stream with the best bid goes on bidding while it can, so that its neighbouring blocks merge.
//!   Among idle disks the highest benefit goes first, where the paper takes the earliest hint.
//! - Constraints are found for each thread alone, and less often than `recompute` on very long lists.
//! - A new hint for a block in the posthint queue counts as a hit there. It saves `T_driver`, and
//!   for TIPTOE `T_disk` too if the disk is constrained.
//! - Within the horizon of a constrained disk, TIPTOE bids the greater of the two benefits.
//! - A block that is in the LRU queue and hinted goes only once both estimators have let it go.

use super::batches::{AS_DEEP_AS_HORIZON, BATCHING, Batches};
use super::positions::Position;
use super::queue::Queue;
use super::stream::Stream;
use super::streams::{CONSTRAINTS, Change, MATCHING, Standing, Streams, Use};
use super::units::{HORIZON, Horizon, blocks_of};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{
    Arrival, Cache, Fetch, Gauges, Hinted, Holder, Inspect, Order, Policy, Request,
};
use crate::policy::{Build, Setup};
use crate::workload::{BlockId, HintQueue, Span, ThreadId};

const PARAMS: &[Param] = &[
    HORIZON,
    param("cluster", "on", "fetch the hinted blocks that follow on the disk in the same operation"),
    param(
        "posthint",
        "estimator",
        "where a block goes after its last hint: estimator, tail or head",
    ),
    param("ageing", "off", "halve the LRU estimators' counts after this many accesses"),
    param("segment", "auto", "buffers whose hits are counted together; auto is 800 KiB"),
];

pub const TIP2: Entry<Build> = Entry {
    name: "tip2",
    summary: "Cost-benefit allocation, prefetching up to a fixed horizon",
    source: "Patterson et al. 1995, as in Tomkins, Patterson and Gibson 1997",
    params: &[PARAMS, MATCHING],
    build: Build::Hinted(|params, setup, inbox| build(params, setup, inbox, None)),
};

pub const TIPTOE: Entry<Build> = Entry {
    name: "tiptoe",
    summary: "Cost-benefit allocation that prefetches deeply on disks that cannot keep up",
    source: "Tomkins, Patterson and Gibson 1997",
    params: &[PARAMS, &[AS_DEEP_AS_HORIZON], BATCHING, CONSTRAINTS, MATCHING],
    build: Build::Hinted(|params, setup, inbox| {
        build(params, setup, inbox, Some(Batches::new(params)?))
    }),
};

const DRIVER_OVER_DISK: f64 = 0.58 / 15.0;
const POSTHINT: usize = 0;
const LRU: usize = 1;

#[derive(Clone, Copy)]
enum Posthint {
    Estimator,
    /// The end of the LRU queue that is evicted last.
    Tail,
    Head,
}

/// The estimators of hinted blocks. Times are in nanoseconds, and distances in accesses.
#[derive(Clone, Copy, Default)]
struct Model {
    horizon: u64,
    t_disk: f64,
    /// The part of a disk's time that one block takes.
    t_block: f64,
    t_driver: f64,
}

impl Model {
    /// Of fetching a block that `x` accesses precede. `constraint` is the distance to its disk's.
    #[inline]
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

    /// Of ejecting the block of the `y`th access from now.
    #[inline]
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

#[derive(Clone, Copy)]
struct Bid {
    benefit: f64,
    stream: usize,
    position: Position,
}

struct Tip {
    streams: Streams,
    queues: [Queue; 2],
    posthint: Posthint,
    model: Model,
    horizon: Horizon,
    clusters: bool,
    /// The unhinted requests so far, and their blocks.
    unhinted: (f64, f64),
    /// `None` for TIP2, which does not look at the disks.
    batches: Option<Batches>,
    /// What the queues' hits are a share of.
    accesses: f64,
    ageing: Option<u64>,
    until_ageing: u64,
    /// The victim that the current prefetch has outbid.
    outbid: Option<BlockId>,
}

fn build(
    params: &Params,
    setup: &Setup,
    inbox: HintQueue,
    batches: Option<Batches>,
) -> Result<Box<dyn Policy>> {
    let segment = blocks_of(params, "segment", 100, setup)? as usize;
    let ageing =
        params.unless("ageing", "off", |params, name| params.number(name, 1..=u64::MAX))?;
    let posthints =
        [("estimator", Posthint::Estimator), ("tail", Posthint::Tail), ("head", Posthint::Head)];
    Ok(Box::new(Tip {
        streams: Streams::new(params, setup, inbox, batches.is_some())?,
        queues: [(); 2].map(|()| Queue::new(setup.capacity, segment)),
        posthint: params.choice("posthint", &posthints)?,
        model: Model::default(),
        horizon: Horizon::new(params, setup)?,
        clusters: params.switch("cluster")?,
        batches,
        unhinted: (1.0, 1.0),
        accesses: 1.0,
        ageing,
        until_ageing: ageing.unwrap_or(u64::MAX),
        outbid: None,
    }))
}

impl Tip {
    #[inline]
    fn access(&mut self, block: BlockId, cache: &Cache) {
        let hinted = self.streams.access(block, cache);
        let a_miss = (self.model.t_driver + self.model.t_disk) * self.unhinted.0 / self.unhinted.1;
        self.queues.iter_mut().for_each(|queue| queue.take(block, (!hinted).then_some(a_miss)));
        (self.accesses, self.until_ageing) = (self.accesses + 1.0, self.until_ageing - 1);
        if self.until_ageing == 0 {
            (self.accesses, self.until_ageing) =
                (self.accesses / 2.0, self.ageing.unwrap_or(u64::MAX));
            self.queues.iter_mut().for_each(Queue::age);
        }
        self.follow_changes();
    }

    #[inline]
    fn follow_changes(&mut self) {
        for index in 0..self.streams.changes.len() {
            match self.streams.changes[index] {
                Change::Settled(block) => self.place(block),
                Change::Unhinted(block) => self.keep(block, POSTHINT, true),
                Change::Hinted(block) => {
                    if self.queues[POSTHINT].holds(block) {
                        self.streams.set(block, Standing::Idle);
                    }
                    let is_constrained =
                        self.streams.claims(block).any(|(stream, at)| stream.is_constrained_at(at));
                    let saved =
                        self.model.t_driver + if is_constrained { self.model.t_block } else { 0.0 };
                    self.queues[POSTHINT].take(block, Some(saved));
                }
            }
        }
        self.streams.changes.clear();
    }

    #[inline]
    fn place(&mut self, block: BlockId) {
        match (self.streams.last_use(block), self.posthint) {
            (Use::Unhinted, _) => self.keep(block, LRU, false),
            _ if self.streams.is_hinted(block) => self.streams.set(block, Standing::Idle),
            (Use::Never, _) => self.keep(block, POSTHINT, true),
            (_, Posthint::Estimator) => self.keep(block, POSTHINT, false),
            (_, Posthint::Tail) => self.keep(block, LRU, false),
            (_, Posthint::Head) => self.keep(block, LRU, true),
        }
    }

    #[inline]
    fn keep(&mut self, block: BlockId, queue: usize, goes_first: bool) {
        self.streams.set(block, Standing::Kept);
        if goes_first {
            self.queues[queue].push_oldest(block)
        } else {
            self.queues[queue].push(block)
        }
    }

    #[inline]
    fn ejection_cost(&self, stream: &Stream, position: Position) -> f64 {
        let constrained = stream.is_constrained_at(position);
        self.streams.rate(stream) * self.model.cost(position - stream.cursor + 1, constrained)
    }

    /// The least valuable buffer of any supplier.
    #[inline]
    fn cheapest(&mut self) -> Option<(f64, BlockId)> {
        loop {
            let offers = self.queues.iter().filter_map(|queue| {
                Some((queue.marginal_saving() / self.accesses, queue.oldest()?))
            });
            let mut least =
                offers.reduce(|least, offer| if offer.0 < least.0 { offer } else { least });
            for (_, stream) in &self.streams.all {
                if least.is_some_and(|(cost, _)| cost == 0.0) {
                    break;
                }
                for furthest in stream.disks.iter().filter_map(|disk| disk.cached.last()) {
                    let block = stream.at(furthest).block;
                    let costs = self
                        .streams
                        .claims(block)
                        .map(|(stream, at)| self.ejection_cost(stream, at));
                    let cost = costs.fold(0.0, f64::max);
                    least = least.filter(|least| least.0 <= cost).or(Some((cost, block)));
                }
            }
            let (_, block) = least?;
            if !(self.queues[LRU].holds(block) && self.streams.is_hinted(block)) {
                return least;
            }
            self.queues[LRU].release(block);
            self.streams.set(block, Standing::Idle);
        }
    }

    #[inline]
    fn best_bid(&self, only: Option<usize>, cache: &Cache) -> Option<Bid> {
        let mut best: Option<Bid> = None;
        let bids = |(number, stream): &(usize, &Stream)| {
            only.is_none_or(|only| only == *number) && stream.is_trusted()
        };
        for (number, stream) in self.streams.all.iter().filter(bids) {
            for (disk, hints) in stream.disks.iter().enumerate() {
                let Some(position) = hints.missing.first() else { continue };
                let near = position - stream.cursor < self.model.horizon;
                if self.batches.as_ref().is_some_and(|batches| {
                    !batches.accepts(disk, stream.at(position).block, near, cache)
                }) {
                    continue;
                }
                let constraint = hints.constraint.map(|at| at.saturating_sub(stream.cursor));
                let benefit = self.streams.rate(stream)
                    * self.model.benefit(position - stream.cursor, constraint);
                if benefit > best.map_or(0.0, |best| best.benefit) {
                    best = Some(Bid { benefit, stream: number, position });
                }
            }
        }
        best
    }

    /// Whether a buffer is free or costs less than `benefit`. In that case it is the next victim.
    fn win_buffer(&mut self, benefit: f64, cache: &Cache) -> bool {
        if cache.free() > 0 {
            return true;
        }
        self.outbid = self.cheapest().filter(|(cost, _)| *cost < benefit).map(|(_, victim)| victim);
        self.outbid.is_some()
    }

    fn bid(&mut self, cache: &mut Cache) {
        let mut winner = None;
        loop {
            let bid =
                self.best_bid(winner, cache).filter(|bid| self.win_buffer(bid.benefit, cache));
            let Some(bid @ Bid { stream, .. }) = bid else {
                if winner.take().is_none() {
                    return;
                }
                continue;
            };
            winner = (self.batches.is_some() && self.streams.all.len() > 1).then_some(stream);
            cache.act_for(self.streams.all[stream].thread);
            let (mut next, mut run) = (Some(bid), 0);
            while let Some(bid) = next {
                match self.fetch(bid, cache) {
                    Fetch::NoBuffer => return,
                    Fetch::Started => run += 1,
                    _ => break,
                }
                next = self.neighbour(bid, cache).filter(|bid| {
                    run < cache.disks().most_blocks() && self.win_buffer(bid.benefit, cache)
                });
            }
        }
    }

    fn fetch(&mut self, Bid { stream, position, .. }: Bid, cache: &mut Cache) -> Fetch {
        let hint = self.streams.all[stream].at(position);
        let fetch = cache.prefetch(self, hint.block, false);
        self.outbid = None;
        match (fetch, &mut self.batches) {
            (Fetch::Started, Some(batches)) => batches.add(hint.disk as usize, hint.block, cache),
            (Fetch::Present, _) => self.streams.all[stream].set_missing(position, false),
            (Fetch::PastTheEnd, _) => self.streams.all[stream].put_off(position),
            _ => {}
        }
        fetch
    }

    /// The bid of the next missing block, if it can join the operation of the one just fetched.
    fn neighbour(&self, fetched: Bid, cache: &Cache) -> Option<Bid> {
        let stream = Some(&self.streams.all[fetched.stream]).filter(|_| self.clusters)?;
        let before = stream.at(fetched.position);
        let position = stream.disks[before.disk as usize].missing.first()?;
        let hint = stream.at(position);
        let benefit = match hint.entry == before.entry {
            true => fetched.benefit,
            false => {
                self.streams.rate(stream) * self.model.t_driver
                    / (position - stream.cursor + 1) as f64
            }
        };
        cache.disks().adjoin(before.block, hint.block).then_some(Bid {
            benefit,
            position,
            ..fetched
        })
    }
}

impl Holder for Tip {
    fn admit(&mut self, block: BlockId, arrival: Arrival, cache: &Cache) {
        if arrival == Arrival::Demand {
            return self.access(block, cache);
        }
        self.streams.prefetched(block, cache);
        self.follow_changes();
    }

    fn hit(&mut self, block: BlockId, cache: &Cache) {
        self.access(block, cache);
    }

    /// A demand miss has already stalled, so it takes the cheapest buffer at any cost.
    fn victim(&mut self, cache: &Cache) -> Option<BlockId> {
        let cheapest = self.outbid.take().or_else(|| Some(self.cheapest()?.1));
        let block = cheapest.or_else(|| self.streams.take_in_use(cache.asker()))?;
        self.forget(block, cache);
        Some(block)
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.queues.iter_mut().for_each(|queue| queue.release(block));
        self.streams.set(block, Standing::Absent);
    }
}

impl Policy for Tip {
    fn start(&mut self, cache: &mut Cache) {
        let t_disk = cache.disks().typical_access().0.max(1) as f64;
        let t_driver = match cache.overheads().driver.0 {
            0 => t_disk * DRIVER_OVER_DISK,
            driver => driver as f64,
        };
        self.model = Model { horizon: self.horizon.on(cache), t_disk, t_block: t_disk, t_driver };
        self.batches.iter_mut().for_each(|batches| batches.limit.know_horizon(self.model.horizon));
    }

    fn requested(&mut self, request: &Request, cache: &mut Cache) {
        self.streams.requested(request, cache);
        if self.streams.last_use(request.span.last()) != Use::Hinted {
            self.unhinted = (self.unhinted.0 + 1.0, self.unhinted.1 + request.blocks() as f64);
        }
    }

    fn hinted(&mut self) -> Option<&mut dyn Hinted> {
        Some(self)
    }
}

impl Hinted for Tip {
    fn landed(&mut self, blocks: Span, cache: &Cache) {
        blocks.blocks().for_each(|block| self.streams.settle(block, cache));
        self.follow_changes();
    }

    fn served(&mut self, thread: ThreadId, cache: &Cache) {
        self.streams.served(thread, cache);
        self.follow_changes();
    }

    fn opportunity(&mut self, cache: &mut Cache) {
        self.streams.receive(cache);
        self.follow_changes();
        self.streams.find_constraints(cache);
        self.batches.iter_mut().for_each(|batches| batches.note_landed(cache));
        self.model.t_block = cache.disks().mean_block_service().0.max(1) as f64;
        self.bid(cache);
        while self.batches.as_mut().is_some_and(|batches| batches.submit(Order::ByPlace, cache)) {
            self.bid(cache);
        }
    }

    fn exited(&mut self, thread: ThreadId, cache: &Cache) {
        self.streams.exited(thread, cache);
        self.follow_changes();
    }
}

impl Inspect for Tip {
    fn needs_clock(&self) -> bool {
        true
    }

    fn gauges(&self, gauges: &mut Gauges) {
        let [posthint, lru] = [POSTHINT, LRU].map(|queue| self.queues[queue].len() as f64);
        gauges.extend([("lru_blocks", lru), ("posthint_blocks", posthint)]);
        self.streams.gauges(gauges);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn estimators_give_the_papers_values() {
        let model = Model { horizon: 63, t_disk: 15_000.0, t_block: 15_000.0, t_driver: 580.0 };
        let benefits = [0, 1, 2, 62, 63].map(|x| model.benefit(x, None));
        assert_eq!(benefits, [15_000.0, 7_500.0, 2_500.0, 15_000.0 / 3906.0, 0.0]);
        assert_eq!(model.benefit(200, Some(500)), 30.0);
        let costs = [1, 2, 61, 64, 163].map(|y| model.cost(y, false));
        assert_eq!(costs, [15_580.0, 15_580.0, 830.0, 580.0, 5.8]);
        assert_eq!(model.cost(500, true), 31.16);
    }
}
