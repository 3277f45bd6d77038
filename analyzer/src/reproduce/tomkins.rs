//! Tomkins, Patterson and Gibson 1997, on models of their seven traces.

use super::{Claim, claim, geometric_mean, in_order, least, list, most, over, without_flusher};
use crate::generate;
use anyhow::Result;
use forecache_formats::{Bytes, Nanos};
use forecache_sim::replay::{Costs, Outcome};
use forecache_sim::study::{Plan, Study};
use forecache_sim::workload::Hints;

const TRACES: [&str; 7] =
    ["davidson", "gnuld", "postgres:matches=20%", "postgres:matches=80%", "sphinx", "agrep", "xds"];
const DAVIDSON: usize = 0;
const POSTGRES2: usize = 3;
const AGREP: usize = 5;
const XDS: usize = 6;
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

/// With the paper's horizon, and with batches and requests of single blocks.
fn as_printed<const N: usize>(
    study: &mut Study,
    policies: [&str; N],
    cache: u64,
) -> Result<[Outcome; N]> {
    let specs = policies.map(|policy| {
        let cluster = if policy.starts_with("tip") { ":cluster=off" } else { "" };
        let batch = if policy.starts_with("tip2") { "" } else { ":batch=16:batch-of=blocks" };
        format!("{policy}:horizon=63{cluster}{batch}")
    });
    Ok(study.outcomes(specs.each_ref().map(String::as_str), cache)?)
}

fn on_one_disk<const N: usize>(trace: &str, policies: [&str; N]) -> Result<[f64; N]> {
    Ok(seconds(&as_printed(&mut generate::study(&[trace], None, &plan()?)?, policies, CACHE)?))
}

fn seconds<const N: usize>(outcomes: &[Outcome; N]) -> [f64; N] {
    outcomes.each_ref().map(Outcome::elapsed)
}

/// The paper does not say whether a demand miss passes the prefetches that wait at its disk.
const QUEUES: [(&str, &str); 2] = [
    ("one queue", "hp97560:deadline=off"),
    ("demand first", "hp97560:deadline=off:demand-first=on"),
];

fn plan() -> Result<Plan> {
    plan_on(QUEUES[0].1)
}

