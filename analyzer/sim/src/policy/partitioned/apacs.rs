//! APACS (Lewis et al. 2010): the probability graph feeds a prefetch buffer beside an LRU cache
//! buffer. Whichever's hit ratio is rising faster gets more of the memory, and the minimum chance
//! moves with it. FPB is the same with a fixed buffer and chance, no pipeline and no time to live.
//!
//! Departures from the print:
//! - Section IV-A has the minimum chance rise as the prefetch buffer grows. III-C is followed.
//! - The time-to-live formula adds a time to a count. It is taken as
//!   `T_stall + horizon x (T_cpu + T_hit + T_driver)`, with the stall no less than 0.
//! - The cache buffer's hit ratio is over all references, and the prefetch buffer's over those
//!   that the cache buffer missed. A prefetched file moves to the cache buffer when it is accessed.
//! - The horizon is no longer than a node has `edges`, which is all that a pipeline can hold.
//! - Table II's reset gives a prefetch buffer of nothing while its hit ratio is 0, which it then
//!   could never leave. It keeps room for one pipeline, up to the size that it started with.
//! - Either buffer may use room that the other has not filled.
//! - The steps, the interval, the first chance and the recurrence threshold are not given.

use super::pipeline;
use crate::base::Result;
use crate::base::quantity::ratio;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{Arrival, Cache, Gauges, Holder, Inspect, Policy, Proposal, Request, fetch};
use crate::policy::prefetch::graph::{self, Graph, Node};
use crate::policy::structures::BlockQueues;
use crate::policy::{Build, Setup};
use crate::workload::BlockId;
use forecache_formats::{Bytes, Nanos};

const BUFFER: Param =
    param("buffer", "10%", "the prefetch buffer's share of the cache at the start");

pub const APACS: Entry<Build> = Entry {
    name: "apacs",
    summary: "Pipelined prefetching from a probability graph into a buffer of adaptive size",
    source: "Lewis et al. 2010",
    params: &[
        graph::PARAMS,
        &[
            BUFFER,
            param("interval", "32", "file accesses between adjustments"),
            param("buffer-step", "1%", "how far one adjustment moves the partition"),
            param("chance-step", "1%", "how far it moves the minimum chance"),
            param("pipeline", "on", "prefetch recurring sequences whole"),
            param("recurrence", "1", "the strength above which a sequence recurs"),
            param("ttl", "on", "eject prefetches whose time to live has passed"),
        ],
    ],
    build: Build::Whole(|params, setup| {
        let adaptation = Adaptation {
            interval: params.number("interval", 1..=u64::MAX)?,
            buffer_step: params.share("buffer-step")? * setup.capacity as f64,
            chance_step: params.share("chance-step")?,
            recurrence: params
                .switch("pipeline")?
                .then_some(params.number("recurrence", 0..=u32::MAX)?),
            expires: params.switch("ttl")?,
        };
        build(params, setup, Some(adaptation))
    }),
};

pub const FPB: Entry<Build> = Entry {
    name: "fpb",
    summary: "Prefetching from a probability graph into a buffer of fixed size",
    source: "Reungsang et al. 2001, as in Lewis et al. 2010",
    params: &[graph::PARAMS, &[BUFFER]],
    build: Build::Whole(|params, setup| build(params, setup, None)),
};

const C_BUFF: usize = 0;
const P_BUFF: usize = 1;
/// The weight of the newest value in a moving average.
const NEWEST: f64 = 0.125;
/// Neither buffer vanishes, or its hit ratio could never rise again.
const LEAST_SHARE: f64 = 0.01;

#[derive(Clone, Copy)]
struct Adaptation {
    interval: u64,
    buffer_step: f64,
    chance_step: f64,
    /// `None` for no pipeline.
    recurrence: Option<u32>,
    expires: bool,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    references: u64,
    hits: [u64; 2],
}

impl Tally {
    fn ratios(&self) -> [Option<f64>; 2] {
        let [cached, prefetched] = self.hits;
        [ratio(cached, self.references), ratio(prefetched, self.references - cached)]
    }

    fn add(&mut self, hit_in: Option<usize>) {
        self.references += 1;
        hit_in.into_iter().for_each(|buffer| self.hits[buffer] += 1);
    }
}

