//! The analyzer beside libcachesim, on the same references.

use super::measure::{Measured, fastest, once};
use super::{Target, compare, python, ratio, row, zipf};
use crate::product::{analyzer, blocks, numbers};
use anyhow::{Result, ensure};
use std::path::Path;
use testbed::Running;

const GRID: [&str; 6] = ["lru", "fifo", "clock", "arc", "s3fifo", "sieve"];
const SIZES: [u64; 8] = [2048, 4096, 8192, 16_384, 32_768, 65_536, 131_072, 262_144];
const ONE_SIZE: &[u64] = &[32_768];

pub fn run(work: &Path, p3: &Path) -> Result<()> {
    beside("Zipf", &zipf(work, 10_000_000)?, 4096, work)?;
    beside("P3", p3, 512, work)
}

fn beside(name: &str, trace: &Path, block_bytes: u64, work: &Path) -> Result<()> {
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

    let [peer, untimed, timed] = fastest(
        5,
        [
            theirs(&GRID[..1], ONE_SIZE),
            ours(&GRID[..1], ONE_SIZE, "-j1 --disk none"),
            ours(&GRID[..1], ONE_SIZE, "-j1 --disk hdd"),
        ],
    )?;
    ensure!(differences(&peer, &untimed)? == [0.0], "the LRU miss counts differ");
    ratio(
        &format!("{name}: untimed LRU, times the peer's speed"),
        [peer.seconds, untimed.seconds],
        "s",
        Target::AtLeast(3.0),
    );
    ratio(
        &format!("{name}: LRU on `hdd`, times the peer's untimed speed"),
        [peer.seconds, timed.seconds],
        "s",
        Target::AtLeast(1.0),
    );

    let peer = once(&mut theirs(&GRID, &SIZES))?;
    let [one, two] = fastest(
        3,
        [ours(&GRID, &SIZES, "-j1 --disk none"), ours(&GRID, &SIZES, "-j2 --disk none")],
    )?;
    ensure!(one.output == two.output, "the results depend on --jobs");
    ratio(
        &format!("{name}: grid on one core, times the peer's speed"),
        [peer.seconds, one.seconds],
        "s",
        Target::AtLeast(8.0),
    );
    ratio(
        &format!("{name}: grid on two cores, times one"),
        [one.seconds, two.seconds],
        "s",
        Target::AtLeast(1.8),
    );
    let differences = differences(&peer, &one)?;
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
    let theirs = peer.output.lines().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
    let ours = numbers(&serde_json::from_str(&ours.output)?, "/results", "misses")?;
    ensure!(ours.len() == theirs.len(), "the two made different runs");
    Ok(ours.iter().zip(theirs).map(|(ours, theirs)| (ours / theirs - 1.0).abs()).collect())
}
