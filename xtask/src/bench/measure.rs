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

/// The fastest run of each. They take turns, so that a busy moment does not fall on one alone.
pub fn fastest<const N: usize>(rounds: usize, mut commands: [Command; N]) -> Result<[Measured; N]> {
    let mut best = std::array::from_fn(|_| Measured {
        seconds: f64::INFINITY,
        peak_mib: 0.0,
        output: String::new(),
    });
    for _ in 0..rounds {
        for (command, best) in commands.iter_mut().zip(&mut best) {
            let run = once(command)?;
            if run.seconds < best.seconds {
                *best = run;
            }
        }
    }
    Ok(best)
}
