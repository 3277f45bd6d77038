//! Charts that compare the policies with each other.

use super::plotting::{
    cache_size_axis, io_overhead, io_overhead_axis, latency_axis, mean_latency_ms, timeline_figure,
    timing, with_policy_series, with_timelines,
};
use super::runner::{Runner, VariedRun};
use crate::report::chart::{Axis, ChartKind, Figure};
use crate::report::unit::Unit;
use anyhow::Result;
use forecache_sim::unstable::{Cell, DriveCount, Knowledge, RaidLevel, Replay, Spec, Study};

const DISK_COUNTS: [usize; 4] = [1, 2, 4, 8];

pub fn figures(runner: &mut Runner, featured: &[Spec]) -> Result<Vec<Figure>> {
    let by_size = runner.by_cache_size();
    let disk_counts = disk_counts(runner.study());
    let by_disks = runner
        .vary(featured, &disk_counts, |settings, disks| settings.array.disks = disks as usize)?;

    let running_mean =
        timeline_figure("accumulated-access-time", "Running mean latency", latency_axis())
            .with_caption(
                "The mean latency of all requests so far. Lower is better. A falling line shows a \
                 policy that is still learning the workload (Grimsrud et al., Figs. 27 to 29).",
            );
    let stall_by_size = Figure::new(
        "stall-by-size",
        "Stall time against cache size",
        cache_size_axis(),
        stall_axis(),
    )
    .with_caption(
        "The time spent waiting for storage. Lower is better. Where a line is flat, more \
                 cache does not help.",
    );
    let overhead_by_size = Figure::new(
        "overhead-by-size",
        "I/O overhead against cache size",
        cache_size_axis(),
        io_overhead_axis(),
    )
    .with_caption(
        "The number of disk I/Os, relative to LRU with the same cache size. Above 1x, the policy \
         puts more load on the disk.",
    );
    let stall_by_disks = Figure::new(
        "stall-by-disks",
        "Stall time against the number of disks",
        disks_axis(),
        stall_axis(),
    )
    .with_caption(
        "The time spent waiting for a striped array. It falls when a policy keeps several disks \
         busy in parallel, or when the extra drives' read-ahead buffers hold the data that is \
         read next.",
    );
    let overhead_by_disks = Figure::new(
        "overhead-by-disks",
        "I/O overhead against the number of disks",
        disks_axis(),
        io_overhead_axis(),
    )
    .with_caption(
        "The number of disk I/Os, relative to LRU on the same array. A rising line shows a policy \
         that uses idle disks to prefetch more.",
    );
    let misses_by_size = Figure::new(
        "misses-by-size",
        "Miss ratio against cache size",
        cache_size_axis(),
        Axis::linear("misses", Unit::Percent).with_label("miss ratio"),
    )
    .with_caption(
        "The share of references whose block was either not in the cache or still being read from \
         the disk. Lower is better.",
    );

    let plot = |figure, runs: &[VariedRun], measure: fn(&Cell) -> f64| {
        with_policy_series(figure, featured, runs, |value, cell| (value, measure(cell)))
    };
    Ok(vec![
        ranking_bars(runner),
        with_timelines(running_mean, runner, featured, "mean_response_ms", 1.0),
        plot(stall_by_size, &by_size, stall_seconds),
        plot(overhead_by_size, &by_size, io_overhead),
        plot(stall_by_disks, &by_disks, stall_seconds),
        plot(overhead_by_disks, &by_disks, io_overhead),
        plot(misses_by_size, &by_size, miss_ratio),
    ])
}

fn disks_axis() -> Axis {
    Axis::log("disks", Unit::Number)
}

fn stall_axis() -> Axis {
    Axis::linear("stall", Unit::Seconds).with_label("stall time")
}

fn stall_seconds(cell: &Cell) -> f64 {
    timing(cell).times.stall.as_secs()
}

fn miss_ratio(cell: &Cell) -> f64 {
    cell.outcome.counts.not_hits() as f64 / cell.outcome.counts.references() as f64
}

/// The array sizes to simulate.
fn disk_counts(study: &Study) -> Vec<f64> {
    let array = &study.settings.array;
    // If the number of drives was chosen to avoid saturation, fewer would only show a backlog.
    let multiplier = if study.drives == DriveCount::Fitted { array.disks } else { 1 };
    DISK_COUNTS
        .iter()
        .filter(|&&count| count > 1 || array.raid != RaidLevel::Raid5)
        .map(|&count| array.raid.disks_for(count * multiplier) as f64)
        .collect()
}

/// One bar for every policy, sorted best first within each class.
fn ranking_bars(runner: &Runner) -> Figure {
    let metric = runner.study().metric();
    let mut cells = runner.at_median_capacity();
    cells.sort_by(|a, b| metric.of(&a.outcome).total_cmp(&metric.of(&b.outcome)));
    cells.sort_by_key(|cell| cell.policy.knowledge() as u8);

    let policy_axis = Axis::linear("policy", Unit::Text);
    let bars = |measure: fn(&Cell) -> f64| {
        (0..).map(f64::from).zip(cells.iter().map(move |cell| measure(cell)))
    };
    let figure = match runner.study().workload.replay {
        Replay::Open => Figure::new("response-time", "Mean latency", policy_axis, latency_axis())
            .with_series("response", bars(mean_latency_ms)),
        Replay::Closed => {
            let elapsed_axis = Axis::linear("elapsed", Unit::Seconds);
            Figure::new("elapsed-time", "Elapsed time", policy_axis, elapsed_axis)
                .with_series("compute", bars(|cell| timing(cell).times.compute.as_secs()))
                .with_series("driver", bars(|cell| timing(cell).times.driver.as_secs()))
                .with_series("stall", bars(stall_seconds))
        }
    };

    let label = |cell: &&Cell| match cell.policy.knowledge() {
        _ if cell.outcome.is_saturated() => format!("{} (saturated)", cell.policy.text),
        Knowledge::Online => cell.policy.text.clone(),
        class => format!("{} ({})", cell.policy.text, class.name()),
    };
    figure.with_kind(ChartKind::StackedBars(cells.iter().map(label).collect())).with_caption(
        "Shorter is better. Online policies, which see only past requests, come first. Hinted and \
         oracle policies know future requests, and show how much that knowledge would gain.",
    )
}
