//! `analyzer verify` and `analyzer advise`

use super::options::{Output, Traces};
use super::usage::Usage;
use crate::report::{Column, Document, Show, column, console};
use anyhow::{Result, ensure};
use forecache_sim::base::quantity::{Size, show_seconds};
use forecache_sim::disk::Model;
use forecache_sim::study::{
    Finding, FitResult, Measures, ModelError, ReadAheadTrial, SERVER_NOTE, Study,
};
use serde::Serialize;

/// Replays a recording as it was made, and sets the prediction beside what the kernel did
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer verify build.trace.zst")]
pub struct Verify {
    /// The page cache that there was [default: as recorded]
    #[arg(long, value_name = "SIZE", value_parser = super::options::size)]
    cache_size: Option<Size>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
}

/// Says which changes to the machine or the program would pay, and changes nothing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer advise build.trace.zst")]
pub struct Advise {
    /// The present disk, for a trace that has no block requests to measure it by
    #[arg(long, value_name = "MODEL")]
    disk: Option<String>,
    #[command(flatten)]
    verify: Verify,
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

#[derive(Serialize)]
struct Advised<'a> {
    trace: String,
    elapsed_s: f64,
    margin: f64,
    model_error: Option<ModelError>,
    advice: &'a [Finding],
    read_ahead: &'a [ReadAheadTrial],
}

pub fn verify(args: &Verify) -> Result<()> {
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

pub fn advise(args: &Advise) -> Result<()> {
    let disk = Model::load(args.disk.as_deref().unwrap_or("hdd"))?;
    ensure!(
        disk.device.is_some() && !disk.needs_fit(),
        Usage("leave out --disk to measure it, or name one with a clock".into())
    );
    let source = args.verify.traces.source()?;
    let mut study = Study::as_recorded(&source)?;
    let capacity = study.capacities(args.verify.cache_size.as_slice())?.pop();
    let mut machine = study.machine_with(capacity)?;
    let verification = match study.verify(capacity) {
        _ if args.disk.is_some() => None,
        Ok(verification) => Some(verification),
        Err(error) => {
            console::warn(&format!("{error:#}; --disk {} is assumed", machine.settings.disk.text));
            None
        }
    };
    if args.disk.is_some() {
        machine.settings.disk = disk;
    }
    let findings = forecache_sim::study::advise(&study, &machine, verification.as_ref())?;
    let fields = Advised {
        trace: source.name(),
        elapsed_s: findings.elapsed_s,
        margin: findings.margin,
        model_error: verification.as_ref().map(|known| known.errors()),
        advice: &findings.advice,
        read_ahead: &findings.read_ahead,
    };
    let mut document = Document::default();
    let basis = verification.map_or(
        format!("That assumes {}, and is not verified.", machine.settings.disk.text),
        |known| known.sentence(),
    );
    document.text(format!(
        "{} replays in {}. {basis}",
        source.name(),
        show_seconds(findings.elapsed_s)
    ));
    if study.workload.waits.is_server {
        document.text(format!("{SERVER_NOTE} Every time here is that wait."));
    }
    let columns = [
        column("topic", "change", Show::Text),
        column("setting", "best setting", Show::Text),
        column("elapsed_s", "elapsed", Show::Seconds),
        column("gain", "gain", Show::Percent),
        column("action", "what to do", Show::Text),
    ];
    document.table(&findings.advice, &columns)?;
    document.text(format!(
        "Each change is replayed alone. Gains of up to {:.0}% are within the error.",
        findings.margin * 100.0
    ));
    document.print(args.verify.output.format, &fields, &findings.advice)
}
