//! Compares an LRU written in Python under the forecache package and under libCacheSim's `PluginCache`.

use super::measure::{ProcessRun, on_one_core, own_seconds, paired};
use super::{Target, median_ratio, python, zipf};
use crate::product::analyzer;
use anyhow::{Result, ensure};
use std::path::Path;
use std::process::Command;
use testbed::{RunCommand, root};

pub fn run(work: &Path) -> Result<()> {
    Command::new("python3")
        .args(["-m", "pip", "install", "--quiet", "--require-virtualenv"])
        .arg(root().join("analyzer/python"))
        .text()?;

    let trace = zipf(work, 10_000_000)?;
    let exported = work.join("references.oracleGeneral");
    analyzer("export --to oracle-general -o").arg(&exported).arg(&trace).text()?;
    let [reference_runs, ours] = paired(
        3,
        [("plugin", exported), ("forecache", trace)].map(|(action, file)| {
            let mut command = python(action, &file);
            command.arg("32768");
            on_one_core(command)
        }),
    )?;

    let misses = |runs: &[ProcessRun]| runs[0].output.split(' ').next().map(String::from);
    ensure!(misses(&reference_runs) == misses(&ours), "the miss counts differ");
    median_ratio(
        "Zipf: LRU in Python, speed relative to libCacheSim",
        [&own_seconds(&reference_runs)?, &own_seconds(&ours)?],
        Target::AtLeast(1.0),
    );
    Ok(())
}
