//! The same collector on another kernel, where it may record the whole machine.

use crate::checks::Checks;
use crate::product::{analyzer, ask, number};
use crate::vm::{Kernel, Machine};
use anyhow::{Context, Result};
use std::fs;
use std::path::Path;
use testbed::Running;

/// Each file is 1 MiB, and is read 4 KiB at a time.
const WHOLE: (f64, f64) = (256.0, 1_048_576.0);
const UNSEEN: (f64, f64) = (0.0, 0.0);

pub fn run() -> Result<()> {
    let disk = tempfile::NamedTempFile::new()?;
    disk.as_file().set_len(64 << 20)?;
    let out = Machine {
        kernel: Kernel::Stock,
        script: include_str!("../vm/test"),
        disk: disk.path(),
        extras: &[],
    }
    .run()?;
    let (mut checks, out) = (Checks::default(), out.path());
    print!("{}", fs::read_to_string(out.join("doctor"))?);

    let trace = |name: &str| out.join(format!("{name}.trace.zst"));
    for (name, expected) in [
        ("command", [WHOLE, UNSEEN, UNSEEN]),
        ("machine", [WHOLE, WHOLE, UNSEEN]),
        ("cgroup", [UNSEEN, UNSEEN, WHOLE]),
    ] {
        let mut found = [UNSEEN; 3];
        for (reads, file) in found.iter_mut().zip(["a", "b", "c"]) {
            let info = ask(&format!("info --path /mnt/{file}"), &trace(name))?;
            let count = |field| info["layers"]["syscall"][field].as_f64().unwrap_or(0.0);
            *reads = (count("reads"), count("read_bytes"));
        }
        checks.equal(&format!("{name}: reads and bytes of three files"), found, expected);
        checks.equal(
            &format!("{name}: lost events"),
            number(&ask("info", &trace(name))?, "/lost_events")?,
            0.0,
        );
    }

    let info = ask("info", &trace("machine"))?;
    checks.that(
        info["kernel"].as_str().is_some_and(|release| release.starts_with("6.1.")),
        &format!("the kernel is {}", info["kernel"]),
    );
    checks.that(
        info["unavailable"]["mapped faults"].is_string(),
        "the header says that it has no mapped faults",
    );
    let counted =
        sectors_read(&out.join("machine.after"))? - sectors_read(&out.join("machine.before"))?;
    checks.equal(
        "machine: block bytes read, by the kernel's count",
        number(&info, "/layers/block/read_bytes")?,
        counted * 512.0,
    );
    let own = analyzer("dump --process collector").arg(trace("machine")).text()?;
    checks.equal("machine: the collector's own events", own.lines().count(), 0);

    // The partition starts at sector 32,768.
    let request = analyzer("dump --op read").arg(trace("partition")).json()?;
    let found = format!(
        "{} {} {} {}",
        request["comm"], request["device"], request["offset"], request["size"]
    );
    checks.equal(
        "partition: its one read",
        found,
        format!(r#""dd" "vda" {} 4096"#, 32_768 * 512 + 3 * 4096),
    );
    checks.finish()
}

fn sectors_read(stat: &Path) -> Result<f64> {
    Ok(fs::read_to_string(stat)?
        .split_whitespace()
        .nth(2)
        .context("the counters are cut")?
        .parse()?)
}
