//! `analyzer predict`

use super::options::{Output, Traces, at_least_one, one_of};
use super::usage::usage;
use crate::report::{Column, Document, Show, column};
use anyhow::Result;
use forecache_formats::Bytes;
use forecache_sim::base::quantity::{Size, show_seconds};
use forecache_sim::disk::Model;
use forecache_sim::replay::Initial;
use forecache_sim::study::{Changes, Prediction, Study};

/// Replays a recording on its own machine, with only the named things changed
#[derive(clap::Args)]
#[command(after_help = "Examples:
  analyzer predict build.trace.zst --disk nvme
  analyzer predict build.trace.zst --initial warm --cpus 8")]
pub struct Args {
    /// A disk of `analyzer disks`, or a TOML file from --save-disk
    #[arg(long, value_name = "MODEL")]
    disk: Option<String>,
    /// The page cache, such as 64MiB or 50% of the footprint
    #[arg(long, short, value_name = "SIZE", value_parser = super::options::size)]
    cache_size: Option<Size>,
    /// The kernel's largest read-ahead window, or 0
    #[arg(long, value_name = "SIZE", value_parser = super::options::bytes)]
    read_ahead: Option<Bytes>,
    /// What is cached at the start
    #[arg(long, value_parser = one_of(Initial::NAMES))]
    initial: Option<Initial>,
    /// The processors
    #[arg(long, value_name = "N", value_parser = at_least_one)]
    cpus: Option<usize>,
    /// Run the program under `collector preload`
    #[arg(long)]
    preload: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
}

const COLUMNS: &[Column] = &[
    column("run", "", Show::Text),
    column("elapsed_s", "elapsed", Show::Seconds),
    column("low_s", "at least", Show::Seconds),
    column("high_s", "at most", Show::Seconds),
    column("io_wait_s", "storage wait", Show::Seconds),
    column("disk_reads", "reads", Show::Number),
    column("disk_read_bytes", "bytes read", Show::Bytes),
];

pub fn run(args: &Args) -> Result<()> {
    let Args { cache_size, read_ahead, initial, cpus, preload, .. } = *args;
    let disk =
        args.disk.as_deref().map(Model::load).transpose().map_err(|error| usage(error.into()))?;
    let study = Study::as_recorded(&args.traces.source()?)?;
    let prediction =
        study.predict(&Changes { disk, cache_size, read_ahead, initial, cpus, preload })?;

    let rows = prediction.rows();
    let mut document = Document::default();
    document.text(answer(&prediction));
    document.table(&rows, COLUMNS)?;
    document.text("The baseline is the recording replayed unchanged. The range covers the waits whose cause the trace leaves open, and not the model's error.");
    prediction.notes.iter().for_each(|note| document.text(note));
    document.print(args.output.format, &prediction, &rows)
}

fn answer(Prediction { trace, observed, baseline, predicted, server, .. }: &Prediction) -> String {
    let [elapsed, took, low, high, waits, waited] = [
        predicted.measures.elapsed_s,
        observed.elapsed_s,
        predicted.low_s,
        predicted.high_s,
        predicted.io_wait_s,
        baseline.io_wait_s,
    ]
    .map(show_seconds);
    match server {
        true => format!("{trace} would wait {waits} for storage, where it waited {waited}."),
        // A range this narrow is well inside the model's error.
        false if predicted.high_s <= predicted.low_s * 1.05 => {
            format!("{trace} would take {elapsed}, where it took {took}.")
        }
        false => format!(
            "{trace} would take from {low} to {high}, most likely {elapsed}, where it took {took}."
        ),
    }
}
