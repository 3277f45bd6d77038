//! `analyzer verify`

use super::options::{Output, Traces};
use crate::report::{Column, Document, Show, column};
use anyhow::Result;
use forecache_sim::base::quantity::Size;
use forecache_sim::study::{FitResult, Measures, ModelError, Study};
use serde::Serialize;

/// Replays a recording as it was made, and sets the prediction beside what the kernel did
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer verify build.trace.zst")]
pub struct Args {
    /// The page cache that there was [default: as recorded]
    #[arg(long, value_name = "SIZE", value_parser = super::options::size)]
    cache_size: Option<Size>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
}

#[derive(Serialize)]
struct Verified {
    trace: String,
    predicted: Measures,
    observed: Measures,
    error: ModelError,
    disk_fit: Option<FitResult>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Row<T> {
    measure: &'static str,
    predicted: T,
    observed: T,
    error: Option<f64>,
}

type Measure = (Column, fn(&Measures) -> f64);

const MEASURES: &[Measure] = &[
    (column("disk_reads", "disk reads", Show::Number), |of| of.disk_reads as f64),
    (column("disk_read_bytes", "bytes read", Show::Bytes), |of| of.disk_read_bytes.0 as f64),
    (column("file_reads", "reads of files", Show::Number), |of| of.file_reads as f64),
    (column("file_read_bytes", "bytes of files read", Show::Bytes), |of| {
        of.file_read_bytes.0 as f64
    }),
    (column("elapsed_s", "elapsed", Show::Seconds), |of| of.elapsed_s),
];

pub fn run(args: &Args) -> Result<()> {
    let source = args.traces.source()?;
    let mut study = Study::as_recorded(&source)?;
    let verification = study.verify(study.capacities(args.cache_size.as_slice())?.pop())?;
    let (predicted, observed) = (verification.predicted, verification.observed);
    let (rows, shown): (Vec<Row<f64>>, Vec<Row<String>>) = MEASURES
        .iter()
        .map(|(column, of)| {
            let (predicted, observed) = (of(&predicted), of(&observed));
            let error = (observed > 0.0).then(|| predicted / observed - 1.0);
            let [one, other] = [predicted, observed].map(|value| column.show.number(value));
            (
                Row { measure: column.field, predicted, observed, error },
                Row { measure: column.heading, predicted: one, observed: other, error },
            )
        })
        .unzip();
    let (error, disk_fit) =
        (verification.errors(), verification.machine.fit.as_ref().map(|fit| fit.result()));
    let notes = verification.explanations(&study);
    let fields = Verified { trace: source.name(), predicted, observed, error, disk_fit, notes };
    let mut document = Document::default();
    let columns = [
        ("measure", Show::Text),
        ("predicted", Show::Number),
        ("observed", Show::Number),
        ("error", Show::Percent),
    ];
    document.table(&shown, &columns.map(|(name, show)| column(name, name, show)))?;
    fields.notes.iter().for_each(|note| document.text(note));
    document.print(args.output.format, &fields, &rows)
}
