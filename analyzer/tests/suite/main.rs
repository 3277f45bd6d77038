//! End-to-end tests that run the `analyzer` binary as a user would.

mod cases;
mod compare;
mod convert;
mod errors;
mod imports;
mod options;
mod predict;
mod released;
mod released_036c4bb;
mod released_program;
mod released_simulator;
mod report;
mod saved_files;
mod strace;
mod sweep;
mod terminal;

use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::{Need, RunCommand, lacks, root, shell};

const ANALYZER: &str = env!("CARGO_BIN_EXE_analyzer");

/// A temporary directory in which to run the analyzer.
///
/// Methods that take `args` split them at whitespace, with no quoting.
struct TestDir(tempfile::TempDir);

/// The name that the frozen test `released.rs` uses.
type Desk = TestDir;

impl TestDir {
    fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Creates a directory with two traces: `build`, the README's sample recording, and `zipf`, a
    /// short synthetic block trace.
    fn new() -> Self {
        let dir = Self::empty();
        std::fs::copy(root().join("samples/build.trace.zst"), dir.path("build")).unwrap();
        dir.text("generate zipf:requests=3000:blocks=500:writes=20% -o zipf");
        dir
    }

    /// Like [`Self::new`], plus the files of one subdirectory of `tests/cases`.
    fn with_cases(subdirectory: &str) -> Self {
        let dir = Self::new();
        dir.copy_files_from(&root().join("analyzer/tests/cases").join(subdirectory));
        dir
    }

    fn copy_files_from(&self, source: &Path) {
        for file in std::fs::read_dir(source).unwrap().flatten() {
            std::fs::copy(file.path(), self.0.path().join(file.file_name())).unwrap();
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, args: &str) -> Command {
        let mut command = Command::new(ANALYZER);
        command.current_dir(self.0.path()).env_remove("COLUMNS").args(args.split_whitespace());
        command
    }

    /// Runs a command that must succeed, and returns its standard output.
    fn text(&self, args: &str) -> String {
        self.command(args).text().unwrap()
    }

    /// Runs a command with `--format json`, and parses its output.
    fn json(&self, args: &str) -> Value {
        let document = self.command(&format!("{args} --format json")).json().unwrap();
        assert_eq!(document["schema"], 1);
        document
    }

    /// Returns the read and write events that `dump` prints. Here the shell splits `args`.
    fn transfers(&self, args: &str) -> Vec<Value> {
        let dump = self.script(&format!(r#""$1" dump --op read,write {args}"#));
        dump.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Runs a command that must exit with `status`, and returns its standard error.
    fn stderr_of(&self, args: &str, status: i32) -> String {
        let output = self.command(args).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(status), "{args}: {stderr}");
        stderr
    }

    /// Runs a shell script in which `$1` is the analyzer, and returns its standard output.
    fn script(&self, script: &str) -> String {
        shell(self.0.path(), script).arg(ANALYZER).text().unwrap()
    }
}

fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Asserts that a JSON object has each of the whitespace-separated `fields`.
fn assert_has(object: &Value, fields: &str) {
    for field in fields.split_whitespace() {
        assert!(object.get(field).is_some(), "no {field} in {object}");
    }
}
