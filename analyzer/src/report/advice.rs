//! Presents the results of `advise`: where the time went, the gain from each possible change, and
//! the commands that make those changes.

use super::chart::{Axis, ChartKind, Figure};
use super::document::Document;
use super::table::column;
use super::unit::Unit;
use anyhow::Result;
use forecache_sim::unstable::{Finding, Findings, TimeSpent, show_seconds};
use serde::Serialize;

const NO_RELIABLE_GAIN: &str = "None of the storage changes that were tried gives a reliable gain.";
/// The chart omits changes whose gain would be displayed as 0%.
const MIN_CHARTED_GAIN: f64 = 0.005;

#[derive(Serialize)]
struct TimeRow {
    activity: &'static str,
    time_s: f64,
    share: String,
}

#[derive(Serialize)]
struct ChangeRow<'a> {
    topic: &'a str,
    setting: &'a str,
    elapsed_s: f64,
    gain: String,
    range: String,
}

fn percent(fraction: f64) -> String {
    // Adding zero turns -0 into 0.
    format!("{}%", (fraction * 100.0).round() + 0.0)
}

fn gain_range(finding: &Finding) -> String {
    format!("{} to {}", percent(finding.gain_low), percent(finding.gain_high))
}

fn change_name(finding: &Finding) -> String {
    match finding.topic {
        "disk" | "read-ahead" | "file advice" => format!("{}: {}", finding.topic, finding.setting),
        topic => topic.into(),
    }
}

/// Adds a table that breaks the elapsed time down into CPU time and each kind of wait.
pub fn time_table(document: &mut Document, time: &TimeSpent) -> Result<()> {
    let activities = [
        ("running on a CPU", time.computing_s),
        ("waiting for file data", time.file_data_s),
        ("waiting for metadata", time.metadata_s),
        ("waiting for writes", time.writes_s),
        ("other waits", time.other_s),
    ];
    let total = activities.iter().map(|(_, time)| time).sum::<f64>().max(f64::MIN_POSITIVE);

    let rows = activities.map(|(activity, time_s)| TimeRow {
        activity,
        time_s,
        share: percent(time_s / total),
    });
    let columns = [
        column("activity", "where the time went", Unit::Text),
        column("time_s", "time", Unit::Seconds),
        column("share", "share", Unit::Number),
    ];
    document.table(&rows, &columns)
}

/// Adds a table of the possible changes, followed by the command for each one that is worth making.
pub fn change_table(document: &mut Document, findings: &Findings) -> Result<()> {
    let rows = findings.advice.iter().map(|finding| ChangeRow {
        topic: finding.topic,
        setting: &finding.setting,
        elapsed_s: finding.elapsed_s,
        gain: percent(finding.gain),
        range: gain_range(finding),
    });
    let columns = [
        column("topic", "change", Unit::Text),
        column("setting", "best setting", Unit::Text),
        column("elapsed_s", "elapsed", Unit::Seconds),
        column("gain", "time saved", Unit::Number),
        column("range", "range", Unit::Number),
    ];
    document.table(&rows.collect::<Vec<_>>(), &columns)?;
    document.text(format!(
        "Each change was simulated on its own. Savings of up to {} are within the model's error. \
         As an upper bound, {} ({}).",
        percent(findings.margin),
        findings.bound.action,
        percent(findings.bound.gain),
    ));

    for finding in &findings.advice {
        let Some(command) = &finding.command else { continue };
        let action = match finding.topic {
            "read-ahead" => "run this command, whose effect lasts until the next reboot",
            _ => &finding.action,
        };
        let change = change_name(finding);
        document.text(format!("To save {} ({change}), {action}:", gain_range(finding)));
        document.command(command);
    }
    if findings.advice.iter().all(|finding| !finding.act) {
        document.text(format!("No change is recommended. {NO_RELIABLE_GAIN}"));
    }
    Ok(())
}

/// Returns one sentence that names the change to try first.
pub fn headline(findings: &Findings) -> String {
    // Prefer any other change to these two: a warm cache does not help a job that has to start
    // cold, and a new disk costs money.
    let is_last_resort = |finding: &Finding| ["warm cache", "disk"].contains(&finding.topic);
    let worthwhile = || findings.advice.iter().filter(|finding| finding.act);

    match worthwhile().find(|finding| !is_last_resort(finding)).or(worthwhile().next()) {
        Some(best) => format!(
            "The first change to try is {}, which would reduce the time to {}, a saving of {}.",
            change_name(best),
            show_seconds(best.elapsed_s),
            gain_range(best)
        ),
        None => NO_RELIABLE_GAIN.into(),
    }
}

/// Returns a bar chart of the predicted time with each change.
pub fn change_figure(findings: &Findings) -> Figure {
    let mut names = vec!["as recorded".to_owned()];
    let mut times = vec![findings.elapsed_s];
    for finding in findings.advice.iter().filter(|finding| finding.gain >= MIN_CHARTED_GAIN) {
        names.push(if finding.topic == "disk" {
            change_name(finding)
        } else {
            finding.topic.into()
        });
        times.push(finding.elapsed_s);
    }

    Figure::new(
        "changes",
        "Predicted time with each change",
        Axis::linear("change", Unit::Text),
        Axis::linear("time", Unit::Seconds),
    )
    .with_caption(
        "The first bar is the recording replayed with no changes. Each of the other bars applies \
         one change. Shorter is better.",
    )
    .with_kind(ChartKind::StackedBars(names))
    .with_series("predicted", (0..).map(f64::from).zip(times))
}
