//! Charts of the `adaptive` prefetcher. Figure numbers refer to Grimsrud, Archibald and Nelson 1993.

use super::plotting::{
    cache_size_axis, io_overhead, io_overhead_axis, latency_axis, mean_latency_ms, timeline,
    timeline_figure,
};
use super::runner::Runner;
use crate::report::chart::{Axis, ChartKind, Figure, Points};
use crate::report::unit::Unit;
use anyhow::Result;
use forecache_sim::unstable::{Cell, Metric, Spec};
use std::sync::Arc;

const LOOKAHEAD_LEVELS: [u32; 6] = [0, 1, 2, 3, 4, 6];
const THRESHOLDS: [f64; 3] = [0.0, 0.25, 2.5];
const RESIDENT_TABLE_KIB: [u32; 5] = [4, 16, 64, 256, 1024];

/// Returns no figures unless `adaptive` is among the policies.
pub fn figures(runner: &mut Runner) -> Result<Vec<Figure>> {
    let policies = runner.policies_using(&["adaptive"]);
    let Some(policy) = policies.get(..1) else { return Ok(Vec::new()) };

    let mut cold = runner.run(policy, |settings| {
        settings.save_table = true;
        settings.table = None;
    })?;
    let cold = cold.remove(0);
    let trained_table = cold.outcome.table.clone().map(Arc::new);
    let warm = runner.run(policy, |settings| settings.table = trained_table)?.remove(0);

    let [latency_by_depth, overhead_by_depth] = lookahead_depth(runner)?;
    Ok(vec![
        warm_up(&cold, &warm),
        table_faults(runner, &policy[0])?,
        latency_by_depth,
        overhead_by_depth,
        pointer_distances(&cold),
        pointer_weights(&cold),
        speedup_by_cache_size(runner)?,
    ])
}

/// Runs variants of the policy, each starting with an empty table.
fn run_variants(runner: &mut Runner, specs: &[String]) -> Result<Vec<Cell>> {
    let policies: Vec<Spec> = specs.iter().map(|spec| Spec::known(spec)).collect();
    runner.run(&policies, |settings| settings.table = None)
}

fn warm_up(cold: &Cell, warm: &Cell) -> Figure {
    timeline_figure("adaptive-warm-up", "Warm-up", latency_axis())
        .with_caption(
            "The mean latency of all requests so far. The gap between the two adaptive lines is \
             the cost of learning the workload. The warm table was trained on this same trace, so \
             it shows the best that a pre-trained table could do (Fig. 31).",
        )
        .with_series("lru", timeline(&cold.lru, "mean_response_ms"))
        .with_series(&cold.policy.text, timeline(&cold.outcome, "mean_response_ms"))
        .with_series("with a warm table", timeline(&warm.outcome, "mean_response_ms"))
}

fn table_faults(runner: &mut Runner, policy: &Spec) -> Result<Figure> {
    let specs = RESIDENT_TABLE_KIB.map(|kib| format!("adaptive:resident={kib}KiB"));
    let cells = run_variants(runner, &specs)?;
    let fault_rates = RESIDENT_TABLE_KIB.into_iter().zip(&cells).filter_map(|(kib, cell)| {
        Some((f64::from(kib * 1024), cell.outcome.gauge("table_fault_rate")?))
    });

    Ok(Figure::new(
        "adaptive-paging",
        "Page faults in the prediction table",
        Axis::log("resident part", Unit::Bytes).with_label("memory for the table"),
        Axis::share_of("references"),
    )
    .with_caption(
        "The share of references whose entry in the prediction table was not in memory. Once the \
         line levels off, more memory for the table is wasted (Fig. 30).",
    )
    .with_series(&policy.text, fault_rates))
}

