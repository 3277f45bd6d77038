//! Builds and runs the release binaries, which every task uses as a user would.

use anyhow::{Context, Result};
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::{RunCommand, root};

pub fn build() -> Result<()> {
    let mut cargo = Command::new("cargo");
    cargo.current_dir(root()).args(["build", "--quiet", "--release"]).run()
}

/// The path of a binary. Cargo puts them in the same directory as this program.
pub fn path(name: &str) -> PathBuf {
    std::env::current_exe().unwrap_or_default().with_file_name(name)
}

/// An `analyzer` command. The arguments are separated by spaces.
pub fn analyzer(arguments: &str) -> Command {
    let mut command = Command::new(path("analyzer"));
    command.args(arguments.split_whitespace());
    command
}

/// A `collector record` command. Append `--` and the command to record.
pub fn record(trace: &Path) -> Command {
    let mut command = Command::new(path("collector"));
    command.args(["record", "--force", "-o"]).arg(trace);
    command
}

/// Runs the analyzer on a trace, and returns its JSON output.
pub fn query_json(arguments: &str, trace: &Path) -> Result<Value> {
    analyzer(arguments).args(["--format", "json"]).arg(trace).json()
}

pub fn number(document: &Value, pointer: &str) -> Result<f64> {
    document
        .pointer(pointer)
        .and_then(Value::as_f64)
        .with_context(|| format!("there is no number at {pointer}"))
}

/// Returns one numeric field of every item in a list.
pub fn numbers(document: &Value, list: &str, field: &str) -> Result<Vec<f64>> {
    let items = document
        .pointer(list)
        .and_then(Value::as_array)
        .with_context(|| format!("there is no list at {list}"))?;
    items.iter().map(|item| number(item, &format!("/{field}"))).collect()
}

/// Formats cache sizes, given in blocks, for `--cache-size`.
pub fn blocks(sizes: &[u64]) -> String {
    sizes.iter().map(|size| format!("{size}blocks")).collect::<Vec<_>>().join(",")
}
