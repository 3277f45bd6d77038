//! Lets a test say that it was skipped.

use crate::{Running, shell};
use std::io::Write;
use std::path::Path;
use std::process::Command;

/// Something that a machine with only Rust and a C compiler may lack.
#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// Root, with the right to load eBPF programs, and to make mounts and loop devices.
    Root,
    /// A program on the path.
    Program(&'static str),
    /// A module that `python3` can import.
    Python(&'static str),
    /// A tracepoint of the running kernel.
    Tracepoint(&'static str),
}

impl Need {
    fn is_met(self) -> bool {
        let holds =
            |script: &str, word: &str| shell(Path::new("/"), script).arg(word).text().is_ok();
        match self {
            Self::Root => holds(
                r#"test "$(id -u)" = 0; test -r /sys/kernel/btf/vmlinux; unshare -m true; test -b "$(losetup -f)"; command -v "$1""#,
                "mkfs.ext4",
            ),
            Self::Program(name) => holds(r#"command -v "$1""#, name),
            Self::Python(module) => {
                Command::new("python3").args(["-c", &format!("import {module}")]).text().is_ok()
            }
            Self::Tracepoint(name) => {
                holds(r#"grep -qa "btf_trace_$1" /sys/kernel/btf/vmlinux"#, name)
            }
        }
    }
}

/// Whether the test must be skipped, in which case it has said so.
///
/// # Panics
/// In place of a skip, if `FORECACHE_NO_SKIPS` is set.
pub fn lacks(needs: &[Need]) -> bool {
    let Some(need) = needs.iter().find(|need| !need.is_met()) else { return false };
    let message =
        format!("skipped {}: it needs {need:?}", std::thread::current().name().unwrap_or("a test"));
    assert!(std::env::var_os("FORECACHE_NO_SKIPS").is_none(), "{message}");
    // `eprintln!` would be captured, and hidden once the test has passed.
    let _ = writeln!(std::io::stderr(), "{message}");
    true
}
