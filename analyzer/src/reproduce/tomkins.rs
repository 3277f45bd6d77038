//! Tomkins, Patterson and Gibson 1997, on models of their seven traces.
//!
//! The paper compares two cost-benefit policies, TIP2 and TIPTOE, with two that are based on LRU-SP,
//! Aggressive and Forestall.

use super::claim::{Claim, PaperClaim};
use super::numbers::{geometric_mean, list, max, min, same_order};
use super::setup::plan_without_flusher;
use crate::generate;
use anyhow::Result;
use forecache_formats::{Bytes, Nanos};
use forecache_sim::unstable::{CpuCosts, Hints, Outcome, Plan, Study};
use std::ops::RangeInclusive;

const TRACES: [&str; 7] =
    ["davidson", "gnuld", "postgres:matches=20%", "postgres:matches=80%", "sphinx", "agrep", "xds"];
// Indices into `TRACES`.
const DAVIDSON: usize = 0;
const POSTGRES2: usize = 3;
const AGREP: usize = 5;
const XDS: usize = 6;

const POLICIES: [&str; 4] = ["tip2", "lrusp-aggressive", "lrusp-forestall", "tiptoe"];
// Indices into `POLICIES`.
const TIP2: usize = 0;
const AGGRESSIVE: usize = 1;
const FORESTALL: usize = 2;
const TIPTOE: usize = 3;

/// Ways to treat a hinted block after it has been read: value it with the posthint estimator, put it
/// at the tail of the LRU list, or put it at the head.
const POSTHINT_POLICIES: [&str; 6] = [
    "tip2",
    "tiptoe",
    "tip2:posthint=tail",
    "tiptoe:posthint=tail",
    "tip2:posthint=head",
    "tiptoe:posthint=head",
];

const DISK_COUNTS: [usize; 7] = [1, 2, 3, 4, 5, 8, 10];
/// 12 MB, in blocks of 8 KiB.
const CACHE: u64 = 1536;
// The paper does not say whether a demand read overtakes the prefetches that are queued at its disk.
// Only Fig. 8 is tried both ways.
const ONE_QUEUE: &str = "hp97560:deadline=off";
const DEMAND_FIRST: &str = "hp97560:deadline=off:demand-first=on";

/// The outcomes of `N` policies, for each of [`DISK_COUNTS`].
type ByDiskCount<const N: usize> = Vec<[Outcome; N]>;

pub fn run() -> Result<Vec<Claim>> {
    let alone = (0..TRACES.len())
        .map(|trace| run_together(&[trace], None, POLICIES))
        .collect::<Result<Vec<_>>>()?;
    let times_alone: Vec<f64> = alone
        .iter()
        .map(|runs| geometric_mean(runs.iter().map(|run| run[TIPTOE].elapsed())))
        .collect();
    let pairs = most_similar_sets(&times_alone, 2, 11);
    let triples = most_similar_sets(&times_alone, 3, 5);

    let mut claims = Vec::from(single_process(&alone)?);
    claims.extend(postgres_on_one_disk(&alone)?);
    claims.push(loop_beside_xds()?);
    claims.extend(multiple_processes(&pairs, &triples)?);
    claims.extend(posthint_estimator(&pairs)?);
    Ok(claims)
}

fn plan(disk: &str) -> Result<Plan> {
    let mut plan = plan_without_flusher(disk)?;
    plan.options.block_size = Bytes::KIB * 8;
    plan.settings.cpus = Some(1);
    plan.settings.hints = Hints::parse("trace")?;
    plan.settings.costs = CpuCosts::new(Nanos::MICROSECOND * 243, Nanos::MICROSECOND * 580);
    Ok(plan)
}

