//! Checks results on real traces against totals and hit ratios from independent sources.

mod drives;
mod hinted;
mod times;

use crate::checks::Checks;
use crate::product::{analyzer, blocks, number, numbers, query_json};
use anyhow::{Context, Result, ensure};
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};
use testbed::RunCommand;

/// A policy, its published hit ratios in percent, and the tolerance in percentage points.
type Published = (&'static str, &'static [f64], f64);

/// Half of the last printed digit.
const ROUNDING: f64 = 0.005;

const OLTP_SIZES: &[u64] = &[1000, 2000, 5000, 10_000, 15_000];
const OLTP: &[Published] = &[
    // Megiddo and Modha 2003.
    ("lru", &[32.83, 42.47, 53.65, 60.70, 64.63], ROUNDING),
    // The last value is 75.138 in both this simulator and libCacheSim.
    ("belady", &[53.61, 60.40, 68.27, 73.02, 75.13], 2.0 * ROUNDING),
    ("arc", &[38.93, 46.08, 55.25, 61.87, 65.40], 0.05),
    // libCacheSim 0.3.5, with its default parameters.
    ("fifo", &[28.53, 37.44, 49.68, 57.29, 61.42], 0.5),
    ("clock", &[33.27, 43.03, 53.83, 60.98, 64.77], 0.5),
    ("lfu", &[13.83, 18.15, 28.00, 34.08, 41.36], 0.5),
    ("2q", &[40.53, 46.51, 55.73, 62.58, 65.72], 0.5),
    ("lirs", &[34.58, 42.45, 52.62, 60.33, 63.98], 0.5),
    ("s3fifo", &[40.86, 47.03, 55.75, 62.69, 65.98], 0.5),
    ("sieve", &[32.56, 41.19, 51.89, 60.47, 65.10], 0.5),
    ("slru:as=libcachesim", &[39.32, 45.81, 53.77, 62.06, 65.64], ROUNDING),
    ("lecar", &[34.32, 43.02, 53.92, 61.17, 65.09], 0.5),
    // A separate, slow model of the paper, with exact counts in place of the filters.
    ("w-tinylfu", &[35.95, 42.43, 52.48, 59.83, 62.92], 0.5),
];
const P3: &[Published] = &[("lru", &[3.57], ROUNDING), ("arc", &[17.12], 0.05)];

pub fn run(traces: &Path) -> Result<()> {
    let mut checks = Checks::default();
    let listing = traces.join("expected.json");
    let text = fs::read_to_string(&listing)
        .with_context(|| format!("{} cannot be read", listing.display()))?;
    for (name, expected) in serde_json::from_str::<serde_json::Map<String, Value>>(&text)? {
        let paths = matching(traces, &name)?;
        totals(&mut checks, &name, &paths, &expected)?;
        times::check(&mut checks, &name, &paths)?;
        hinted::check(&mut checks, &name, &paths)?;
    }

    for sample in matching(testbed::root(), "samples/*")?
        .into_iter()
        .filter(|path| path.extension() == Some("zst".as_ref()))
    {
        let name = format!("samples/{}", sample.file_name().unwrap_or_default().display());
        hinted::check(&mut checks, &name, &[sample])?;
    }

    drives::check(&mut checks, &traces.join("drives"))?;
    for (name, sizes, table) in [("OLTP", OLTP_SIZES, OLTP), ("P3", &[32_768], P3)] {
        let trace = traces.join(format!("arc/{name}.lis.zst"));
        table.iter().try_for_each(|row| hit_ratios(&mut checks, name, &trace, sizes, row))?;
        curves(&mut checks, name, &trace)?;
    }

    for log in matching(traces, "strace/*")? {
        times::check(&mut checks, &log.display().to_string(), std::slice::from_ref(&log))?;
        hinted::check(&mut checks, &log.display().to_string(), std::slice::from_ref(&log))?;
        let info = query_json("info", &log)?;
        let reads = number(&info, "/layers/syscall/reads")?;
        let skipped = number(&info, "/skipped_lines")?;
        let unparsed = info["warnings"].to_string().contains("own output");
        checks.that(
            reads > 0.0 && skipped == 0.0 && !unparsed,
            &format!("{}: {reads} reads, and no unparsed line", log.display()),
        );
    }

    for bad in matching(traces, "bad/*")? {
        let output = analyzer("info").arg(&bad).output()?;
        let message = String::from_utf8_lossy(&output.stderr);
        checks.that(output.status.code() == Some(1) && message.contains("line "), message.trim());
    }
    checks.finish()
}

