//! The page on a sweep: each policy beside LRU, across the traces.

use super::figure::quartiles;
use super::{Axis, Column, Figure, Frame, Mark, Page, Show, Table, column, geometric_mean};
use anyhow::{Context, Result, ensure};
use forecache_sim::study::Metric;
use serde::Serialize;
use serde_json::Value;

/// Smaller figures count as this, so that a run that never waits has a gain that can be drawn.
const LEAST: f64 = 1e-6;

const COLUMNS: &[Column] = &[
    column("policy", "policy", Show::Text),
    column("knowledge", "knows", Show::Text),
    column("runs", "runs", Show::Number),
    column("mean", "mean speed-up", Show::Times),
    column("worst", "worst", Show::Times),
    column("median", "median", Show::Times),
    column("best", "best", Show::Times),
    column("io_overhead", "I/O overhead", Show::Times),
    column("saturated", "saturated, left out", Show::Number),
];

/// One policy over all traces and sizes.
#[derive(Serialize)]
struct Standing {
    policy: String,
    knowledge: String,
    runs: usize,
    mean: Option<f64>,
    worst: Option<f64>,
    median: Option<f64>,
    best: Option<f64>,
    io_overhead: Option<f64>,
    /// Runs that saturate the disk where LRU does not.
    saturated: usize,
    /// LRU's figure over its own, for each run.
    speedups: Vec<f64>,
}

/// `rows` are those of the sweep's Parquet file.
pub fn sweep_page(rows: &[Value]) -> Result<Page> {
    let lru: Vec<&Value> = rows.iter().filter(|row| row["policy"] == "lru").collect();
    ensure!(!lru.is_empty(), "the sweep has no run of lru to set the others beside");
    let runs =
        Frame::of(rows)?.beside_lru(&Frame::of(&lru)?, &["trace_sha256", "options", "size"])?;
    let mut page = Page::default();
    for (number, runs) in (1..).zip(runs.groups(&["options"])?) {
        let options = runs.first_text("options")?.filter(|options| !options.is_empty());
        page.section(
            &options.map_or("With the default options".into(), |options| format!("With {options}")),
        );
        section(&mut page, &runs, number)?;
    }
    Ok(page)
}

fn metric_of(runs: &Frame, row: usize) -> Metric {
    match runs.get("replay", row).as_str() {
        _ if runs.get("elapsed_s", row).is_null() => Metric::Misses,
        Some("open") => Metric::MeanResponse,
        _ => Metric::Elapsed,
    }
}

fn standing(all: &Frame) -> Result<Standing> {
    let runs = all.without("lru.saturated")?.without("saturated")?;
    let speedup = |row| {
        let figure = |prefix| {
            let field = format!("{prefix}{}", metric_of(&runs, row).names().0);
            runs.get(&field, row)
                .as_f64()
                .map(|figure| figure.max(LEAST))
                .with_context(|| format!("a run has no {field}"))
        };
        Ok(figure("lru.")? / figure("")?)
    };
    let speedups = (0..runs.height()).map(speedup).collect::<Result<Vec<f64>>>()?;
    let spread = (!speedups.is_empty()).then(|| quartiles(speedups.clone()));
    let [worst, median, best] = [0, 2, 4].map(|quarter| spread.map(|spread| spread[quarter]));
    Ok(Standing {
        policy: all.first_text("policy")?.unwrap_or_default(),
        knowledge: all.first_text("knowledge")?.unwrap_or_default(),
        runs: runs.height(),
        mean: geometric_mean(&speedups.iter().copied().map(Some).collect()),
        worst,
        median,
        best,
        io_overhead: geometric_mean(&runs.ratios(&["disk_reads", "disk_writes"], 0.0)?),
        saturated: all.without("lru.saturated")?.count("saturated")?,
        speedups,
    })
}

fn section(page: &mut Page, runs: &Frame, number: usize) -> Result<()> {
    let mut standings =
        runs.groups(&["policy"])?.iter().map(standing).collect::<Result<Vec<_>>>()?;
    standings.sort_by(|one, other| other.mean.unwrap_or(0.0).total_cmp(&one.mean.unwrap_or(0.0)));
    standings
        .sort_by_key(|own| (own.knowledge != "online", own.knowledge.clone(), own.saturated > 0));
    standings.iter().for_each(|own| page.palette.add(&own.policy));
    let mut metrics: Vec<&str> =
        (0..runs.height()).map(|row| metric_of(runs, row).names().1).collect();
    metrics.sort_unstable();
    metrics.dedup();
    let (metric, [traces, sizes]) =
        (metrics.join(" or "), ["trace_sha256", "size"].map(|key| runs.groups(&[key])));
    let finding = match &standings[0] {
        Standing { policy, mean: Some(mean), worst: Some(worst), best: Some(best), .. } => format!(
            "Best online policy: {policy}. Over {} traces at {} sizes, its speed-up over LRU is {mean:.2}x as a geometric mean, \
             and runs from {worst:.2}x to {best:.2}x.",
            traces?.len(),
            sizes?.len(),
        ),
        _ => "No best policy is named: the disk is saturated under LRU in every run.".into(),
    };
    page.text("p class=finding", &finding);
    page.text(
        "p",
        &format!(
            "A speed-up is LRU's {metric} over the policy's, on the same trace at the same size."
        ),
    );
    if runs.is_saturated()? {
        page.text("p class=caution", "Runs are left out where the disk is saturated under the policy or under LRU. A policy that saturates it where LRU does not is ranked last.");
    }
    let label = |own: &Standing| match &*own.knowledge {
        "online" => own.policy.clone(),
        other => format!("{} ({other})", own.policy),
    };
    let values = (0..)
        .map(f64::from)
        .zip(&standings)
        .flat_map(|(row, own)| own.speedups.iter().map(move |&value| (row, value)));
    let speedup = || Axis::log("speed-up over LRU", Show::Times);
    let gains = Figure::new(&format!("gains-{number}"), "Gain over LRU", Axis::linear("policy", Show::Text), speedup())
        .noting("Each dot is one trace at one size; right of 1x beats LRU. The box holds the middle half of them, and the stroke is the median.")
        .marked(Mark::Spreads(standings.iter().map(label).collect()))
        .with("a trace at a size", values);
    let (overhead, time) = (
        Axis::log("disk operations over LRU's", Show::Times),
        Axis::log(
            &format!("{} over LRU's", if metrics.len() == 1 { &metric } else { "time" }),
            Show::Times,
        ),
    );
    let costs = Figure::new(&format!("time-and-overhead-{number}"), "Time against I/O overhead", overhead, time)
        .noting("Each mark is a policy's geometric mean, with LRU at 1x and 1x. Lower is quicker, and further left leaves the disk more free for others.")
        .marked(Mark::Dots);
    let costs = standings.iter().fold(costs, |figure, own| {
        figure.with(&own.policy, own.io_overhead.zip(own.mean.map(f64::recip)))
    });
    page.figures(vec![gains, costs]);
    page.table(&Table::of(&standings, COLUMNS)?);
    Ok(())
}
