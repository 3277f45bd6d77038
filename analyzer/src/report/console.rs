//! Prints warnings, errors and progress to standard error.

pub use super::progress::{expect_tasks, progress};

use super::escape::escape_controls;
use forecache_sim::unstable::{Progress, StatusListener};
use std::io::Write;

/// Prints `label: message`, as in `error: no such file`.
pub fn say(label: &str, message: &str) {
    // If standard error is closed, there is nowhere to report the failure.
    let _ = writeln!(std::io::stderr(), "{label}: {}", escape_controls(message));
}

pub fn warn(message: &str) {
    say("warning", message);
}

/// Shows the simulator's warnings and progress on standard error.
pub struct Console;

impl StatusListener for Console {
    fn warn(&self, warning: &str) {
        warn(warning);
    }

    fn begin(&self, task: &'static str, length: Option<u64>) -> Progress {
        progress(task, length)
    }
}
