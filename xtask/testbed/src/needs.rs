//! Lets a test skip itself, visibly, when the machine lacks something that it needs.

use crate::{RunCommand, shell};
use std::io::Write;
use std::path::Path;
use std::process::Command;

/// Something that a machine with only Rust and a C compiler may lack.
#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// Root, with permission to load eBPF programs and to create mounts and loop devices.
    Root,
    /// A program on `PATH`.
    Program(&'static str),
    /// A module that `python3` can import.
    Python(&'static str),
    /// A tracepoint of the running kernel.
    Tracepoint(&'static str),
}

impl Need {
    fn is_met(self) -> bool {
        let succeeds =
            |script: &str, word: &str| shell(Path::new("/"), script).arg(word).text().is_ok();
        match self {
            Self::Root => succeeds(
                r#"test "$(id -u)" = 0; test -r /sys/kernel/btf/vmlinux; unshare -m true; test -b "$(losetup -f)"; command -v "$1""#,
                "mkfs.ext4",
            ),
            Self::Program(name) => succeeds(r#"command -v "$1""#, name),
            Self::Python(module) => {
                Command::new("python3").args(["-c", &format!("import {module}")]).text().is_ok()
            }
            Self::Tracepoint(name) => {
                succeeds(r#"grep -qa "btf_trace_$1" /sys/kernel/btf/vmlinux"#, name)
            }
        }
    }
}

/// Returns whether any need is unmet. If so, prints that the test is skipped.
///
/// # Panics
/// Panics instead of skipping if `FORECACHE_NO_SKIPS` is set.
pub fn lacks(needs: &[Need]) -> bool {
    let Some(need) = needs.iter().find(|need| !need.is_met()) else { return false };
    let message =
        format!("skipped {}: it needs {need:?}", std::thread::current().name().unwrap_or("a test"));
    assert!(std::env::var_os("FORECACHE_NO_SKIPS").is_none(), "{message}");
    // The test harness would capture `eprintln!`, and hide it once the test has passed.
    let _ = writeln!(std::io::stderr(), "{message}");
    true
}