/// Runs the policies with the paper's parameters: a prefetch horizon of 63, batches of 16 blocks, and
/// no clustering of adjacent blocks into one request.
fn run_policies<const N: usize>(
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

/// Runs some of [`TRACES`] concurrently. The one at index `unhinted` of `traces` gives no hints.
fn run_together<const N: usize>(
    traces: &[usize],
    unhinted: Option<usize>,
    policies: [&str; N],
) -> Result<ByDiskCount<N>> {
    let generators: Vec<&str> = traces.iter().map(|&trace| TRACES[trace]).collect();
    let mut study = generate::study(&generators, unhinted, &plan(ONE_QUEUE)?)?;
    let run_on = |disks| {
        study.settings.array.disks = disks;
        run_policies(&mut study, policies, CACHE)
    };
    DISK_COUNTS.into_iter().map(run_on).collect()
}

fn elapsed_on_one_disk<const N: usize>(generator: &str, policies: [&str; N]) -> Result<[f64; N]> {
    let mut study = generate::study(&[generator], None, &plan(ONE_QUEUE)?)?;
    Ok(elapsed(&run_policies(&mut study, policies, CACHE)?))
}

fn elapsed<const N: usize>(outcomes: &[Outcome; N]) -> [f64; N] {
    outcomes.each_ref().map(Outcome::elapsed)
}

fn with_disks(runs: &ByDiskCount<4>, disks: usize) -> &[Outcome; 4] {
    &runs[DISK_COUNTS.partition_point(|&count| count < disks)]
}

/// Returns the geometric mean of one policy's elapsed time divided by another's.
fn mean_ratio<const N: usize>(runs: &[[Outcome; N]], policy: usize, baseline: usize) -> f64 {
    geometric_mean(runs.iter().map(|run| run[policy].elapsed() / run[baseline].elapsed()))
}

/// Returns the `count` sets of `size` traces whose run times are the most similar. The paper does not
/// list the sets that it used.
fn most_similar_sets(times: &[f64], size: u32, count: usize) -> Vec<Vec<usize>> {
    let members =
        |mask: u32| (0..times.len()).filter(|trace| mask >> trace & 1 == 1).collect::<Vec<_>>();
    let mut sets: Vec<Vec<usize>> =
        (0..1 << times.len()).filter(|mask: &u32| mask.count_ones() == size).map(members).collect();

    let imbalance = |set: &Vec<usize>| {
        let times: Vec<f64> = set.iter().map(|&trace| times[trace]).collect();
        max(&times) / min(&times)
    };
    sets.sort_by(|a, b| imbalance(a).total_cmp(&imbalance(b)));
    sets.truncate(count);
    sets
}

/// Checks what section 4.4 says about Davidson, Xds and Agrep in Fig. 7.
fn single_process(alone: &[ByDiskCount<4>]) -> Result<[Claim; 4]> {
    let tip2_is_slowest = |[tip2, others @ ..]: [f64; 4]| max(&others) < tip2;
    let davidson_on_one = [
        ("unhinted reads in each pass", elapsed(with_disks(&alone[DAVIDSON], 1))),
        ("at the start", elapsed_on_one_disk("davidson:unhinted=start", POLICIES)?),
    ];
    let xds = [4, 8].map(|disks| elapsed(with_disks(&alone[XDS], disks)));
    let agrep = [1, 2].map(|disks| elapsed(with_disks(&alone[AGREP], disks)));

    let davidson_on_ten = with_disks(&alone[DAVIDSON], 10);
    let total_times = elapsed(davidson_on_ten);
    let driver_times = davidson_on_ten
        .each_ref()
        .map(|outcome| outcome.timing.as_ref().map_or(0.0, |timing| timing.times.driver.as_secs()));
    let aggressive_is_highest = |times: [f64; 4]| {
        [TIP2, FORESTALL, TIPTOE].iter().all(|&other| times[AGGRESSIVE] > times[other])
    };

    let claim = |statement, paper_result| PaperClaim::new("Fig. 7", statement, paper_result);
    Ok([
        claim(
            "Davidson, one disk: the other three policies beat TIP2 (seconds for TIP2, Aggressive, \
             Forestall and TIPTOE)",
            "all three",
        )
        .check_each(
            davidson_on_one.map(|(name, times)| (name, list(&times, 0), tip2_is_slowest(times))),
        ),
        claim("Xds, four and eight disks: the other three policies beat TIP2", "all three")
            .check(xds.map(|times| list(&times, 0)).join("; "), xds.into_iter().all(tip2_is_slowest)),
        claim(
            "Davidson, ten disks: Aggressive spends the most CPU time in the disk driver, and is slowest",
            "the most",
        )
        .check(
            format!("{}; in all {}", list(&driver_times, 0), list(&total_times, 0)),
            aggressive_is_highest(driver_times) && aggressive_is_highest(total_times),
        ),
        claim("Agrep, one and two disks: TIP2's greater queue depth makes it fastest", "fastest")
            .check(
                agrep.map(|times| list(&times, 1)).join("; "),
                agrep.into_iter().all(|[tip2, others @ ..]| tip2 < min(&others)),
            ),
    ])
}

fn postgres_on_one_disk(alone: &[ByDiskCount<4>]) -> Result<[Claim; 2]> {
    let times = elapsed(with_disks(&alone[POSTGRES2], 1));
    let slower_lru_sp = max(&[times[AGGRESSIVE], times[FORESTALL]]);

    let with_ageing =
        elapsed_on_one_disk(TRACES[POSTGRES2], ["tiptoe:ageing=100", "tiptoe:ageing=1000"])?;
    let by_period = [100, 1000]
        .into_iter()
        .zip(with_ageing)
        .map(|(period, time)| (period, format!("{time:.0}"), time < 1.05 * slower_lru_sp));

    Ok([
        PaperClaim::new("Fig. 7", "Postgres2, one disk: LRU-SP beats TIP2 and TIPTOE", "both")
            .check(list(&times, 0), slower_lru_sp < times[TIP2].min(times[TIPTOE])),
        PaperClaim::new(
            "4.4",
            "Postgres2, one disk: TIPTOE matches LRU-SP if its estimator is aged (seconds, by the \
             number of accesses between halvings)",
            "about equal",
        )
        .check_each(by_period),
    ])
}

/// Returns, for each policy, the smallest cache in which a loop over 500 blocks mostly hits and
/// finishes while Xds is still running.
fn smallest_caches_for_loop(disk: &str) -> Result<[Option<u64>; 4]> {
    let mut plan = plan(disk)?;
    plan.settings.by_process = true;
    let generators = ["xds:slices=75", "rescan:size=4000KiB:think=10ms:hints=off:passes=20"];
    let mut study = generate::study(&generators, None, &plan)?;

    let mut smallest = [None; 4];
    for cache in (500..700).step_by(50).chain((750..=2500).step_by(250)) {
        let outcomes = run_policies(&mut study, POLICIES, cache)?;
        for (smallest, outcome) in smallest.iter_mut().zip(outcomes) {
            let processes: Vec<_> = outcome.processes.iter().map(|(_, process)| process).collect();
            let [xds, looping] = processes[..] else { continue };
            if looping.hits > 4 * looping.misses && looping.finished < xds.finished {
                smallest.get_or_insert(cache);
            }
        }
    }
    Ok(smallest)
}

fn loop_beside_xds() -> Result<Claim> {
    let mut trials = Vec::new();
    for (name, disk) in [("one queue", ONE_QUEUE), ("demand first", DEMAND_FIRST)] {
        let caches = smallest_caches_for_loop(disk)?;
        let are_within = |policies: [usize; 2], range: RangeInclusive<u64>| {
            policies
                .iter()
                .all(|&policy| caches[policy].is_some_and(|cache| range.contains(&cache)))
        };
        let holds = are_within([TIP2, TIPTOE], 550..=650)
            && are_within([AGGRESSIVE, FORESTALL], 1000..=2500);
        let result =
            caches.map(|cache| cache.map_or("over 2500".into(), |cache| cache.to_string()));
        trials.push((name, result.join(" / "), holds));
    }

    Ok(PaperClaim::new(
        "Fig. 8",
        "While Xds runs, TIP2 and TIPTOE need a much smaller cache to hold a 500-block loop (blocks)",
        "550 / 1500 / 1500 / 550",
    )
    .check_each(trials))
}

/// Checks Tables 2 to 4.
fn multiple_processes(pairs: &[Vec<usize>], triples: &[Vec<usize>]) -> Result<[Claim; 3]> {
    // Each set of traces runs once for each choice of the process that gives no hints.
    let check_order = |claim: PaperClaim,
                       paper_ratios: [f64; 3],
                       sets: &[Vec<usize>],
                       unhinted_choices: &[Option<usize>]| {
        let mut runs = Vec::new();
        for set in sets {
            for &unhinted in unhinted_choices {
                runs.extend(run_together(set, unhinted, POLICIES)?);
            }
        }
        let ratios = [TIP2, AGGRESSIVE, FORESTALL].map(|policy| mean_ratio(&runs, policy, TIPTOE));
        let holds = min(&ratios) > 1.0 && same_order(&ratios, &paper_ratios);
        anyhow::Ok(claim.check(list(&ratios, 3), holds))
    };

    let both_hint = PaperClaim::new(
        "Table 2",
        "Two processes, both giving hints: the order of the four policies (time of TIP2, Aggressive \
         and Forestall relative to TIPTOE)",
        "1.034 / 1.081 / 1.041",
    );
    let one_of_two_hints = PaperClaim::new(
        "Table 3",
        "Two processes, one giving hints: the order of the four policies",
        "1.040 / 1.032 / 1.025",
    );
    let two_of_three_hint = PaperClaim::new(
        "Table 4",
        "Three processes, two giving hints: the order of the four policies",
        "1.036 / 1.107 / 1.078",
    );
    Ok([
        check_order(both_hint, [1.034, 1.081, 1.041], pairs, &[None])?,
        check_order(one_of_two_hints, [1.040, 1.032, 1.025], pairs, &[Some(0), Some(1)])?,
        check_order(
            two_of_three_hint,
            [1.036, 1.107, 1.078],
            triples,
            &[Some(0), Some(1), Some(2)],
        )?,
    ])
}

/// Checks Tables 5 and 6, over the single traces and the pairs.
fn posthint_estimator(pairs: &[Vec<usize>]) -> Result<[Claim; 2]> {
    let mut runs = Vec::new();
    for set in (0..TRACES.len()).map(|trace| vec![trace]).chain(pairs.iter().cloned()) {
        runs.extend(run_together(&set, None, POSTHINT_POLICIES)?);
    }

    // `first_variant` is the index in `POSTHINT_POLICIES` of TIP2's variant, which TIPTOE's follows.
    let estimator_wins = |claim: PaperClaim, first_variant: usize| {
        let ratios = [0, 1].map(|policy| mean_ratio(&runs, first_variant + policy, policy));
        claim.check(list(&ratios, 3), ratios.iter().all(|&ratio| ratio > 1.0))
    };
    let against_tail = PaperClaim::new(
        "Table 5",
        "The posthint estimator beats putting used blocks at the LRU tail (time relative to the \
         estimator, for TIP2 and TIPTOE)",
        "1.048 / 1.046",
    );
    let against_head = PaperClaim::new(
        "Table 6",
        "The posthint estimator beats putting used blocks at the LRU head",
        "1.093 / 1.016",
    );
    Ok([estimator_wins(against_tail, 2), estimator_wins(against_head, 4)])
}
