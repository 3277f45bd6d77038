//! Prevents an output file from overwriting an input, or a trace that it cannot replace.

use super::usage::UsageError;
use anyhow::{Result, ensure};
use forecache_formats::{Input, detect};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// What is about to be written.
#[derive(Clone, Copy)]
pub enum OutputKind {
    /// A trace in the native format.
    Native,
    /// A trace for another tool.
    Export,
    /// A report, a table or anything else that is not a trace.
    Other,
}

/// The formats that `export` writes, and may therefore overwrite.
const EXPORTED: [&str; 5] = ["parquet", "events", "fio", "oracle-general", "msr"];

/// Returns a usage error if writing `content` to `path` would destroy an input or a trace.
pub fn check(path: &Path, content: OutputKind, inputs: &[PathBuf]) -> Result<()> {
    let identity = |path: &Path| {
        path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()))
    };
    let Some(target) = identity(path).filter(|_| path != "-") else { return Ok(()) };
    let mut inputs =
        inputs.iter().map(|input| if input == "-" { Path::new("/dev/stdin") } else { input });
    let name = path.display();
    ensure!(
        inputs.all(|input| identity(input) != Some(target)),
        UsageError(format!("{name} is both the input and the output"))
    );

    let found = match content {
        OutputKind::Native => None,
        OutputKind::Export => detect(Input::path(path)).filter(|format| !EXPORTED.contains(format)),
        OutputKind::Other => detect(Input::path(path)),
    };
    let Some(format) = found else { return Ok(()) };
    Err(UsageError(format!(
        "{name} is a trace ({format}), and would be overwritten; choose another name, or remove it first"
    ))
    .into())
}
