//! `analyzer advise`

use super::options::{Output, Traces};
use super::usage::Usage;
use crate::report::{Document, advice, console};
use anyhow::{Result, ensure};
use forecache_sim::base::quantity::{Size, show_seconds};
use forecache_sim::disk::Model;
use forecache_sim::study::{
    Finding, Findings, ModelError, ReadAheadTrial, SERVER_NOTE, Study, TimeSpent, Verification,
    advise, quoted,
};
use forecache_sim::workload::Source;
use serde::Serialize;

/// Says where the time went and which changes would pay, and changes nothing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer advise build.trace.zst")]
pub struct Args {
    /// The present disk, for a trace that has no block requests to measure it by
    #[arg(long, value_name = "MODEL")]
    disk: Option<String>,
    /// The page cache that there was [default: as recorded]
    #[arg(long, value_name = "SIZE", value_parser = super::options::size)]
    cache_size: Option<Size>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
}

#[derive(Serialize)]
struct Advised<'a> {
    trace: String,
    elapsed_s: f64,
    time: TimeSpent,
    margin: f64,
    model_error: Option<ModelError>,
    advice: &'a [&'a Finding],
    read_ahead: &'a [ReadAheadTrial],
}

/// Advice on one recording, with what it rests on.
pub struct Counsel {
    pub findings: Findings,
    pub verification: Option<Verification>,
    /// In whole sentences.
    pub caveats: Vec<String>,
    pub is_server: bool,
}

impl Counsel {
    pub fn on(source: &Source, disk: Option<Model>, cache_size: Option<Size>) -> Result<Self> {
        let mut study = Study::as_recorded(source)?;
        let capacity = study.capacities(cache_size.as_slice())?.pop();
        let mut machine = study.machine_with(capacity)?;
        let verification = match study.verify(capacity) {
            _ if disk.is_some() => None,
            Ok(verification) => Some(verification),
            Err(error) => {
                console::warn(&format!(
                    "{error:#}; --disk {} is assumed",
                    machine.settings.disk.text
                ));
                None
            }
        };
        machine.settings.disk = disk.unwrap_or(machine.settings.disk);
        let words: Vec<String> =
            source.paths.iter().map(|path| quoted(&path.to_string_lossy())).collect();
        let findings = advise(&study, &machine, verification.as_ref(), &words.join(" "))?;
        let is_server = study.workload.waits.is_server;
        let caveats = [
            Some(verification.as_ref().map_or(
                format!("That assumes {}, and is not verified.", machine.settings.disk.text),
                Verification::sentence,
            )),
            is_server.then(|| format!("{SERVER_NOTE} The changes are judged by that wait.")),
            (!study.workload.has("waits")).then(|| {
                "The trace does not say why threads waited, so computing includes metadata and other waits.".into()
            }),
        ];
        Ok(Self {
            findings,
            verification,
            caveats: caveats.into_iter().flatten().collect(),
            is_server,
        })
    }
}

pub fn run(args: &Args) -> Result<()> {
    let disk = args.disk.as_deref().map(Model::load).transpose()?;
    ensure!(
        disk.as_ref().is_none_or(|disk| disk.device.is_some() && !disk.needs_fit()),
        Usage("leave out --disk to measure it, or name one with a clock".into())
    );
    let source = args.traces.source()?;
    let Counsel { findings, verification, caveats, is_server } =
        Counsel::on(&source, disk, args.cache_size)?;
    let (mut document, verb) =
        (Document::default(), if is_server { "waits for storage for" } else { "replays in" });
    document.text(format!(
        "{} {verb} {}. {}",
        source.name(),
        show_seconds(findings.elapsed_s),
        caveats.join(" ")
    ));
    advice::time_table(&mut document, &findings.time)?;
    advice::change_table(&mut document, &findings)?;
    let rows: Vec<&Finding> = findings.advice.iter().chain([&findings.bound]).collect();
    let fields = Advised {
        trace: source.name(),
        elapsed_s: findings.elapsed_s,
        time: findings.time,
        margin: findings.margin,
        model_error: verification.map(|known| known.errors()),
        advice: &rows,
        read_ahead: &findings.read_ahead,
    };
    document.print(args.output.format, &fields, &rows)
}
