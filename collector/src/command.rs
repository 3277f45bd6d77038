//! The command that is being recorded or preloaded for.

use crate::{sys, system};
use anyhow::{Context, Result};
use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitCode};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

pub fn spawn(words: &[OsString], niceness: i32) -> Result<Option<Child>> {
    let Some((program, arguments)) = words.split_first() else { return Ok(None) };
    let mut command = Command::new(program);
    sys::run_as(command.args(arguments), system::invoking_user(), niceness);
    command.spawn().map(Some).with_context(|| format!("{} cannot be run", program.display()))
}

/// Returns a place that holds the last signal to end, from now on.
pub fn catch_signals() -> Result<Arc<AtomicUsize>> {
    let signal = Arc::new(AtomicUsize::new(0));
    let hangup = (!sys::is_ignored(libc::SIGHUP)).then_some(libc::SIGHUP);
    for number in [libc::SIGINT, libc::SIGTERM].into_iter().chain(hangup) {
        signal_hook::flag::register_usize(number, signal.clone(), number as usize)?;
    }
    Ok(signal)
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
        sys::await_exit(&child, POLL);
    }
}