struct Apacs {
    graph: Graph,
    /// With each prefetched block, when it expires.
    buffers: BlockQueues<2, Nanos>,
    p_buff_size: f64,
    first_p_buff_size: f64,
    minimum_chance: f64,
    adaptation: Option<Adaptation>,
    arrival: Arrival,
    /// Processor time since the last file access.
    work: Nanos,
    /// Moving averages: `T_cpu + T_hit + T_driver`, a window's files, and a file's blocks.
    period: Option<f64>,
    window_files: f64,
    file_blocks: f64,
    horizon: usize,
    time_to_live: Nanos,
    accesses: u64,
    pipelines: u64,
    whole_run: Tally,
    this_interval: Tally,
    last_ratios: [f64; 2],
    wanted: Vec<Proposal>,
}

fn build(
    params: &Params,
    setup: &Setup,
    adaptation: Option<Adaptation>,
) -> Result<Box<dyn Policy>> {
    let p_buff_size = setup.share(params.share("buffer")?) as f64;
    let graph = Graph::new(params, setup)?;
    Ok(Box::new(Apacs {
        minimum_chance: graph.first_chance(),
        graph,
        buffers: BlockQueues::default(),
        p_buff_size,
        first_p_buff_size: p_buff_size,
        adaptation,
        arrival: Arrival::Demand,
        work: Nanos::ZERO,
        period: None,
        window_files: 0.0,
        file_blocks: 1.0,
        horizon: 1,
        time_to_live: Nanos::ZERO,
        accesses: 0,
        pipelines: 0,
        whole_run: Tally::default(),
        this_interval: Tally::default(),
        last_ratios: [0.0; 2],
        wanted: Vec::new(),
    }))
}

impl Apacs {
    fn tally(&mut self, hit_in: Option<usize>) {
        self.whole_run.add(hit_in);
        self.this_interval.add(hit_in);
    }

    fn move_horizon(&mut self, node: Node, cache: &Cache) {
        let average = |mean: f64, value: f64| mean + NEWEST * (value - mean);
        let work = (std::mem::take(&mut self.work) + cache.overheads().driver).0 as f64;
        let period = *self.period.insert(average(self.period.unwrap_or(work), work));
        self.window_files = average(self.window_files, self.graph.edges(node).len() as f64);
        self.file_blocks =
            average(self.file_blocks, self.graph.contents(node, cache).blocks as f64);

        let t_disk = cache.disks().mean_service().0 as f64;
        let horizon = (t_disk / period.max(1.0)).ceil().clamp(1.0, self.graph.most_edges() as f64);
        // A prefetch is at least one access early.
        let stall = (t_disk - period).max(0.0);
        (self.horizon, self.time_to_live) =
            (horizon as usize, Nanos((stall + horizon * period) as u64));
    }

    /// Table II, and the minimum chance of section III-C.
    fn repartition(&mut self, adaptation: Adaptation, capacity: f64) {
        let ratios = std::mem::take(&mut self.this_interval).ratios();
        let ratios =
            [C_BUFF, P_BUFF].map(|buffer| ratios[buffer].unwrap_or(self.last_ratios[buffer]));
        let [delta, theta] =
            [C_BUFF, P_BUFF].map(|buffer| ratios[buffer] - self.last_ratios[buffer]);
        self.last_ratios = ratios;
        if delta == 0.0 && theta == 0.0 {
            self.p_buff_size =
                self.horizon as f64 * self.window_files * ratios[P_BUFF] * self.file_blocks;
        } else if delta != theta {
            let towards_prefetching = (theta - delta).signum();
            self.p_buff_size += towards_prefetching * adaptation.buffer_step;
            self.minimum_chance -= towards_prefetching * adaptation.chance_step;
        }
        let pipeline = (self.horizon as f64 * self.file_blocks).min(self.first_p_buff_size);
        self.p_buff_size = self
            .p_buff_size
            .max(pipeline)
            .clamp(capacity * LEAST_SHARE, capacity * (1.0 - LEAST_SHARE));
        self.minimum_chance = self.minimum_chance.clamp(0.0, 1.0);
    }

    /// Only what exceeds the needs of one pipeline may be ejected.
    fn expire(&mut self, cache: &mut Cache) {
        while self.buffers.len(P_BUFF) as f64 > self.horizon as f64 * self.file_blocks
            && let Some(oldest) = self.buffers.oldest(P_BUFF)
            && self.buffers[oldest] < cache.now()
            && cache.release(self, oldest)
        {}
    }

    fn expiry(&self, cache: &Cache) -> Nanos {
        cache.now() + cache.disks().mean_service() + self.time_to_live
    }

    /// The rest of a file that is being read must not make room for its successors.
    fn promote(&mut self, node: Node, cache: &Cache) {
        let Proposal { first, blocks, .. } = self.graph.contents(node, cache);
        for block in (0..blocks).filter_map(|index| cache.cached(first.plus(index))) {
            if self.buffers.list_of(block) == Some(P_BUFF) {
                self.buffers.push(C_BUFF, block);
            }
        }
    }

