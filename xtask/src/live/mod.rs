//! Compares predictions with real runs on this kernel, under conditions that were not recorded.

mod accuracy;
mod advice;
mod memory;
mod preload;
mod programs;
mod rig;
mod table;

pub use programs::COMPILE;

use crate::checks::Checks;
use accuracy::Cell;
use anyhow::Result;
use programs::{PROGRAMS, Program, SHORT};
use rig::Rig;
use std::fs;
use std::path::{Path, PathBuf};
use table::{CHANGES, Runs};
use testbed::LoopDisk;

#[derive(clap::Args)]
pub struct LiveArgs {
    /// Keep the traces and the measurements in this directory
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Run nothing, and repeat the predictions from the kept traces
    #[arg(long, requires = "keep")]
    again: bool,
    /// Run only three programs, and check read counts but not times
    #[arg(long)]
    short: bool,
    /// Skip the runs in the virtual machine
    #[arg(long)]
    no_vm: bool,
    /// Do only the runs in the virtual machine
    #[arg(long, conflicts_with_all = ["short", "no_vm"])]
    only_vm: bool,
    /// Measure the gain from the preloader or from each kind of advice, instead of the prediction table
    #[arg(long, value_parser = ["preload", "advice"], conflicts_with_all = ["short", "only_vm", "again"])]
    gains: Option<String>,
}

const REPEATS: usize = 3;

pub fn populated_disk() -> Result<LoopDisk> {
    let disk = LoopDisk::new(1024)?;
    rig::populate(&disk).map(|()| disk)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn run(args: &LiveArgs) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let mut checks = Checks::default();
    let directory = std::path::absolute(args.keep.as_deref().unwrap_or(scratch.path()))?;
    fs::create_dir_all(&directory)?;

    if let Some(gains) = &args.gains {
        let check = if gains == "preload" { preload::check } else { advice::check };
        return check(&directory, &mut checks).and_then(|()| checks.finish());
    }
    if !args.only_vm {
        check_table(args, &directory, &mut checks)?;
    }
    if !args.no_vm && !args.short {
        if !args.again {
            let disk = populated_disk()?;
            let image = scratch.path().join("image");
            disk.remount()?;
            fs::copy(disk.scratch.path().join("image"), &image)?;
            memory::record(&image, &directory)?;
        }
        memory::check(&directory, &mut checks)?;
    }
    checks.finish()
}

fn check_table(args: &LiveArgs, directory: &Path, checks: &mut Checks) -> Result<()> {
    let programs: Vec<&Program> =
        PROGRAMS.iter().filter(|program| !args.short || SHORT.contains(&program.name)).collect();
    let kept = directory.join("runs.json");
    if !args.again {
        let runs =
            Runs::make(&Rig::new(1)?, &programs, if args.short { 1 } else { REPEATS }, directory)?;
        fs::write(&kept, serde_json::to_string(&runs)?)?;
    }
    let runs: Runs = serde_json::from_str(&fs::read_to_string(kept)?)?;

    let names = CHANGES.map(|(from, to)| format!("{} to {}", from.name, to.name));
    println!("| Program | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    let mut cells = Vec::new();
    for program in programs {
        print!("| {} |", program.name);
        for (change, name) in CHANGES.into_iter().zip(&names) {
            let errors = runs.errors(program, change, directory)?;
            print!(" {:.3} s, {:+.0}% |", errors.elapsed_s, errors.elapsed * 100.0);
            cells.push(Cell { program: program.name, change: name.clone(), errors });
        }
        println!();
    }
    println!();

    if args.short {
        accuracy::check_counts(&cells, checks);
    } else {
        accuracy::check_all(&cells, checks);
    }
    Ok(())
}
