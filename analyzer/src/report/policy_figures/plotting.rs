//! The axes, measurements and series that several of the policy charts share.

use super::runner::{Runner, VariedRun};
use crate::report::chart::{Axis, Figure, Points};
use crate::report::unit::Unit;
use forecache_sim::unstable::{Cell, Metric, Outcome, Spec, TimelineSample, Timing, ratio};

pub fn latency_axis() -> Axis {
    Axis::linear("mean access time", Unit::Milliseconds).with_label("mean latency")
}

pub fn io_overhead_axis() -> Axis {
    Axis::linear("disk operations over LRU's", Unit::Ratio).with_label("disk I/Os relative to LRU")
}

pub fn cache_size_axis() -> Axis {
    Axis::log("cache size", Unit::Bytes)
}

pub fn timing(cell: &Cell) -> Timing {
    cell.outcome.timing.clone().unwrap_or_default()
}

pub fn mean_latency_ms(cell: &Cell) -> f64 {
    Metric::MeanResponse.of(&cell.outcome)
}

/// The number of disk I/Os divided by LRU's.
pub fn io_overhead(cell: &Cell) -> f64 {
    ratio(cell.outcome.traffic.operations(), cell.lru.traffic.operations()).unwrap_or(f64::NAN)
}

/// Creates a chart of a value over the course of a run. Its x axis counts block references, because
/// those are the same under every policy, unlike the simulated time.
pub fn timeline_figure(id: &str, title: &str, y: Axis) -> Figure {
    let references = Axis::linear("references", Unit::Number).with_label("block references");
    Figure::new(id, title, references, y)
}

/// Returns the samples of one gauge, as points for a [`timeline_figure`].
pub fn timeline(outcome: &Outcome, gauge: &str) -> Points {
    let point = |sample: &TimelineSample| Some((sample.references as f64, sample.gauge(gauge)?));
    outcome.timeline.iter().filter_map(point).collect()
}

/// Adds each policy's timeline of `gauge` at the median cache size, multiplied by `scale`.
pub fn with_timelines(
    figure: Figure,
    runner: &Runner,
    policies: &[Spec],
    gauge: &str,
    scale: f64,
) -> Figure {
    let cells = runner.at_median_capacity();
    policies.iter().fold(figure, |figure, policy| {
        let points = cells
            .iter()
            .filter(|cell| cell.policy.text == policy.text)
            .flat_map(|cell| timeline(&cell.outcome, gauge))
            .map(|(references, value)| (references, value * scale));
        figure.with_series(&policy.text, points)
    })
}

/// Adds a series for each policy, with one point for each of its runs.
pub fn with_policy_series(
    figure: Figure,
    policies: &[Spec],
    runs: &[VariedRun],
    point: impl Fn(f64, &Cell) -> (f64, f64),
) -> Figure {
    policies.iter().fold(figure, |figure, policy| {
        let policy_runs = runs.iter().filter(|(_, cell)| cell.policy.text == policy.text);
        figure.with_series(&policy.text, policy_runs.map(|(value, cell)| point(*value, cell)))
    })
}
