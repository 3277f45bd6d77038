//! Runs other programs.

use anyhow::{Context, Result, ensure};
use std::path::Path;
use std::process::{Command, Stdio};

/// Ways to run a command that must succeed.
pub trait Running {
    /// With its output on ours.
    fn run(&mut self) -> Result<()>;

    /// Its standard output. Its standard error shows only if it fails.
    fn text(&mut self) -> Result<String>;

    /// Its standard output, parsed.
    fn json(&mut self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&self.text()?)?)
    }
}

impl Running for Command {
    fn run(&mut self) -> Result<()> {
        let status =
            self.status().with_context(|| format!("{:?} cannot be run", self.get_program()))?;
        ensure!(status.success(), "{self:?} ended with {status}");
        Ok(())
    }

    fn text(&mut self) -> Result<String> {
        let output = self.stdin(Stdio::null()).output();
        let output = output.with_context(|| format!("{:?} cannot be run", self.get_program()))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{self:?} ended with {}: {complaint}", output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// A script that stops at its first failure. Further arguments become `$1` and so on.
pub fn shell(folder: &Path, script: &str) -> Command {
    let mut command = Command::new("sh");
    command.current_dir(folder).args(["-ec", script, "sh"]);
    command
}