fn plan_on(disk: &str) -> Result<Plan> {
    let mut plan = without_flusher(disk)?;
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
        as_printed(&mut study, policies, CACHE)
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
        most(&times) / least(&times)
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
    let table = |words, theirs: [f64; 3], sets: &[Vec<usize>], silent: &[Option<usize>]| {
        let runs = sets
            .iter()
            .flat_map(|set| silent.iter().map(|&silent| experiment(set, silent, POLICIES)));
        let runs = runs.collect::<Result<Vec<_>>>()?.concat();
        let ratios = [0, 1, 2].map(|policy| mean_ratio(&runs, policy, 3));
        anyhow::Ok(claim(
            words,
            list(&ratios, 3),
            least(&ratios) > 1.0 && in_order(&ratios, &theirs),
        ))
    };
    let sets = (0..TRACES.len()).map(|trace| vec![trace]).chain(pairs.clone());
    let posthints =
        sets.map(|set| experiment(&set, None, POSTHINTS)).collect::<Result<Vec<_>>>()?.concat();
    let released = |words, first: usize| {
        let ratios = [0, 1].map(|policy| mean_ratio(&posthints, first + policy, policy));
        claim(words, list(&ratios, 3), ratios.iter().all(|&ratio| ratio > 1.0))
    };

    let mut claims = single_processes(&singles)?;
    claims.extend([
        beside_xds()?,
        table(
            [
                "Table 2",
                "Two hinting: the order of all four (time over TIPTOE's: TIP2, Aggressive, Forestall)",
                "1.034 / 1.081 / 1.041",
            ],
            [1.034, 1.081, 1.041],
            &pairs,
            &[None],
        )?,
        table(
            ["Table 3", "One of two hinting: likewise", "1.040 / 1.032 / 1.025"],
            [1.040, 1.032, 1.025],
            &pairs,
            &[Some(0), Some(1)],
        )?,
        table(
            ["Table 4", "Two of three hinting: likewise", "1.036 / 1.107 / 1.078"],
            [1.036, 1.107, 1.078],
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
    ]);
    Ok(claims)
}

/// What section 4.4 says of Fig. 7.
fn single_processes(runs: &[Vec<[Outcome; 4]>]) -> Result<Vec<Claim>> {
    let on =
        |trace: usize, disks: usize| &runs[trace][DISKS.partition_point(|&fewer| fewer < disks)];
    let relieved = |name, times: [f64; 4]| (name, list(&times, 0), most(&times[1..]) < times[0]);
    let wide = on(DAVIDSON, 10);
    let driver = wide
        .each_ref()
        .map(|outcome| outcome.timing.as_ref().map_or(0.0, |timing| timing.times.driver.as_secs()));
    let [agrep, agrep_on_two] = [1, 2].map(|disks| seconds(on(AGREP, disks)));
    let postgres = seconds(on(POSTGRES2, 1));
    let aged = on_one_disk(TRACES[POSTGRES2], ["tiptoe:ageing=100", "tiptoe:ageing=1000"])?;
    Ok(vec![
        over(
            [
                "Fig. 7",
                "Davidson, one disk: the other three beat TIP2 (s: TIP2, Aggressive, Forestall, TIPTOE)",
                "all three",
            ],
            [
                relieved("unhinted reads in each pass", seconds(on(DAVIDSON, 1))),
                relieved("at the start", on_one_disk("davidson:unhinted=start", POLICIES)?),
            ],
        ),
        claim(
            ["Fig. 7", "Xds, four and eight disks: likewise", "all three"],
            [4, 8].map(|disks| list(&seconds(on(XDS, disks)), 0)).join("; "),
            [4, 8].iter().all(|&disks| relieved("", seconds(on(XDS, disks))).2),
        ),
        claim(
            [
                "Fig. 7",
                "Davidson, ten disks: Aggressive spends the most driver time, and is slowest",
                "the most",
            ],
            format!("{}; in all {}", list(&driver, 0), list(&seconds(wide), 0)),
            [0, 2, 3].iter().all(|&other| {
                driver[1] > driver[other] && wide[1].elapsed() > wide[other].elapsed()
            }),
        ),
        claim(
            ["Fig. 7", "Agrep, one and two disks: TIP2's deeper queue makes it fastest", "fastest"],
            format!("{}; {}", list(&agrep, 1), list(&agrep_on_two, 1)),
            [agrep, agrep_on_two].iter().all(|times| times[0] < least(&times[1..])),
        ),
        claim(
            ["Fig. 7", "Postgres2, one disk: LRU-SP beats TIP2 and TIPTOE", "both"],
            list(&postgres, 0),
            most(&postgres[1..3]) < postgres[0].min(postgres[3]),
        ),
        over(
            [
                "4.4",
                "There TIPTOE draws level if its estimator ages (s, by the accesses between halvings)",
                "level",
            ],
            [100, 1000].into_iter().zip(aged).map(|(period, time)| {
                (period, format!("{time:.0}"), time < 1.05 * most(&postgres[1..3]))
            }),
        ),
    ])
}

/// The least cache at which a loop of 500 blocks mostly hits, and ends while Xds still runs.
fn least_caches(disk: &str) -> Result<[Option<u64>; 4]> {
    let mut plan = plan_on(disk)?;
    plan.settings.by_process = true;
    let mut study = generate::study(
        &["xds:slices=75", "rescan:size=4000KiB:think=10ms:hints=off:passes=20"],
        None,
        &plan,
    )?;
    let mut needed = [None; 4];
    for buffers in (500..700).step_by(50).chain((750..=2500).step_by(250)) {
        for (needed, outcome) in needed.iter_mut().zip(as_printed(&mut study, POLICIES, buffers)?) {
            let processes: Vec<_> = outcome.processes.iter().map(|(_, process)| process).collect();
            let is_cached = matches!(processes[..], [xds, looper] if looper.hits > 4 * looper.misses && looper.finished < xds.finished);
            *needed = needed.or(is_cached.then_some(buffers));
        }
    }
    Ok(needed)
}

fn beside_xds() -> Result<Claim> {
    let finding = |(name, disk)| {
        let needed = least_caches(disk)?;
        let is_within = |policies: [usize; 2], range: std::ops::RangeInclusive<u64>| {
            policies
                .iter()
                .all(|&policy| needed[policy].is_some_and(|buffers| range.contains(&buffers)))
        };
        let figures =
            needed.map(|buffers| buffers.map_or("over 2500".into(), |buffers| buffers.to_string()));
        Ok((
            name,
            figures.join(" / "),
            is_within([0, 3], 550..=650) && is_within([1, 2], 1000..=2500),
        ))
    };
    Ok(over(
        [
            "Fig. 8",
            "Beside Xds, cost-benefit caches a 500-block loop in far fewer buffers",
            "550 / 1500 / 1500 / 550",
        ],
        QUEUES.into_iter().map(finding).collect::<Result<Vec<_>>>()?,
    ))
}
