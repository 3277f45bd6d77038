//! Simple patterns of block requests to a single volume.

use super::synthetic_trace::{GeneratorFn, SyntheticTrace};
use anyhow::Result;
use forecache_formats::{Bytes, DeviceId, Nanos};
use forecache_sim::unstable::{Entry, Param, Params, param};
use rand::Rng;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, Exp1, Zipf};

const COMMON: &[Param] = &[
    param("requests", "100000", "the number of requests"),
    param("size", "4KiB", "the size of each request, which is one block"),
    param("gap", "20ms", "the mean time between requests"),
    param("arrivals", "even", "how requests are spaced in time: even or poisson"),
    param("writes", "0%", "the share of requests that are writes"),
];

/// The settings that all the patterns share. A pattern only chooses the block of each request.
struct RequestStream {
    count: u64,
    size: Bytes,
    mean_gap: Nanos,
    has_poisson_arrivals: bool,
    write_share: f64,
    volume: DeviceId,
}

impl RequestStream {
    /// `volume_blocks` computes the volume's size from the number of requests.
    fn new(
        params: &Params,
        trace: &mut SyntheticTrace,
        volume_blocks: impl FnOnce(u64) -> u64,
    ) -> Result<Self> {
        let count = params.number("requests", 1..=1 << 40)?;
        let size = params.bytes("size")?.min(Bytes(1 << 30));
        Ok(Self {
            count,
            size,
            mean_gap: params.duration("gap")?,
            has_poisson_arrivals: params
                .choice("arrivals", &[("even", false), ("poisson", true)])?,
            write_share: params.share("writes")?,
            volume: trace.add_volume("0", size * volume_blocks(count)),
        })
    }

    /// `choose_block` is called with the number of each request, from 0.
    fn emit(
        self,
        trace: &mut SyntheticTrace,
        mut choose_block: impl FnMut(u64, &mut SyntheticTrace) -> u64,
    ) -> Result<()> {
        for number in 0..self.count {
            let block = choose_block(number, trace);
            let is_write = self.write_share > 0.0 && trace.rng.random_bool(self.write_share);
            trace.request(is_write, self.volume, self.size * block, self.size)?;

            let gap_factor: f64 =
                if self.has_poisson_arrivals { Exp1.sample(&mut trace.rng) } else { 1.0 };
            trace.now += Nanos((self.mean_gap.0 as f64 * gap_factor) as u64);
        }
        Ok(())
    }
}

pub const SEQUENTIAL: Entry<GeneratorFn> = Entry {
    name: "sequential",
    summary: "Interleaved sequential streams, each in its own region of the volume",
    source: "",
    params: &[&[param("streams", "1", "the number of streams")], COMMON],
    build: |params, trace| {
        let streams = params.number("streams", 1..=1 << 20)?;
        let requests = RequestStream::new(params, trace, |count| count.next_multiple_of(streams))?;
        let region_blocks = requests.count.div_ceil(streams);
        requests.emit(trace, |number, _| number % streams * region_blocks + number / streams)
    },
};

pub const LOOP: Entry<GeneratorFn> = Entry {
    name: "loop",
    summary: "A repeated scan of the same blocks in the same order",
    source: "",
    params: &[&[param("blocks", "1000", "the number of blocks in the loop")], COMMON],
    build: |params, trace| {
        let blocks = params.number("blocks", 1..=1 << 36)?;
        RequestStream::new(params, trace, |_| blocks)?.emit(trace, |number, _| number % blocks)
    },
};

pub const ZIPF: Entry<GeneratorFn> = Entry {
    name: "zipf",
    summary: "Independent random requests, with Zipf-distributed block popularity and no spatial locality",
    source: "",
    params: &[
        &[
            param("blocks", "10000", "the size of the volume in blocks"),
            param("alpha", "1", "the skew; 0 is uniform"),
        ],
        COMMON,
    ],
    build: |params, trace| {
        let blocks: u32 = params.number("blocks", 1..=1 << 28)?;
        let ranks = Zipf::new(f64::from(blocks), params.number("alpha", 0.0..=10.0)?)?;
        let requests = RequestStream::new(params, trace, |_| blocks.into())?;
        let mut block_of_rank: Vec<u32> = (0..blocks).collect();
        block_of_rank.shuffle(&mut trace.rng);
        requests
            .emit(trace, |_, trace| block_of_rank[ranks.sample(&mut trace.rng) as usize - 1].into())
    },
};

pub const CHAINS: Entry<GeneratorFn> = Entry {
    name: "chains",
    summary: "Interleaved processes that follow recurring sequences (chains) of scattered blocks",
    source: "Modelled on the systems traced by Grimsrud, Archibald and Nelson 1993",
    params: &[
        &[
            param("chains", "240", "the number of chains, whose popularity is Zipf-distributed"),
            param("length", "32", "the number of blocks in each chain"),
            param("blocks", "76800", "the size of the volume in blocks"),
            param("adjacent", "20%", "the share of a chain's steps that go to the adjacent block"),
            param("processes", "3", "the number of concurrent processes"),
            param(
                "switch",
                "20%",
                "the probability of switching to a random process before a request",
            ),
            param("noise", "5%", "the share of requests that go to a random block"),
            param("gap", "58ms", COMMON[2].help),
            param("arrivals", "poisson", COMMON[3].help),
        ],
        COMMON,
    ],
    build: chains,
};

fn chains(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    let chain_count = params.number("chains", 1..=1 << 16)?;
    let chain_length = params.number("length", 1..=1 << 10)?;
    let blocks = params.number("blocks", 1..=1u64 << 36)?;
    let processes = params.number("processes", 1..=1 << 16)?;
    let adjacent_probability = params.share("adjacent")?;
    let switch_probability = params.share("switch")?;
    let noise_probability = params.share("noise")?;
    let requests = RequestStream::new(params, trace, |_| blocks)?;

    let mut block = 0;
    let mut next_block = || {
        block = if trace.rng.random_bool(adjacent_probability) {
            (block + 1) % blocks
        } else {
            trace.rng.random_range(0..blocks)
        };
        block
    };
    let chains: Vec<Vec<u64>> =
        (0..chain_count).map(|_| (0..chain_length).map(|_| next_block()).collect()).collect();
    let popularity = Zipf::new(f64::from(chain_count), 1.0)?;

    // For each process, the part of its current chain that it has not yet requested.
    let mut remaining: Vec<&[u64]> = vec![&[]; processes];
    let mut process: usize = 0;
    requests.emit(trace, |_, trace| {
        if trace.rng.random_bool(switch_probability) {
            process = trace.rng.random_range(0..processes);
            trace.task.pid = process as u32 + 1;
            trace.task.tid = trace.task.pid;
        }
        if trace.rng.random_bool(noise_probability) {
            return trace.rng.random_range(0..blocks);
        }

        if remaining[process].is_empty() {
            remaining[process] = &chains[popularity.sample(&mut trace.rng) as usize - 1];
        }
        remaining[process].split_off_first().copied().unwrap_or_default()
    })
}
