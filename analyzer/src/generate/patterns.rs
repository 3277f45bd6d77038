//! Plain patterns of requests to one volume.

use super::{Build, Script};
use anyhow::Result;
use forecache_formats::{Bytes, DeviceId, Nanos};
use forecache_sim::base::spec::{Entry, Param, Params, param};
use rand::Rng;
use rand::seq::SliceRandom;
use rand_distr::{Distribution, Exp1, Zipf};

const COMMON: &[Param] = &[
    param("requests", "100000", "how many"),
    param("size", "4KiB", "of a request, and of a block"),
    param("gap", "20ms", "the mean time between requests"),
    param("arrivals", "even", "even or poisson"),
    param("writes", "0%", "the share of requests that write"),
];

struct Requests {
    count: u64,
    size: Bytes,
    gap: Nanos,
    poisson: bool,
    writes: f64,
    volume: DeviceId,
}

impl Requests {
    fn new(params: &Params, script: &mut Script, blocks: impl FnOnce(u64) -> u64) -> Result<Self> {
        let (count, size) =
            (params.number("requests", 1..=1 << 40)?, params.bytes("size")?.min(Bytes(1 << 30)));
        Ok(Self {
            count,
            size,
            gap: params.duration("gap")?,
            poisson: params.choice("arrivals", &[("even", false), ("poisson", true)])?,
            writes: params.share("writes")?,
            volume: script.volume("0", size * blocks(count)),
        })
    }

    fn run(
        self,
        script: &mut Script,
        mut block: impl FnMut(u64, &mut Script) -> u64,
    ) -> Result<()> {
        for number in 0..self.count {
            let (block, write) = (
                block(number, script),
                self.writes > 0.0 && script.random.random_bool(self.writes),
            );
            script.request(write, self.volume, self.size * block, self.size)?;
            let stretch: f64 = if self.poisson { Exp1.sample(&mut script.random) } else { 1.0 };
            script.now += Nanos((self.gap.0 as f64 * stretch) as u64);
        }
        Ok(())
    }
}

pub const SEQUENTIAL: Entry<Build> = Entry {
    name: "sequential",
    summary: "Streams that take turns, each reading on through its own part",
    source: "",
    params: &[&[param("streams", "1", "how many")], COMMON],
    build: |params, script| {
        let streams = params.number("streams", 1..=1 << 20)?;
        let requests = Requests::new(params, script, |count| count.next_multiple_of(streams))?;
        let part = requests.count.div_ceil(streams);
        requests.run(script, |number, _| number % streams * part + number / streams)
    },
};

pub const LOOP: Entry<Build> = Entry {
    name: "loop",
    summary: "The same blocks in the same order, over and over",
    source: "",
    params: &[&[param("blocks", "1000", "the length of the loop")], COMMON],
    build: |params, script| {
        let blocks = params.number("blocks", 1..=1 << 36)?;
        Requests::new(params, script, |_| blocks)?.run(script, |number, _| number % blocks)
    },
};

pub const ZIPF: Entry<Build> = Entry {
    name: "zipf",
    summary: "Independent requests whose popularity follows Zipf's law, scattered over the volume",
    source: "",
    params: &[
        &[
            param("blocks", "10000", "how many can be asked for"),
            param("alpha", "1", "the skew; 0 is uniform"),
        ],
        COMMON,
    ],
    build: |params, script| {
        let blocks: u32 = params.number("blocks", 1..=1 << 28)?;
        let ranks = Zipf::new(f64::from(blocks), params.number("alpha", 0.0..=10.0)?)?;
        let requests = Requests::new(params, script, |_| blocks.into())?;
        let mut places: Vec<u32> = (0..blocks).collect();
        places.shuffle(&mut script.random);
        requests
            .run(script, |_, script| places[ranks.sample(&mut script.random) as usize - 1].into())
    },
};

pub const CHAINS: Entry<Build> = Entry {
    name: "chains",
    summary: "Processes that take turns to run through recurring chains of scattered blocks",
    source: "After the machines of Grimsrud, Archibald and Nelson 1993",
    params: &[
        &[
            param("chains", "240", "how many; their popularity follows Zipf's law"),
            param("length", "32", "blocks in each"),
            param("blocks", "76800", "the size of the volume"),
            param("adjacent", "20%", "the share of a chain's steps that go to the next block"),
            param("processes", "3", "how many run at once"),
            param("switch", "20%", "the chance that another process makes the next request"),
            param("noise", "5%", "the share of requests that go to a random block"),
            param("gap", "58ms", COMMON[2].help),
            param("arrivals", "poisson", COMMON[3].help),
        ],
        COMMON,
    ],
    build: chains,
};

fn chains(params: &Params, script: &mut Script) -> Result<()> {
    let (count, length) =
        (params.number("chains", 1..=1 << 16)?, params.number("length", 1..=1 << 10)?);
    let (blocks, processes) =
        (params.number("blocks", 1..=1u64 << 36)?, params.number("processes", 1..=1 << 16)?);
    let (adjacent, switch, noise) =
        (params.share("adjacent")?, params.share("switch")?, params.share("noise")?);
    let requests = Requests::new(params, script, |_| blocks)?;
    let mut block = 0;
    let mut step = || {
        block = if script.random.random_bool(adjacent) {
            (block + 1) % blocks
        } else {
            script.random.random_range(0..blocks)
        };
        block
    };
    let chains: Vec<Vec<u64>> = (0..count).map(|_| (0..length).map(|_| step()).collect()).collect();
    let popularity = Zipf::new(f64::from(count), 1.0)?;
    let (mut rests, mut current): (Vec<&[u64]>, usize) = (vec![&[]; processes], 0);
    requests.run(script, |_, script| {
        if script.random.random_bool(switch) {
            current = script.random.random_range(0..processes);
            (script.task.pid, script.task.tid) = (current as u32 + 1, current as u32 + 1);
        }
        if script.random.random_bool(noise) {
            return script.random.random_range(0..blocks);
        }
        if rests[current].is_empty() {
            rests[current] = &chains[popularity.sample(&mut script.random) as usize - 1];
        }
        rests[current].split_off_first().copied().unwrap_or_default()
    })
}
