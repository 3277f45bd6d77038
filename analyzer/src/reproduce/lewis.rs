//! Lewis et al. 2010, which compares APACS with LRU and with a fixed prefetch buffer (FPB).
//!
//! The replay is open-loop, as in section III-A. The paper's traces held only system calls, so page
//! faults are removed from ours. It specifies neither its prefetch threshold ("minimum chance") nor
//! its lookahead window, so several values of each are tried.

use super::claim::{Claim, PaperClaim};
use super::numbers::{is_decreasing, list, max, mean, min, same_order};
use super::setup::plan_without_flusher;
use crate::generate;
use anyhow::Result;
use forecache_formats::{Batch, Event, Input, ReadOptions};
use forecache_sim::unstable::{Outcome, Plan, Replay, Study, WorkloadBuilder};
use std::ops::Range;

const GREP: &[u8] = include_bytes!("../../samples/grep.trace.zst");
const WC: &[u8] = include_bytes!("../../samples/wc.trace.zst");
const KERNEL: &[u8] = include_bytes!("../../samples/kernel.trace.zst");

/// The first two are shares of the total strength of a node's edges, as in the paper.
const CHANCES: [&str; 3] = ["chance=2%", "chance=5%", "chance=auto"];
/// The index of the policy's default in [`CHANCES`].
const DEFAULT_CHANCE: usize = 2;
const WINDOWS: [&str; 3] = ["window=2ms", "window=20ms", "window=200ms"];
const CACHE_MIB: [f64; 7] = [4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0];
const SPHINX_CACHE_MIB: [f64; 6] = [0.5, 2.0, 4.0, 6.0, 8.0, 10.0];
const BLOCKS_PER_MIB: f64 = 256.0;

/// APACS beats another policy if it has more than this many times as many hits.
const WINNING_MARGIN: f64 = 1.02;
/// A cache size is not tested if LRU's hit ratio is within this many percentage points of an
/// infinite cache's, because there is then nothing to gain.
const MIN_HEADROOM: f64 = 5.0;

// Indices into the outcomes of one setting and cache size.
const LRU: usize = 0;
const FPB: usize = 1;
const APACS: usize = 2;

pub fn run() -> Result<Vec<Claim>> {
    let mut plan = plan_without_flusher("parallel")?;
    plan.options.replay = Some(Replay::Open);

    let run_sample = |sample| WorkloadRuns::new(load_sample(sample, &plan)?, CHANCES, &CACHE_MIB);
    let grep = run_sample(GREP)?;
    let wc = run_sample(WC)?;
    let kernel = run_sample(KERNEL)?;
    let run_sphinx = |settings| {
        let study = generate::study(&["sphinx-training"], None, &plan)?;
        WorkloadRuns::new(study, settings, &SPHINX_CACHE_MIB)
    };
    let sphinx = run_sphinx(CHANCES)?;
    let sphinx_by_window = run_sphinx(WINDOWS)?;

    // The ranges select the cache sizes from 4 to 9 MiB.
    let prefetch_hits = [
        grep.mean_prefetch_hit_ratio(0..6),
        wc.mean_prefetch_hit_ratio(0..6),
        kernel.mean_prefetch_hit_ratio(0..6),
        sphinx.mean_prefetch_hit_ratio(2..5),
    ];
    let figure_4 = |statement, result| PaperClaim::new("Fig. 4", statement, result);
    Ok(vec![
        grep.apacs_beats(
            LRU,
            figure_4(
                "On grep, APACS beats LRU at every cache size (mean hit ratios in %)",
                "by 145% over both",
            ),
        ),
        grep.apacs_beats(FPB, figure_4("On grep, APACS beats FPB", "by 145% over both")),
        wc.apacs_beats(LRU, figure_4("On wc, APACS beats LRU", "by 83% over both")),
        wc.apacs_beats(FPB, figure_4("On wc, APACS beats FPB", "by 83% over both")),
        sphinx.apacs_beats(
            LRU,
            PaperClaim::new("Fig. 6", "On Sphinx, APACS beats LRU", "at every size"),
        ),
        size_matters_more_than_window(&sphinx_by_window),
        smaller_window_is_better(&sphinx_by_window),
        kernel.apacs_beats(
            LRU,
            PaperClaim::new("Fig. 10", "On a kernel build, APACS beats LRU", "at every size"),
        ),
        PaperClaim::new(
            "Table III",
            "The workloads have the same order by prefetch buffer hit ratio, with 4 to 9 MB of \
             cache (% for grep, wc, kernel and Sphinx)",
            "10.0 / 43.9 / 46.2 / 54.9",
        )
        .check(list(&prefetch_hits, 1), same_order(&prefetch_hits, &[10.0, 43.9, 46.2, 54.9])),
    ])
}

/// Loads a recording without its page faults.
fn load_sample(sample: &'static [u8], plan: &Plan) -> Result<Study> {
    let mut builder = WorkloadBuilder::new(plan.options.clone(), false);
    let is_fault = |event: &Event| event.kind.name().ends_with("fault");
    let trace = forecache_formats::read(
        vec![Input::stream("sample", sample)],
        &ReadOptions::default(),
        |batch: Batch| {
            batch
                .events
                .split(is_fault)
                .try_for_each(|events| builder.push(events, batch.catalog, batch.header))
        },
    )?;
    builder.end_trace("sample".into(), trace.header, trace.summary)?;
    Ok(Study::new(builder.finish()?, plan, None)?)
}

