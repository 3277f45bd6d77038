//! The disk models against real drives, which Ganger et al. measured request by request.

use crate::checks::Checks;
use crate::product::{analyzer, ask, number};
use anyhow::{Result, bail};
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::Running;

/// Every request reaches the drive as it was made, once the one before it has ended.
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
        _ => bail!("{}: this is no measured request: {line}", path.display()),
    };
    Command::new("zstd").arg("-dc").arg(path).text()?.lines().map(request).collect()
}

fn write_as_msr(requests: &[Request], path: PathBuf) -> Result<PathBuf> {
    let (ticks, mut now) = (|micros: f64| (micros * 10.0).round() as u64, 0);
    let mut text = String::new();
    for request in requests {
        let (op, response) =
            (if request.write { "Write" } else { "Read" }, ticks(request.response_us));
        let (offset, size) = (request.sector * 512, request.sectors * 512);
        text += &format!("{now},drive,0,{op},{offset},{size},{response}\n");
        now += response + ticks(request.pause_us);
    }
    std::fs::write(&path, text)?;
    Ok(path)
}

/// A kind of request: its name, the field of its mean, and whether it takes in reads and writes.
type Kind = (&'static str, &'static str, [bool; 2]);

const READS: Kind = ("reads", "mean_read_response_ms", [true, false]);
const WRITES: Kind = ("writes", "mean_write_response_ms", [false, true]);
const ALL: Kind = ("requests", "mean_response_ms", [true, true]);

fn hold(
    checks: &mut Checks,
    what: &str,
    (requests, disk): (&[Request], &str),
    kinds: &[Kind],
    (percent, known): (f64, Option<f64>),
) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let trace = write_as_msr(requests, folder.path().join("drive.csv"))?;
    let document =
        analyzer(UNCACHED).args(["--format", "json", "--disk", disk]).arg(trace).json()?;
    for (kind, field, takes) in kinds {
        let own = requests.iter().filter(|request| takes[usize::from(request.write)]);
        let real = own.clone().map(|it| it.response_us / 1e3).sum::<f64>() / own.count() as f64;
        let ours = number(&document, &format!("/results/0/{field}"))?;
        let error = 100.0 * (ours / real - 1.0);
        let line = format!("{what}: {kind} take {ours:.2} ms, and really {real:.2} ({error:+.1}%)");
        checks.at_most(&line, error.abs(), percent, known);
    }
    Ok(())
}

pub fn check(checks: &mut Checks, folder: &Path) -> Result<()> {
    // The Cheetah's own reads are 1.7% quicker in the second half than in the first.
    for (name, model, known) in [("dec_rz26", Some("rz26"), None), ("cheetah9LP", None, Some(1.7))]
    {
        let requests = read(&folder.join(format!("{name}.trace.zst")))?;
        let (first, second) = requests.split_at(requests.len() / 2);
        if let Some(model) = model {
            hold(checks, model, (&requests, model), &[READS, WRITES], (5.0, None))?;
            hold(
                checks,
                &format!("{model}, second half"),
                (second, model),
                &[READS, WRITES],
                (5.0, None),
            )?;
        }
        let scratch = tempfile::tempdir()?;
        let disk = scratch.path().join("fitted.toml").display().to_string();
        let half = write_as_msr(first, scratch.path().join("first.csv"))?;
        ask(&format!("{UNCACHED} --disk measured --save-disk {disk}"), &half)?;
        hold(
            checks,
            &format!("{name}, fitted to the other half"),
            (second, &disk),
            &[ALL],
            (1.0, known),
        )?;
    }
    Ok(())
}
