//! How time and memory grow with ten times as many references over the same footprint.

use super::measure::once;
use super::{Target, generate, ratio, zipf};
use crate::product::{analyzer, record};
use anyhow::Result;
use std::path::{Path, PathBuf};
use testbed::RunCommand;

pub fn run(work: &Path) -> Result<()> {
    let traces = [zipf(work, 200_000_000)?, zipf(work, 20_000_000)?];
    let runs = [
        ("Untimed `lru`", "-p lru --disk none"),
        ("Untimed `arc+obl`", "-p arc+obl --disk none"),
        ("`lru` in closed-loop replay", "-p lru --replay closed"),
        ("Untimed `belady`", "-p belady --disk none"),
    ];
    for (name, options) in runs {
        measure_scaling(name, &traces, &format!("compare -j1 -c 100000blocks {options}"))?;
    }

    let traces =
        [generate(work, "chains:requests=5000000")?, generate(work, "chains:requests=500000")?];
    for policy in ["acfs", "tip2", "tiptoe", "lrusp-aggressive", "lrusp-forestall"] {
        measure_scaling(
            &format!("`{policy}`"),
            &traces,
            &format!("compare -j1 -p {policy} -c 2000blocks --think 5ms"),
        )?;
    }

    if testbed::lacks(&[testbed::Need::Root]) {
        return Ok(());
    }
    measure_scaling(
        "`predict` of a pipeline",
        &[pipeline(work, 1_000_000)?, pipeline(work, 100_000)?],
        "predict",
    )
}

/// Records `reads` reads of one small file, each of which is passed through a pipe.
fn pipeline(work: &Path, reads: u64) -> Result<PathBuf> {
    let trace = work.join(format!("{reads}.trace.zst"));
    std::fs::write(work.join("data"), vec![1; 512 * 10_000])?;
    let script = format!(
        "for round in $(seq {}); do dd if=data status=none; done | dd of=/dev/null status=none",
        reads / 10_000
    );
    record(&trace).current_dir(work).args(["--", "sh", "-c", &script]).text()?;
    Ok(trace)
}

/// The short trace runs five times before the long one and five times after, and its mean is used, so
/// that both see the same amount of noise. The best of the short runs would avoid that noise.
fn measure_scaling(name: &str, [long, short]: &[PathBuf; 2], arguments: &str) -> Result<()> {
    let run = |trace| once(analyzer(arguments).arg(trace));
    let mut runs = (0..11)
        .map(|turn| run(if turn == 5 { long } else { short }))
        .collect::<Result<Vec<_>>>()?;
    let long = runs.remove(5);
    let mean = runs.iter().map(|run| run.seconds).sum::<f64>() / 10.0;
    ratio(&format!("{name}: time"), [long.seconds, mean], "s", Target::AtMost(11.0));
    ratio(
        &format!("{name}: memory"),
        [long.peak_mib, runs[0].peak_mib],
        "MiB",
        Target::AtMost(1.2),
    );
    Ok(())
}
