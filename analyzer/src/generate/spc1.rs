//! A workload that resembles SPC-1, with the streams of NetApp's open-source generator. It is not
//! the official benchmark.

use super::synthetic_trace::{GeneratorFn, SyntheticTrace};
use anyhow::{Context, Result};
use forecache_formats::{Bytes, Nanos};
use forecache_sim::unstable::{Entry, Params, param, parse_share};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand_distr::{Distribution, Exp};
use std::collections::HashMap;

pub const SPC1: Entry<GeneratorFn> = Entry {
    name: "spc1",
    summary: "An SPC-1-like mix of random walks and sequential streams on three volumes",
    source: "As used by Gill and Modha 2005",
    params: &[&[
        param("units", "2", "the number of scaling units; each adds 50 IOPS and eight streams"),
        param("space", "8GiB", "the total size of the three volumes"),
        param("phase", "5min", "the duration of each phase"),
        param("schedule", "100%", "the share of the units active in each phase, separated by /"),
    ]],
    build: generate,
};

const PAGE: Bytes = Bytes(4096);
const IOPS_PER_UNIT: f64 = 50.0;
const VOLUME_SHARES: [f64; 3] = [0.45, 0.45, 0.10];
/// The sizes of sequential requests in pages, with their probabilities. Other requests are one page.
const SEQUENTIAL_SIZES: [(u64, f64); 5] = [(1, 0.40), (2, 0.24), (4, 0.20), (8, 0.08), (16, 0.08)];

/// A random walk moves between the leaves of a binary tree, each of which has this many pages.
const PAGES_PER_LEAF: u64 = 8;
/// A walk writes only to leaves whose number is a multiple of this.
const WRITTEN_LEAF_STRIDE: u64 = 8;
/// The probability that a walk's next write goes to the same page as its previous one.
const REPEAT_WRITE_PROBABILITY: f64 = 0.15;

/// How a stream chooses its pages. All the numbers are fractions of the volume's size.
#[derive(Clone, Copy)]
enum AccessPattern {
    Uniform,
    /// A hierarchical random walk within one region.
    Walk {
        from: f64,
        to: f64,
    },
    /// Runs of length `run`, each with a random start between `earliest` and `latest`.
    Sequential {
        earliest: f64,
        latest: f64,
        run: f64,
    },
}

const SCAN: AccessPattern = AccessPattern::Sequential { earliest: 0.2, latest: 0.6, run: 0.1 };

/// Each stream's volume, its share of all requests, its share of reads, and its pattern.
const STREAMS: [(usize, f64, f64, AccessPattern); 8] = [
    (0, 0.035, 0.5, AccessPattern::Uniform),
    (0, 0.281, 0.5, AccessPattern::Walk { from: 0.15, to: 0.20 }),
    (0, 0.070, 1.0, SCAN),
    (0, 0.210, 0.5, AccessPattern::Walk { from: 0.70, to: 0.75 }),
    (1, 0.018, 0.3, AccessPattern::Uniform),
    (1, 0.070, 0.3, AccessPattern::Walk { from: 0.47, to: 0.52 }),
    (1, 0.035, 1.0, SCAN),
    (2, 0.281, 0.0, AccessPattern::Sequential { earliest: 0.0, latest: 0.7, run: 0.3 }),
];

/// The state of one stream of one scaling unit.
#[derive(Clone, Default)]
struct StreamState {
    /// For a walk, the current leaf, counted from the start of its region.
    leaf: Option<u64>,
    /// For a walk, the page that its next write must go to.
    repeat_write: Option<u64>,
    /// For a sequential stream, the pages that remain of the current run.
    run: std::ops::Range<u64>,
}

impl StreamState {
    /// Returns the first page of the next request, or for a walk the first page of its next leaf.
    fn next_page(
        &mut self,
        pattern: AccessPattern,
        volume_pages: u64,
        request_pages: u64,
        rng: &mut impl Rng,
    ) -> u64 {
        let pages = |fraction: f64| (volume_pages as f64 * fraction) as u64;
        match pattern {
            AccessPattern::Uniform => rng.random_range(0..volume_pages),
            AccessPattern::Walk { from, to } => {
                let leaves = (pages(to - from) / PAGES_PER_LEAF).max(1);
                (pages(from) / PAGES_PER_LEAF + self.next_leaf(leaves, rng)) * PAGES_PER_LEAF
            }
            AccessPattern::Sequential { earliest, latest, run } => {
                if self.run.start + request_pages > self.run.end {
                    let start = rng.random_range(pages(earliest)..pages(latest));
                    self.run = start..start + pages(run);
                }
                let page = self.run.start;
                self.run.start += request_pages;
                page
            }
        }
    }

