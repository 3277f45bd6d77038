//! Predicts the bytes read under a memory limit from a recording made with ample memory, and compares
//! that with real runs in a virtual machine.

use super::programs::QUERIES;
use crate::checks::Checks;
use crate::product::{number, query_json};
use crate::vm::{Kernel, Machine};
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use testbed::{RunCommand, root, shell};

const MAX_ERROR: f64 = 0.15;
/// The ceiling for the known miss under the multi-generational LRU, whose published error is 25%.
/// docs/accuracy.md explains the cause.
const MGLRU_CEILING: f64 = 0.3;
/// Each memory limit is the program's footprint divided by one of these.
const LIMIT_DIVISORS: [u64; 2] = [2, 4];

/// Programs that read their data repeatedly, with their footprints in MiB.
fn programs() -> [(&'static str, String, u64); 3] {
    [
        ("loop", "cat large large large".into(), 64),
        ("skewed", "./random 6000 8 80".into(), 54),
        ("sqlite", format!("{QUERIES}; {QUERIES}; {QUERIES}"), 22),
    ]
}

/// The image must be populated, and must not be mounted for writing.
pub fn record(image: &Path, directory: &Path) -> Result<()> {
    let mut script = include_str!("../../vm/limits").to_owned();
    for (name, program, footprint) in programs() {
        script += &format!("cat >/tmp/program <<'END'\n{program}\nEND\nrecorded {name}\n");
        for divisor in LIMIT_DIVISORS {
            script += &format!("limited {name}-{divisor} {}\n", (footprint << 20) / divisor);
        }
    }

    let extras = [PathBuf::from(shell(root(), "command -v sqlite3").text()?.trim())];
    let out =
        Machine { kernel: Kernel::Recent, script: &script, disk: image, extras: &extras }.run()?;
    shell(out.path(), r#"cp ./*.trace.zst ./*.sectors "$1""#).arg(directory).run()
}

pub fn check(directory: &Path, checks: &mut Checks) -> Result<()> {
    println!(
        "| Program | Limit | Predicted MiB | Classic LRU | Error | Multi-generational LRU | Error |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    let mut worst = [0f64; 2];
    for (name, _, footprint) in programs() {
        for divisor in LIMIT_DIVISORS {
            let limit = (footprint << 20) / divisor;
            let found = query_json(
                &format!("predict --volume vda --cache-size {limit}"),
                &directory.join(format!("{name}-ample.trace.zst")),
            )?;
            let predicted = number(&found, "/predicted/disk_read_bytes")? / f64::from(1 << 20);
            print!("| {name} | {:.1} MiB | {predicted:.0} |", footprint as f64 / divisor as f64);
            for (generations, worst) in ["n", "y"].into_iter().zip(&mut worst) {
                let text = std::fs::read_to_string(
                    directory.join(format!("{name}-{divisor}-{generations}.sectors")),
                )?;
                let read =
                    text.trim().parse::<f64>().context("the sector count is not a number")?
                        / 2048.0;
                print!(" {read:.0} | {:+.0}% |", (predicted / read - 1.0) * 100.0);
                *worst = worst.max((predicted / read - 1.0).abs());
            }
            println!();
        }
    }

    for ((name, ceiling), error) in
        [("the classic LRU", None), ("the multi-generational LRU", Some(MGLRU_CEILING))]
            .into_iter()
            .zip(worst)
    {
        let line = format!(
            "under a memory limit with {name}, the worst error in bytes read is {:.0}%",
            error * 100.0
        );
        checks.at_most(&line, error, MAX_ERROR, ceiling);
    }
    Ok(())
}
