//! `analyzer dump`, `analyzer import` and `analyzer export`

use super::args::{TraceArgs, one_of};
use super::outputs::{self, OutputKind};
use crate::export;
use crate::report::{console, write_atomically};
use anyhow::Result;
use forecache_sim::unstable::{OptionValues, Plan, Replay, Source, Study, show_bytes};
use std::io::Write;
use std::path::PathBuf;

/// Prints a trace's events, one per line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer dump build.trace.zst --op read,write --format csv")]
pub struct DumpArgs {
    /// The output format
    #[arg(long, default_value = "jsonl", value_parser = ["jsonl", "json", "csv"])]
    format: String,
    #[command(flatten)]
    traces: TraceArgs,
}

/// Converts traces to one native file, which is smaller and faster to read
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer import sda.blktrace.* -o sda.trace.zst")]
pub struct ImportArgs {
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    traces: TraceArgs,
}

/// Writes a trace for another tool, or a plan for `collector preload`
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer export build.trace.zst --to parquet -o build.parquet")]
pub struct ExportArgs {
    /// The format to write
    #[arg(long, value_name = "KIND", value_parser = one_of(EXPORT_FORMATS))]
    to: ExportFormat,
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    traces: TraceArgs,
}

#[derive(Clone, Copy)]
enum ExportFormat {
    Parquet,
    Csv,
    Fio,
    OracleGeneral,
    Msr,
    Preload,
}

const EXPORT_FORMATS: &[(&str, ExportFormat)] = &[
    ("parquet", ExportFormat::Parquet),
    ("csv", ExportFormat::Csv),
    ("fio", ExportFormat::Fio),
    ("oracle-general", ExportFormat::OracleGeneral),
    ("msr", ExportFormat::Msr),
    ("preload", ExportFormat::Preload),
];

pub fn dump(args: &DumpArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let write = if args.format == "csv" { export::csv } else { export::json_lines };
    write_atomically("-".as_ref(), |out| write(&source, options.layer, out))
}

pub fn import(args: &ImportArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    outputs::check(&args.output, OutputKind::Native, &source.paths)?;

    // Most traces are already in time order, and sorting takes a quarter of the time. If the input
    // can be read again and the output rewritten, first try without sorting.
    let is_file = |path: &PathBuf| path != "-" && path.is_file();
    let can_retry = source.paths.iter().all(is_file)
        && (is_file(&args.output) || (args.output != *"-" && !args.output.exists()));
    let attempt = |trusts_order| {
        let mut source = source.clone();
        source.options.trusts_order = trusts_order;
        write_atomically(&args.output, |out| export::native(&source, out))
    };
    let events =
        attempt(can_retry).or_else(|error| if can_retry { attempt(false) } else { Err(error) })?;
    console::say("imported", &format!("{events} events to {}", args.output.display()));
    Ok(())
}

pub fn export(args: &ExportArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let layer = options.layer;
    let content = if matches!(args.to, ExportFormat::Preload) {
        OutputKind::Other
    } else {
        OutputKind::Export
    };
    outputs::check(&args.output, content, &source.paths)?;
    write_atomically(&args.output, |out| match args.to {
        ExportFormat::Parquet => export::parquet(&source, layer, out),
        ExportFormat::Csv => export::csv(&source, layer, out),
        ExportFormat::Msr => export::msr(&source, layer, out),
        ExportFormat::Preload => export::preload(&source, out),
        ExportFormat::Fio => export_fio(&source, options, out),
        ExportFormat::OracleGeneral => export_oracle_general(&source, options, out),
    })
}

fn export_fio(source: &Source, options: &OptionValues, out: &mut (dyn Write + Send)) -> Result<()> {
    let files = export::fio(source, options.layer, out)?;

    let largest = files.iter().map(|(_, size)| *size).max().unwrap_or_default();
    let last = files.len().saturating_sub(1);
    let note = format!(
        "the log refers to file0 to file{last}; create them first, each of {} bytes ({})",
        largest.0,
        show_bytes(largest)
    );
    console::say("note", &note);
    Ok(())
}

fn export_oracle_general(
    source: &Source,
    options: &OptionValues,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    // The format has arrival times, so the workload must keep them.
    let mut plan = Plan::untimed_by_default(options)?;
    plan.options.timed = true;
    plan.options.replay = Some(Replay::Open);
    let study = Study::load(std::slice::from_ref(source), &plan)?;

    let is_lossy = export::oracle_general(&study.workload, out)?;
    if is_lossy {
        console::warn(
            "the format cannot express invalidated blocks or O_DIRECT, so miss counts from it will differ",
        );
    }
    Ok(())
}
