//! `analyzer verify`

use super::args::{FormatArg, TraceArgs};
use crate::report::{Column, Document, Unit, column};
use anyhow::Result;
use forecache_sim::unstable::{
    FitResult, ModelError, OptionValues, RunTotals, Study, Verification,
};
use serde::Serialize;

/// Checks the simulator by replaying a recording unchanged and comparing it with what the kernel did
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer verify build.trace.zst")]
pub struct VerifyArgs {
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

#[derive(Serialize)]
struct VerifyOutput {
    trace: String,
    predicted: RunTotals,
    observed: RunTotals,
    error: ModelError,
    disk_fit: Option<FitResult>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct MeasureRow<T> {
    measure: &'static str,
    predicted: T,
    observed: T,
    error: Option<f64>,
}

type Measure = (Column, fn(&RunTotals) -> f64);

const MEASURES: &[Measure] = &[
    (column("disk_reads", "disk reads", Unit::Number), |of| of.disk_reads as f64),
    (column("disk_read_bytes", "bytes read", Unit::Bytes), |of| of.disk_read_bytes.0 as f64),
    (column("file_reads", "file data reads", Unit::Number), |of| of.file_reads as f64),
    (column("file_read_bytes", "file data read", Unit::Bytes), |of| of.file_read_bytes.0 as f64),
    (column("elapsed_s", "elapsed", Unit::Seconds), |of| of.elapsed_s),
];

pub fn run(args: &VerifyArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let mut study = Study::as_recorded(&source)?;
    let capacity = study.capacities(options.cache_size.as_slice())?.pop();
    let verification = Verification::of(&mut study, capacity)?;
    let fields = VerifyOutput {
        trace: source.name(),
        predicted: verification.predicted,
        observed: verification.observed,
        error: verification.errors(),
        disk_fit: verification.machine.fit.as_ref().map(|fit| fit.result.clone()),
        notes: verification.explanations(&study),
    };

    // CSV gets plain numbers. The table gets text, because each of its rows has its own unit.
    let mut rows = Vec::new();
    let mut shown = Vec::new();
    for (column, value_of) in MEASURES {
        let predicted = value_of(&fields.predicted);
        let observed = value_of(&fields.observed);
        let error = (observed > 0.0).then(|| predicted / observed - 1.0);
        rows.push(MeasureRow { measure: column.field, predicted, observed, error });

        let [predicted, observed] = [predicted, observed].map(|value| column.unit.format(value));
        shown.push(MeasureRow { measure: column.heading, predicted, observed, error });
    }

    let mut document = Document::default();
    let columns = [
        ("measure", Unit::Text),
        ("predicted", Unit::Number),
        ("observed", Unit::Number),
        ("error", Unit::Percent),
    ];
    document.table(&shown, &columns.map(|(name, show)| column(name, name, show)))?;
    fields.notes.iter().for_each(|note| document.text(note));
    document.print(args.output.format, &fields, &rows)
}
