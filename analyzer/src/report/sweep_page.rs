//! The HTML report for a sweep, which compares each policy with LRU across all the traces.

use super::chart::{Axis, ChartKind, Figure, five_number_summary};
use super::frame::Frame;
use super::html::HtmlPage;
use super::runs_with_lru::{RunsWithLru, geometric_mean};
use super::table::{Column, Table, column};
use super::unit::Unit;
use anyhow::{Context, Result, ensure};
use forecache_sim::unstable::Metric;
use serde::Serialize;
use serde_json::Value;

/// Smaller values are raised to this one, so that a run that never waits has a finite speed-up.
const MIN_METRIC_VALUE: f64 = 1e-6;

const COLUMNS: &[Column] = &[
    column("policy", "policy", Unit::Text),
    column("knowledge", "class", Unit::Text),
    column("runs", "runs", Unit::Number),
    column("mean", "mean speed-up", Unit::Ratio),
    column("worst", "worst", Unit::Ratio),
    column("median", "median", Unit::Ratio),
    column("best", "best", Unit::Ratio),
    column("io_overhead", "I/Os vs LRU", Unit::Ratio),
    column("saturated", "saturated runs (excluded)", Unit::Number),
];

/// One policy's speed-up over LRU, across all traces and cache sizes.
#[derive(Serialize)]
struct PolicySummary {
    policy: String,
    knowledge: String,
    runs: usize,
    mean: Option<f64>,
    worst: Option<f64>,
    median: Option<f64>,
    best: Option<f64>,
    io_overhead: Option<f64>,
    /// The number of runs in which the policy saturates the disk and LRU does not.
    saturated: usize,
    /// For each run, LRU's metric divided by the policy's.
    speedups: Vec<f64>,
}

impl PolicySummary {
    fn new(all_runs: &RunsWithLru) -> Result<Self> {
        let comparable = all_runs.without("lru.saturated")?;
        let runs = comparable.without("saturated")?;
        let speedups: Vec<f64> =
            (0..runs.height()).map(|row| speedup(&runs, row)).collect::<Result<_>>()?;
        let quartiles = (!speedups.is_empty()).then(|| five_number_summary(speedups.clone()));

        Ok(Self {
            policy: all_runs.first_text("policy")?.unwrap_or_default(),
            knowledge: all_runs.first_text("knowledge")?.unwrap_or_default(),
            runs: runs.height(),
            mean: geometric_mean(&speedups.iter().copied().map(Some).collect()),
            worst: quartiles.map(|[min, ..]| min),
            median: quartiles.map(|[_, _, median, ..]| median),
            best: quartiles.map(|[.., max]| max),
            io_overhead: geometric_mean(&runs.ratios(&["disk_reads", "disk_writes"], 0.0)?),
            saturated: comparable.count("saturated")?,
            speedups,
        })
    }
}

/// Builds the page from the rows of a sweep's Parquet file. Each set of options gets a section.
pub fn sweep_page(rows: &[Value]) -> Result<HtmlPage> {
    let lru: Vec<&Value> = rows.iter().filter(|row| row["policy"] == "lru").collect();
    ensure!(!lru.is_empty(), "the sweep has no lru results to compare the other policies with");
    let keys = ["trace_sha256", "options", "size"];
    let runs = RunsWithLru::join(&Frame::from_rows(rows)?, &Frame::from_rows(&lru)?, &keys)?;

    let mut page = HtmlPage::default();
    for (number, runs) in (1..).zip(runs.group_by(&["options"])?) {
        let options = runs.first_text("options")?.filter(|options| !options.is_empty());
        page.section(&format!("With {}", options.as_deref().unwrap_or("the default options")));
        fill_section(&mut page, &runs, number)?;
    }
    Ok(page)
}

fn ranking_metric(runs: &Frame, row: usize) -> Metric {
    match runs.get("replay", row).as_str() {
        _ if runs.get("elapsed_s", row).is_null() => Metric::Misses,
        Some("open") => Metric::MeanResponse,
        _ => Metric::Elapsed,
    }
}

fn speedup(runs: &RunsWithLru, row: usize) -> Result<f64> {
    let value = |prefix| {
        let field = format!("{prefix}{}", ranking_metric(runs, row).names().0);
        let value = runs.get(&field, row).as_f64().map(|value| value.max(MIN_METRIC_VALUE));
        value.with_context(|| format!("a run has no value for {field}"))
    };
    Ok(value("lru.")? / value("")?)
}

