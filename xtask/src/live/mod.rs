//! Holds predictions against the running kernel, under conditions that were not recorded.

mod accuracy;
mod advice;
mod bed;
mod memory;
mod preload;
mod programs;
mod table;

pub use programs::COMPILE;

use crate::checks::Checks;
use accuracy::Cell;
use anyhow::Result;
use bed::Bed;
use programs::{PROGRAMS, Program, SHORT};
use std::fs;
use std::path::{Path, PathBuf};
use table::{CHANGES, Runs};
use testbed::LoopDisk;

#[derive(clap::Args)]
pub struct Args {
    /// Keep the traces and the measurements in this folder
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Run nothing, and predict anew from what was kept
    #[arg(long, requires = "keep")]
    again: bool,
    /// Only three programs, judged by counts and not by time
    #[arg(long)]
    short: bool,
    /// Leave out the runs in the virtual machine
    #[arg(long)]
    no_vm: bool,
    /// Leave out all but those
    #[arg(long, conflicts_with_all = ["short", "no_vm"])]
    only_vm: bool,
    /// Measure the preloader, or each kind of advice, in place of the table
    #[arg(long, value_parser = ["preload", "advice"], conflicts_with_all = ["short", "only_vm", "again"])]
    gains: Option<String>,
}

const REPEATS: usize = 3;

pub fn populated_disk() -> Result<LoopDisk> {
    let disk = LoopDisk::new(1024)?;
    bed::populate(&disk).map(|()| disk)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn run(args: &Args) -> Result<()> {
    let (scratch, mut checks) = (tempfile::tempdir()?, Checks::default());
    let folder = std::path::absolute(args.keep.as_deref().unwrap_or(scratch.path()))?;
    fs::create_dir_all(&folder)?;
    if let Some(gains) = &args.gains {
        let judge = if gains == "preload" { preload::judge } else { advice::judge };
        return judge(&folder, &mut checks).and_then(|()| checks.finish());
    }
    if !args.only_vm {
        judge_table(args, &folder, &mut checks)?;
    }
    if !args.no_vm && !args.short {
        if !args.again {
            let (disk, image) = (populated_disk()?, scratch.path().join("image"));
            disk.chill()?;
            fs::copy(disk.beside.path().join("image"), &image)?;
            memory::record(&image, &folder)?;
        }
        memory::judge(&folder, &mut checks)?;
    }
    checks.finish()
}

fn judge_table(args: &Args, folder: &Path, checks: &mut Checks) -> Result<()> {
    let programs: Vec<&Program> =
        PROGRAMS.iter().filter(|program| !args.short || SHORT.contains(&program.name)).collect();
    let kept = folder.join("runs.json");
    if !args.again {
        let runs =
            Runs::make(&Bed::new(1)?, &programs, if args.short { 1 } else { REPEATS }, folder)?;
        fs::write(&kept, serde_json::to_string(&runs)?)?;
    }
    let runs: Runs = serde_json::from_str(&fs::read_to_string(kept)?)?;

    let names = CHANGES.map(|(from, to)| format!("{} to {}", from.name, to.name));
    println!("| Program | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    let mut cells = Vec::new();
    for program in programs {
        print!("| {} |", program.name);
        for (change, name) in CHANGES.into_iter().zip(&names) {
            let errors = runs.errors(program, change, folder)?;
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
