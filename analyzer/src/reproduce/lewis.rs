//! Lewis et al. 2010, in open replay as in III-A. Their traces were of system calls, so faults are
//! left out. They give neither their minimum chance nor their lookahead window, so several are tried.

use super::{Claim, Words, claim, falls, in_order, least, list, mean, most, over, without_flusher};
use crate::generate;
use anyhow::Result;
use forecache_formats::{Batch, Event, Input, ReadOptions};
use forecache_sim::replay::Outcome;
use forecache_sim::study::{Plan, Study};
use forecache_sim::workload::{Replay, WorkloadBuilder};

const GREP: &[u8] = include_bytes!("../../samples/grep.trace.zst");
const WC: &[u8] = include_bytes!("../../samples/wc.trace.zst");
const KERNEL: &[u8] = include_bytes!("../../samples/kernel.trace.zst");
/// The first two are shares of all of a node's strength, as in the paper.
const CHANCES: [&str; 3] = ["chance=2%", "chance=5%", "chance=auto"];
const USUAL_CHANCE: usize = 2;
const WINDOWS: [&str; 3] = ["window=2ms", "window=20ms", "window=200ms"];
/// To beat a rival is to have this many times its hits.
const MARGIN: f64 = 1.02;
const MEBIBYTES: [f64; 7] = [4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0];
const SPHINX_MEBIBYTES: [f64; 6] = [0.5, 2.0, 4.0, 6.0, 8.0, 10.0];
/// With fewer points of hits between LRU and an infinite cache, there is nothing to win.
const LEAST_ROOM: f64 = 5.0;
const LRU: usize = 0;
const FPB: usize = 1;
const APACS: usize = 2;

