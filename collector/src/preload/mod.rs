//! `collector preload`: fetches what a plan names, ahead of the command that will read it.

mod budget;
mod fetch;
mod tally;

use crate::limits::Limits;
use crate::{command, say, sys};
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

/// How many entries, spread over the plan, are looked at first to see whether anything is cold.
const SAMPLES: usize = 12;
/// While all is warm, it rests this many times as long as it works.
const REST: u32 = 100;

/// Runs a command while fetching what it will read, or only warms the cache. Needs no privilege
#[derive(clap::Args)]
#[command(after_help = "Example:
  analyzer export build.trace.zst --to preload -o build.plan
  collector preload build.plan -- make")]
pub struct Options {
    /// A plan from `analyzer export --to preload`
    plan: PathBuf,
    /// The most to fetch ahead of the command [default: half of the available memory]
    #[arg(long, value_name = "SIZE", value_parser = crate::options::size)]
    memory: Option<Bytes>,
    /// A command to run. The preloader ends with it, and returns its status
    #[arg(last = true)]
    command: Vec<OsString>,
}

struct Preloader {
    plan: Plan,
    /// It is set up only once there is something to fetch.
    budget: OnceLock<Budget>,
    memory: Option<Bytes>,
    /// The command's pid.
    reader: Option<u32>,
    tally: Tally,
}

pub fn run(options: &Options) -> Result<ExitCode> {
    let plan = Plan::load(&options.plan)?;
    let preloader = |reader| Preloader {
        tally: Tally::new(plan.entries.len()),
        plan,
        budget: OnceLock::new(),
        memory: options.memory,
        reader,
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
    // It is never joined, so that a stalled file system does not hold up the command's status.
    let started = std::thread::Builder::new().spawn(move || {
        if shared.finds_cold() {
            shared.fetch_all();
        }
    });
    if let Err(error) = started {
        say("warning", &format!("nothing is preloaded: {error}"));
    }
    let status = command::finish(child, &signal);
    preloader.report();
    status
}

impl Preloader {
    /// Touches one byte of some entries, and then slowly of all, until one makes it wait. So a run
    /// from a warm cache pays next to nothing.
    fn finds_cold(&self) -> bool {
        let (entries, mut fetcher) = (&self.plan.entries, Fetcher::default());
        let mut is_cold = |index: usize| {
            let before = sys::sleeps_of_thread();
            self.tally.note(index, fetcher.touch(&entries[index]));
            sys::sleeps_of_thread() > before
        };
        let stride = entries.len().div_ceil(SAMPLES).max(1);
        (0..entries.len()).step_by(stride).any(&mut is_cold)
            || (0..entries.len()).step_by(SAMPLES).any(|first| {
                let began = Instant::now();
                let found = (first..entries.len().min(first + SAMPLES)).any(&mut is_cold);
                if !found {
                    std::thread::sleep(began.elapsed() * REST);
                }
                found
            })
    }

    fn fetch_all(&self) {
        let budget = self.budget.get_or_init(|| {
            let half =
                || Some(Bytes(Limits::of(None, std::process::id()).memory_available()?.0 / 2));
            let most = self.memory.or_else(half).unwrap_or(Bytes::MIB * 256);
            Budget::new(most, self.plan.batches.clone(), self.reader)
        });
        let work = || {
            let mut fetcher = Fetcher::default();
            while let Some(turn) = budget.next_turn(&self.plan.entries) {
                self.tally.note(turn.index, fetcher.fetch(&turn));
            }
        };
        std::thread::scope(|scope| {
            // Where threads are refused, fewer do the work.
            (1..WORKERS).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
            work();
        });
    }

    fn report(&self) {
        let read = self.budget.get().map(Budget::spent);
        say("preload", &self.tally.summary(&self.plan, read));
    }
}
