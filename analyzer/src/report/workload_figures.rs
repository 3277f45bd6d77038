//! Charts of a workload's statistics.
//!
//! `analyzer stats --format json` includes their ids, titles, axis names and series names.

use super::chart::{Axis, ChartKind, Figure};
use super::unit::Unit;
use forecache_formats::{Bytes, Layer, Nanos};
use forecache_sim::unstable::{LruCurve, MAP_ROWS, Stats, curve_sizes};

/// The series names, in the order of the per-direction arrays in [`Stats`].
const DIRECTIONS: [&str; 2] = ["reads", "writes"];
const MAX_PROCESS_SERIES: usize = 5;

/// Returns all the figures that have data.
pub fn workload_figures(stats: &Stats) -> Vec<Figure> {
    let mut figures = vec![
        address_map(stats),
        successor_distance(stats),
        successor_jumps(stats),
        access_intensity(stats),
        reuse_distance(stats),
        working_set(stats),
        request_sizes(stats),
        sequential_runs(stats),
        measured_latency(stats),
    ];
    if stats.is_timed() {
        figures.extend([request_rate(stats), request_gaps(stats), load_and_users(stats)]);
    }

    figures.retain(|figure| !figure.is_empty());
    figures
}

fn time_axis() -> Axis {
    Axis::linear("time", Unit::Seconds)
}

fn references_axis() -> Axis {
    Axis::linear("references", Unit::Number).with_label("block references")
}

fn address_map(stats: &Stats) -> Figure {
    let (x_axis, cell_width) = if stats.is_timed() {
        (time_axis(), stats.requests.over_time.interval.as_secs())
    } else {
        (references_axis(), stats.blocks.working_sets.0 as f64)
    };
    let cell_height = 1.0 / MAP_ROWS as f64;
    let mut figure = Figure::new(
        "address-map",
        "Addresses against time",
        x_axis,
        Axis::linear("place in the footprint", Unit::Percent).with_label("offset in the footprint"),
    )
    .with_caption(
        "Darker cells have more references. A diagonal line is a sequential scan, and a horizontal \
         band is data in constant use. Files and volumes are concatenated, omitting the blocks \
         that are never referenced.",
    )
    .with_kind(ChartKind::HeatMap { cell_width, cell_height });

    // Each shade covers a fourfold range of counts: 1 to 3, 4 to 15, and so on.
    let max_count = stats.blocks.map.iter().flatten().max().copied().unwrap_or(1);
    for shade in 0..=max_count.ilog2() / 2 {
        let counts = 1u64 << (2 * shade)..4 << (2 * shade);
        let cells = stats.blocks.map.iter().enumerate().flat_map(|(column, rows)| {
            rows.iter().enumerate().map(move |(row, count)| (column, row, count))
        });
        let corners = cells
            .filter(|(.., count)| counts.contains(count))
            .map(|(column, row, _)| (column as f64 * cell_width, row as f64 * cell_height));
        figure = figure.with_series(&format!("{}+ references", counts.start), corners);
    }
    figure
}

fn successor_distance(stats: &Stats) -> Figure {
    Figure::new(
        "successor-distance",
        "When the next block is referenced",
        Axis::log("within this many references", Unit::Number),
        Axis::share_of("references"),
    )
    .with_caption(
        "The share of references to a block that are soon followed by a reference to the next \
         block in the file. This is an upper bound on the hits that sequential prefetching can \
         provide (Grimsrud et al., Fig. 2).",
    )
    .with_series("all", stats.blocks.successor_waits.cumulative(stats.workload.references))
}

fn successor_jumps(stats: &Stats) -> Figure {
    let all = &stats.blocks.jumps;
    let figure = Figure::new(
        "successor-jumps",
        "Distance from each block to its successor",
        Axis::log("blocks, up to", Unit::Number).with_label("distance in blocks, up to"),
        Axis::share_of("successors"),
    )
    .with_caption(
        "The distance between consecutive references, overall and within each process. Tall bars \
         on the left indicate good spatial locality. Jumps to another file or volume are not \
         shown, so the bars may add up to less than 100%.",
    )
    .with_kind(ChartKind::Histogram)
    .with_series("all", all.distances.shares(all.total));

    // A process that made every reference would only duplicate the series "all".
    let mut processes: Vec<_> =
        stats.blocks.jumps_by_process.iter().filter(|(_, jumps)| jumps.total < all.total).collect();
    processes.sort_by_key(|(_, jumps)| std::cmp::Reverse(jumps.total));
    processes.into_iter().take(MAX_PROCESS_SERIES).fold(figure, |figure, (id, jumps)| {
        let process = &stats.workload.metadata.processes[id];
        let name = format!("{} {}", process.comm, process.pid);
        figure.with_series(&name, jumps.distances.shares(jumps.total))
    })
}

