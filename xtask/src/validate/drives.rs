//! Compares the disk models with real drives, which Ganger et al. measured request by request.

use crate::checks::Checks;
use crate::product::{analyzer, number, query_json};
use anyhow::{Result, bail};
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::RunCommand;

/// With these options, each request reaches the drive unchanged, after the previous one has completed.
const UNCACHED: &str =
    "compare -p lru -c 1blocks --block-size 512 --replay closed --write-policy through";

struct Request {
    write: bool,
    sector: u64,
    sectors: u64,
    response_us: f64,
    pause_us: f64,
}

fn read(path: &Path) -> Result<Vec<Request>> {
    let request = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [op @ ("R" | "W"), _, sector, sectors, response, pause] => Ok(Request {
            write: op == "W",
            sector: sector.parse()?,
            sectors: sectors.parse()?,
            response_us: response.parse()?,
            pause_us: pause.parse()?,
        }),
        _ => bail!("{}: expected a measured request, found: {line}", path.display()),
    };
    Command::new("zstd").arg("-dc").arg(path).text()?.lines().map(request).collect()
}

fn write_as_msr(requests: &[Request], path: PathBuf) -> Result<PathBuf> {
    let ticks = |micros: f64| (micros * 10.0).round() as u64;
    let mut now = 0;
    let mut text = String::new();
    for request in requests {
        let op = if request.write { "Write" } else { "Read" };
        let response = ticks(request.response_us);
        let offset = request.sector * 512;
        let size = request.sectors * 512;
        text += &format!("{now},drive,0,{op},{offset},{size},{response}\n");
        now += response + ticks(request.pause_us);
    }
    std::fs::write(&path, text)?;
    Ok(path)
}

/// A class of requests: its name, the JSON field of its mean, and whether it includes reads and writes.
type RequestClass = (&'static str, &'static str, [bool; 2]);

const READS: RequestClass = ("reads", "mean_read_response_ms", [true, false]);
const WRITES: RequestClass = ("writes", "mean_write_response_ms", [false, true]);
const ALL: RequestClass = ("requests", "mean_response_ms", [true, true]);

/// Replays the requests on a disk model, and checks the error of the mean response times.
fn check_model(
    checks: &mut Checks,
    what: &str,
    requests: &[Request],
    disk: &str,
    kinds: &[RequestClass],
    max_percent: f64,
    ceiling: Option<f64>,
) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let trace = write_as_msr(requests, directory.path().join("drive.csv"))?;
    let document =
        analyzer(UNCACHED).args(["--format", "json", "--disk", disk]).arg(trace).json()?;

    for (kind, field, includes) in kinds {
        let own = requests.iter().filter(|request| includes[usize::from(request.write)]);
        let real = own.clone().map(|it| it.response_us / 1e3).sum::<f64>() / own.count() as f64;
        let ours = number(&document, &format!("/results/0/{field}"))?;
        let error = 100.0 * (ours / real - 1.0);
        let line = format!(
            "{what}: {kind} take {ours:.2} ms simulated and {real:.2} ms measured ({error:+.1}%)"
        );
        checks.at_most(&line, error.abs(), max_percent, ceiling);
    }
    Ok(())
}

pub fn check(checks: &mut Checks, directory: &Path) -> Result<()> {
    // The Cheetah is a known miss, because its reads are 1.7% faster in the second half of the trace.
    for (name, model, ceiling) in
        [("dec_rz26", Some("rz26"), None), ("cheetah9LP", None, Some(1.7))]
    {
        let requests = read(&directory.join(format!("{name}.trace.zst")))?;
        let (first, second) = requests.split_at(requests.len() / 2);
        if let Some(model) = model {
            check_model(checks, model, &requests, model, &[READS, WRITES], 5.0, None)?;
            let what = format!("{model}, second half");
            check_model(checks, &what, second, model, &[READS, WRITES], 5.0, None)?;
        }

        let scratch = tempfile::tempdir()?;
        let disk = scratch.path().join("fitted.toml").display().to_string();
        let half = write_as_msr(first, scratch.path().join("first.csv"))?;
        query_json(&format!("{UNCACHED} --disk measured --save-disk {disk}"), &half)?;
        let what = format!("{name}, fitted to the other half");
        check_model(checks, &what, second, &disk, &[ALL], 1.0, ceiling)?;
    }
    Ok(())
}
