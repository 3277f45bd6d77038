//! `analyzer advise`

use super::args::{FormatArg, TraceArgs};
use super::usage::UsageError;
use crate::report::{Document, advice, console};
use anyhow::{Result, ensure};
use forecache_sim::unstable::{
    DiskSpec, Finding, Findings, ModelError, OptionValues, ReadAheadTrial, RecordedMachine,
    SERVER_NOTE, Size, Source, Study, TimeSpent, Verification, advise, shell_quote, show_seconds,
};
use serde::Serialize;

/// Shows where a recorded job spent its time, and which changes would make it faster
///
/// Nothing on the system is changed. Here --disk and --cache-size describe the machine as it was
/// during the recording. Give --disk if the trace has no block requests to fit a disk model to.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer advise build.trace.zst")]
pub struct AdviseArgs {
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

#[derive(Serialize)]
struct AdviseOutput<'a> {
    trace: String,
    elapsed_s: f64,
    time: TimeSpent,
    margin: f64,
    model_error: Option<ModelError>,
    advice: &'a [&'a Finding],
    read_ahead: &'a [ReadAheadTrial],
}

/// The advice for one recording, with its verification and its caveats.
pub struct AdviceReport {
    pub findings: Findings,
    pub verification: Option<Verification>,
    /// Complete sentences, for the user.
    pub caveats: Vec<String>,
    pub is_server: bool,
}

impl AdviceReport {
    pub fn of(source: &Source, disk: Option<DiskSpec>, cache_size: Option<Size>) -> Result<Self> {
        let mut study = Study::as_recorded(source)?;
        let capacity = study.capacities(cache_size.as_slice())?.pop();
        let mut machine = RecordedMachine::of(&study, capacity)?;
        let verification = match Verification::of(&mut study, capacity) {
            _ if disk.is_some() => None,
            Ok(verification) => Some(verification),
            Err(error) => {
                let assumed = &machine.settings.disk.text;
                console::warn(&format!("{error:#}; --disk {assumed} is assumed"));
                None
            }
        };
        machine.settings.disk = disk.unwrap_or(machine.settings.disk);

        let quoted_paths: Vec<String> =
            source.paths.iter().map(|path| shell_quote(&path.to_string_lossy())).collect();
        let findings = advise(&study, &machine, verification.as_ref(), &quoted_paths.join(" "))?;

        let is_server = study.workload.waits.is_server;
        let caveats = [
            Some(verification.as_ref().map_or(
                format!("This assumes the disk model {}, and could not be verified.", machine.settings.disk.text),
                Verification::sentence,
            )),
            is_server.then(|| format!("{SERVER_NOTE} The changes are ranked by that time.")),
            (!study.workload.has("waits")).then(|| {
                "The trace does not say why threads waited, so the computing time includes waits for metadata and other waits.".into()
            }),
        ];
        let caveats = caveats.into_iter().flatten().collect();
        Ok(Self { findings, verification, caveats, is_server })
    }
}

pub fn run(args: &AdviseArgs, options: &OptionValues) -> Result<()> {
    let disk = options.disk.as_deref().map(DiskSpec::load).transpose()?;
    ensure!(
        disk.as_ref().is_none_or(|disk| disk.drive.is_some() && !disk.needs_fit()),
        UsageError(
            "omit --disk to fit a model to the trace, or name a model other than none or measured"
                .into()
        )
    );
    let source = args.traces.source(options)?;
    let AdviceReport { findings, verification, caveats, is_server } =
        AdviceReport::of(&source, disk, options.cache_size)?;

    let mut document = Document::default();
    let verb = if is_server { "waits for storage for" } else { "replays in" };
    document.text(format!(
        "{} {verb} {}. {}",
        source.name(),
        show_seconds(findings.elapsed_s),
        caveats.join(" ")
    ));
    advice::time_table(&mut document, &findings.time)?;
    advice::change_table(&mut document, &findings)?;

    let rows: Vec<&Finding> = findings.advice.iter().chain([&findings.bound]).collect();
    let fields = AdviseOutput {
        trace: source.name(),
        elapsed_s: findings.elapsed_s,
        time: findings.time,
        margin: findings.margin,
        model_error: verification.as_ref().map(Verification::errors),
        advice: &rows,
        read_ahead: &findings.read_ahead,
    };
    document.print(args.output.format, &fields, &rows)
}
