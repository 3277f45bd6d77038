//! `analyzer verify` and `analyzer advise`

use super::options::{Output, Traces};
use crate::accuracy;
use crate::base::quantity::{Size, Usage, show_seconds, usage};
use crate::disk::Model;
use crate::report::{Document, Record, Show, column, console, record};
use anyhow::{Result, ensure};

/// Replays a recording as it was made, and sets the prediction beside what the kernel did
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer verify build.trace.zst")]
pub struct Verify {
    /// The page cache that there was [default: as recorded]
    #[arg(long, value_name = "SIZE", value_parser = Size::parse)]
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

pub fn verify(args: &Verify) -> Result<()> {
    let source = args.traces.source()?;
    let (study, verification) = accuracy::verify(&source, args.cache_size)?;
    let verification = verification?;
    let (predicted, observed) = (verification.predicted(), verification.observed());
    let measures = [
        ("disk_reads", "disk reads", Show::Number),
        ("disk_read_bytes", "bytes read", Show::Bytes),
        ("file_reads", "reads of files", Show::Number),
        ("file_read_bytes", "bytes of files read", Show::Bytes),
        ("elapsed_s", "elapsed", Show::Seconds),
    ];
    let (rows, shown): (Vec<Record>, Vec<Record>) = measures.into_iter().map(|(field, name, show)| {
        let (predicted, observed) = (&predicted[field], &observed[field]);
        let error = predicted.as_f64().zip(observed.as_f64().filter(|&observed| observed > 0.0)).map(|(one, other)| one / other - 1.0);
        let row = record!({ "measure": field, "predicted": predicted, "observed": observed, "error": error });
        (row, record!({ "measure": name, "predicted": show.value(predicted), "observed": show.value(observed), "error": error }))
    }).unzip();
    let notes = verification.explanations(&study);
    let fields = record!({
        "trace": source.name(), "predicted": predicted, "observed": observed, "error": verification.errors(),
        "disk_fit": verification.fit.record(), "notes": notes,
    });
    let mut document = Document::new(fields, rows);
    let columns = [
        ("measure", Show::Text),
        ("predicted", Show::Number),
        ("observed", Show::Number),
        ("error", Show::Percent),
    ];
    document.table(&shown, &columns.map(|(name, show)| column(name, name, show)))?;
    notes.into_iter().for_each(|note| document.text(note));
    document.print(args.output.format)
}

pub fn advise(args: &Advise) -> Result<()> {
    let disk = Model::load(args.disk.as_deref().unwrap_or("hdd")).map_err(usage)?;
    ensure!(
        disk.device.is_some() && !disk.needs_fit(),
        Usage("leave out --disk to measure it, or name one with a clock".into())
    );
    let source = args.verify.traces.source()?;
    let (mut study, verification) = accuracy::verify(&source, args.verify.cache_size)?;
    let verification = match verification {
        _ if args.disk.is_some() => None,
        Ok(verification) => Some(verification),
        Err(error) => {
            console::warn(&format!("{error:#}; a cold cache and --disk {} are assumed", disk.text));
            None
        }
    };
    let (capacity, disk_name) =
        (study.capacities(args.verify.cache_size.as_slice())?.pop(), disk.text.clone());
    let findings = accuracy::advise(&mut study, verification.as_ref(), disk, capacity)?;
    let fields = record!({
        "trace": source.name(), "elapsed_s": findings.elapsed_s, "margin": findings.margin,
        "model_error": verification.as_ref().map(|known| known.errors()),
        "advice": findings.advice, "read_ahead": findings.read_ahead,
    });
    let mut document = Document::new(fields, findings.advice.clone());
    let basis = verification.map_or(
        format!("That assumes a cold cache and {disk_name}, and is not verified."),
        |known| known.sentence(),
    );
    document.text(format!(
        "{} replays in {}. {basis}",
        source.name(),
        show_seconds(findings.elapsed_s)
    ));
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
    document.print(args.verify.output.format)
}
