//! Tests the collector on other kernels, in virtual machines where it can safely record everything.

use crate::checks::Checks;
use crate::product::{analyzer, number, query_json};
use crate::vm::{Kernel, Machine};
use anyhow::{Context, Result};
use std::fs;
use std::path::{Path, PathBuf};
use testbed::RunCommand;

/// The number of reads and bytes for a whole file, which is 1 MiB and is read 4 KiB at a time.
const WHOLE_FILE: (f64, f64) = (256.0, 1_048_576.0);
const NOT_RECORDED: (f64, f64) = (0.0, 0.0);

pub fn run() -> Result<()> {
    let mut checks = Checks::default();
    let tools = ["/usr/bin/perf", "/usr/bin/btrfs", "/usr/sbin/mkfs.btrfs"].map(PathBuf::from);
    for (kernel, extras) in
        [(Kernel::Stock, &tools[..]), (Kernel::Recent, &tools), (Kernel::Arm, &[])]
    {
        let disk = tempfile::NamedTempFile::new()?;
        disk.as_file().set_len(64 << 20)?;
        let out = Machine { kernel, script: include_str!("../vm/test"), disk: disk.path(), extras }
            .run()?;
        print!("{}", fs::read_to_string(out.path().join("doctor"))?);
        filters(&mut checks, kernel, out.path())?;
        multipath(&mut checks, out.path())?;
        tracer(&mut checks, &out.path().join("ftrace.txt"))?;
        if !extras.is_empty() {
            tracer(&mut checks, &out.path().join("perf.txt"))?;
            let info = query_json("info --path /mnt/*/data", &out.path().join("btrfs.trace.zst"))?;
            checks.equal("btrfs: a file and its snapshot", number(&info, "/files")?, 2.0);
        }
    }
    checks.finish()
}

/// Lists the block-layer reads in a trace: the given fields, and whether the read has a latency.
fn requests(trace: &Path, fields: &[&str]) -> Result<Vec<String>> {
    let dump = analyzer("dump --op read --layer block").arg(trace).text()?;
    let show = |line: &str| {
        let event: serde_json::Value = serde_json::from_str(line)?;
        let values = fields.iter().map(|field| event[field].to_string().replace('"', ""));
        Ok(values
            .chain([event["latency_ns"].is_number().to_string()])
            .collect::<Vec<_>>()
            .join(" "))
    };
    dump.lines().map(show).collect()
}

fn multipath(checks: &mut Checks, out: &Path) -> Result<()> {
    let disks = fs::read_to_string(out.join("disks"))?;
    let (paths, namespaces): (Vec<&str>, Vec<&str>) =
        disks.lines().filter(|disk| disk.starts_with("nvme")).partition(|disk| disk.contains('c'));
    checks
        .that((paths.len(), namespaces.len()) == (2, 1), "multipath: the namespace has two paths");
    for name in ["multipath", "multipath-device"] {
        let found = requests(&out.join(format!("{name}.trace.zst")), &["device", "path", "size"])?;
        checks.equal(
            &format!("{name}: reads, timed"),
            found.join(", "),
            [&*format!("{} /mnt/a 4096 true", namespaces.concat()); 5].join(", "),
        );
    }
    Ok(())
}

/// Checks the import of ftrace's or perf's output for five direct reads.
fn tracer(checks: &mut Checks, text: &Path) -> Result<()> {
    let name = text.file_name().unwrap_or_default().display();
    let found = requests(text, &["comm", "size"])?;
    checks.equal(
        &format!("{name}: reads, timed"),
        found.join(", "),
        ["dd 4096 true"; 5].join(", "),
    );
    Ok(())
}

fn filters(checks: &mut Checks, kernel: Kernel, out: &Path) -> Result<()> {
    let trace = |name: &str| out.join(format!("{name}.trace.zst"));
    for (name, expected) in [
        ("command", [WHOLE_FILE, NOT_RECORDED, NOT_RECORDED]),
        ("machine", [WHOLE_FILE, WHOLE_FILE, NOT_RECORDED]),
        ("cgroup", [NOT_RECORDED, NOT_RECORDED, WHOLE_FILE]),
    ] {
        let mut found = [NOT_RECORDED; 3];
        for (reads, file) in found.iter_mut().zip(["a", "b", "c"]) {
            let info = query_json(&format!("info --path /mnt/{file}"), &trace(name))?;
            let count = |field| info["layers"]["syscall"][field].as_f64().unwrap_or(0.0);
            *reads = (count("reads"), count("read_bytes"));
        }
        checks.equal(&format!("{name}: reads and bytes of three files"), found, expected);
        checks.equal(
            &format!("{name}: lost events"),
            number(&query_json("info", &trace(name))?, "/lost_events")?,
            0.0,
        );
    }

    let info = query_json("info", &trace("machine"))?;
    checks.that(
        info["kernel"].as_str().is_some_and(|release| {
            release.starts_with(if kernel == Kernel::Stock { "6.1." } else { "6.12." })
        }),
        &format!("the kernel is {}", info["kernel"]),
    );
    checks.that(
        info["unavailable"]["mapped faults"].is_string() == (kernel == Kernel::Stock),
        "the header says whether mapped faults are available",
    );
    let counted =
        sectors_read(&out.join("machine.after"))? - sectors_read(&out.join("machine.before"))?;
    checks.equal(
        "machine: block bytes read, compared with the kernel's counter",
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
    Ok(())
}

fn sectors_read(stat: &Path) -> Result<f64> {
    Ok(fs::read_to_string(stat)?
        .split_whitespace()
        .nth(2)
        .context("the device's stat file is truncated")?
        .parse()?)
}