/// Lists the files that match `name`, which may end in `*`.
fn matching(traces: &Path, name: &str) -> Result<Vec<PathBuf>> {
    let Some(start) = name.strip_suffix('*') else { return Ok(vec![traces.join(name)]) };
    let (directory, start) = start.rsplit_once('/').unwrap_or((".", start));
    let entries = fs::read_dir(traces.join(directory))?.flatten();
    let mut paths: Vec<_> = entries
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(start))
        .map(|entry| entry.path())
        .collect();
    ensure!(!paths.is_empty(), "no file matches {name}");
    paths.sort();
    Ok(paths)
}

fn totals(checks: &mut Checks, name: &str, paths: &[PathBuf], expected: &Value) -> Result<()> {
    let mut info = analyzer("info --format json").args(paths).json()?;
    info["layers"]["block"]["volumes"] = info["volumes"].clone();
    let counts = |of: &Value| {
        ["reads", "writes", "read_bytes", "write_bytes", "volumes"]
            .map(|field| of[field].to_string())
            .join(" ")
    };
    checks.equal(
        &format!("{name}: requests, bytes and volumes"),
        counts(&info["layers"]["block"]),
        counts(expected),
    );

    for lru in expected["lru"].as_array().into_iter().flatten() {
        let block = &lru["block_bytes"];
        let size = &lru["cache_blocks"];
        let arguments = format!(
            "compare --format json --disk none -p lru --block-size {block} -c {size}blocks"
        );
        let counts = |of: &Value| format!("{} of {}", of["hits"], of["references"]);
        checks.equal(
            &format!("{name}: LRU hits at {size} blocks"),
            counts(&analyzer(&arguments).args(paths).json()?["results"][0]),
            counts(lru),
        );
    }
    Ok(())
}

fn hit_ratios(
    checks: &mut Checks,
    name: &str,
    trace: &Path,
    sizes: &[u64],
    &(policy, published, tolerance): &Published,
) -> Result<()> {
    let arguments =
        format!("compare --disk none --block-size 512 -p {policy} -c {}", blocks(sizes));
    let ours: Vec<f64> = numbers(&query_json(&arguments, trace)?, "/results", "hit_ratio")?
        .iter()
        .map(|ratio| ratio * 100.0)
        .collect();
    let worst = ours
        .iter()
        .zip(published)
        .map(|(ours, reference)| (ours - reference).abs())
        .fold(0.0, f64::max);
    checks.that(
        ours.len() == published.len() && worst <= tolerance,
        &format!("{name}: {policy} {ours:.2?} is within {worst:.3} of the published points"),
    );
    Ok(())
}

fn curves(checks: &mut Checks, name: &str, trace: &Path) -> Result<()> {
    let exact = query_json("mrc --block-size 512", trace)?;
    let points = |curve: &Value, field| numbers(curve, "/curves/0/points", field);
    let sizes: Vec<u64> = points(&exact, "cache_blocks")?.iter().map(|&size| size as u64).collect();
    let options = format!("--block-size 512 -c {}", blocks(&sizes));

    let replayed = numbers(
        &query_json(&format!("compare --disk none -p lru {options}"), trace)?,
        "/results",
        "misses",
    )?;
    checks.that(
        points(&exact, "misses")? == replayed,
        &format!("{name}: the exact curve equals LRU at {} sizes", sizes.len()),
    );

    let sampled = points(&query_json(&format!("mrc --sampled {options}"), trace)?, "miss_ratio")?;
    let errors = points(&exact, "miss_ratio")?
        .into_iter()
        .zip(sampled)
        .map(|(exact, sampled)| (exact - sampled).abs());
    let error = 100.0 * errors.sum::<f64>() / sizes.len() as f64;
    checks
        .that(error < 1.0, &format!("{name}: the sampled curve's mean error is {error:.2} points"));
    Ok(())
}
