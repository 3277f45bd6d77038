//! Runs other programs.

use anyhow::{Context, Result, ensure};
use std::path::Path;
use std::process::{Command, Stdio};

/// Ways to run a command that must succeed.
pub trait RunCommand {
    /// Runs it with this process's standard output and error.
    fn run(&mut self) -> Result<()>;

    /// Returns its standard output. Its standard error is shown only if it fails.
    fn text(&mut self) -> Result<String>;

    /// Returns its standard output, parsed as JSON.
    fn json(&mut self) -> Result<serde_json::Value> {
        Ok(serde_json::from_str(&self.text()?)?)
    }
}

impl RunCommand for Command {
    fn run(&mut self) -> Result<()> {
        let status =
            self.status().with_context(|| format!("{:?} cannot be run", self.get_program()))?;
        ensure!(status.success(), "{self:?} ended with {status}");
        Ok(())
    }

    fn text(&mut self) -> Result<String> {
        let output = self.stdin(Stdio::null()).output();
        let output = output.with_context(|| format!("{:?} cannot be run", self.get_program()))?;
        let stderr = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{self:?} ended with {}: {stderr}", output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// A shell script that stops at the first failure. Further arguments become `$1`, `$2` and so on.
pub fn shell(directory: &Path, script: &str) -> Command {
    let mut command = Command::new("sh");
    command.current_dir(directory).args(["-ec", script, "sh"]);
    command
}
