//! Hands the cells to Slurm as a job array, in which each task runs one shard.

use super::{Job, Shard, Sweep};
use crate::report::{console, write_whole};
use anyhow::{Context, Result, bail};
use forecache_formats::Bytes;
use forecache_sim::study::Needs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

/// Slurm's default `MaxArraySize` allows no higher index.
const MOST_TASKS: usize = 1000;

/// Never varies: the count of shards and the command reach it as arguments.
const SCRIPT: &str =
    "#!/bin/sh\ncount=$1\nshift\nexec \"$@\" --shard \"$SLURM_ARRAY_TASK_ID/$count\"\n";

pub struct Submission<'a> {
    /// An absolute path.
    pub plan: &'a Path,
    pub output: &'a Path,
    /// For each task.
    pub threads: usize,
    pub memory: Option<Bytes>,
    pub retries: usize,
    pub sbatch_options: &'a [String],
}

impl Sweep {
    pub fn run_on_slurm(&self, jobs: &[Job], submission: &Submission) -> Result<()> {
        let left = || jobs.iter().filter(|job| !job.is_done()).collect::<Vec<_>>();
        let count = (self.groups.len() * self.sizes.len()).min(MOST_TASKS);
        let unfinished = || {
            let is_unfinished = |&number: &usize| {
                !jobs[Shard { number, count }.of(jobs.len())].iter().all(Job::is_done)
            };
            (1..=count).filter(is_unfinished).map(|number| number.to_string()).collect::<Vec<_>>()
        };
        let memory = submission
            .memory
            .map_or_else(|| self.memory_needed(&left(), submission.threads), Ok)?;
        let folder = std::path::absolute(&self.store.folder)?;
        let script = folder.join("task.sh");
        write_whole(&script, |out| Ok(out.write_all(SCRIPT.as_bytes())?))?;

        let (advance, mut shown) = (console::progress("sweeping", Some(jobs.len() as u64)), 0);
        for attempt in 0..=submission.retries {
            let tasks = unfinished();
            if tasks.is_empty() {
                break;
            } else if attempt > 0 {
                console::warn(&format!("submitting {} failed tasks again", tasks.len()));
            }
            let mut sbatch = Command::new("sbatch");
            sbatch
                .args([
                    "--wait",
                    "--parsable",
                    "--job-name=forecache",
                    "--output=%A_%a.log",
                    "--chdir",
                ])
                .arg(&folder);
            sbatch
                .arg(format!("--array={}", tasks.join(",")))
                .arg(format!("--cpus-per-task={}", submission.threads));
            sbatch
                .arg(format!("--mem={}M", memory.0.div_ceil(Bytes::MIB.0)))
                .args(submission.sbatch_options);
            sbatch
                .arg(&script)
                .arg(count.to_string())
                .arg(std::env::current_exe()?)
                .arg("sweep")
                .arg(submission.plan);
            sbatch.arg("--output").arg(std::path::absolute(submission.output)?);
            sbatch
                .arg(format!("--jobs={}", submission.threads))
                .arg(format!("--memory={}", memory.0));
            let mut child = sbatch
                .stdin(Stdio::null())
                .stdout(Stdio::piped())
                .spawn()
                .context("sbatch cannot be run")?;
            while child.try_wait()?.is_none() {
                let done = (jobs.len() - left().len()) as u64;
                advance(done.saturating_sub(std::mem::replace(&mut shown, done)));
                std::thread::sleep(Duration::from_secs(1));
            }
            // It prints the job's number once the array is accepted.
            if child.wait_with_output()?.stdout.is_empty() {
                bail!("sbatch refused the job array");
            }
        }
        match unfinished().len() {
            0 => Ok(()),
            failed => bail!(
                "{failed} of {count} tasks failed each time; their logs are in {}",
                folder.display()
            ),
        }
    }

    /// Reads each trace to learn its footprint.
    fn memory_needed(&self, jobs: &[&Job], threads: usize) -> Result<Bytes> {
        let mut most = Bytes::ZERO;
        self.each_group(jobs, |_, study, runs| {
            let needs = Needs::of(study, runs);
            most = most.max(needs.shared + needs.largest_run * threads as u64);
            Ok(())
        })?;
        Ok(most)
    }
}
