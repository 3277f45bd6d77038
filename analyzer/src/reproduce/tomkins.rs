//! Tomkins, Patterson and Gibson 1997, on models of their seven traces.

use super::{Claim, claim, geometric_mean, list, without_flusher};
use crate::generate;
use anyhow::Result;
use forecache_formats::{Bytes, Nanos};
use forecache_sim::replay::{Costs, Outcome};
use forecache_sim::study::Plan;
use forecache_sim::workload::Hints;

const TRACES: [&str; 7] =
    ["davidson", "gnuld", "postgres:matches=20%", "postgres:matches=80%", "sphinx", "agrep", "xds"];
const DAVIDSON: usize = 0;
const AGREP: usize = 5;
const DISKS: [usize; 7] = [1, 2, 3, 4, 5, 8, 10];
const CACHE: u64 = 1536;
/// The last is what the tables divide by.
const POLICIES: [&str; 4] = ["tip2", "lrusp-aggressive", "lrusp-forestall", "tiptoe"];
const POSTHINTS: [&str; 6] = [
    "tip2",
    "tiptoe",
    "tip2:posthint=tail",
    "tiptoe:posthint=tail",
    "tip2:posthint=head",
    "tiptoe:posthint=head",
];

fn plan() -> Result<Plan> {
    let mut plan = without_flusher("hp97560:deadline=off")?;
    (plan.options.block_size, plan.settings.cpus, plan.settings.hints) =
        (Bytes::KIB * 8, Some(1), Hints::parse("trace")?);
    plan.settings.costs = Costs::new(Nanos::MICROSECOND * 243, Nanos::MICROSECOND * 580);
    Ok(plan)
}

/// The outcomes of some traces together, on each size of array.
fn experiment<const N: usize>(
    traces: &[usize],
    silent: Option<usize>,
    policies: [&str; N],
) -> Result<Vec<[Outcome; N]>> {
    let mut study = generate::study(
        &traces.iter().map(|&trace| TRACES[trace]).collect::<Vec<_>>(),
        silent,
        &plan()?,
    )?;
    let on = |disks| {
        study.settings.arrangement.disks = disks;
        Ok(study.outcomes(policies, CACHE)?)
    };
    DISKS.into_iter().map(on).collect()
}

/// The sets of `size` traces whose times alone are most alike. The paper does not list its own.
fn most_alike(alone: &[f64], size: u32, count: usize) -> Vec<Vec<usize>> {
    let members =
        |set: u32| (0..alone.len()).filter(|trace| set >> trace & 1 == 1).collect::<Vec<_>>();
    let mut sets: Vec<Vec<usize>> =
        (0..1 << alone.len()).filter(|set: &u32| set.count_ones() == size).map(members).collect();
    let spread = |set: &Vec<usize>| {
        let times: Vec<f64> = set.iter().map(|&trace| alone[trace]).collect();
        super::most(&times) / super::least(&times)
    };
    sets.sort_by(|one, other| spread(one).total_cmp(&spread(other)));
    sets.truncate(count);
    sets
}

fn mean_ratio<const N: usize>(runs: &[[Outcome; N]], policy: usize, base: usize) -> f64 {
    geometric_mean(
        runs.iter().map(|outcomes| outcomes[policy].elapsed() / outcomes[base].elapsed()),
    )
}

