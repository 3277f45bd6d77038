//! The real binary, as a user runs it.

mod cases;
mod compare;
mod convert;
mod errors;
mod predict;
mod released;
mod released_program;
mod report;
mod saved_files;
mod strace;
mod sweep;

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
        command.current_dir(self.0.path()).args(words.split_whitespace());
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
