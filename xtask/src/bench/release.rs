//! Compares the speed of commands with default options against the first release.

use super::measure::{paired, seconds};
use super::{Target, median_ratio};
use crate::product;
use anyhow::Result;
use std::path::Path;
use std::process::Command;
use testbed::{RunCommand, root, shell};

const FIRST_RELEASE: &str = "a958d80";

pub fn run(work: &Path, trace: &Path) -> Result<()> {
    let directory = root().join("target").join(FIRST_RELEASE);
    let first = directory.join("target/release/analyzer");
    if !first.exists() {
        let build = r#"mkdir -p "$2"; git archive "$1" | tar xC "$2"; cd "$2"; cargo build --quiet --release --bin analyzer"#;
        shell(root(), build).arg(FIRST_RELEASE).arg(&directory).run()?;
    }

    let trace = std::path::absolute(trace)?;
    for name in ["compare", "report"] {
        let commands = [first.clone(), product::path("analyzer")].map(|program| {
            let mut command = Command::new(program);
            command.current_dir(work).arg(name).arg(&trace);
            command
        });
        let [before, now] = paired(3, commands)?.map(|runs| seconds(&runs));
        let what =
            format!("vm-2h: `{name}` with default options, speed relative to {FIRST_RELEASE}");
        median_ratio(&what, [&before, &now], Target::AtLeast(2.5));
    }
    Ok(())
}
