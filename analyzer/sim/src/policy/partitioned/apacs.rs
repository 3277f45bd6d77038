//! APACS (Lewis et al. 2010): the cache is split into an LRU cache buffer and a prefetch buffer that
//! is filled from a probability graph. The buffer whose hit ratio is rising faster gets more memory,
//! and the minimum chance for a prefetch moves with the split. FPB is the same with a fixed split and
//! minimum chance, no pipelining and no time to live.
//!
//! Departures from the paper:
//! - Section IV-A says that the minimum chance rises as the prefetch buffer grows, which contradicts
//!   section III-C. This follows III-C.
//! - The time-to-live formula adds a time to a count. It is read as
//!   `T_stall + horizon x (T_cpu + T_hit + T_driver)`, with `T_stall` at least 0.
//! - The cache buffer's hit ratio is over all references, and the prefetch buffer's is over those
//!   that missed the cache buffer. A prefetched file moves to the cache buffer when it is accessed.
//! - The horizon is at most `edges`, because a pipeline is made of one node's edges.
//! - The reset in Table II shrinks the prefetch buffer to zero when its hit ratio is 0, and it could
//!   never grow again. Here it keeps room for one pipeline, up to its initial size.
//! - Either buffer may use space that the other has not filled.
//! - The paper gives no step sizes, interval, initial chance or recurrence threshold.

use super::pipeline;
use crate::base::Result;
use crate::base::quantity::ratio;
use crate::base::spec::{Entry, Param, Params, param};
use crate::cache::{Cache, CacheAwareEvictor, FillReason};
use crate::policy::prefetch::graph::{self, GraphNode, ProbabilityGraph};
use crate::policy::structures::BlockQueues;
use crate::policy::{
    CacheRequest, CacheView, Gauges, Policy, PolicyFactory, PolicySetup, Proposal, prefetch_all,
};
use crate::workload::BlockId;
use forecache_formats::{Bytes, Nanos};

const BUFFER: Param = param("buffer", "10%", "the prefetch buffer's initial share of the cache");

