//! Compares the analyzer with libCacheSim on the same references. The analyzer is timed as a whole
//! process, and libCacheSim for its replay only.

use super::measure::{ProcessRun, on_one_core, own_seconds, paired, seconds};
use super::{Target, compare, median_ratio, python, row, zipf};
use crate::product::{analyzer, blocks, numbers};
use anyhow::{Result, ensure};
use std::path::Path;
use testbed::RunCommand;

const GRID: [&str; 6] = ["lru", "fifo", "clock", "arc", "s3fifo", "sieve"];
const SIZES: [u64; 8] = [2048, 4096, 8192, 16_384, 32_768, 65_536, 131_072, 262_144];
const ONE_SIZE: &[u64] = &[32_768];

/// The speed targets, as multiples of libCacheSim's speed.
struct Targets {
    single: f64,
    timed: Target,
    grid: f64,
}

pub fn run(work: &Path, p3: &Path) -> Result<()> {
    let on_zipf = Targets { single: 3.0, timed: Target::AtLeast(1.0), grid: 10.0 };
    compare_on_trace("Zipf", &zipf(work, 10_000_000)?, 4096, on_zipf, work)?;
    compare_on_trace("P3", p3, 512, Targets { single: 8.0, timed: Target::None, grid: 20.0 }, work)
}

fn compare_on_trace(
    name: &str,
    trace: &Path,
    block_bytes: u64,
    targets: Targets,
    work: &Path,
) -> Result<()> {
    let exported = work.join("references.oracleGeneral");
    analyzer(&format!("export --to oracle-general --block-size {block_bytes} -o"))
        .arg(&exported)
        .arg(trace)
        .text()?;

    let ours = |policies: &[&str], sizes: &[u64], more: &str| {
        compare(
            trace,
            &format!(
                "--block-size {block_bytes} -p {} -c {} {more}",
                policies.join(",").replace("s3fifo", "s3fifo:as=libcachesim"),
                blocks(sizes)
            ),
        )
    };
    let reference = |policies: &[&str], sizes: &[u64]| {
        let mut command = python("simulate", &exported);
        command.arg(policies.join(",")).arg(blocks(sizes).replace("blocks", ""));
        command
    };

    let single = |disk| on_one_core(ours(&GRID[..1], ONE_SIZE, disk));
    let [reference_runs, untimed, timed] = paired(
        7,
        [on_one_core(reference(&GRID[..1], ONE_SIZE)), single("--disk none"), single("--disk hdd")],
    )?;
    ensure!(differences(&reference_runs[0], &untimed[0])? == [0.0], "the LRU miss counts differ");
    let print_relative_speed =
        |what: &str, reference_runs: &[ProcessRun], ours: &[ProcessRun], target| {
            own_seconds(reference_runs).map(|reference_runs| {
                median_ratio(&format!("{name}: {what}"), [&reference_runs, &seconds(ours)], target)
            })
        };
    print_relative_speed(
        "untimed LRU, speed relative to libCacheSim",
        &reference_runs,
        &untimed,
        Target::AtLeast(targets.single),
    )?;
    print_relative_speed(
        "LRU on `hdd`, speed relative to untimed libCacheSim",
        &reference_runs,
        &timed,
        targets.timed,
    )?;

    let grid = |jobs| ours(&GRID, &SIZES, &format!("-j{jobs} --disk none"));
    let [reference_runs, one, two] =
        paired(3, [on_one_core(reference(&GRID, &SIZES)), on_one_core(grid(1)), grid(2)])?;
    ensure!(one[0].output == two[0].output, "the results depend on --jobs");
    print_relative_speed(
        "grid on one core, speed relative to libCacheSim",
        &reference_runs,
        &one,
        Target::AtLeast(targets.grid),
    )?;
    median_ratio(
        &format!("{name}: grid, speed-up from a second core"),
        [&seconds(&one), &seconds(&two)],
        Target::AtLeast(1.8),
    );

    let differences = differences(&reference_runs[0], &one[0])?;
    let unequal = GRID.iter().enumerate().filter_map(|(index, policy)| {
        let worst = differences.iter().skip(index).step_by(GRID.len()).copied().fold(0.0, f64::max);
        (worst > 0.0).then(|| format!("{policy} by up to {:.3}%", worst * 100.0))
    });
    let count = differences.iter().filter(|&&difference| difference > 0.0).count();
    row(
        &format!("{name}: miss counts that differ, out of 48"),
        count as f64,
        Target::AtMost(0.0),
        &unequal.collect::<Vec<_>>().join(", "),
    );
    Ok(())
}

/// The relative difference between the two tools' miss counts, for each run.
fn differences(reference_runs: &ProcessRun, ours: &ProcessRun) -> Result<Vec<f64>> {
    let reference = reference_runs
        .output
        .split_whitespace()
        .step_by(2)
        .map(str::parse)
        .collect::<Result<Vec<f64>, _>>()?;
    let ours = numbers(&serde_json::from_str(&ours.output)?, "/results", "misses")?;
    ensure!(ours.len() == reference.len(), "the two tools ran different numbers of simulations");
    Ok(ours.iter().zip(reference).map(|(ours, reference)| (ours / reference - 1.0).abs()).collect())
}
