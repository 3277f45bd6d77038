//! Sanity checks on the response times of every run that is not flagged as saturated.

use crate::checks::Checks;
use crate::product::{analyzer, number};
use anyhow::{Context, Result};
use std::path::PathBuf;
use testbed::RunCommand;

const EVICTORS: &str =
    "lru,fifo,mru,lfu,clock,2q,arc,lirs,s3fifo,sieve,slru,clock-pro,w-tinylfu,lecar,belady";
const SIZES: &str = "1%,5%,20%,50%";

const SIMILAR_MISSES: &str = "response time ratio between evictors with similar miss counts";
const LARGER_CACHE: &str = "LRU's response time relative to a smaller cache";
const READS: &str = "disk reads relative to the untimed run";

/// The trace, the check and its ceiling, which is slightly above the measured ratio.
/// docs/accuracy.md explains the causes.
const KNOWN_MISSES: &[(&str, &str, f64)] = &[
    ("fiu/mail-head.blkparse", LARGER_CACHE, 1.4),
    ("blkparse/issue-only.txt", SIMILAR_MISSES, 4.0),
    ("blkparse/issue-only.txt", LARGER_CACHE, 1.6),
    ("blkparse/issue-only.txt", READS, 2.0),
];

struct Run {
    policy: String,
    cache_bytes: f64,
    misses: f64,
    reads: f64,
    response_ms: f64,
    saturated: bool,
}

/// Returns the runs in order of increasing cache size.
fn replay(paths: &[PathBuf], options: &str) -> Result<Vec<Run>> {
    let arguments = format!("compare --format json -p {EVICTORS} -c {SIZES} {options}");
    let document = analyzer(&arguments).args(paths).json()?;
    let run = |result: &serde_json::Value| {
        Ok(Run {
            policy: result["policy"].as_str().context("a result has no policy")?.into(),
            cache_bytes: number(result, "/cache_bytes")?,
            misses: number(result, "/misses")?,
            reads: number(result, "/disk_reads")?,
            response_ms: result["mean_response_ms"].as_f64().unwrap_or(f64::NAN),
            saturated: result["saturated"] == true,
        })
    };
    document["results"].as_array().context("there are no results")?.iter().map(run).collect()
}

/// Checks the largest of some ratios. Each is a numerator, a denominator and a label for the runs.
fn at_most(
    checks: &mut Checks,
    (name, what): (&str, &str),
    bound: f64,
    ratios: impl Iterator<Item = (f64, f64, String)>,
) {
    let ratios = ratios.map(|(numerator, denominator, label)| {
        let ratio = if numerator == denominator { 1.0 } else { numerator / denominator };
        (ratio, format!("{label}: {numerator:.3} / {denominator:.3}"))
    });
    if let Some((worst, label)) = ratios.max_by(|one, other| one.0.total_cmp(&other.0)) {
        let known_miss =
            KNOWN_MISSES.iter().find(|known_miss| (known_miss.0, known_miss.1) == (name, what));
        let line = format!("{name}: {what}: {worst:.2}, limit {bound} ({label})");
        checks.at_most(&line, worst, bound, known_miss.map(|known_miss| known_miss.2));
    }
}

pub fn check(checks: &mut Checks, name: &str, paths: &[PathBuf]) -> Result<()> {
    let timed = replay(paths, "")?;
    let untimed = replay(paths, "--disk none")?;
    let lru = || timed.iter().filter(|run| run.policy == "lru");
    checks.equal(
        &format!("{name}: saturated LRU runs"),
        lru().filter(|run| run.saturated).count(),
        0,
    );

    let runs: Vec<_> = timed.iter().zip(&untimed).filter(|(run, _)| !run.saturated).collect();
    let pairs = || runs.iter().flat_map(|one| runs.iter().map(move |other| (one, other)));
    let responses = |one: &Run, other: &Run| {
        let [first, second] =
            [one, other].map(|run| format!("{} at {}", run.policy, run.cache_bytes));
        (one.response_ms, other.response_ms, format!("{first}, {second}"))
    };

    let similar = pairs().filter(|((_, one), (_, other))| {
        one.cache_bytes == other.cache_bytes
            && one.misses.max(other.misses) <= 1.02 * one.misses.min(other.misses)
    });
    let similar = similar.map(|((one, _), (other, _))| responses(one, other));
    at_most(checks, (name, SIMILAR_MISSES), 2.0, similar);

    let larger = lru().flat_map(|one| {
        lru().filter(|other| other.cache_bytes < one.cache_bytes).map(|other| responses(one, other))
    });
    at_most(checks, (name, LARGER_CACHE), 1.25, larger);

    let reads = runs.iter().map(|(timed, untimed)| {
        (timed.reads, untimed.reads, format!("{} at {}", timed.policy, timed.cache_bytes))
    });
    at_most(checks, (name, READS), 1.2, reads);
    Ok(())
}
