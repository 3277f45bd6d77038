//! The command line: one file for each command, or for a few that belong together.

mod advise;
mod compare;
mod convert;
mod info;
mod listing;
mod mrc;
mod options;
mod outputs;
mod predict;
mod report;
mod stats;
mod sweep;
mod synthetic;
mod usage;
mod verify;

use crate::report::console;
use anyhow::Result;
use clap::{CommandFactory, Parser};
use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

/// How long would this workload have waited for storage under another cache, prefetcher or disk?
#[derive(Parser)]
#[command(name = "analyzer", version, after_help = "Example:\n  analyzer compare build.trace.zst")]
enum Command {
    Compare(Box<compare::Args>),
    Predict(predict::Args),
    Info(info::Args),
    Stats(stats::Args),
    Mrc(mrc::Args),
    Report(Box<report::Args>),
    Verify(verify::Args),
    Advise(advise::Args),
    Dump(convert::Dump),
    Import(convert::Import),
    Export(convert::Export),
    Generate(synthetic::Generate),
    Reproduce(synthetic::Reproduce),
    Sweep(sweep::Args),
    Policies(listing::Policies),
    Disks(listing::Disks),
    /// Prints completions for a shell
    #[command(after_help = "Example:\n  source <(analyzer completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Writes a man page for each command
    #[command(after_help = "Example:\n  analyzer man ~/.local/share/man/man1")]
    Man {
        /// Where to put them
        directory: PathBuf,
    },
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Compare(args) => compare::run(&args),
        Command::Predict(args) => predict::run(&args),
        Command::Info(args) => info::run(&args),
        Command::Stats(args) => stats::run(&args),
        Command::Mrc(args) => mrc::run(&args),
        Command::Report(args) => report::run(&args),
        Command::Generate(args) => synthetic::generate(&args),
        Command::Reproduce(args) => synthetic::reproduce(&args),
        Command::Sweep(args) => sweep::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Advise(args) => advise::run(&args),
        Command::Dump(args) => convert::dump(&args),
        Command::Import(args) => convert::import(&args),
        Command::Export(args) => convert::export(&args),
        Command::Policies(args) => listing::policies(&args),
        Command::Disks(args) => listing::disks(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "analyzer", &mut script);
            crate::report::write_whole("-".as_ref(), |out| Ok(out.write_all(&script)?))
        }
        Command::Man { directory } => std::fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(Command::command(), &directory))
            .map_err(|error| anyhow::anyhow!("{} cannot be written: {error}", directory.display())),
    }
}

/// Runs the `analyzer` command with this process's arguments.
pub fn main() -> ExitCode {
    let Err(error) = run(Command::parse()) else { return ExitCode::SUCCESS };
    if error.chain().any(is_closed_pipe) {
        return ExitCode::SUCCESS;
    }
    console::say("error", &format!("{error:#}"));
    ExitCode::from(if usage::is_usage(&error) { 2 } else { 1 })
}

fn is_closed_pipe(error: &(dyn std::error::Error + 'static)) -> bool {
    let inside_csv = match error.downcast_ref().map(csv::Error::kind) {
        Some(csv::ErrorKind::Io(error)) => Some(error),
        _ => None,
    };
    inside_csv.or(error.downcast_ref()).is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
