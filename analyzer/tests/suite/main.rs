//! The real binary, as a user runs it.

mod cases;
mod compare;
mod convert;
mod errors;
mod imports;
mod predict;
mod released;
mod released_program;
mod report;
mod saved_files;
mod strace;
mod sweep;
mod terminal;

use serde_json::Value;
use std::path::PathBuf;
use std::process::Command;
use testbed::{Need, Running, lacks, root, shell};

const ANALYZER: &str = env!("CARGO_BIN_EXE_analyzer");

/// A new folder that holds `build`, the README's sample, and `zipf`, a short block trace.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        std::fs::copy(root().join("samples/build.trace.zst"), desk.path("build")).unwrap();
        desk.text("generate zipf:requests=3000:blocks=500:writes=20% -o zipf");
        desk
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

    /// `words` are parted by spaces.
    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(ANALYZER);
        command.current_dir(self.0.path()).env_remove("COLUMNS").args(words.split_whitespace());
        command
    }

    fn text(&self, words: &str) -> String {
        self.command(words).text().unwrap()
    }

    fn json(&self, words: &str) -> Value {
        let document = self.command(&format!("{words} --format json")).json().unwrap();
        assert_eq!(document["schema"], 1);
        document
    }

    /// A desk that also holds the files of one folder of `tests/cases`.
    fn with_cases(folder: &str) -> Self {
        let desk = Self::new();
        for file in
            std::fs::read_dir(root().join("analyzer/tests/cases").join(folder)).unwrap().flatten()
        {
            std::fs::copy(file.path(), desk.0.path().join(file.file_name())).unwrap();
        }
        desk
    }

    /// The reads and writes that `dump` gives.
    fn transfers(&self, words: &str) -> Vec<Value> {
        let dump = self.script(&format!(r#""$1" dump --op read,write {words}"#));
        dump.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// What a command says on standard error as it ends with `status`.
    fn complaint(&self, words: &str, status: i32) -> String {
        let output = self.command(words).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(status), "{words}: {said}");
        said
    }

    /// In the script, `$1` is the analyzer.
    fn script(&self, script: &str) -> String {
        shell(self.0.path(), script).arg(ANALYZER).text().unwrap()
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

fn assert_has(object: &Value, fields: &str) {
    fields
        .split_whitespace()
        .for_each(|field| assert!(object.get(field).is_some(), "no {field} in {object}"));
}