    /// Climbs six levels of the tree, and each further level with probability 0.44. Then picks a
    /// random leaf under that node.
    fn next_leaf(&mut self, leaves: u64, rng: &mut impl Rng) -> u64 {
        let current = self.leaf.unwrap_or_else(|| rng.random_range(0..leaves));
        let mut levels = 6;
        while 1 << levels < leaves && rng.random_bool(0.44) {
            levels += 1;
        }

        let first = current >> levels << levels;
        *self.leaf.insert(rng.random_range(first..leaves.min(first + (1 << levels))))
    }
}

/// The page that was last read within each leaf, keyed by volume and leaf.
#[derive(Default)]
struct LeafCursors(HashMap<(usize, u64), u64>);

impl LeafCursors {
    /// Reads cycle through a leaf's pages. Half of the writes go to the page that was last read,
    /// and the rest to a random page of the leaf.
    fn choose_page(&mut self, volume: usize, leaf: u64, is_write: bool, rng: &mut impl Rng) -> u64 {
        let leaf = if is_write { leaf - leaf % WRITTEN_LEAF_STRIDE } else { leaf };
        let last_read = self.0.entry((volume, leaf)).or_insert(PAGES_PER_LEAF - 1);
        if !is_write {
            *last_read = (*last_read + 1) % PAGES_PER_LEAF;
        }

        let is_random = is_write && rng.random_bool(0.5);
        let page = if is_random { rng.random_range(0..PAGES_PER_LEAF) } else { *last_read };
        leaf * PAGES_PER_LEAF + page
    }
}

fn generate(params: &Params, trace: &mut SyntheticTrace) -> Result<()> {
    let units = params.number("units", 1..=1usize << 16)?;
    let phase_duration = params.duration("phase")?;
    let space = params.bytes("space")?.max(Bytes::MIB * 64);
    let schedule: Vec<f64> =
        params.with("schedule", |text| text.split('/').map(parse_share).collect())?;

    let volume_pages = VOLUME_SHARES.map(|share| (space.0 as f64 * share) as u64 / PAGE.0);
    // SPC-1 calls its volumes application storage units.
    let volumes = [0, 1, 2]
        .map(|index| trace.add_volume(&format!("asu{}", index + 1), PAGE * volume_pages[index]));
    let stream_choice = WeightedIndex::new(STREAMS.map(|(_, share, ..)| share))?;
    let size_choice = WeightedIndex::new(SEQUENTIAL_SIZES.map(|(_, probability)| probability))?;
    let mut states: Vec<[StreamState; STREAMS.len()]> = vec![Default::default(); units];
    let mut cursors = LeafCursors::default();

    for (phase, load) in (1..).zip(schedule) {
        let phase_end = phase_duration * phase;
        let active_units = ((units as f64 * load).round() as usize).max(1);
        let gaps_ns =
            Exp::new(IOPS_PER_UNIT * units as f64 * load / 1e9).context("a phase has no load")?;
        loop {
            trace.now += Nanos(gaps_ns.sample(&mut trace.rng) as u64);
            if trace.now >= phase_end {
                break;
            }

            let rng = &mut trace.rng;
            let unit = rng.random_range(0..active_units);
            let stream = stream_choice.sample(rng);
            let state = &mut states[unit][stream];
            let (volume, _, read_share, pattern) = STREAMS[stream];
            let request_pages = match pattern {
                AccessPattern::Sequential { .. } => SEQUENTIAL_SIZES[size_choice.sample(rng)].0,
                _ => 1,
            };
            let is_write = !rng.random_bool(read_share);

            if let Some(page) = state.repeat_write.take_if(|_| is_write) {
                trace.request(true, volumes[volume], PAGE * page, PAGE)?;
                continue;
            }
            let mut page = state.next_page(pattern, volume_pages[volume], request_pages, rng);
            if matches!(pattern, AccessPattern::Walk { .. }) {
                page = cursors.choose_page(volume, page / PAGES_PER_LEAF, is_write, rng);
                if is_write && rng.random_bool(REPEAT_WRITE_PROBABILITY) {
                    state.repeat_write = Some(page);
                }
            }
            trace.request(is_write, volumes[volume], PAGE * page, PAGE * request_pages)?;
        }
        trace.now = phase_end;
    }
    Ok(())
}
