//! Advice as people read it: where the time went, the changes by gain, and what to paste.

use super::{Axis, Document, Figure, Mark, Show, column};
use anyhow::Result;
use forecache_sim::base::quantity::show_seconds;
use forecache_sim::study::{Finding, Findings, TimeSpent};
use serde::Serialize;

#[derive(Serialize)]
struct Part {
    name: &'static str,
    time_s: f64,
    share: String,
}

#[derive(Serialize)]
struct Change<'a> {
    topic: &'a str,
    setting: &'a str,
    elapsed_s: f64,
    gain: String,
    range: String,
}

fn percent(share: f64) -> String {
    // Adding zero turns -0 into 0.
    format!("{}%", (share * 100.0).round() + 0.0)
}

fn range(finding: &Finding) -> String {
    format!("{} to {}", percent(finding.gain_low), percent(finding.gain_high))
}

fn name(finding: &Finding) -> String {
    match finding.topic {
        "disk" | "read-ahead" | "file advice" => format!("{}: {}", finding.topic, finding.setting),
        topic => topic.into(),
    }
}

fn parts(time: &TimeSpent) -> [(&'static str, f64); 5] {
    [
        ("computing", time.computing_s),
        ("waiting for file data", time.file_data_s),
        ("waiting for metadata", time.metadata_s),
        ("waiting for writes", time.writes_s),
        ("waiting for other things", time.other_s),
    ]
}

pub fn time_table(document: &mut Document, time: &TimeSpent) -> Result<()> {
    let whole = parts(time).iter().map(|(_, time)| time).sum::<f64>().max(f64::MIN_POSITIVE);
    document.table(
        &parts(time).map(|(name, time_s)| Part { name, time_s, share: percent(time_s / whole) }),
        &[
            column("name", "where the time went", Show::Text),
            column("time_s", "time", Show::Seconds),
            column("share", "share", Show::Number),
        ],
    )
}

pub fn change_table(document: &mut Document, findings: &Findings) -> Result<()> {
    let changes = findings.advice.iter().map(|finding| Change {
        topic: finding.topic,
        setting: &finding.setting,
        elapsed_s: finding.elapsed_s,
        gain: percent(finding.gain),
        range: range(finding),
    });
    let columns = [
        column("topic", "change", Show::Text),
        column("setting", "best setting", Show::Text),
        column("elapsed_s", "elapsed", Show::Seconds),
        column("gain", "gain", Show::Number),
        column("range", "range", Show::Number),
    ];
    document.table(&changes.collect::<Vec<_>>(), &columns)?;
    document.text(format!(
        "Each change is replayed alone. Gains of up to {} are within the error, and {} ({}).",
        percent(findings.margin),
        findings.bound.action,
        percent(findings.bound.gain),
    ));
    for finding in &findings.advice {
        let Some(command) = &finding.command else { continue };
        let what = if finding.topic == "read-ahead" {
            "set it until the next boot"
        } else {
            &finding.action
        };
        document.text(format!("To save {} ({}), {what}:", range(finding), name(finding)));
        document.command(command);
    }
    if findings.advice.iter().all(|finding| !finding.act) {
        document.text("Leave it alone: no change to its storage is sure to pay.");
    }
    Ok(())
}

/// One sentence on what to do.
pub fn headline(findings: &Findings) -> String {
    // A warm cache is no cure for a cold start, and a disk must be bought.
    let mut paying = findings.advice.iter().filter(|finding| finding.act);
    match paying
        .clone()
        .find(|finding| !["warm cache", "disk"].contains(&finding.topic))
        .or(paying.next())
    {
        Some(best) => format!(
            "The first change to try is {}, which brings it to {}: a gain of {}.",
            name(best),
            show_seconds(best.elapsed_s),
            range(best)
        ),
        None => "No change to its storage is sure to pay.".into(),
    }
}

pub fn change_figure(findings: &Findings) -> Figure {
    let changes = findings.advice.iter().filter(|finding| finding.gain >= 0.005);
    let label = |finding: &Finding| {
        if finding.topic == "disk" { name(finding) } else { finding.topic.into() }
    };
    let names = std::iter::once("as recorded".into()).chain(changes.clone().map(label)).collect();
    let times = std::iter::once(findings.elapsed_s).chain(changes.map(|finding| finding.elapsed_s));
    Figure::new("changes", "Time with each change", Axis::linear("change", Show::Text), Axis::linear("time", Show::Seconds))
        .noting("The first bar is the recording replayed unchanged, and each other has one change. Shorter is better.")
        .marked(Mark::Bars(names))
        .with("predicted", (0..).map(f64::from).zip(times))
}