fn access_intensity(stats: &Stats) -> Figure {
    let footprint = stats.distances.footprint();
    let ranks = curve_sizes(footprint, 40);
    let curve = |total_blocks: u64| {
        ranks.iter().map(move |&rank| {
            let references = stats.blocks.references_by_rank[rank as usize - 1];
            (
                rank as f64 / total_blocks as f64,
                references as f64 / stats.workload.references as f64,
            )
        })
    };

    Figure::new(
        "access-intensity",
        "Access intensity",
        Axis::log("busiest share of the blocks", Unit::Percent)
            .with_label("share of blocks, hottest first"),
        Axis::share_of("references"),
    )
    .with_caption(
        "The share of references that go to the most frequently used blocks. The earlier a line \
         rises, the more effective a small cache is (Grimsrud et al., Fig. 9). If a device's size \
         was not recorded, it is assumed to end at the highest block referenced.",
    )
    .with_series("of the footprint", curve(footprint))
    .with_series("of the device", curve(device_blocks(stats)))
}

/// Returns the total size in blocks of the devices that hold the data. For files on devices of
/// unknown size it is zero, which makes the points infinite and so drops the series.
fn device_blocks(stats: &Stats) -> u64 {
    let metadata = &stats.workload.metadata;
    let header = &stats.workload.sources[0].1;
    let holds_data =
        |name: &str| metadata.spaces.iter().any(|(_, space)| space.device.as_deref() == Some(name));

    let sizes: Vec<Bytes> = match stats.workload.layer {
        Layer::Block => metadata.layout.volume_sizes.clone(),
        Layer::Syscall => header
            .devices
            .iter()
            .filter(|device| holds_data(&device.name))
            .filter_map(|device| device.size)
            .collect(),
    };
    sizes.into_iter().map(|size| metadata.blocks_in(size)).fold(0, u64::saturating_add)
}

fn reuse_distance(stats: &Stats) -> Figure {
    let max_power = stats.distances.footprint().next_power_of_two().ilog2();
    let bins = (0..=max_power).map(|power| {
        let size = 1u64 << power;
        let reuses = stats.distances.hits(size) - stats.distances.hits(size / 2);
        (stats.bytes(size).0 as f64, reuses as f64 / stats.workload.references as f64)
    });

    Figure::new(
        "reuse-distance",
        "Reuse distance",
        Axis::log("distinct data between two uses, up to", Unit::Bytes),
        Axis::share_of("references"),
    )
    .with_caption(
        "How much other data is accessed between two references to the same block. An LRU cache \
         hits on all the bars up to its own size. The first reference to a block is not shown.",
    )
    .with_kind(ChartKind::Histogram)
    .with_series("all", bins)
}

fn working_set(stats: &Stats) -> Figure {
    let (window, sizes) = &stats.blocks.working_sets;
    let points = (1..).zip(sizes).map(|(number, &blocks)| {
        let window_end = (number * window).min(stats.workload.references);
        (window_end as f64, stats.bytes(blocks).0 as f64)
    });

    Figure::new(
        "working-set",
        "Working set",
        references_axis(),
        Axis::linear("distinct data", Unit::Bytes),
    )
    .with_caption(
        "The amount of distinct data accessed in each window of the trace. A cache larger than \
         this can hold everything that is in use at that point.",
    )
    .with_series(&format!("in {window} references"), points)
}

fn request_sizes(stats: &Stats) -> Figure {
    let figure = Figure::new(
        "request-sizes",
        "Request sizes",
        Axis::log("size, up to", Unit::Bytes).with_label("request size, up to"),
        Axis::share_of("requests"),
    )
    .with_caption(
        "Each bar counts the requests that are at most its size and more than half of it. Small \
         requests pay the disk's full access time to transfer little data.",
    )
    .with_kind(ChartKind::Histogram);

    let total = stats.requests.total.requests.iter().sum();
    let series = DIRECTIONS.into_iter().zip(&stats.requests.sizes);
    series.fold(figure, |figure, (name, sizes)| figure.with_series(name, sizes.shares(total)))
}

fn sequential_runs(stats: &Stats) -> Figure {
    let lengths = &stats.requests.run_bytes;
    Figure::new(
        "sequential-runs",
        "Sequential runs",
        Axis::log("length, up to", Unit::Bytes).with_label("run length, up to"),
        Axis::share_of("runs"),
    )
    .with_caption(
        "A run is a series of requests, each of which starts where the previous one ended. \
         Read-ahead helps most when the bars are towards the right.",
    )
    .with_kind(ChartKind::Histogram)
    .with_series("all", lengths.shares(lengths.total()))
}

fn measured_latency(stats: &Stats) -> Figure {
    let mut figure = Figure::new(
        "measured-latency",
        "Measured latency",
        Axis::log("latency", Unit::Milliseconds),
        Axis::share_of("requests, up to it").with_label("cumulative share of requests"),
    )
    .with_caption(
        "The cumulative distribution of the latencies recorded in the trace. A plateau separates \
         requests served from a cache from those that went to the disk.",
    );

    for (name, latencies) in DIRECTIONS.into_iter().zip(&stats.requests.latencies) {
        if let Some(latencies) = latencies {
            let quantiles = (1..=100).map(|percent| f64::from(percent) / 100.0);
            let point =
                |quantile| (Nanos(latencies.value_at_quantile(quantile)).as_millis(), quantile);
            figure = figure.with_series(name, quantiles.map(point));
        }
    }
    figure
}

