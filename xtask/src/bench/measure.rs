//! Measures the elapsed time and peak memory of a process.

use anyhow::{Context, Result, ensure};
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::Instant;
use wait4::Wait4;

pub struct ProcessRun {
    pub seconds: f64,
    pub peak_mib: f64,
    pub output: String,
}

pub fn once(command: &mut Command) -> Result<ProcessRun> {
    let files = [tempfile::tempfile()?, tempfile::tempfile()?];
    command.stdin(Stdio::null()).stdout(files[0].try_clone()?).stderr(files[1].try_clone()?);

    let start_time = Instant::now();
    let ended = command
        .spawn()
        .with_context(|| format!("{:?} cannot be run", command.get_program()))?
        .wait4()?;
    let seconds = start_time.elapsed().as_secs_f64();

    let [output, stderr] = files.map(|mut file| {
        let mut text = String::new();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).map(|_| text)
    });
    ensure!(ended.status.success(), "{command:?} ended with {}: {}", ended.status, stderr?);
    Ok(ProcessRun { seconds, peak_mib: ended.rusage.maxrss as f64 / 1_048_576.0, output: output? })
}

/// Runs each command once per round, so that all see the same noise. Returns the runs of each command.
pub fn paired<const N: usize>(
    rounds: usize,
    mut commands: [Command; N],
) -> Result<[Vec<ProcessRun>; N]> {
    let mut runs = std::array::from_fn(|_| Vec::new());
    for _ in 0..rounds {
        for (command, runs) in commands.iter_mut().zip(&mut runs) {
            runs.push(once(command)?);
        }
    }
    Ok(runs)
}

pub fn seconds(runs: &[ProcessRun]) -> Vec<f64> {
    runs.iter().map(|run| run.seconds).collect()
}

/// For a command that times itself: sums the last number on each line of its output.
pub fn own_seconds(runs: &[ProcessRun]) -> Result<Vec<f64>> {
    let last = |line: &str| line.rsplit(' ').next().unwrap_or(line).parse::<f64>();
    Ok(runs.iter().map(|run| run.output.lines().map(last).sum()).collect::<Result<_, _>>()?)
}

pub fn on_one_core(command: Command) -> Command {
    let mut confined = Command::new("taskset");
    confined.args(["-c", "0"]).arg(command.get_program()).args(command.get_args());
    confined
}
