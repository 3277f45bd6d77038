//! Cao, Felten, Karlin and Li 1996, on models of their applications, with caches of 6.4 and 12 MB.
//!
//! The paper's system, ACFS, combines three techniques: application-controlled caching, prefetching
//! and disk scheduling.

use super::claim::{Claim, PaperClaim};
use super::numbers::{geometric_mean, list, max, mean, min};
use super::setup::plan_without_flusher;
use crate::generate;
use anyhow::Result;
use forecache_formats::Bytes;
use forecache_sim::unstable::{Hints, Outcome, Study};
use std::sync::Arc;

// The applications, under the paper's abbreviations.
const CS1: &str = "rescan";
const CS2: &str = "cscope";
const CS3: &str = "cscope:size=10MiB";
const DIN: &str = "rescan:size=8MiB:passes=9:think=10ms";
const GLI: &str = "glimpse";
const PSEL1: &str = "psel";
const PSEL2: &str = "psel:tuples=4000";

/// 6.4 MB, in blocks of 8 KiB.
const SMALL_CACHE: u64 = 819;
/// 12 MB.
const LARGE_CACHE: u64 = 1536;
const ACFS_PROTOTYPE: &str = "acfs:replacement=prototype:batch-of=blocks";

/// The applications' caching directives, from section 5.1.
const RULES: &str = r#"rule = [
    { process = "glimpse", path = "index/*", priority = 1, policy = "mru" },
    { process = "rescan|cscope|glimpse", policy = "mru" },
]"#;

// The six configurations of section 5.2, in the paper's order. The output numbers them from 1.
const GLOBAL_LRU: usize = 0;
const PREFETCH: usize = 1;
const PREFETCH_SCHEDULE: usize = 2;
const CONTROL: usize = 3;
const CONTROL_PREFETCH: usize = 4;
const ALL_THREE: usize = 5;

/// The outcome of one workload in each configuration.
type ConfigurationOutcomes = [Outcome; 6];

pub fn run() -> Result<Vec<Claim>> {
    let mut claims = Vec::new();
    for (cache, figure) in [(SMALL_CACHE, "Fig. 4"), (LARGE_CACHE, "Fig. 5")] {
        let runs = [CS1, CS2, CS3, DIN, GLI, PSEL1, PSEL2]
            .iter()
            .map(|&application| run_configurations(&[application], cache))
            .collect::<Result<Vec<_>>>()?;
        let faster = PaperClaim::new(
            figure,
            "The three techniques together reduce the elapsed time of every program",
            "3 to 49%, mean 26%",
        );
        claims.push(always_faster(faster, &runs));
        claims.push(each_technique_helps(figure, &runs));
        claims.push(only_control_reduces_io(figure, &runs));
    }

    claims.push(batch_sizes()?);

    for (cache, figure) in [(SMALL_CACHE, "Fig. 8"), (LARGE_CACHE, "Fig. 9")] {
        let runs = [[CS1, CS3], [CS1, PSEL2], [CS3, GLI], [CS3, PSEL1]]
            .iter()
            .map(|pair| run_configurations(pair, cache))
            .collect::<Result<Vec<_>>>()?;
        let faster = PaperClaim::new(
            figure,
            "The three techniques together reduce the elapsed time of every pair of programs",
            "5 to 76%, mean 32%",
        );
        claims.push(always_faster(faster, &runs));
        claims.push(each_technique_helps(figure, &runs));
    }
    Ok(claims)
}

fn study(applications: &[&str]) -> Result<Study> {
    let is_postgres = |application: &&str| application.starts_with(PSEL1);
    let disk = if applications.iter().all(is_postgres) { "rz26" } else { "rz56" };

    let mut plan = plan_without_flusher(disk)?;
    plan.options.block_size = Bytes::KIB * 8;
    plan.settings.cpus = Some(1);
    plan.settings.rules = Arc::new(toml::from_str(RULES)?);
    plan.settings.array.separate_volumes = applications.iter().any(is_postgres);
    plan.settings.hints = Hints::parse("trace")?;
    generate::study(applications, None, &plan)
}

fn run_configurations(applications: &[&str], cache: u64) -> Result<ConfigurationOutcomes> {
    let mut study = study(applications)?;
    let acfs = |parameters| format!("{ACFS_PROTOTYPE}:{parameters}");

    let prefetching = [
        &acfs("control=off:schedule=off"),
        &acfs("control=off"),
        &acfs("schedule=off"),
        ACFS_PROTOTYPE,
    ];
    let [prefetch, prefetch_schedule, control_prefetch, all_three] =
        study.outcomes(prefetching, cache)?;

    // The configurations that do not prefetch get no hints.
    study.settings.hints = Hints::parse("none")?;
    let [global_lru, control] =
        study.outcomes([&acfs("control=off:prefetch=off"), &acfs("prefetch=off")], cache)?;

    Ok([global_lru, prefetch, prefetch_schedule, control, control_prefetch, all_three])
}

