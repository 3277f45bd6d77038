//! `collector preload`: reads the files in a plan into the page cache ahead of the command that needs them.

mod budget;
mod fetch;
mod tally;

use crate::limits::Limits;
use crate::{command, log, sys};
use anyhow::{Context, Result};
use budget::Budget;
use fetch::Fetcher;
use forecache_formats::Bytes;
use forecache_formats::preload::{Plan, WORKERS};
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use tally::Tally;

/// The number of entries, spread over the plan, that are probed first to see if anything is uncached.
const SAMPLES: usize = 12;
/// While everything probed is cached, the preloader sleeps this many times as long as it works.
const SLEEP_FACTOR: u32 = 100;

/// Runs a command while prefetching what it will read, or just warms the page cache. Needs no privileges
#[derive(clap::Args)]
#[command(after_help = "Example:
  analyzer export build.trace.zst --to preload -o build.plan
  collector preload build.plan -- make")]
pub struct PreloadOptions {
    /// A plan from `analyzer export --to preload`
    plan: PathBuf,
    /// How much data may be prefetched ahead of the command [default: half of the available memory]
    #[arg(long, value_name = "SIZE", value_parser = crate::options::size)]
    memory: Option<Bytes>,
    /// A command to run. The preloader exits when it does, with the same exit status
    #[arg(last = true)]
    command: Vec<OsString>,
}

struct Preloader {
    plan: Plan,
    /// Created only once there is something to fetch.
    budget: OnceLock<Budget>,
    memory: Option<Bytes>,
    /// The command's pid.
    command_pid: Option<u32>,
    tally: Tally,
}

pub fn run(options: &PreloadOptions) -> Result<ExitCode> {
    let plan = Plan::load(&options.plan)?;
    let preloader = |command_pid| Preloader {
        tally: Tally::new(plan.entries.len()),
        plan,
        budget: OnceLock::new(),
        memory: options.memory,
        command_pid,
    };

    let Some((program, arguments)) = options.command.split_first() else {
        let preloader = preloader(None);
        preloader.fetch_all();
        preloader.report();
        return Ok(ExitCode::SUCCESS);
    };

    let signal = command::catch_signals()?;
    let child = Command::new(program).args(arguments).spawn();
    let child = child.with_context(|| format!("{} cannot be run", program.display()))?;

    let preloader = Arc::new(preloader(Some(child.id())));
    let shared = preloader.clone();
    // The thread is never joined, so that a stalled file system cannot delay the exit.
    let started = std::thread::Builder::new().spawn(move || {
        if shared.finds_uncached_entry() {
            shared.fetch_all();
        }
    });
    if let Err(error) = started {
        log("warning", &format!("nothing is preloaded: {error}"));
    }

    let status = command::finish(child, &signal);
    preloader.report();
    status
}

impl Preloader {
    /// Returns whether any entry is uncached. This reads one byte of a sample of the entries, and then
    /// slowly of all of them, until a read blocks. A run with a warm cache thus costs almost nothing.
    fn finds_uncached_entry(&self) -> bool {
        let entries = &self.plan.entries;
        let mut fetcher = Fetcher::default();
        let mut is_uncached = |index: usize| {
            let before = sys::voluntary_context_switches();
            self.tally.note(index, fetcher.touch(&entries[index]));
            sys::voluntary_context_switches() > before
        };
        let stride = entries.len().div_ceil(SAMPLES).max(1);
        (0..entries.len()).step_by(stride).any(&mut is_uncached)
            || (0..entries.len()).step_by(SAMPLES).any(|first| {
                let start_time = Instant::now();
                let found = (first..entries.len().min(first + SAMPLES)).any(&mut is_uncached);
                if !found {
                    std::thread::sleep(start_time.elapsed() * SLEEP_FACTOR);
                }
                found
            })
    }

    fn fetch_all(&self) {
        let budget = self.budget.get_or_init(|| {
            let half =
                || Some(Bytes(Limits::of(None, std::process::id()).memory_available()?.0 / 2));
            let limit = self.memory.or_else(half).unwrap_or(Bytes::MIB * 256);
            Budget::new(limit, self.plan.batches.clone(), self.command_pid)
        });

        let work = || {
            let mut fetcher = Fetcher::default();
            while let Some(claim) = budget.claim_next(&self.plan.entries) {
                self.tally.note(claim.index, fetcher.fetch(&claim));
            }
        };
        std::thread::scope(|scope| {
            // If a thread cannot be created, the others do its share.
            (1..WORKERS).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
            work();
        });
    }

    fn report(&self) {
        let read = self.budget.get().map(Budget::bytes_fetched);
        log("preload", &self.tally.summary(&self.plan, read));
    }
}
