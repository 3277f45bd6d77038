//! Cao, Felten, Karlin and Li 1996, on models of their applications, with the caches of 6.4 and 12 MB.

use super::{Claim, Words, claim, geometric_mean, least, list, mean, most, without_flusher};
use crate::generate;
use anyhow::Result;
use forecache_formats::Bytes;
use forecache_sim::replay::Outcome;
use forecache_sim::study::Study;
use forecache_sim::workload::Hints;
use std::sync::Arc;

const CS1: &str = "rescan";
const CS2: &str = "cscope";
const CS3: &str = "cscope:size=10MiB";
const DIN: &str = "rescan:size=8MiB:passes=9:think=10ms";
const GLI: &str = "glimpse";
const PSEL1: &str = "psel";
const PSEL2: &str = "psel:tuples=4000";
const CACHE: u64 = 819;
const LARGE_CACHE: u64 = 1536;
const PROTOTYPE: &str = "acfs:replacement=prototype:batch-of=blocks";

/// The directives of section 5.1.
const RULES: &str = r#"rule = [
    { process = "glimpse", path = "index/*", priority = 1, policy = "mru" },
    { process = "rescan|cscope|glimpse", policy = "mru" },
]"#;

fn study(applications: &[&str]) -> Result<Study> {
    let is_postgres = |application: &&str| application.starts_with(PSEL1);
    let mut plan =
        without_flusher(if applications.iter().all(is_postgres) { "rz26" } else { "rz56" })?;
    (plan.options.block_size, plan.settings.cpus, plan.settings.rules) =
        (Bytes::KIB * 8, Some(1), Arc::new(toml::from_str(RULES)?));
    plan.settings.arrangement.separate_volumes = applications.iter().any(is_postgres);
    plan.settings.hints = Hints::parse("trace")?;
    generate::study(applications, None, &plan)
}

/// The six of section 5.2, in its order. Those that do not prefetch are given no list.
fn configurations(applications: &[&str], cache: u64) -> Result<[Outcome; 6]> {
    let (mut study, with) = (study(applications)?, |settings| format!("{PROTOTYPE}:{settings}"));
    let prefetching =
        [&with("control=off:schedule=off"), &with("control=off"), &with("schedule=off"), PROTOTYPE];
    let [second, third, fifth, sixth] = study.outcomes(prefetching, cache)?;
    study.settings.hints = Hints::parse("none")?;
    let [first, fourth] =
        study.outcomes([&with("control=off:prefetch=off"), &with("prefetch=off")], cache)?;
    Ok([first, second, third, fourth, fifth, sixth])
}

/// That the whole system always gains, and that on average each technique adds to the others.
fn gains(words: [Words; 2], runs: &[[Outcome; 6]]) -> [Claim; 2] {
    let savings: Vec<f64> = runs
        .iter()
        .map(|outcomes| 100.0 * (1.0 - outcomes[5].elapsed() / outcomes[0].elapsed()))
        .collect();
    let means = [1, 2, 3, 4, 5].map(|other| {
        geometric_mean(
            runs.iter().map(|outcomes| outcomes[other].elapsed() / outcomes[0].elapsed()),
        )
    });
    let range = format!(
        "{:.0} to {:.0}%, mean {:.0}%",
        least(&savings),
        most(&savings),
        mean(savings.iter().copied())
    );
    let [second, third, fourth, fifth, sixth] = means;
    let steps = [
        [1.0, second],
        [second, third],
        [third, sixth],
        [1.0, fourth],
        [fourth, fifth],
        [second, fifth],
        [fifth, sixth],
    ];
    [
        claim(words[0], range, least(&savings) > 0.0),
        claim(words[1], list(&means, 2), steps.iter().all(|[without, with]| with < without)),
    ]
}

/// That only control changes how many blocks are moved.
fn blocks_moved(figure: &'static str, runs: &[[Outcome; 6]]) -> Claim {
    let bytes = |outcome: &Outcome| outcome.traffic.bytes().0 as f64;
    let blocks = [2, 3, 5].map(|other| {
        geometric_mean(runs.iter().map(|outcomes| bytes(&outcomes[other]) / bytes(&outcomes[0])))
    });
    let are_alike = |one: f64, other: f64| (one / other - 1.0).abs() < 0.1;
    claim(
        [
            figure,
            "Control, not prefetching, cuts block I/Os (over LRU's in 3, 4 and 6)",
            "only control",
        ],
        list(&blocks, 2),
        are_alike(blocks[0], 1.0) && blocks[1] < 0.9 && are_alike(blocks[2], blocks[1]),
    )
}

fn batch_sizes() -> Result<Claim> {
    let batches = [1, 4, 16, 64].map(|size| format!("{PROTOTYPE}:batch={size}"));
    let by_batch = [CS2, CS3, GLI, PSEL2].iter().map(|&application| {
        let times = study(&[application])?
            .outcomes(batches.each_ref().map(String::as_str), CACHE)?
            .map(|outcome| outcome.elapsed());
        Ok(times.map(|time| time / times[0]))
    });
    let by_batch = by_batch.collect::<Result<Vec<_>>>()?;
    let means = [1, 2, 3].map(|size| geometric_mean(by_batch.iter().map(|times| times[size])));
    let gainers = by_batch.iter().filter(|times| times[2] < 1.0).count();
    Ok(claim(
        [
            "Fig. 6",
            "Batches of 16 beat batches of 1 for most programs (time over it at 4, 16 and 64)",
            "16 does well",
        ],
        format!("{}; for {gainers} of {}", list(&means, 2), by_batch.len()),
        means[1] < 1.0 && 2 * gainers > by_batch.len(),
    ))
}

pub fn run() -> Result<Vec<Claim>> {
    const ADDS: &str =
        "Each technique adds to the others (time over LRU's in configurations 2 to 6)";
    let mut claims = Vec::new();
    for (cache, figure) in [(CACHE, "Fig. 4"), (LARGE_CACHE, "Fig. 5")] {
        let alone = [CS1, CS2, CS3, DIN, GLI, PSEL1, PSEL2]
            .iter()
            .map(|&application| configurations(&[application], cache));
        let alone = alone.collect::<Result<Vec<_>>>()?;
        let cuts = [figure, "The whole system cuts each program's time", "3 to 49%, mean 26%"];
        claims.extend(gains([cuts, [figure, ADDS, "all three are best"]], &alone));
        claims.push(blocks_moved(figure, &alone));
    }
    claims.push(batch_sizes()?);
    for (cache, figure) in [(CACHE, "Fig. 8"), (LARGE_CACHE, "Fig. 9")] {
        let paired = [[CS1, CS3], [CS1, PSEL2], [CS3, GLI], [CS3, PSEL1]]
            .iter()
            .map(|pair| configurations(pair, cache));
        let cuts = [figure, "The whole system cuts each pair's time", "5 to 76%, mean 32%"];
        claims.extend(gains(
            [cuts, [figure, ADDS, "all three are best"]],
            &paired.collect::<Result<Vec<_>>>()?,
        ));
    }
    Ok(claims)
}
