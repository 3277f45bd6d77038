//! Runs the command that is being recorded or preloaded for.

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

/// Installs handlers for the termination signals. The returned value holds the last one received.
pub fn catch_signals() -> Result<Arc<AtomicUsize>> {
    let signal = Arc::new(AtomicUsize::new(0));
    let hangup = (!sys::is_ignored(libc::SIGHUP)).then_some(libc::SIGHUP);
    for number in [libc::SIGINT, libc::SIGTERM].into_iter().chain(hangup) {
        signal_hook::flag::register_usize(number, signal.clone(), number as usize)?;
    }
    Ok(signal)
}

/// Waits for the command and returns its exit status as a shell would. Signals that the collector
/// receives in the meantime, as noted in `signal`, are forwarded to it.
pub fn finish(mut child: Child, signal: &AtomicUsize) -> Result<ExitCode> {
    // The terminal sends Ctrl-C to the command too, and a second SIGINT might interrupt its cleanup.
    const GRACE: Duration = Duration::from_secs(1);
    const POLL_INTERVAL: Duration = Duration::from_millis(10);

    let mut waited = Duration::ZERO;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(ExitCode::from(
                status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8,
            ));
        }
        match signal.load(Ordering::Relaxed) as i32 {
            0 => {}
            libc::SIGINT if waited < GRACE => waited += POLL_INTERVAL,
            number => {
                signal.store(0, Ordering::Relaxed);
                sys::signal(&child, number)?;
            }
        }
        sys::await_exit(&child, POLL_INTERVAL);
    }
}