fn request_rate(stats: &Stats) -> Figure {
    let mut figure = Figure::new(
        "request-rate",
        "Request rate",
        time_axis(),
        Axis::linear("requests a second", Unit::Number).with_label("requests per second"),
    )
    .with_caption(
        "The request rate over time, starting at the first request. The peaks are bursts that the \
         disk has to absorb (Grimsrud et al., Figs. 15, 18 and 21).",
    );

    let counts = &stats.requests.over_time;
    let interval = counts.interval.as_secs();
    for (direction, name) in DIRECTIONS.into_iter().enumerate() {
        if stats.requests.total.requests[direction] > 0 {
            let rates = counts.iter().map(|(time, sums)| (time, sums[direction] as f64 / interval));
            figure = figure.with_series(name, rates);
        }
    }
    figure
}

fn request_gaps(stats: &Stats) -> Figure {
    let gaps = &stats.requests.gaps;
    Figure::new(
        "request-gaps",
        "Gaps between requests",
        Axis::log("gap, up to", Unit::Milliseconds).with_label("inter-arrival time, up to"),
        Axis::share_of("gaps"),
    )
    .with_caption(
        "The time from each request to the next. A prefetch can complete in time only if the gap \
         is at least as long as a disk access.",
    )
    .with_kind(ChartKind::Histogram)
    .with_series("all", gaps.shares(gaps.total()).map(|(nanos, share)| (nanos / 1e6, share)))
}

fn load_and_users(stats: &Stats) -> Figure {
    // Each interval has three sums: of samples, of the load average in hundredths, and of users.
    let mean = |index: usize, divisor: f64| {
        let intervals = stats.system_load.iter();
        intervals.map(move |(time, sums)| (time, sums[index] as f64 / sums[0] as f64 / divisor))
    };

    Figure::new(
        "load-and-users",
        "Load and users",
        time_axis(),
        Axis::linear("count", Unit::Number),
    )
    .with_caption(
        "How busy the whole machine was. If the load average exceeds the number of CPUs, other \
             work may have slowed down the recorded program (Grimsrud et al., Figs. 16, 17, 19, \
             20, 22 and 23).",
    )
    .with_series("load average", mean(1, 100.0))
    .with_series("users", mean(2, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use forecache_sim::unstable::{five_requests, with_stats};

    #[test]
    fn the_figures_match_a_hand_calculation() {
        with_stats(&five_requests(), |stats| {
            let figures = workload_figures(stats);
            let series = |id: &str, name: &str| {
                let figure = figures.iter().find(|figure| figure.id == id).unwrap();
                let points = &figure.series.iter().find(|(known, _)| known == name).unwrap().1;
                points.iter().copied().filter(|(_, y)| *y > 0.0).collect::<Vec<_>>()
            };
            assert_eq!(series("successor-distance", "all"), [(1.0, 2.0 / 6.0), (2.0, 3.0 / 6.0)]);
            // The jumps are 1, 1, 5, 7 and 8; within process 1 they are 1, 1 and 2.
            assert_eq!(series("successor-jumps", "all"), [(1.0, 0.4), (8.0, 0.6)]);
            assert_eq!(series("successor-jumps", "p1 1"), [(1.0, 2.0 / 3.0), (2.0, 1.0 / 3.0)]);
            assert_eq!(
                series("access-intensity", "of the footprint")[..2],
                [(0.2, 2.0 / 6.0), (0.4, 3.0 / 6.0)]
            );
            assert_eq!(series("access-intensity", "of the device").last(), Some(&(0.05, 1.0)));
            // Block 0 is reused after three other blocks.
            assert_eq!(series("reuse-distance", "all"), [(4.0 * 4096.0, 1.0 / 6.0)]);
            assert_eq!(series("request-sizes", "reads"), [(4096.0, 0.4), (8192.0, 0.2)]);
            assert_eq!(
                series("sequential-runs", "all"),
                [4096.0, 8192.0, 16384.0].map(|size| (size, 1.0 / 3.0))
            );
            assert_eq!(series("request-gaps", "all"), [(16.777216, 1.0)]);
            // Dividing 40 ms into at most 128 intervals gives 512 us each.
            assert_eq!(
                series("request-rate", "writes"),
                [39.0 * 512e-6, 78.0 * 512e-6]
                    .map(|at: f64| ((at * 1e6).round() / 1e6, 1.0 / 512e-6))
            );
            assert_eq!(
                [series("load-and-users", "load average"), series("load-and-users", "users")],
                [[(0.0, 1.5)], [(0.0, 3.0)]]
            );
        });
    }
}
