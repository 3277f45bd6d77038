//! Benchmarks, each reported as a ratio of measurements from the same run. A missed target is printed
//! but is not an error, whereas results that differ between the compared tools are.

mod collector;
mod import;
mod libcachesim;
mod measure;
mod memory;
mod plugin;
mod policies;
mod release;
mod scaling;

use crate::live::median;
use crate::product::analyzer;
use anyhow::Result;
use clap::ValueEnum;
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::{RunCommand, root};

#[derive(clap::Args)]
pub struct BenchArgs {
    /// What to measure [default: all]
    parts: Vec<Part>,
    /// The directory that holds arc/P3.lis.zst and cloudphysics/vm-2h.vscsi
    #[arg(long, value_name = "DIR", default_value = "../shared/traces")]
    traces: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Part {
    /// Replay speed compared with libCacheSim
    Libcachesim,
    /// LRU written in Python, here and in libCacheSim. Installs forecache into the active environment
    Plugin,
    /// Speed compared with the first release, which is built for this
    Release,
    /// The speed of each policy relative to LRU
    Policies,
    /// Time and memory for ten times as many references
    Scaling,
    /// The accuracy of the --memory estimate, and the size of a report
    Memory,
    /// Import speed and size compared with polars and zstd
    Import,
    /// Recording overhead compared with strace and bpftrace. Needs root
    Collector,
}

pub fn run(args: &BenchArgs) -> Result<()> {
    let p3 = std::path::absolute(args.traces.join("arc/P3.lis.zst"))?;
    for part in if args.parts.is_empty() { Part::value_variants() } else { &args.parts } {
        let work = tempfile::tempdir()?;
        println!("\n| {part:?} | Figure | Target | From |\n|---|--:|---|---|");
        match part {
            Part::Libcachesim => libcachesim::run(work.path(), &p3),
            Part::Plugin => plugin::run(work.path()),
            Part::Release => {
                release::run(work.path(), &args.traces.join("cloudphysics/vm-2h.vscsi"))
            }
            Part::Policies => policies::run(&p3),
            Part::Scaling => scaling::run(work.path()),
            Part::Memory => memory::run(work.path()),
            Part::Import => import::run(work.path()),
            Part::Collector => collector::run(work.path()),
        }?;
    }
    Ok(())
}

enum Target {
    AtLeast(f64),
    AtMost(f64),
    None,
}

fn row(what: &str, figure: f64, target: Target, from: &str) {
    let (target, met) = match target {
        Target::AtLeast(min) => (format!("at least {min}"), figure >= min),
        Target::AtMost(max) => (format!("at most {max}"), figure <= max),
        Target::None => (String::new(), true),
    };
    println!(
        "| {what} | {figure:.2} | {target}{} | {from} |",
        if met { "" } else { ": **missed**" }
    );
}

/// Prints a row for the ratio of two measurements.
fn ratio(what: &str, [one, other]: [f64; 2], unit: &str, target: Target) {
    row(what, one / other, target, &format!("{one:.2} / {other:.2} {unit}"));
}

/// Prints a row for the median ratio of paired times.
fn median_ratio(what: &str, [one, other]: [&[f64]; 2], target: Target) {
    let ratios = one.iter().zip(other).map(|(one, other)| one / other).collect();
    let from = format!("{:.2} / {:.2} s", median(one.to_vec()), median(other.to_vec()));
    row(what, median(ratios), target, &from);
}

fn generate(work: &Path, spec: &str) -> Result<PathBuf> {
    let path = work.join(format!("{spec}.trace.zst"));
    analyzer(&format!("generate {spec} -o")).arg(&path).text()?;
    Ok(path)
}

fn zipf(work: &Path, references: u64) -> Result<PathBuf> {
    generate(work, &format!("zipf:blocks=1000000:requests={references}"))
}

fn compare(trace: &Path, options: &str) -> Command {
    let mut command = analyzer(&format!("compare --format json {options}"));
    command.arg(trace);
    command
}

fn python(action: &str, file: &Path) -> Command {
    let mut command = Command::new("python3");
    command.arg(root().join("xtask/bench.py")).arg(action).arg(file);
    command
}
