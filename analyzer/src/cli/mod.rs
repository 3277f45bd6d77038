//! The command line. Each file has one command, or a few related ones.

mod advise;
mod args;
mod compare;
mod convert;
mod flags;
mod info;
mod listing;
mod mrc;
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
use clap::{CommandFactory, FromArgMatches, Parser};
use forecache_sim::unstable::OptionValues;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::process::ExitCode;

/// Replays an I/O trace to show how long the workload would wait for storage with another cache,
/// prefetcher or disk
#[derive(Parser)]
#[command(name = "analyzer", version, after_help = "Example:\n  analyzer compare build.trace.zst")]
enum Command {
    Compare(Box<compare::CompareArgs>),
    Predict(predict::PredictArgs),
    Info(info::InfoArgs),
    Stats(stats::StatsArgs),
    Mrc(mrc::MrcArgs),
    Report(Box<report::ReportArgs>),
    Verify(verify::VerifyArgs),
    Advise(advise::AdviseArgs),
    Dump(convert::DumpArgs),
    Import(convert::ImportArgs),
    Export(convert::ExportArgs),
    Generate(synthetic::GenerateArgs),
    Reproduce(synthetic::ReproduceArgs),
    Sweep(sweep::SweepArgs),
    Policies(listing::PoliciesArgs),
    Disks(listing::DisksArgs),
    /// Prints a shell completion script
    #[command(after_help = "Example:\n  source <(analyzer completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Writes a man page for each command
    #[command(after_help = "Example:\n  analyzer man ~/.local/share/man/man1")]
    Man {
        /// The directory to write the pages to
        directory: PathBuf,
    },
}

/// Returns the whole command line, including the options that the simulator declares.
fn command_line() -> clap::Command {
    Command::command().mut_subcommands(flags::add_declared)
}

fn parse_and_run() -> Result<()> {
    let matches = command_line().get_matches();
    let (name, arguments) = matches.subcommand().expect("clap requires a subcommand");
    run(Command::from_arg_matches(&matches)?, &flags::values(name, arguments)?)
}

fn run(command: Command, options: &OptionValues) -> Result<()> {
    match command {
        Command::Compare(args) => compare::run(&args, options),
        Command::Predict(args) => predict::run(&args, options),
        Command::Info(args) => info::run(&args, options),
        Command::Stats(args) => stats::run(&args, options),
        Command::Mrc(args) => mrc::run(&args, options),
        Command::Report(args) => report::run(&args, options),
        Command::Generate(args) => synthetic::generate(&args),
        Command::Reproduce(args) => synthetic::reproduce(&args),
        Command::Sweep(args) => sweep::run(&args, options),
        Command::Verify(args) => verify::run(&args, options),
        Command::Advise(args) => advise::run(&args, options),
        Command::Dump(args) => convert::dump(&args, options),
        Command::Import(args) => convert::import(&args, options),
        Command::Export(args) => convert::export(&args, options),
        Command::Policies(args) => listing::policies(&args),
        Command::Disks(args) => listing::disks(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command_line(), "analyzer", &mut script);
            crate::report::write_atomically("-".as_ref(), |out| Ok(out.write_all(&script)?))
        }
        Command::Man { directory } => std::fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(command_line(), &directory))
            .map_err(|error| anyhow::anyhow!("{} cannot be written: {error}", directory.display())),
    }
}

/// Runs the `analyzer` command with this process's arguments.
pub fn main() -> ExitCode {
    let Err(error) = parse_and_run() else { return ExitCode::SUCCESS };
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