/// Returns charts of the latency and of the I/O overhead.
fn lookahead_depth(runner: &mut Runner) -> Result<[Figure; 2]> {
    let depth_axis = || Axis::linear("look-ahead levels", Unit::Number);
    let mut latency = Figure::new(
        "adaptive-levels",
        "Latency against look-ahead depth",
        depth_axis(),
        latency_axis(),
    )
    .with_caption(
        "The effect of how many steps ahead the policy prefetches, with one line for each \
         confidence threshold. The lowest point is the best setting (Fig. 32).",
    );
    let mut overhead = Figure::new(
        "adaptive-overhead",
        "I/O overhead against look-ahead depth",
        depth_axis(),
        io_overhead_axis(),
    )
    .with_caption(
        "The cost in disk I/Os of each additional level of look-ahead. Above 1x, the disk serves \
         more I/Os than it does under LRU (Fig. 33).",
    );

    for threshold in THRESHOLDS {
        let specs = LOOKAHEAD_LEVELS
            .map(|levels| format!("adaptive:levels={levels}:threshold={threshold}"));
        let cells = run_variants(runner, &specs)?;

        let name = format!("threshold {threshold}");
        let depths = || LOOKAHEAD_LEVELS.map(f64::from).into_iter();
        latency = latency.with_series(&name, depths().zip(cells.iter().map(mean_latency_ms)));
        overhead = overhead.with_series(&name, depths().zip(cells.iter().map(io_overhead)));
    }
    Ok([latency, overhead])
}

/// Returns a histogram that the policy reported, with its counts converted to shares.
fn distribution(cell: &Cell, name: &str) -> Points {
    let matching = cell.outcome.distributions.iter().filter(|candidate| candidate.name == name);
    let bins: Vec<_> = matching.flat_map(|distribution| distribution.bins.clone()).collect();
    let total = bins.iter().map(|(_, count)| count).sum::<u64>() as f64;
    bins.into_iter().map(|(value, count)| (value, count as f64 / total)).collect()
}

fn pointer_distances(cell: &Cell) -> Figure {
    Figure::new(
        "adaptive-distances",
        "Distance to the predicted cluster",
        Axis::log("clusters, up to", Unit::Number).with_label("distance in clusters, up to"),
        Axis::share_of("pointers"),
    )
    .with_caption(
        "Each pointer in the table leads from a cluster of blocks to the one predicted to follow \
         it. This shows the distance between the two, within one file or volume. Bars on the right \
         are predictions that sequential read-ahead could not make (Fig. 34).",
    )
    .with_kind(ChartKind::Histogram)
    .with_series(&cell.policy.text, distribution(cell, "pointer_distance_clusters"))
}

fn pointer_weights(cell: &Cell) -> Figure {
    Figure::new(
        "adaptive-weights",
        "Pointer weights at the end of the run",
        Axis::linear("weight, rounded", Unit::Number),
        Axis::share_of("pointers"),
    )
    .with_caption(
        "A pointer gains weight each time its prediction is correct. Tall bars on the right mean \
         that the workload is repetitive (Fig. 35).",
    )
    .with_kind(ChartKind::Histogram)
    .with_series(&cell.policy.text, distribution(cell, "pointer_weight"))
}

/// In the paper's "fair" comparison, the table is paged and its resident part is taken out of the
/// cache. Each fault in the table also costs a prefetch.
fn speedup_by_cache_size(runner: &mut Runner) -> Result<Figure> {
    let mut figure = Figure::new(
        "adaptive-fair",
        "Speed-up over LRU against cache size",
        cache_size_axis(),
        Axis::linear("LRU's access time over adaptive's", Unit::Ratio)
            .with_label("speed-up over LRU"),
    )
    .with_caption(
        "LRU's mean latency divided by adaptive's, so above 1x adaptive is faster. For the line \
         named fair, the table is paged and its memory is taken out of the cache (Fig. 36).",
    );

    let variants = [("adaptive", "adaptive", false), ("fair", "adaptive:resident=256KiB", true)];
    for (name, spec, charge_for_table) in variants {
        let cells = runner.run_at(runner.capacities(), &[Spec::known(spec)], |settings| {
            settings.charge_metadata = charge_for_table;
            settings.table = None;
        })?;
        let point = |cell: &Cell| {
            let speedup = Metric::MeanResponse.of(&cell.lru) / mean_latency_ms(cell);
            (runner.bytes(cell.capacity), speedup)
        };
        figure = figure.with_series(name, cells.iter().map(point));
    }
    Ok(figure)
}