pub const APACS: Entry<PolicyFactory> = Entry {
    name: "apacs",
    summary: "Pipelined prefetching from a probability graph into a buffer of adaptive size",
    source: "Lewis et al. 2010",
    params: &[
        graph::PARAMS,
        &[
            BUFFER,
            param("interval", "32", "file accesses between adjustments"),
            param("buffer-step", "1%", "how far one adjustment moves the partition"),
            param("chance-step", "1%", "how far one adjustment moves the minimum chance"),
            param("pipeline", "on", "prefetch the whole of a recurring sequence"),
            param("recurrence", "1", "the edge strength above which a sequence is recurring"),
            param("ttl", "on", "evict prefetched blocks whose time to live has expired"),
        ],
    ],
    build: PolicyFactory::Whole(|params, setup| {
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

pub const FPB: Entry<PolicyFactory> = Entry {
    name: "fpb",
    summary: "Prefetching from a probability graph into a buffer of fixed size",
    source: "Reungsang et al. 2001, as in Lewis et al. 2010",
    params: &[graph::PARAMS, &[BUFFER]],
    build: PolicyFactory::Whole(|params, setup| build(params, setup, None)),
};

/// The paper's names for the cache buffer and the prefetch buffer.
const C_BUFF: usize = 0;
const P_BUFF: usize = 1;
/// The weight of the newest value in a moving average.
const SMOOTHING: f64 = 0.125;
/// The minimum share of each buffer. An empty buffer's hit ratio could never rise again.
const MIN_SHARE: f64 = 0.01;

/// The settings of the mechanisms that APACS has and FPB does not.
#[derive(Clone, Copy)]
struct Adaptation {
    interval: u64,
    buffer_step: f64,
    chance_step: f64,
    /// The recurrence threshold, or `None` if pipelining is off.
    recurrence: Option<u32>,
    expires: bool,
}

#[derive(Clone, Copy, Default)]
struct BufferHits {
    references: u64,
    hits: [u64; 2],
}

impl BufferHits {
    fn ratios(&self) -> [Option<f64>; 2] {
        let [cached, prefetched] = self.hits;
        [ratio(cached, self.references), ratio(prefetched, self.references - cached)]
    }

    fn add(&mut self, hit_in: Option<usize>) {
        self.references += 1;
        hit_in.into_iter().for_each(|buffer| self.hits[buffer] += 1);
    }
}

#[derive(Default)]
struct Apacs {
    graph: ProbabilityGraph,
    /// The two buffers, with the expiry time of each prefetched block.
    buffers: BlockQueues<2, Nanos>,
    p_buff_size: f64,
    initial_p_buff_size: f64,
    adaptation: Option<Adaptation>,
    /// Whether the block about to be admitted is a prefetch.
    admits_prefetch: bool,
    /// CPU time since the last file access.
    cpu_time: Nanos,
    /// Moving averages of `T_cpu + T_hit + T_driver`, of the files in an association window, and of
    /// the blocks in a file.
    period: Option<f64>,
    window_files: f64,
    file_blocks: f64,
    horizon: usize,
    time_to_live: Nanos,
    accesses: u64,
    pipelines: u64,
    whole_run: BufferHits,
    this_interval: BufferHits,
    last_ratios: [f64; 2],
    wanted: Vec<Proposal>,
}

fn build(
    params: &Params,
    setup: &PolicySetup,
    adaptation: Option<Adaptation>,
) -> Result<Box<dyn Policy>> {
    let p_buff_size = setup.share(params.share("buffer")?) as f64;
    Ok(Box::new(Apacs {
        graph: ProbabilityGraph::new(params, setup)?,
        p_buff_size,
        initial_p_buff_size: p_buff_size,
        adaptation,
        file_blocks: 1.0,
        horizon: 1,
        ..Apacs::default()
    }))
}

impl Apacs {
    fn count_reference(&mut self, hit_in: Option<usize>) {
        self.whole_run.add(hit_in);
        self.this_interval.add(hit_in);
    }

    fn update_horizon(&mut self, node: GraphNode, cache: &Cache) {
        let average = |mean: f64, value: f64| mean + SMOOTHING * (value - mean);
        let cpu_time = (std::mem::take(&mut self.cpu_time) + cache.overheads().driver).0 as f64;
        let period = *self.period.insert(average(self.period.unwrap_or(cpu_time), cpu_time));
        self.window_files = average(self.window_files, self.graph.edges(node).len() as f64);
        self.file_blocks =
            average(self.file_blocks, self.graph.contents(node, cache).blocks as f64);

        let t_disk = cache.drives().mean_service_time().0 as f64;
        let horizon = (t_disk / period.max(1.0)).ceil().clamp(1.0, self.graph.max_edges() as f64);
        // A prefetch is issued at least one access ahead, which hides one period of the disk's
        // time.
        let stall = (t_disk - period).max(0.0);
        self.horizon = horizon as usize;
        self.time_to_live = Nanos((stall + horizon * period) as u64);
    }

    /// Moves the partition as in Table II, and the minimum chance as in section III-C.
    fn repartition(&mut self, adaptation: Adaptation, capacity: f64) {
        let ratios = std::mem::take(&mut self.this_interval).ratios();
        let ratios =
            [C_BUFF, P_BUFF].map(|buffer| ratios[buffer].unwrap_or(self.last_ratios[buffer]));
        let delta = ratios[C_BUFF] - self.last_ratios[C_BUFF];
        let theta = ratios[P_BUFF] - self.last_ratios[P_BUFF];
        self.last_ratios = ratios;
        if delta == 0.0 && theta == 0.0 {
            self.p_buff_size =
                self.horizon as f64 * self.window_files * ratios[P_BUFF] * self.file_blocks;
        } else if delta != theta {
            let towards_prefetching = (theta - delta).signum();
            self.p_buff_size += towards_prefetching * adaptation.buffer_step;
            self.graph.minimum_chance -= towards_prefetching * adaptation.chance_step;
        }
        let pipeline = (self.horizon as f64 * self.file_blocks).min(self.initial_p_buff_size);
        let size = self.p_buff_size.max(pipeline);
        self.p_buff_size = size.clamp(capacity * MIN_SHARE, capacity * (1.0 - MIN_SHARE));
        self.graph.minimum_chance = self.graph.minimum_chance.clamp(0.0, 1.0);
    }

    /// Evicts expired prefetches, but keeps enough blocks for one pipeline.
    fn expire(&mut self, cache: &mut Cache) {
        while self.buffers.len(P_BUFF) as f64 > self.horizon as f64 * self.file_blocks
            && let Some(oldest) = self.buffers.oldest(P_BUFF)
            && self.buffers[oldest] < cache.now()
            && cache.release(self, oldest)
        {}
    }

    fn expiry(&self, cache: &Cache) -> Nanos {
        cache.now() + cache.drives().mean_service_time() + self.time_to_live
    }

    /// Moves a file that is being read to the cache buffer, so that prefetching its successors does
    /// not evict the rest of it.
    fn promote(&mut self, node: GraphNode, cache: &Cache) {
        let Proposal { first, blocks, .. } = self.graph.contents(node, cache);
        for block in (0..blocks).filter_map(|index| cache.cached(first.plus(index))) {
            if self.buffers.list_of(block) == Some(P_BUFF) {
                self.buffers.push(C_BUFF, block);
            }
        }
    }

    fn prefetch(&mut self, node: GraphNode, cache: &mut Cache) {
        let recurrence = self.adaptation.and_then(|adaptation| adaptation.recurrence);
        let pipeline =
            recurrence.and_then(|least| pipeline::find(&self.graph, node, self.horizon, least));
        self.pipelines += u64::from(pipeline.is_some());
        let pipelined = pipeline.unwrap_or_default().iter().map(|edge| edge.to);
        let nodes = pipelined.chain(self.graph.likely(node));
        let expires = self.expiry(cache);
        // Prefetching more than the buffer holds would only evict the first of those blocks.
        let mut wanted = std::mem::take(&mut self.wanted);
        let mut room = self.p_buff_size as u64;
        for Proposal { first, blocks, .. } in nodes.map(|node| self.graph.contents(node, cache)) {
            if wanted.iter().any(|earlier| earlier.first == first) {
                continue;
            }
            let mut taken = 0;
            let mut absent = false;
            while taken < blocks && room > 0 {
                let cached = cache.cached(first.plus(taken));
                let buffer = cached.and_then(|block| self.buffers.list_of(block));
                if let Some(block) = cached.filter(|_| buffer == Some(P_BUFF)) {
                    self.buffers.push(P_BUFF, block);
                    self.buffers[block] = expires;
                }
                taken += 1;
                room -= u64::from(buffer != Some(C_BUFF));
                absent |= buffer.is_none();
            }
            wanted.push(Proposal::new(first, if absent { taken } else { 0 }));
        }
        prefetch_all(self, &wanted, cache);
        wanted.clear();
        self.wanted = wanted;
    }
}

impl CacheAwareEvictor for Apacs {
    fn before_admit(&mut self, _: BlockId, reason: FillReason) {
        self.admits_prefetch = reason == FillReason::Prefetch;
    }

    fn admit(&mut self, block: BlockId, reason: FillReason, cache: &Cache) {
        if reason == FillReason::Prefetch {
            self.buffers.push(P_BUFF, block);
            self.buffers[block] = self.expiry(cache);
        } else {
            self.buffers.push(C_BUFF, block);
            self.count_reference(None);
        }
    }

    fn hit(&mut self, block: BlockId, _: &Cache) {
        self.count_reference(Some(C_BUFF));
        self.buffers.push(C_BUFF, block);
    }

    fn first_use(&mut self, block: BlockId, _: &Cache) {
        self.count_reference(Some(P_BUFF));
        self.buffers.push(C_BUFF, block);
    }

    fn victim(&mut self, _: &Cache) -> Option<BlockId> {
        let prefetched = self.buffers.len(P_BUFF) + usize::from(self.admits_prefetch);
        let order =
            if prefetched as f64 > self.p_buff_size { [P_BUFF, C_BUFF] } else { [C_BUFF, P_BUFF] };
        order.into_iter().find_map(|buffer| self.buffers.pop_oldest(buffer))
    }

    fn forget(&mut self, block: BlockId, _: &Cache) {
        self.buffers.remove(block);
    }
}

impl Policy for Apacs {
    fn requested(&mut self, request: &CacheRequest, cache: &mut Cache) {
        self.cpu_time += request.think + cache.overheads().hit * request.blocks();
        let Some(node) = self.graph.observe(request, &mut CacheView::new(cache)) else { return };
        self.accesses += 1;
        if let Some(adaptation) = self.adaptation {
            self.update_horizon(node, cache);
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

    fn needs_clock(&self) -> bool {
        true
    }

    fn metadata_bytes(&self) -> Bytes {
        self.graph.bytes()
    }

    fn reset_stats(&mut self) {
        self.whole_run = BufferHits::default();
        self.pipelines = 0;
    }

    fn gauges(&self, gauges: &mut Gauges) {
        let names = ["cache_buffer_hit_ratio", "prefetch_buffer_hit_ratio"];
        let ratios = names.into_iter().zip(self.whole_run.ratios());
        gauges.extend(ratios.filter_map(|(name, ratio)| Some((name, ratio?))));
        gauges.push(("prefetch_buffer_blocks", self.p_buff_size));
        gauges.push(("minimum_chance", self.graph.minimum_chance));
        if self.adaptation.is_some() {
            gauges.extend([("horizon", self.horizon as f64), ("pipelines", self.pipelines as f64)]);
        }
    }
}
