//! Records system calls and block I/O with eBPF. See docs/collector.md for the manual.

mod anonymize;
mod btrfs;
mod command;
mod devices;
mod doctor;
mod extents;
mod join;
mod kernel;
mod limits;
mod options;
mod output;
mod part_metadata;
mod preload;
mod record;
mod reorder;
#[expect(unsafe_code, reason = "system calls that the standard library lacks")]
mod sys;
mod system;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser};
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

/// Records what programs read and write, and the block requests that the kernel issues as a result
#[derive(Parser)]
#[command(
    name = "collector",
    version,
    after_help = "Example:\n  sudo collector record -o build.trace.zst -- make"
)]
enum Command {
    Record(Box<options::RecordOptions>),
    Preload(preload::PreloadOptions),
    /// Reports what can be recorded with this kernel and these privileges, and how to fix what cannot
    #[command(after_help = "Example:\n  sudo collector doctor")]
    Doctor,
    /// Prints completions for a shell
    #[command(after_help = "Example:\n  source <(collector completions bash)")]
    Completions {
        /// The shell to generate completions for
        shell: clap_complete::Shell,
    },
    /// Writes a man page for each command
    #[command(after_help = "Example:\n  collector man ~/.local/share/man/man1")]
    Man {
        /// The directory to write them to
        directory: PathBuf,
    },
}

fn main() -> ExitCode {
    let ended = match parse() {
        Command::Record(options) => record::run(&options),
        Command::Preload(options) => preload::run(&options),
        Command::Doctor => Ok(doctor::run()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "collector", &mut script);
            print(&String::from_utf8_lossy(&script));
            Ok(ExitCode::SUCCESS)
        }
        Command::Man { directory } => std::fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(Command::command(), &directory))
            .map(|()| ExitCode::SUCCESS)
            .map_err(|error| anyhow::anyhow!("{} cannot be written: {error}", directory.display())),
    };
    ended.unwrap_or_else(|error| {
        log("error", &format!("{error:#}"));
        ExitCode::FAILURE
    })
}

/// Parses the command line. An unexpected word is most likely a command to run, so the error then
/// suggests putting `--` before it.
fn parse() -> Command {
    Command::try_parse().unwrap_or_else(|mut error| {
        let subcommand = std::env::args_os().nth(1).unwrap_or_default();
        if let Some(ContextValue::String(word)) = error.get(ContextKind::InvalidArg)
            && error.kind() == ErrorKind::UnknownArgument
            && !word.starts_with('-')
            && let Some(usage @ ("record" | "preload")) = subcommand.to_str()
        {
            let plan = if usage == "preload" { " PLAN" } else { "" };
            let tip = format!(
                "a command to run goes after `--`, as in `collector {usage}{plan} -- {word}`"
            );
            error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip.into()]));
        }
        error.exit()
    })
}

/// Prints to standard output. Unlike `print!`, this does not panic on a closed pipe.
fn print(text: &str) {
    let _ = std::io::stdout().write_all(text.as_bytes());
}

/// Prints a labelled line to standard error.
fn log(label: &str, message: &str) {
    let _ = writeln!(std::io::stderr(), "{label}: {message}");
}
