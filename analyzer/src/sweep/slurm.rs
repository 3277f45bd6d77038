//! Submits the cells to Slurm as a job array, in which each task runs one shard.

use super::{Shard, Sweep, SweepCell};
use crate::report::{console, write_atomically};
use anyhow::{Context, Result, ensure};
use forecache_formats::Bytes;
use forecache_sim::unstable::MemoryEstimate;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

/// The highest task index that Slurm's default `MaxArraySize` allows.
const MAX_TASKS: usize = 1000;

const SCRIPT_NAME: &str = "task.sh";
/// The script is constant, so nothing needs quoting: it gets the number of shards and the command
/// as arguments.
const SCRIPT: &str =
    "#!/bin/sh\ncount=$1\nshift\nexec \"$@\" --shard \"$SLURM_ARRAY_TASK_ID/$count\"\n";

pub struct SlurmOptions<'a> {
    /// The absolute path of the plan file.
    pub plan: &'a Path,
    pub output: &'a Path,
    /// The number of threads in each task.
    pub threads: usize,
    /// The memory of each task, or `None` to estimate it.
    pub memory: Option<Bytes>,
    pub retries: usize,
    pub sbatch_options: &'a [String],
}

/// Runs the cells that are not saved yet, and waits for them.
pub fn run_on_slurm(sweep: &Sweep, cells: &[SweepCell], slurm: &SlurmOptions) -> Result<()> {
    let remaining = || cells.iter().filter(|cell| !cell.is_done()).collect::<Vec<_>>();
    let count = (sweep.groups.len() * sweep.sizes.len()).min(MAX_TASKS);
    let unfinished_tasks = || {
        let is_unfinished = |&number: &usize| {
            !cells[Shard { number, count }.of(cells.len())].iter().all(SweepCell::is_done)
        };
        (1..=count).filter(is_unfinished).map(|number| number.to_string()).collect::<Vec<_>>()
    };

    let memory = match slurm.memory {
        Some(memory) => memory,
        None => estimate_memory(sweep, &remaining(), slurm.threads)?,
    };
    let directory = std::path::absolute(&sweep.store.directory)?;
    write_atomically(&directory.join(SCRIPT_NAME), |out| Ok(out.write_all(SCRIPT.as_bytes())?))?;

    let advance = console::progress("sweeping", Some(cells.len() as u64));
    let mut reported = 0;
    for attempt in 0..=slurm.retries {
        let tasks = unfinished_tasks();
        if tasks.is_empty() {
            break;
        } else if attempt > 0 {
            console::warn(&format!("submitting {} failed tasks again", tasks.len()));
        }

        let mut sbatch = sbatch_command(slurm, &directory, &tasks, count, memory)?;
        let mut child = sbatch.spawn().context("sbatch cannot be run")?;
        while child.try_wait()?.is_none() {
            let done = (cells.len() - remaining().len()) as u64;
            advance(done.saturating_sub(std::mem::replace(&mut reported, done)));
            std::thread::sleep(Duration::from_secs(1));
        }
        // sbatch prints the job id once it has accepted the array.
        ensure!(!child.wait_with_output()?.stdout.is_empty(), "sbatch rejected the job array");
    }

    let failed = unfinished_tasks().len();
    let logs = directory.display();
    ensure!(
        failed == 0,
        "{failed} of {count} tasks failed on every attempt; their logs are in {logs}"
    );
    Ok(())
}

/// Builds the command that submits `tasks`, which are some of `count` shards, and waits for them.
fn sbatch_command(
    slurm: &SlurmOptions,
    directory: &Path,
    tasks: &[String],
    count: usize,
    memory: Bytes,
) -> Result<Command> {
    let mut sbatch = Command::new("sbatch");
    sbatch.args(["--wait", "--parsable", "--job-name=forecache", "--output=%A_%a.log"]);
    sbatch.arg("--chdir").arg(directory);
    sbatch.arg(format!("--array={}", tasks.join(",")));
    sbatch.arg(format!("--cpus-per-task={}", slurm.threads));
    sbatch.arg(format!("--mem={}M", memory.0.div_ceil(Bytes::MIB.0)));
    sbatch.args(slurm.sbatch_options);

    // The script, and the command that it runs in each task.
    sbatch.arg(directory.join(SCRIPT_NAME)).arg(count.to_string());
    sbatch.arg(std::env::current_exe()?).arg("sweep").arg(slurm.plan);
    sbatch.arg("--output").arg(std::path::absolute(slurm.output)?);
    sbatch.arg(format!("--jobs={}", slurm.threads)).arg(format!("--memory={}", memory.0));

    sbatch.stdin(Stdio::null()).stdout(Stdio::piped());
    Ok(sbatch)
}

/// Returns the most memory that any task needs. This reads each trace, to find its footprint.
fn estimate_memory(sweep: &Sweep, cells: &[&SweepCell], threads: usize) -> Result<Bytes> {
    let mut largest = Bytes::ZERO;
    sweep.for_each_group(cells, |_, study, runs| {
        let estimate = MemoryEstimate::of(study, runs);
        largest = largest.max(estimate.shared + estimate.largest_run * threads as u64);
        Ok(())
    })?;
    Ok(largest)
}
