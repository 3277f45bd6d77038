//! The command that is being recorded.

use crate::{sys, system};
use anyhow::{Context, Result};
use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitCode};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub fn spawn(words: &[OsString], niceness: i32) -> Result<Option<Child>> {
    let Some((program, arguments)) = words.split_first() else { return Ok(None) };
    let mut command = Command::new(program);
    sys::run_as(command.args(arguments), system::invoking_user(), niceness);
    command.spawn().map(Some).with_context(|| format!("{} cannot be run", program.display()))
}

/// Waits for the command, and gives its status as a shell would. `signal` holds the last one that
/// the collector got.
pub fn finish(mut child: Child, signal: &AtomicUsize) -> Result<ExitCode> {
    // A terminal sends Ctrl-C to the command as well, and a second one might cut its clean-up short.
    const GRACE: Duration = Duration::from_secs(1);
    const POLL: Duration = Duration::from_millis(10);
    let mut waited = Duration::ZERO;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(ExitCode::from(
                status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8,
            ));
        }
        match signal.load(Ordering::Relaxed) as i32 {
            0 => {}
            libc::SIGINT if waited < GRACE => waited += POLL,
            number => {
                signal.store(0, Ordering::Relaxed);
                sys::signal(&child, number)?;
            }
        }
        std::thread::sleep(POLL);
    }
}