pub fn run() -> Result<Vec<Claim>> {
    let singles = (0..TRACES.len())
        .map(|trace| experiment(&[trace], None, POLICIES))
        .collect::<Result<Vec<_>>>()?;
    let alone: Vec<f64> = singles
        .iter()
        .map(|runs| geometric_mean(runs.iter().map(|outcomes| outcomes[3].elapsed())))
        .collect();
    let (pairs, triples) = (most_alike(&alone, 2, 11), most_alike(&alone, 3, 5));
    let table = |words, sets: &[Vec<usize>], silent: &[Option<usize>]| {
        let runs = sets
            .iter()
            .flat_map(|set| silent.iter().map(|&silent| experiment(set, silent, POLICIES)));
        let runs = runs.collect::<Result<Vec<_>>>()?.concat();
        let ratios = [0, 1, 2].map(|policy| mean_ratio(&runs, policy, 3));
        anyhow::Ok(claim(words, list(&ratios, 3), ratios.iter().all(|&ratio| ratio > 1.0)))
    };
    let sets = (0..TRACES.len()).map(|trace| vec![trace]).chain(pairs.clone());
    let posthints =
        sets.map(|set| experiment(&set, None, POSTHINTS)).collect::<Result<Vec<_>>>()?.concat();
    let released = |words, first: usize| {
        let ratios = [0, 1].map(|policy| mean_ratio(&posthints, first + policy, policy));
        claim(words, list(&ratios, 3), ratios.iter().all(|&ratio| ratio > 1.0))
    };

    let (narrow, wide, agrep) =
        (&singles[DAVIDSON][0], &singles[DAVIDSON][DISKS.len() - 1], &singles[AGREP][0]);
    let driver = wide
        .each_ref()
        .map(|outcome| outcome.timing.as_ref().map_or(0.0, |timing| timing.times.driver.as_secs()));
    let seconds = |outcomes: &[Outcome; 4]| outcomes.each_ref().map(Outcome::elapsed);
    Ok(vec![
        claim(
            [
                "Fig. 7",
                "Davidson, one disk: TIP2 is slower than TIPTOE (s: TIP2, Aggressive, Forestall, TIPTOE)",
                "slower",
            ],
            list(&seconds(narrow), 0),
            narrow[0].elapsed() > narrow[3].elapsed(),
        ),
        claim(
            ["Fig. 7", "Davidson, ten disks: Aggressive spends the most driver time", "the most"],
            list(&driver, 0),
            [0, 2, 3].iter().all(|&other| driver[1] > driver[other]),
        ),
        claim(
            ["Fig. 7", "Agrep, one disk: TIP2's deeper queue makes it fastest", "fastest"],
            list(&seconds(agrep), 1),
            agrep[0].elapsed() < super::least(&seconds(agrep)[1..]),
        ),
        beside_xds()?,
        table(
            [
                "Table 2",
                "Two hinting: TIPTOE is fastest (time over its: TIP2, Aggressive, Forestall)",
                "1.034 / 1.081 / 1.041",
            ],
            &pairs,
            &[None],
        )?,
        table(
            ["Table 3", "One of two hinting: likewise", "1.040 / 1.032 / 1.025"],
            &pairs,
            &[Some(0), Some(1)],
        )?,
        table(
            ["Table 4", "Two of three hinting: likewise", "1.036 / 1.107 / 1.078"],
            &triples,
            &[Some(0), Some(1), Some(2)],
        )?,
        released(
            [
                "Table 5",
                "The posthint estimator beats the LRU tail (time over its: TIP2, TIPTOE)",
                "1.048 / 1.046",
            ],
            2,
        ),
        released(["Table 6", "It beats the LRU head", "1.093 / 1.016"], 4),
    ])
}

/// The least cache at which a loop of 500 blocks mostly hits.
fn beside_xds() -> Result<Claim> {
    let mut plan = plan()?;
    plan.settings.by_process = true;
    let mut study = generate::study(
        &["xds", "rescan:size=4000KiB:think=10ms:hints=off:passes=20"],
        None,
        &plan,
    )?;
    let mut needed = [f64::INFINITY; 4];
    for buffers in (500..=2500).step_by(50) {
        for (needed, outcome) in needed.iter_mut().zip(study.outcomes(POLICIES, buffers)?) {
            if outcome
                .processes
                .iter()
                .last()
                .is_some_and(|(_, looper)| looper.hits > 4 * looper.misses)
            {
                *needed = needed.min(buffers as f64);
            }
        }
    }
    let words = [
        "Fig. 8",
        "Beside Xds, cost-benefit caches a 500-block loop in far fewer buffers",
        "550 / 1500 / 1500 / 550",
    ];
    Ok(claim(words, list(&needed, 0), 1.5 * needed[0].max(needed[3]) < needed[1].min(needed[2])))
}