/// Returns the geometric mean, over the workloads, of a measurement divided by global LRU's.
fn relative_to_lru(
    runs: &[ConfigurationOutcomes],
    configuration: usize,
    measure: fn(&Outcome) -> f64,
) -> f64 {
    let ratio =
        |run: &ConfigurationOutcomes| measure(&run[configuration]) / measure(&run[GLOBAL_LRU]);
    geometric_mean(runs.iter().map(ratio))
}

fn always_faster(claim: PaperClaim, runs: &[ConfigurationOutcomes]) -> Claim {
    let savings: Vec<f64> = runs
        .iter()
        .map(|run| 100.0 * (1.0 - run[ALL_THREE].elapsed() / run[GLOBAL_LRU].elapsed()))
        .collect();
    let mean_saving = mean(savings.iter().copied());
    let result = format!("{:.0} to {:.0}%, mean {mean_saving:.0}%", min(&savings), max(&savings));
    claim.check(result, min(&savings) > 0.0)
}

fn each_technique_helps(figure: &'static str, runs: &[ConfigurationOutcomes]) -> Claim {
    // Each pair of configurations differs by one added technique.
    const ADDITIONS: [(usize, usize); 7] = [
        (GLOBAL_LRU, PREFETCH),
        (PREFETCH, PREFETCH_SCHEDULE),
        (PREFETCH_SCHEDULE, ALL_THREE),
        (GLOBAL_LRU, CONTROL),
        (CONTROL, CONTROL_PREFETCH),
        (PREFETCH, CONTROL_PREFETCH),
        (CONTROL_PREFETCH, ALL_THREE),
    ];
    let times: [f64; 6] =
        std::array::from_fn(|configuration| relative_to_lru(runs, configuration, Outcome::elapsed));

    PaperClaim::new(
        figure,
        "On average, each added technique helps (time relative to LRU in configurations 2 to 6)",
        "all three are best",
    )
    .check(
        list(&times[PREFETCH..], 2),
        ADDITIONS.iter().all(|&(without, with)| times[with] < times[without]),
    )
}

fn only_control_reduces_io(figure: &'static str, runs: &[ConfigurationOutcomes]) -> Claim {
    let bytes = |outcome: &Outcome| outcome.traffic.bytes().0 as f64;
    let ratios = [PREFETCH_SCHEDULE, CONTROL, ALL_THREE]
        .map(|configuration| relative_to_lru(runs, configuration, bytes));
    let [without_control, control, all_three] = ratios;
    let within_10_percent = |a: f64, b: f64| (a / b - 1.0).abs() < 0.1;

    PaperClaim::new(
        figure,
        "Controlled caching reduces block I/Os, and prefetching does not (relative to LRU in \
         configurations 3, 4 and 6)",
        "only controlled caching",
    )
    .check(
        list(&ratios, 2),
        within_10_percent(without_control, 1.0)
            && control < 0.9
            && within_10_percent(all_three, control),
    )
}

fn batch_sizes() -> Result<Claim> {
    let policies = [1, 4, 16, 64].map(|size| format!("{ACFS_PROTOTYPE}:batch={size}"));
    // For each application, the times with batches of 4, 16 and 64, relative to batches of 1.
    let mut ratios = Vec::new();
    for application in [CS2, CS3, GLI, PSEL2] {
        let [unbatched, batched @ ..] = study(&[application])?
            .outcomes(policies.each_ref().map(String::as_str), SMALL_CACHE)?
            .map(|outcome| outcome.elapsed());
        ratios.push(batched.map(|time| time / unbatched));
    }

    let means = [0, 1, 2].map(|size| geometric_mean(ratios.iter().map(|times| times[size])));
    let [_, mean_with_16, _] = means;
    let faster_with_16 = ratios.iter().filter(|[_, with_16, _]| *with_16 < 1.0).count();
    Ok(PaperClaim::new(
        "Fig. 6",
        "Prefetch batches of 16 are faster than batches of 1 for most programs (relative time with \
         batches of 4, 16 and 64)",
        "16 does well",
    )
    .check(
        format!("{}; for {faster_with_16} of {}", list(&means, 2), ratios.len()),
        mean_with_16 < 1.0 && 2 * faster_with_16 > ratios.len(),
    ))
}
