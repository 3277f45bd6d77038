//! `analyzer dump`, `analyzer import` and `analyzer export`

use super::options::{Blocks, LAYERS, Traces, one_of};
use super::outputs::{self, Content};
use crate::export;
use crate::report::{console, write_whole};
use anyhow::Result;
use forecache_formats::Layer;
use forecache_sim::base::quantity::show_bytes;
use forecache_sim::study::Study;
use forecache_sim::workload::Replay;
use std::path::PathBuf;

/// Prints a trace's events, one a line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer dump build.trace.zst --op read,write --format csv")]
pub struct Dump {
    /// How to print them
    #[arg(long, default_value = "jsonl", value_parser = ["jsonl", "json", "csv"])]
    format: String,
    /// Only this layer
    #[arg(long, value_parser = one_of(LAYERS))]
    layer: Option<Layer>,
    #[command(flatten)]
    traces: Traces,
}

/// Converts traces to one native file, which is smaller and faster to read
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer import sda.blktrace.* -o sda.trace.zst")]
pub struct Import {
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    traces: Traces,
}

/// Writes a trace for another tool, or a plan for `collector preload`
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer export build.trace.zst --to parquet -o build.parquet")]
pub struct Export {
    /// The kind of file
    #[arg(long, value_name = "KIND", value_parser = one_of(KINDS))]
    to: Kind,
    /// The file to write
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    traces: Traces,
    #[command(flatten)]
    blocks: Blocks,
}

#[derive(Clone, Copy)]
enum Kind {
    Parquet,
    Csv,
    Fio,
    OracleGeneral,
    Msr,
    Preload,
}

const KINDS: &[(&str, Kind)] = &[
    ("parquet", Kind::Parquet),
    ("csv", Kind::Csv),
    ("fio", Kind::Fio),
    ("oracle-general", Kind::OracleGeneral),
    ("msr", Kind::Msr),
    ("preload", Kind::Preload),
];

pub fn dump(args: &Dump) -> Result<()> {
    let (source, write) = (
        args.traces.source()?,
        if args.format == "csv" { export::csv } else { export::json_lines },
    );
    write_whole("-".as_ref(), |out| write(&source, args.layer, out))
}

pub fn import(args: &Import) -> Result<()> {
    let source = args.traces.source()?;
    outputs::check(&args.output, Content::Native, &source.paths)?;
    // Most traces are in order, and sorting is a quarter of the work. A file can be tried both ways.
    let is_file = |path: &PathBuf| path != "-" && path.is_file();
    let can_retry = source.paths.iter().all(is_file)
        && (is_file(&args.output) || (args.output != *"-" && !args.output.exists()));
    let attempt = |trusts_order| {
        let mut source = source.clone();
        source.options.trusts_order = trusts_order;
        write_whole(&args.output, |out| export::native(&source, out))
    };
    let events =
        attempt(can_retry).or_else(|error| if can_retry { attempt(false) } else { Err(error) })?;
    console::say("imported", &format!("{events} events to {}", args.output.display()));
    Ok(())
}

pub fn export(args: &Export) -> Result<()> {
    let (source, mut plan) = (args.traces.source()?, args.blocks.untimed()?);
    let layer = plan.options.layer;
    let content = if matches!(args.to, Kind::Preload) { Content::Other } else { Content::Export };
    outputs::check(&args.output, content, &source.paths)?;
    write_whole(&args.output, |out| match args.to {
        Kind::Parquet => export::parquet(&source, layer, out),
        Kind::Csv => export::csv(&source, layer, out),
        Kind::Msr => export::msr(&source, layer, out),
        Kind::Preload => export::preload(&source, out),
        Kind::Fio => {
            let files = export::fio(&source, layer, out)?;
            let longest = files.iter().map(|(_, size)| *size).max().unwrap_or_default();
            let last = files.len().saturating_sub(1);
            let advice = format!(
                "the log names file0 to file{last}; create them first, at {} bytes ({})",
                longest.0,
                show_bytes(longest)
            );
            console::say("note", &advice);
            Ok(())
        }
        Kind::OracleGeneral => {
            (plan.options.timed, plan.options.replay) = (true, Some(Replay::Open));
            if export::oracle_general(
                &Study::load(std::slice::from_ref(&source), &plan)?.workload,
                out,
            )? {
                console::warn(
                    "the format has no place for dropped blocks or O_DIRECT, so miss counts from it will differ",
                );
            }
            Ok(())
        }
    })
}
