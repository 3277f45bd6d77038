//! The overhead of recording, compared with strace and bpftrace.

use super::measure::once;
use super::{Target, ratio, row};
use crate::live::{COMPILE, median, populated_disk};
use crate::product::{number, query_json, record};
use anyhow::{Context, Result, ensure};
use std::path::Path;
use std::process::Command;
use testbed::{RunCommand, shell};

const CALLS: u64 = 5_000_000;
const ROUNDS: usize = 7;
/// Prints the entry to and return from each call, for the started command only.
const BPFTRACE: &str = r#"tracepoint:syscalls:sys_enter_pread64 /pid == cpid/ { printf("%llu %d %d %lld\n", nsecs, tid, args->fd, args->pos); }
    tracepoint:syscalls:sys_exit_pread64 /pid == cpid/ { printf("%llu %d %d\n", nsecs, tid, args->ret); }"#;

pub fn run(work: &Path) -> Result<()> {
    preads(work)?;
    pipe(&work.join("pipe.trace.zst"))?;
    compile(&work.join("compile.trace.zst"))
}

/// Parses the time that a workload reports for itself, which excludes the tracer's start-up.
fn nanoseconds(output: &str) -> Result<f64> {
    let figure =
        output.split_once("nanoseconds ").and_then(|(_, rest)| rest.split_whitespace().next());
    Ok(figure.context("the workload printed no time")?.parse()?)
}

fn preads(work: &Path) -> Result<()> {
    std::fs::write(work.join("preads.c"), include_str!("preads.c"))?;
    shell(work, "cc -O2 -o preads preads.c; head -c 4M /dev/urandom >data").run()?;

    let timed = |script: String| nanoseconds(&shell(work, &script).arg(BPFTRACE).text()?);
    let trace = work.join("preads.trace.zst");
    let recorded = |calls: u64| {
        once(record(&trace).current_dir(work).args(["--", "./preads", "data", &calls.to_string()]))
    };

    let mut baseline = Vec::new();
    let mut ours = Vec::new();
    let mut lost = 0.0;
    for _ in 0..ROUNDS {
        baseline.push(timed(format!("./preads data {CALLS}"))?);
        ours.push(nanoseconds(&recorded(CALLS)?.output)?);
        let info = query_json("info --path */data", &trace)?;
        lost += number(&info, "/lost_events")?;
        ensure!(
            number(&info, "/layers/syscall/reads")? + lost >= CALLS as f64,
            "calls were lost without being counted"
        );
    }

    let baseline = median(baseline);
    ratio("Cached 4 KiB `pread`: slowdown", [median(ours), baseline], "ns", Target::AtMost(1.8));
    row("Events lost in 5 million calls", lost, Target::AtMost(0.0), &format!("{ROUNDS} runs"));
    bytes_per_event("loop", &trace)?;
    ratio(
        "The same under `strace -f -ttt -T -s0`",
        [timed("strace -f -ttt -T -s0 -o log ./preads data 100000".into())?, baseline],
        "ns",
        Target::None,
    );

    // bpftrace needs tracefs, which is mounted in a private mount namespace.
    let bpftrace = r#"unshare -m sh -c 'mount -t tracefs none /sys/kernel/tracing; bpftrace -o log -e "$0" -c "./preads data 500000"' "$1""#;
    ratio("The same under bpftrace", [timed(bpftrace.into())?, baseline], "ns", Target::None);

    ratio(
        "Memory for ten times the events",
        [recorded(10 * CALLS)?.peak_mib, recorded(CALLS)?.peak_mib],
        "MiB",
        Target::AtMost(1.2),
    );
    Ok(())
}

/// Both ends of the pipe do nothing else, so this is the worst case for recording waits.
fn pipe(trace: &Path) -> Result<()> {
    let script =
        timed("dd if=/dev/zero bs=4k count=100000 status=none | dd of=/dev/null bs=4k status=none");

    let mut times = [const { Vec::new() }; 3];
    for _ in 0..ROUNDS {
        times[0].push(seconds(&mut shell(Path::new("/"), &script))?);
        times[1].push(seconds(record(trace).args(["--", "sh", "-c", &script]))?);
        times[2].push(seconds(record(trace).args(["--no-waits", "--", "sh", "-c", &script]))?);
    }

    let [baseline, with_waits, without] = times.map(median);
    ratio("4 KiB writes through a pipe: slowdown", [with_waits, baseline], "s", Target::None);
    ratio("The same with `--no-waits`", [without, baseline], "s", Target::None);
    Ok(())
}

fn timed(script: &str) -> String {
    format!("began=$(date +%s%N); {script}; echo nanoseconds $(($(date +%s%N) - began))")
}

fn seconds(command: &mut Command) -> Result<f64> {
    Ok(nanoseconds(&command.text()?)? / 1e9)
}

fn compile(trace: &Path) -> Result<()> {
    let disk = populated_disk()?;
    let script = timed(COMPILE);
    let mut baseline = Vec::new();
    let mut ours = Vec::new();
    for _ in 0..ROUNDS {
        baseline.push(seconds(&mut shell(&disk.mount_point, &script))?);
        ours.push(seconds(
            record(trace).current_dir(&disk.mount_point).args(["--", "sh", "-c", &script]),
        )?);
    }

    ratio(
        "A compile on both cores: slowdown",
        [median(ours), median(baseline)],
        "s",
        Target::AtMost(1.05),
    );
    bytes_per_event("compile", trace)
}

fn bytes_per_event(name: &str, trace: &Path) -> Result<()> {
    let events = number(&query_json("info", trace)?, "/events")?;
    row(
        &format!("Bytes per event, for the {name}"),
        trace.metadata()?.len() as f64 / events,
        Target::AtMost(8.0),
        &format!("{events} events"),
    );
    Ok(())
}
