//! The release binaries, which every task drives as a user would.

use anyhow::{Context, Result};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::{Running, root};

pub fn build() -> Result<()> {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(root()).args(["build", "--quiet", "--release"]).run()
}

/// Cargo puts them beside this program.
pub fn path(name: &str) -> PathBuf {
    std::env::current_exe().unwrap_or_default().with_file_name(name)
}

/// `words` are parted by spaces.
pub fn analyzer(words: &str) -> Command {
    let mut command = Command::new(path("analyzer"));
    command.args(words.split_whitespace());
    command
}

/// `collector record`, to which the command to record can be added after `--`.
pub fn record(trace: &Path) -> Command {
    let mut command = Command::new(path("collector"));
    command.args(["record", "--force", "-o"]).arg(trace);
    command
}

pub fn ask(words: &str, trace: &Path) -> Result<Value> {
    analyzer(words).args(["--format", "json"]).arg(trace).json()
}

pub fn number(document: &Value, pointer: &str) -> Result<f64> {
    document
        .pointer(pointer)
        .and_then(Value::as_f64)
        .with_context(|| format!("there is no number at {pointer}"))
}

/// One field of each item of a list.
pub fn numbers(document: &Value, list: &str, field: &str) -> Result<Vec<f64>> {
    let items = document
        .pointer(list)
        .and_then(Value::as_array)
        .with_context(|| format!("there is no list at {list}"))?;
    items.iter().map(|item| number(item, &format!("/{field}"))).collect()
}

pub fn blocks(sizes: &[u64]) -> String {
    sizes.iter().map(|size| format!("{size}blocks")).collect::<Vec<_>>().join(",")
}
