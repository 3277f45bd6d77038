//! The time and memory of whole processes.

use anyhow::{Context, Result, ensure};
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::Instant;
use wait4::Wait4;

pub struct Measured {
    pub seconds: f64,
    pub peak_mib: f64,
    pub output: String,
}

pub fn once(command: &mut Command) -> Result<Measured> {
    let files = [tempfile::tempfile()?, tempfile::tempfile()?];
    command.stdin(Stdio::null()).stdout(files[0].try_clone()?).stderr(files[1].try_clone()?);
    let began = Instant::now();
    let ended = command
        .spawn()
        .with_context(|| format!("{:?} cannot be run", command.get_program()))?
        .wait4()?;
    let seconds = began.elapsed().as_secs_f64();
    let [output, complaint] = files.map(|mut file| {
        let mut text = String::new();
        file.rewind().and_then(|()| file.read_to_string(&mut text)).map(|_| text)
    });
    ensure!(ended.status.success(), "{command:?} ended with {}: {}", ended.status, complaint?);
    Ok(Measured { seconds, peak_mib: ended.rusage.maxrss as f64 / 1_048_576.0, output: output? })
}

/// Runs each command once in every round, so that all meet the same noise. Returns the runs of each.
pub fn paired<const N: usize>(
    rounds: usize,
    mut commands: [Command; N],
) -> Result<[Vec<Measured>; N]> {
    let mut runs = std::array::from_fn(|_| Vec::new());
    for _ in 0..rounds {
        for (command, runs) in commands.iter_mut().zip(&mut runs) {
            runs.push(once(command)?);
        }
    }
    Ok(runs)
}

pub fn seconds(runs: &[Measured]) -> Vec<f64> {
    runs.iter().map(|run| run.seconds).collect()
}

/// For a command that times its own work: the sum of the last number on each line that it prints.
pub fn own_seconds(runs: &[Measured]) -> Result<Vec<f64>> {
    let last = |line: &str| line.rsplit(' ').next().unwrap_or(line).parse::<f64>();
    Ok(runs.iter().map(|run| run.output.lines().map(last).sum()).collect::<Result<_, _>>()?)
}

pub fn on_one_core(command: Command) -> Command {
    let mut confined = Command::new("taskset");
    confined.args(["-c", "0"]).arg(command.get_program()).args(command.get_args());
    confined
}