/// Returns a percentage. A block that is still in flight counts as a hit, because the paper's disk
/// has no queue.
fn hit_ratio(outcome: &Outcome) -> f64 {
    100.0 * (1.0 - outcome.counts.misses as f64 / outcome.counts.references() as f64)
}

/// The runs of the three policies on one workload.
struct WorkloadRuns {
    /// The values of the policy parameter that was varied.
    settings: [&'static str; 3],
    /// Indexed by setting, then cache size, then policy.
    outcomes: Vec<Vec<[Outcome; 3]>>,
    infinite_cache_hit_ratio: f64,
}

impl WorkloadRuns {
    fn new(mut study: Study, settings: [&'static str; 3], cache_mib: &[f64]) -> Result<Self> {
        let [infinite_cache] =
            study.outcomes(["lru"], study.workload.metadata.footprint.blocks())?;
        let run_sizes = |setting| {
            let [fpb, apacs] = ["fpb", "apacs"].map(|policy| format!("{policy}:{setting}"));
            cache_mib
                .iter()
                .map(|mib| study.outcomes(["lru", &fpb, &apacs], (mib * BLOCKS_PER_MIB) as u64))
                .collect()
        };
        Ok(Self {
            settings,
            outcomes: settings.into_iter().map(run_sizes).collect::<Result<_, _>>()?,
            infinite_cache_hit_ratio: hit_ratio(&infinite_cache),
        })
    }

    /// Checks that APACS beats `rival` at every cache size at which LRU leaves room to improve.
    fn apacs_beats(&self, rival: usize, claim: PaperClaim) -> Claim {
        let has_headroom = |run: &&[Outcome; 3]| {
            self.infinite_cache_hit_ratio - hit_ratio(&run[LRU]) >= MIN_HEADROOM
        };
        let trial = |(setting, by_size): (&&'static str, &Vec<[Outcome; 3]>)| {
            let runs = || by_size.iter().filter(has_headroom);
            let wins =
                runs().all(|run| hit_ratio(&run[APACS]) > WINNING_MARGIN * hit_ratio(&run[rival]));
            let means =
                [APACS, rival].map(|policy| mean(runs().map(|run| hit_ratio(&run[policy]))));
            (*setting, list(&means, 1), wins)
        };
        let mut claim = claim.check_each(self.settings.iter().zip(&self.outcomes).map(trial));

        let tested_runs = || self.outcomes.iter().flatten().filter(has_headroom);
        let tested_sizes = tested_runs().count() / self.settings.len();
        let sizes = self.outcomes[0].len();
        if tested_sizes < sizes {
            claim.ours += &format!("; untestable at {} of {sizes} sizes", sizes - tested_sizes);
        }

        // Beating an FPB whose prefetches are never used would prove nothing.
        let is_fair = rival == LRU || tested_runs().all(|run| run[rival].counts.prefetch_used > 0);
        claim.testable_if(is_fair && tested_sizes > 0)
    }

    /// Returns APACS's hit ratio in its `cache` or `prefetch` buffer as a percentage, indexed by
    /// setting and then by cache size.
    fn buffer_hit_ratios(&self, buffer: &str) -> Vec<Vec<f64>> {
        let gauge = format!("{buffer}_buffer_hit_ratio");
        let percent = |run: &[Outcome; 3]| 100.0 * run[APACS].gauge(&gauge).unwrap_or(f64::NAN);
        self.outcomes.iter().map(|by_size| by_size.iter().map(percent).collect()).collect()
    }

    fn mean_prefetch_hit_ratio(&self, size_indices: Range<usize>) -> f64 {
        mean(self.buffer_hit_ratios("prefetch")[DEFAULT_CHANCE][size_indices].iter().copied())
    }
}

fn at_cache_size(ratios: &[Vec<f64>], size_index: usize) -> Vec<f64> {
    ratios.iter().map(|by_size| by_size[size_index]).collect()
}

fn size_matters_more_than_window(by_window: &WorkloadRuns) -> Claim {
    let ratios = by_window.buffer_hit_ratios("cache");
    let range = |values: &[f64]| max(values) - min(values);
    let across_sizes = mean(ratios.iter().map(|by_size| range(by_size)));
    let across_windows =
        mean((0..SPHINX_CACHE_MIB.len()).map(|size| range(&at_cache_size(&ratios, size))));

    PaperClaim::new(
        "Fig. 7",
        "The cache buffer's hit ratio varies more with the cache size than with the lookahead \
         window (ranges in percentage points)",
        "more",
    )
    .check(list(&[across_sizes, across_windows], 1), across_sizes > across_windows)
}

fn smaller_window_is_better(by_window: &WorkloadRuns) -> Claim {
    let largest_size = SPHINX_CACHE_MIB.len() - 1;
    let ratios = at_cache_size(&by_window.buffer_hit_ratios("prefetch"), largest_size);

    PaperClaim::new(
        "Fig. 8",
        "With a large cache, a smaller window is better (prefetch buffer hit ratio in % with \
         windows of 2, 20 and 200 ms)",
        "better",
    )
    .check(list(&ratios, 1), is_decreasing(&ratios))
}
