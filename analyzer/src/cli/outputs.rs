//! Keeps an output from replacing an input, or a trace that it could not stand in for.

use super::usage::Usage;
use anyhow::{Result, ensure};
use forecache_formats::{Input, detect};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// What is about to be written.
#[derive(Clone, Copy)]
pub enum Content {
    Native,
    /// A trace for another tool.
    Export,
    /// A page, a table or anything else that is no trace.
    Other,
}

/// The formats that `export` writes, and may therefore write again.
const EXPORTED: [&str; 5] = ["parquet", "events", "fio", "oracle-general", "msr"];

pub fn check(path: &Path, content: Content, inputs: &[PathBuf]) -> Result<()> {
    let identity = |path: &Path| {
        path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()))
    };
    let Some(target) = identity(path).filter(|_| path != "-") else { return Ok(()) };
    let mut inputs =
        inputs.iter().map(|input| if input == "-" { Path::new("/dev/stdin") } else { input });
    let name = path.display();
    ensure!(
        inputs.all(|input| identity(input) != Some(target)),
        Usage(format!("{name} is both the input and the output"))
    );
    let found = match content {
        Content::Native => None,
        Content::Export => detect(Input::path(path)).filter(|format| !EXPORTED.contains(format)),
        Content::Other => detect(Input::path(path)),
    };
    let Some(format) = found else { return Ok(()) };
    Err(Usage(format!(
        "{name} is a trace ({format}), and would be lost; choose another name, or remove it first"
    ))
    .into())
}
