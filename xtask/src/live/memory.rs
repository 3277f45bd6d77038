//! Predicts from a recording with ample memory what is read under a limit, in the virtual machine.

use super::programs::QUERIES;
use crate::checks::Checks;
use crate::product::{ask, number};
use crate::vm::{Kernel, Machine};
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use testbed::{Running, root, shell};

const MOST_ERROR: f64 = 0.15;
/// A little more than the present miss. docs/accuracy.md gives the cause.
const GENERATIONS_ERROR: f64 = 0.3;
/// The limits, as parts of the footprint.
const PARTS: [u64; 2] = [2, 4];

/// Programs that reread, with their footprints in MiB.
fn programs() -> [(&'static str, String, u64); 3] {
    [
        ("loop", "cat large large large".into(), 64),
        ("skewed", "./random 6000 8 80".into(), 54),
        ("sqlite", format!("{QUERIES}; {QUERIES}; {QUERIES}"), 22),
    ]
}

/// The disk must be populated, and not mounted for writing.
pub fn record(image: &Path, folder: &Path) -> Result<()> {
    let mut script = include_str!("../../vm/limits").to_owned();
    for (name, program, footprint) in programs() {
        script += &format!("cat >/tmp/program <<'END'\n{program}\nEND\nrecorded {name}\n");
        for part in PARTS {
            script += &format!("limited {name}-{part} {}\n", (footprint << 20) / part);
        }
    }
    let extras = [PathBuf::from(shell(root(), "command -v sqlite3").text()?.trim())];
    let out =
        Machine { kernel: Kernel::Recent, script: &script, disk: image, extras: &extras }.run()?;
    shell(out.path(), r#"cp ./*.trace.zst ./*.sectors "$1""#).arg(folder).run()
}

pub fn judge(folder: &Path, checks: &mut Checks) -> Result<()> {
    println!(
        "| Program | Limit | Predicted MiB | Two lists | Error | Generations | Error |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    let mut worst = [0f64; 2];
    for (name, _, footprint) in programs() {
        for part in PARTS {
            let limit = (footprint << 20) / part;
            let found = ask(
                &format!("predict --volume vda --cache-size {limit}"),
                &folder.join(format!("{name}-ample.trace.zst")),
            )?;
            let predicted = number(&found, "/predicted/disk_read_bytes")? / f64::from(1 << 20);
            print!("| {name} | {:.1} MiB | {predicted:.0} |", footprint as f64 / part as f64);
            for (generations, worst) in ["n", "y"].into_iter().zip(&mut worst) {
                let text = std::fs::read_to_string(
                    folder.join(format!("{name}-{part}-{generations}.sectors")),
                )?;
                let read =
                    text.trim().parse::<f64>().context("the count of sectors is no number")?
                        / 2048.0;
                print!(" {read:.0} | {:+.0}% |", (predicted / read - 1.0) * 100.0);
                *worst = worst.max((predicted / read - 1.0).abs());
            }
            println!();
        }
    }
    for ((name, known), error) in
        [("two lists", None), ("generations", Some(GENERATIONS_ERROR))].into_iter().zip(worst)
    {
        let line = format!(
            "under a memory limit with {name}, bytes are at most {:.0}% off",
            error * 100.0
        );
        checks.at_most(&line, error, MOST_ERROR, known);
    }
    Ok(())
}
