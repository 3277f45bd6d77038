//! LRU written in Python, under our package and under libcachesim's `PluginCache`.

use super::measure::{Measured, on_one_core, own_seconds, paired};
use super::{Target, median_ratio, python, zipf};
use crate::product::analyzer;
use anyhow::{Result, ensure};
use std::path::Path;
use std::process::Command;
use testbed::{Running, root};

pub fn run(work: &Path) -> Result<()> {
    Command::new("python3")
        .args(["-m", "pip", "install", "--quiet", "--require-virtualenv"])
        .arg(root().join("analyzer/python"))
        .text()?;
    let (trace, exported) = (zipf(work, 10_000_000)?, work.join("references.oracleGeneral"));
    analyzer("export --to oracle-general -o").arg(&exported).arg(&trace).text()?;
    let [peer, ours] = paired(
        3,
        [("plugin", exported), ("own", trace)].map(|(action, file)| {
            let mut command = python(action, &file);
            command.arg("32768");
            on_one_core(command)
        }),
    )?;
    let misses = |runs: &[Measured]| runs[0].output.split(' ').next().map(String::from);
    ensure!(misses(&peer) == misses(&ours), "the miss counts differ");
    median_ratio(
        "Zipf: LRU in Python, times the peer's speed",
        [&own_seconds(&peer)?, &own_seconds(&ours)?],
        Target::AtLeast(1.0),
    );
    Ok(())
}