    fn prefetch(&mut self, node: Node, cache: &mut Cache) {
        let recurrence = self.adaptation.and_then(|adaptation| adaptation.recurrence);
        let pipeline =
            recurrence.and_then(|least| pipeline::find(&self.graph, node, self.horizon, least));
        self.pipelines += u64::from(pipeline.is_some());
        let pipelined = pipeline.unwrap_or_default().iter().map(|edge| edge.to);
        let nodes = pipelined.chain(self.graph.likely(node, self.minimum_chance));
        let expires = self.expiry(cache);
        // More than the buffer holds would only evict the first of it.
        let (mut wanted, mut room) = (std::mem::take(&mut self.wanted), self.p_buff_size as u64);
        for Proposal { first, blocks, .. } in nodes.map(|node| self.graph.contents(node, cache)) {
            if wanted.iter().any(|earlier| earlier.first == first) {
                continue;
            }
            let (mut taken, mut absent) = (0, false);
            while taken < blocks && room > 0 {
                let cached = cache.cached(first.plus(taken));
                let buffer = cached.and_then(|block| self.buffers.list_of(block));
                if let (Some(block), Some(P_BUFF)) = (cached, buffer) {
                    self.buffers.push(P_BUFF, block);
                    self.buffers[block] = expires;
                }
                (taken, room, absent) = (
                    taken + 1,
                    room - u64::from(buffer != Some(C_BUFF)),
                    absent || buffer.is_none(),
                );
            }
            wanted.push(Proposal::new(first, if absent { taken } else { 0 }));
        }
        fetch(self, &wanted, cache);
        wanted.clear();
        self.wanted = wanted;
    }
}

impl Holder for Apacs {
    fn expect(&mut self, _: BlockId, arrival: Arrival) {
        self.arrival = arrival;
    }

    fn admit(&mut self, block: BlockId, arrival: Arrival, cache: &Cache) {
        if arrival == Arrival::Prefetch {
            self.buffers.push(P_BUFF, block);
            self.buffers[block] = self.expiry(cache);
        } else {
            self.buffers.push(C_BUFF, block);
            self.tally(None);
        }
    }

    fn hit(&mut self, block: BlockId, _: &Cache) {
        self.tally(Some(C_BUFF));
        self.buffers.push(C_BUFF, block);
    }

    fn first_use(&mut self, block: BlockId, _: &Cache) {
        self.tally(Some(P_BUFF));
        self.buffers.push(C_BUFF, block);
    }

    fn victim(&mut self, _: &Cache) -> Option<BlockId> {
        let prefetched = self.buffers.len(P_BUFF) + usize::from(self.arrival == Arrival::Prefetch);
        let order =
            if prefetched as f64 > self.p_buff_size { [P_BUFF, C_BUFF] } else { [C_BUFF, P_BUFF] };
        order.into_iter().find_map(|buffer| self.buffers.pop_oldest(buffer))
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.buffers.remove(block);
    }
}

impl Policy for Apacs {
    fn requested(&mut self, request: &Request, cache: &mut Cache) {
        self.work += request.think + cache.overheads().hit * request.blocks();
        let Some(node) = self.graph.observe(request, &mut cache.lookup()) else { return };
        self.accesses += 1;
        if let Some(adaptation) = self.adaptation {
            self.move_horizon(node, cache);
            if self.accesses.is_multiple_of(adaptation.interval) {
                self.repartition(adaptation, cache.capacity() as f64);
            }
        }
        self.promote(node, cache);
        self.prefetch(node, cache);
        if self.adaptation.is_some_and(|adaptation| adaptation.expires) {
            self.expire(cache);
        }
    }
}

impl Inspect for Apacs {
    fn needs_clock(&self) -> bool {
        true
    }

    fn metadata(&self) -> Bytes {
        self.graph.bytes()
    }

    fn warmed_up(&mut self) {
        (self.whole_run, self.pipelines) = (Tally::default(), 0);
    }

    fn gauges(&self, gauges: &mut Gauges) {
        let names = ["cache_buffer_hit_ratio", "prefetch_buffer_hit_ratio"];
        gauges.extend(
            names
                .into_iter()
                .zip(self.whole_run.ratios())
                .filter_map(|(name, ratio)| Some((name, ratio?))),
        );
        gauges.extend([
            ("prefetch_buffer_blocks", self.p_buff_size),
            ("minimum_chance", self.minimum_chance),
        ]);
        if self.adaptation.is_some() {
            gauges.extend([("horizon", self.horizon as f64), ("pipelines", self.pipelines as f64)]);
        }
    }
}