fn fill_section(page: &mut HtmlPage, runs: &RunsWithLru, number: usize) -> Result<()> {
    let summaries = ranked_summaries(runs)?;
    summaries.iter().for_each(|summary| page.palette.add(&summary.policy));

    // Open-loop and closed-loop traces are ranked by different metrics, and a sweep may have both.
    let mut metrics: Vec<&str> =
        (0..runs.height()).map(|row| ranking_metric(runs, row).names().1).collect();
    metrics.sort_unstable();
    metrics.dedup();

    page.text("p class=finding", &conclusion(&summaries[0], runs)?);
    let definition = format!(
        "The speed-up is LRU's {} divided by the policy's, for the same trace and cache size.",
        metrics.join(" or ")
    );
    page.text("p", &definition);
    if runs.any_saturated()? {
        page.text(
            "p class=caution",
            "Runs in which either the policy or LRU saturates the disk are excluded. A policy that \
             saturates the disk when LRU does not is ranked last.",
        );
    }

    let metric = if let [only] = metrics[..] { only } else { "time" };
    page.figures(vec![
        speedup_figure(&summaries, number),
        overhead_figure(&summaries, metric, number),
    ]);
    page.table(&Table::new(&summaries, COLUMNS)?);
    Ok(())
}

/// Online policies come first. Each class is sorted best first, with saturating policies last.
fn ranked_summaries(runs: &RunsWithLru) -> Result<Vec<PolicySummary>> {
    let by_policy = runs.group_by(&["policy"])?;
    let mut summaries = by_policy.iter().map(PolicySummary::new).collect::<Result<Vec<_>>>()?;
    summaries.sort_by(|a, b| b.mean.unwrap_or(0.0).total_cmp(&a.mean.unwrap_or(0.0)));
    summaries.sort_by_key(|summary| {
        (summary.knowledge != "online", summary.knowledge.clone(), summary.saturated > 0)
    });
    Ok(summaries)
}

fn conclusion(winner: &PolicySummary, runs: &RunsWithLru) -> Result<String> {
    Ok(match winner {
        PolicySummary {
            policy, mean: Some(mean), worst: Some(worst), best: Some(best), ..
        } => {
            let traces = runs.group_by(&["trace_sha256"])?.len();
            let sizes = runs.group_by(&["size"])?.len();
            format!(
                "Best online policy: {policy}. Across {traces} traces and {sizes} cache sizes, its \
                 speed-up over LRU ranges from {worst:.2}x to {best:.2}x, with a geometric mean of \
                 {mean:.2}x."
            )
        }
        _ => "No best policy can be chosen, because LRU saturates the disk in every run.".into(),
    })
}

fn speedup_figure(summaries: &[PolicySummary], section: usize) -> Figure {
    let label = |summary: &PolicySummary| match &*summary.knowledge {
        "online" => summary.policy.clone(),
        class => format!("{} ({class})", summary.policy),
    };
    let rows = (0..).map(f64::from).zip(summaries);
    let points =
        rows.flat_map(|(row, summary)| summary.speedups.iter().map(move |&value| (row, value)));

    Figure::new(
        &format!("gains-{section}"),
        "Speed-up over LRU",
        Axis::linear("policy", Unit::Text),
        Axis::log("speed-up over LRU", Unit::Ratio),
    )
    .with_caption(
        "Each dot is one trace at one cache size. Dots to the right of 1x are faster than LRU. The \
         box spans the interquartile range, and the vertical line is the median.",
    )
    .with_kind(ChartKind::BoxPlot(summaries.iter().map(label).collect()))
    .with_series("one trace and size", points)
}

fn overhead_figure(summaries: &[PolicySummary], metric: &str, section: usize) -> Figure {
    let figure = Figure::new(
        &format!("time-and-overhead-{section}"),
        "Time against I/O overhead",
        Axis::log("disk operations over LRU's", Unit::Ratio)
            .with_label("disk I/Os relative to LRU"),
        Axis::log(&format!("{metric} over LRU's"), Unit::Ratio)
            .with_label(&format!("{metric} relative to LRU")),
    )
    .with_caption(
        "Each marker is one policy's geometric mean, and LRU is at 1x on both axes. Lower is \
         faster. Further left means fewer I/Os, which leaves more disk time for other workloads.",
    )
    .with_kind(ChartKind::Scatter);

    summaries.iter().fold(figure, |figure, summary| {
        figure.with_series(&summary.policy, summary.io_overhead.zip(summary.mean.map(f64::recip)))
    })
}