struct Runs {
    settings: [&'static str; 3],
    /// By setting, by size and by policy.
    outcomes: Vec<Vec<[Outcome; 3]>>,
    infinite: f64,
}

/// In percent. A block counts once it has a buffer, as the paper's disk has no queue to wait in.
fn hit_ratio(outcome: &Outcome) -> f64 {
    100.0 * (1.0 - outcome.counts.misses as f64 / outcome.counts.references() as f64)
}

fn buffer_ratio(outcome: &Outcome, buffer: &str) -> f64 {
    100.0 * outcome.gauge(&format!("{buffer}_buffer_hit_ratio")).unwrap_or(f64::NAN)
}

fn recorded(sample: &'static [u8], plan: &Plan) -> Result<Study> {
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

impl Runs {
    fn new(mut study: Study, settings: [&'static str; 3], sizes: &[f64]) -> Result<Self> {
        let [infinite] = study.outcomes(["lru"], study.workload.metadata.footprint.blocks())?;
        let with = |setting| {
            let [fpb, apacs] = ["fpb", "apacs"].map(|policy| format!("{policy}:{setting}"));
            sizes
                .iter()
                .map(|size| study.outcomes(["lru", &fpb, &apacs], (size * 256.0) as u64))
                .collect()
        };
        Ok(Self {
            settings,
            outcomes: settings.into_iter().map(with).collect::<Result<_, _>>()?,
            infinite: hit_ratio(&infinite),
        })
    }

    /// That APACS beats `rival` at every size that leaves LRU something to lose.
    fn beats(&self, words: Words, rival: usize) -> Claim {
        let has_room =
            |outcomes: &&[Outcome; 3]| self.infinite - hit_ratio(&outcomes[LRU]) >= LEAST_ROOM;
        let finding = |(setting, by_size): (&&'static str, &Vec<[Outcome; 3]>)| {
            let sizes = || by_size.iter().filter(has_room);
            let wins = sizes()
                .all(|outcomes| hit_ratio(&outcomes[APACS]) > MARGIN * hit_ratio(&outcomes[rival]));
            let means = [APACS, rival]
                .map(|policy| mean(sizes().map(|outcomes| hit_ratio(&outcomes[policy]))));
            (*setting, list(&means, 1), wins)
        };
        let all = || self.outcomes.iter().flatten().filter(has_room);
        let rival_works =
            rival == LRU || all().all(|outcomes| outcomes[rival].counts.prefetch_used > 0);
        let mut claim = over(words, self.settings.iter().zip(&self.outcomes).map(finding));
        let (tested, sizes) = (all().count() / self.settings.len(), self.outcomes[0].len());
        if tested < sizes {
            claim.ours += &format!("; untestable at {} of {sizes} sizes", sizes - tested);
        }
        claim.testable_if(rival_works && tested > 0)
    }

    /// APACS's hit ratio in one buffer, by setting and by size.
    fn in_buffer(&self, buffer: &str) -> Vec<Vec<f64>> {
        let by_size = |runs: &Vec<[Outcome; 3]>| {
            runs.iter().map(|outcomes| buffer_ratio(&outcomes[APACS], buffer)).collect()
        };
        self.outcomes.iter().map(by_size).collect()
    }
}

pub fn run() -> Result<Vec<Claim>> {
    let mut plan = without_flusher("parallel")?;
    plan.options.replay = Some(Replay::Open);
    let [grep, wc, kernel] =
        [GREP, WC, KERNEL].map(|sample| Runs::new(recorded(sample, &plan)?, CHANCES, &MEBIBYTES));
    let (grep, wc, kernel) = (grep?, wc?, kernel?);
    let training = || generate::study(&["sphinx-training"], None, &plan);
    let sphinx = Runs::new(training()?, CHANCES, &SPHINX_MEBIBYTES)?;
    let by_windows = Runs::new(training()?, WINDOWS, &SPHINX_MEBIBYTES)?;

    let spread = |values: &[f64]| most(values) - least(values);
    let at_size = |ratios: &[Vec<f64>], size: usize| {
        ratios.iter().map(|by_size| by_size[size]).collect::<Vec<_>>()
    };
    let (cached, prefetched) = (by_windows.in_buffer("cache"), by_windows.in_buffer("prefetch"));
    let by_size = mean(cached.iter().map(|by_size| spread(by_size)));
    let by_window = mean((0..SPHINX_MEBIBYTES.len()).map(|size| spread(&at_size(&cached, size))));
    let largest = at_size(&prefetched, SPHINX_MEBIBYTES.len() - 1);
    let table = [&grep, &wc, &kernel]
        .map(|runs| mean(runs.in_buffer("prefetch")[USUAL_CHANCE][..6].iter().copied()));
    let table = [
        table[0],
        table[1],
        table[2],
        mean(sphinx.in_buffer("prefetch")[USUAL_CHANCE][2..5].iter().copied()),
    ];
    Ok(vec![
        grep.beats(
            [
                "Fig. 4",
                "On grep APACS beats LRU at every size (mean % of hits)",
                "by 145% over both",
            ],
            LRU,
        ),
        grep.beats(["Fig. 4", "On grep it beats FPB", "by 145% over both"], FPB),
        wc.beats(["Fig. 4", "On wc it beats LRU", "by 83% over both"], LRU),
        wc.beats(["Fig. 4", "On wc it beats FPB", "by 83% over both"], FPB),
        sphinx.beats(["Fig. 6", "On Sphinx it beats LRU", "at every size"], LRU),
        claim(
            [
                "Fig. 7",
                "The cache buffer's hits depend more on the size than on the window (points of spread)",
                "more",
            ],
            list(&[by_size, by_window], 1),
            by_size > by_window,
        ),
        claim(
            [
                "Fig. 8",
                "In a large cache a smaller window is better (% of hits in the prefetch buffer at 2, 20 and 200 ms)",
                "better",
            ],
            list(&largest, 1),
            falls(&largest),
        ),
        kernel.beats(["Fig. 10", "On a kernel build it beats LRU", "at every size"], LRU),
        claim(
            [
                "Table III",
                "The prefetch buffer's % of hits from 4 to 9 MB (grep, wc, kernel, Sphinx)",
                "10.0 / 43.9 / 46.2 / 54.9",
            ],
            list(&table, 1),
            in_order(&table, &[10.0, 43.9, 46.2, 54.9]),
        ),
    ])
}
