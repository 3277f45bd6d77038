//! `analyzer predict`

use super::args::{FormatArg, TraceArgs};
use crate::report::{Column, Document, Unit, column};
use anyhow::Result;
use forecache_sim::unstable::{OptionValues, Prediction, show_seconds};

/// Predicts a recorded job's elapsed time after a change of disk, memory, read-ahead or CPUs
#[derive(clap::Args)]
#[command(after_help = "Examples:
  analyzer predict build.trace.zst --disk nvme
  analyzer predict build.trace.zst --initial warm --cpus 8")]
pub struct PredictArgs {
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

const COLUMNS: &[Column] = &[
    column("run", "", Unit::Text),
    column("elapsed_s", "elapsed", Unit::Seconds),
    column("low_s", "at least", Unit::Seconds),
    column("high_s", "at most", Unit::Seconds),
    column("io_wait_s", "storage wait", Unit::Seconds),
    column("disk_reads", "reads", Unit::Number),
    column("disk_read_bytes", "bytes read", Unit::Bytes),
];

pub fn run(args: &PredictArgs, options: &OptionValues) -> Result<()> {
    let prediction = Prediction::of(&args.traces.source(options)?, options)?;

    let rows = prediction.rows();
    let mut document = Document::default();
    document.text(answer(&prediction));
    document.table(&rows, COLUMNS)?;
    document.text("The baseline is the recording replayed unchanged. The range reflects waits whose cause the trace does not show. It does not include the model's error.");
    prediction.notes.iter().for_each(|note| document.text(note));
    document.print(args.output.format, &prediction, &rows)
}

fn answer(Prediction { trace, observed, baseline, predicted, server, .. }: &Prediction) -> String {
    let [elapsed, took, low, high, waits, waited] = [
        predicted.totals.elapsed_s,
        observed.elapsed_s,
        predicted.low_s,
        predicted.high_s,
        predicted.io_wait_s,
        baseline.io_wait_s,
    ]
    .map(show_seconds);
    match server {
        true => {
            format!("{trace} would wait {waits} for storage, compared with {waited} as recorded.")
        }
        // A range this narrow is well inside the model's error.
        false if predicted.high_s <= predicted.low_s * 1.05 => {
            format!("{trace} would take {elapsed}, compared with {took} as recorded.")
        }
        false => format!(
            "{trace} would take from {low} to {high}, most likely {elapsed}, compared with {took} as recorded."
        ),
    }
}
