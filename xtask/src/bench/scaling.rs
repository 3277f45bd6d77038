//! Ten times the references over the same footprint.

use super::measure::once;
use super::{Target, compare, generate, ratio, zipf};
use anyhow::Result;
use std::path::{Path, PathBuf};

pub fn run(work: &Path) -> Result<()> {
    let traces = [zipf(work, 200_000_000)?, zipf(work, 20_000_000)?];
    let runs = [
        ("Untimed `lru`", "-p lru --disk none"),
        ("Untimed `arc+obl`", "-p arc+obl --disk none"),
        ("`lru` in closed replay", "-p lru --replay closed"),
        ("Untimed `belady`", "-p belady --disk none"),
    ];
    for (name, options) in runs {
        tenfold(name, &traces, &format!("-c 100000blocks {options}"), 11.0)?;
    }
    let traces =
        [generate(work, "chains:requests=5000000")?, generate(work, "chains:requests=500000")?];
    for policy in ["acfs", "tip2", "tiptoe", "lrusp-aggressive", "lrusp-forestall"] {
        tenfold(
            &format!("`{policy}`"),
            &traces,
            &format!("-p {policy} -c 2000blocks --think 5ms"),
            12.0,
        )?;
    }
    Ok(())
}

/// The short trace runs five times before the long one and five times after, so that both meet
/// as much of the machine's noise. Its best run would have dodged it.
fn tenfold(name: &str, [long, short]: &[PathBuf; 2], options: &str, most: f64) -> Result<()> {
    let run = |trace| once(&mut compare(trace, &format!("-j1 {options}")));
    let mut runs = (0..11)
        .map(|turn| run(if turn == 5 { long } else { short }))
        .collect::<Result<Vec<_>>>()?;
    let long = runs.remove(5);
    let mean = runs.iter().map(|run| run.seconds).sum::<f64>() / 10.0;
    ratio(&format!("{name}: time"), [long.seconds, mean], "s", Target::AtMost(most));
    ratio(
        &format!("{name}: memory"),
        [long.peak_mib, runs[0].peak_mib],
        "MiB",
        Target::AtMost(1.2),
    );
    Ok(())
}
