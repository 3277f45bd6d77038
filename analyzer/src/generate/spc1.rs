//! A load like that of SPC-1, with the streams of NetApp's open generator. It is not the benchmark.

use super::{Build, Script};
use anyhow::{Context, Result};
use forecache_formats::{Bytes, Nanos};
use forecache_sim::base::spec::{Entry, Params, param};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand_distr::{Distribution, Exp};
use std::collections::HashMap;

pub const SPC1: Entry<Build> = Entry {
    name: "spc1",
    summary: "An SPC-1-like mix of random walks and sequential streams on three volumes",
    source: "As used by Gill and Modha 2005",
    params: &[&[
        param(
            "units",
            "2",
            "scaling units, each of 50 requests a second and its own eight streams",
        ),
        param("space", "8GiB", "the three volumes together"),
        param("phase", "5min", "the length of each phase"),
        param("schedule", "100%", "each phase's share of the units, parted by /"),
    ]],
    build,
};

const PAGE: Bytes = Bytes(4096);
const LEAF_PAGES: u64 = 8;
const VOLUME_SHARES: [f64; 3] = [0.45, 0.45, 0.10];
/// Pages, and their chance.
const MIX: [(u64, f64); 5] = [(1, 0.40), (2, 0.24), (4, 0.20), (8, 0.08), (16, 0.08)];

/// Its numbers are shares of the volume.
#[derive(Clone, Copy)]
enum Pattern {
    Uniform,
    Walk { from: f64, to: f64 },
    Sequential { earliest: f64, latest: f64, run: f64 },
}

const SCAN: Pattern = Pattern::Sequential { earliest: 0.2, latest: 0.6, run: 0.1 };

/// The volume, the share of the requests, the share of reads, and the pattern.
const STREAMS: [(usize, f64, f64, Pattern); 8] = [
    (0, 0.035, 0.5, Pattern::Uniform),
    (0, 0.281, 0.5, Pattern::Walk { from: 0.15, to: 0.20 }),
    (0, 0.070, 1.0, SCAN),
    (0, 0.210, 0.5, Pattern::Walk { from: 0.70, to: 0.75 }),
    (1, 0.018, 0.3, Pattern::Uniform),
    (1, 0.070, 0.3, Pattern::Walk { from: 0.47, to: 0.52 }),
    (1, 0.035, 1.0, SCAN),
    (2, 0.281, 0.0, Pattern::Sequential { earliest: 0.0, latest: 0.7, run: 0.3 }),
];

/// A walk's leaf, or a run's next page and its end.
type Position = Option<(u64, u64)>;

/// The share of a walk's writes after which its next write goes to the same page.
const REPEATED_WRITES: f64 = 0.15;
/// Writes go only to every eighth leaf.
const WRITTEN_LEAVES: u64 = 8;

/// By volume and leaf, the page that was last read.
#[derive(Default)]
struct Leaves(HashMap<(usize, u64), u64>);

impl Leaves {
    /// Reads take a leaf's pages in turn. Half of the writes go to the page that was last read.
    fn visit(&mut self, (volume, leaf): (usize, u64), write: bool, random: &mut impl Rng) -> u64 {
        let leaf = if write { leaf - leaf % WRITTEN_LEAVES } else { leaf };
        let last = self.0.entry((volume, leaf)).or_insert(LEAF_PAGES - 1);
        if !write {
            *last = (*last + 1) % LEAF_PAGES;
        }
        let is_elsewhere = write && random.random_bool(0.5);
        leaf * LEAF_PAGES + if is_elsewhere { random.random_range(0..LEAF_PAGES) } else { *last }
    }
}

fn build(params: &Params, script: &mut Script) -> Result<()> {
    let (units, phase) = (params.number("units", 1..=1usize << 16)?, params.duration("phase")?);
    let space = params.bytes("space")?.max(Bytes::MIB * 64);
    let schedule: Vec<f64> = params.with("schedule", |text| {
        text.split('/').map(forecache_sim::base::quantity::share).collect()
    })?;
    let pages = VOLUME_SHARES.map(|share| (space.0 as f64 * share) as u64 / PAGE.0);
    let volumes =
        [0, 1, 2].map(|number| script.volume(&format!("asu{}", number + 1), PAGE * pages[number]));
    let (streams, sizes) = (
        WeightedIndex::new(STREAMS.map(|stream| stream.1))?,
        WeightedIndex::new(MIX.map(|size| size.1))?,
    );
    let mut positions: Vec<[Position; 8]> = vec![[None; 8]; units];
    let (mut leaves, mut repeats) = (Leaves::default(), vec![[None; 8]; units]);
    for (number, load) in (1..).zip(schedule) {
        let gaps = Exp::new(50.0 * units as f64 * load / 1e9).context("a phase has no load")?;
        let active = ((units as f64 * load).round() as usize).max(1);
        while let Some(time) = Some(script.now + Nanos(gaps.sample(&mut script.random) as u64))
            .filter(|&time| time < phase * number)
        {
            let random = &mut script.random;
            let (unit, stream) = (random.random_range(0..active), streams.sample(random));
            let (volume, _, reads, pattern) = STREAMS[stream];
            let length = if matches!(pattern, Pattern::Sequential { .. }) {
                MIX[sizes.sample(random)].0
            } else {
                1
            };
            let write = !random.random_bool(reads);
            if let Some(page) = repeats[unit][stream].take_if(|_| write) {
                script.now = time;
                script.request(true, volumes[volume], PAGE * page, PAGE)?;
                continue;
            }
            let mut page =
                next_page(pattern, &mut positions[unit][stream], pages[volume], length, random);
            if matches!(pattern, Pattern::Walk { .. }) {
                page = leaves.visit((volume, page / LEAF_PAGES), write, random);
                if write && random.random_bool(REPEATED_WRITES) {
                    repeats[unit][stream] = Some(page);
                }
            }
            script.now = time;
            script.request(write, volumes[volume], PAGE * page, PAGE * length)?;
        }
        script.now = phase * number;
    }
    Ok(())
}

fn next_page(
    pattern: Pattern,
    position: &mut Position,
    pages: u64,
    length: u64,
    random: &mut impl Rng,
) -> u64 {
    let at = |share: f64| (pages as f64 * share) as u64;
    match pattern {
        Pattern::Uniform => random.random_range(0..pages),
        Pattern::Walk { from, to } => {
            let leaves = (at(to - from) / LEAF_PAGES).max(1);
            let (leaf, mut levels) =
                (position.map_or_else(|| random.random_range(0..leaves), |(leaf, _)| leaf), 6);
            while 1 << levels < leaves && random.random_bool(0.44) {
                levels += 1;
            }
            let first = leaf >> levels << levels;
            let leaf = random.random_range(first..leaves.min(first + (1 << levels)));
            *position = Some((leaf, 0));
            (at(from) / LEAF_PAGES + leaf) * LEAF_PAGES
        }
        Pattern::Sequential { earliest, latest, run } => {
            let (page, end) =
                position.filter(|(page, end)| page + length <= *end).unwrap_or_else(|| {
                    let start = random.random_range(at(earliest)..at(latest));
                    (start, start + at(run))
                });
            *position = Some((page + length, end));
            page
        }
    }
}
