//! The analyzer beside libcachesim, on the same references: our whole process against its replay alone.

use super::measure::{Measured, on_one_core, own_seconds, paired, seconds};
use super::{Target, compare, median_ratio, python, row, zipf};
use crate::product::{analyzer, blocks, numbers};
use anyhow::{Result, ensure};
use std::path::Path;
use testbed::Running;

const GRID: [&str; 6] = ["lru", "fifo", "clock", "arc", "s3fifo", "sieve"];
const SIZES: [u64; 8] = [2048, 4096, 8192, 16_384, 32_768, 65_536, 131_072, 262_144];
const ONE_SIZE: &[u64] = &[32_768];

/// What we should reach, in times the peer's speed.
struct Targets {
    single: f64,
    timed: Target,
    grid: f64,
}

pub fn run(work: &Path, p3: &Path) -> Result<()> {
    let on_zipf = Targets { single: 3.0, timed: Target::AtLeast(1.0), grid: 10.0 };
    beside("Zipf", &zipf(work, 10_000_000)?, 4096, on_zipf, work)?;
    beside("P3", p3, 512, Targets { single: 8.0, timed: Target::None, grid: 20.0 }, work)
}

fn beside(name: &str, trace: &Path, block_bytes: u64, targets: Targets, work: &Path) -> Result<()> {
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
    let theirs = |policies: &[&str], sizes: &[u64]| {
        let mut command = python("simulate", &exported);
        command.arg(policies.join(",")).arg(blocks(sizes).replace("blocks", ""));
        command
    };

    let single = |disk| on_one_core(ours(&GRID[..1], ONE_SIZE, disk));
    let [peer, untimed, timed] = paired(
        7,
        [on_one_core(theirs(&GRID[..1], ONE_SIZE)), single("--disk none"), single("--disk hdd")],
    )?;
    ensure!(differences(&peer[0], &untimed[0])? == [0.0], "the LRU miss counts differ");
    let beside_peer = |what: &str, peer: &[Measured], ours: &[Measured], target| {
        own_seconds(peer)
            .map(|peer| median_ratio(&format!("{name}: {what}"), [&peer, &seconds(ours)], target))
    };
    beside_peer(
        "untimed LRU, times the peer's speed",
        &peer,
        &untimed,
        Target::AtLeast(targets.single),
    )?;
    beside_peer("LRU on `hdd`, times the peer's untimed speed", &peer, &timed, targets.timed)?;

    let grid = |jobs| ours(&GRID, &SIZES, &format!("-j{jobs} --disk none"));
    let [peer, one, two] =
        paired(3, [on_one_core(theirs(&GRID, &SIZES)), on_one_core(grid(1)), grid(2)])?;
    ensure!(one[0].output == two[0].output, "the results depend on --jobs");
    beside_peer(
        "grid on one core, times the peer's speed",
        &peer,
        &one,
        Target::AtLeast(targets.grid),
    )?;
    median_ratio(
        &format!("{name}: grid on two cores, times one"),
        [&seconds(&one), &seconds(&two)],
        Target::AtLeast(1.8),
    );
    let differences = differences(&peer[0], &one[0])?;
    let unequal = GRID.iter().enumerate().filter_map(|(index, policy)| {
        let worst = differences.iter().skip(index).step_by(GRID.len()).copied().fold(0.0, f64::max);
        (worst > 0.0).then(|| format!("{policy} by up to {:.3}%", worst * 100.0))
    });
    let count = differences.iter().filter(|&&difference| difference > 0.0).count();
    row(
        &format!("{name}: miss counts of 48 that differ"),
        count as f64,
        Target::AtMost(0.0),
        &unequal.collect::<Vec<_>>().join(", "),
    );
    Ok(())
}

/// Of each run's miss count, relative to the peer's.
fn differences(peer: &Measured, ours: &Measured) -> Result<Vec<f64>> {
    let theirs = peer
        .output
        .split_whitespace()
        .step_by(2)
        .map(str::parse)
        .collect::<Result<Vec<f64>, _>>()?;
    let ours = numbers(&serde_json::from_str(&ours.output)?, "/results", "misses")?;
    ensure!(ours.len() == theirs.len(), "the two made different runs");
    Ok(ours.iter().zip(theirs).map(|(ours, theirs)| (ours / theirs - 1.0).abs()).collect())
}
