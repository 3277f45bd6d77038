//! The statistics of a workload as charts.

use super::{Axis, Figure, Mark, Show};
use forecache_formats::{Bytes, Layer, Nanos};
use forecache_sim::stats::{LruCurve, MAP_ROWS, Stats, curve_sizes};

const KINDS: [&str; 2] = ["reads", "writes"];

fn share(label: &str) -> Axis {
    Axis::linear(label, Show::Percent)
}

/// Those with no data are left out.
pub fn workload_figures(stats: &Stats) -> Vec<Figure> {
    let timed = if stats.is_timed() { over_time(stats) } else { Vec::new() };
    let mut figures =
        [vec![address_map(stats)], locality(stats), of_requests(stats), timed].concat();
    figures.retain(|figure| !figure.is_empty());
    figures
}

fn locality(stats: &Stats) -> Vec<Figure> {
    let (blocks, references, footprint) =
        (&stats.blocks, stats.workload.references, stats.distances.footprint());
    let successor = Figure::new(
        "successor-distance",
        "When the next block is referenced",
        Axis::log("within this many references", Show::Number),
        share("of references"),
    )
    .noting("The share of references whose next block in the file is referenced soon after. Sequential prefetching can serve no more than this (Grimsrud et al., Fig. 2).")
    .with("all", blocks.successor_waits.cumulative(references));

    let mut jumps = Figure::new(
        "successor-jumps",
        "Distance from each block to its successor",
        Axis::log("blocks, up to", Show::Number),
        share("of successors"),
    )
    .noting(
        "Tall bars on the left mean that each reference lies near the one before. The rest are in another file or volume. A process's successor is its own next reference.",
    ).marked(Mark::Columns)
    .with("all", blocks.jumps.distances.shares(blocks.jumps.total));
    let mut processes: Vec<_> =
        blocks.jumps_by_process.iter().filter(|(_, own)| own.total < blocks.jumps.total).collect();
    processes.sort_by_key(|(_, own)| std::cmp::Reverse(own.total));
    for (id, own) in processes.into_iter().take(5) {
        let process = &stats.workload.metadata.processes[id];
        jumps = jumps
            .with(&format!("{} {}", process.comm, process.pid), own.distances.shares(own.total));
    }

    let ranks = curve_sizes(footprint, 40);
    let intensity = |whole: u64| {
        let point = move |&rank: &u64| {
            (
                rank as f64 / whole as f64,
                blocks.references_by_rank[rank as usize - 1] as f64 / references as f64,
            )
        };
        ranks.iter().map(point)
    };
    let intensity = Figure::new("access-intensity", "Access intensity", Axis::log("busiest share of the blocks", Show::Percent), share("of references"))
            .noting("The share of references that go to the busiest blocks: the sooner a line rises, the more a small cache can do (Grimsrud et al., Fig. 9). A device whose size was not recorded is taken to end at its highest block.")
            .with("of the footprint", intensity(footprint))
            .with("of the device", intensity(device_blocks(stats)));

    let sizes = (0..=footprint.next_power_of_two().ilog2()).map(|power| 1u64 << power);
    let at_distance = |size| {
        (stats.distances.hits(size) - stats.distances.hits(size / 2)) as f64 / references as f64
    };
    let reuse = Figure::new(
        "reuse-distance",
        "Reuse distance",
        Axis::log("distinct data between two uses, up to", Show::Bytes),
        share("of references"),
    )
    .noting("How much other data is touched between two uses of a block. An LRU cache serves the bars up to its own size; first uses are not shown.").marked(Mark::Columns)
    .with("all", sizes.map(|size| (stats.bytes(size).0 as f64, at_distance(size))));

    let (window, sets) = &blocks.working_sets;
    let sets = (1..).zip(sets).map(|(number, &set)| {
        ((number * window).min(references) as f64, stats.bytes(set).0 as f64)
    });
    let working_set = Figure::new(
        "working-set",
        "Working set",
        Axis::linear("references", Show::Number),
        Axis::linear("distinct data", Show::Bytes),
    )
    .noting("The distinct data that each stretch of the trace touches. A cache above the line holds what is in use at that moment.")
    .with(&format!("in {window} references"), sets);
    vec![successor, jumps, intensity, reuse, working_set]
}

/// Zero for files on devices of unknown size, which leaves that series out.
fn device_blocks(stats: &Stats) -> u64 {
    let (world, header) = (&stats.workload.metadata, &stats.workload.sources[0].1);
    let holds =
        |name: &str| world.spaces.iter().any(|(_, space)| space.device.as_deref() == Some(name));
    let sizes: Vec<Bytes> = match stats.workload.layer {
        Layer::Block => world.layout.volume_sizes.clone(),
        Layer::Syscall => header
            .devices
            .iter()
            .filter(|device| holds(&device.name))
            .filter_map(|device| device.size)
            .collect(),
    };
    sizes.into_iter().map(|size| world.blocks_in(size)).fold(0, u64::saturating_add)
}

fn of_requests(stats: &Stats) -> Vec<Figure> {
    let requests = &stats.requests;
    let count = requests.total.requests.iter().sum();
    let mut sizes = Figure::new(
        "request-sizes",
        "Request sizes",
        Axis::log("size, up to", Show::Bytes),
        share("of requests"),
    ).noting("Each bar counts the requests of up to its size and over half of it. Small ones pay a disk's access time for little data.").marked(Mark::Columns);
    let mut latency = Figure::new(
        "measured-latency",
        "Measured latency",
        Axis::log("latency", Show::Milliseconds),
        share("of requests, up to it"),
    ).noting("The share of requests that really took no longer than each time. A step parts cached requests from those that met the disk.");
    for (kind, name) in KINDS.into_iter().enumerate() {
        sizes = sizes.with(name, requests.sizes[kind].shares(count));
        let points = requests.latencies[kind].iter().flat_map(|latencies| {
            let shares = (1..=100).map(|percent| f64::from(percent) / 100.0);
            shares.map(|share| (Nanos(latencies.value_at_quantile(share)).as_millis(), share))
        });
        latency = latency.with(name, points);
    }
    let runs = Figure::new(
        "sequential-runs",
        "Sequential runs",
        Axis::log("length, up to", Show::Bytes),
        share("of runs"),
    )
    .noting("A run is a series of requests that each start where the last ended. Read-ahead pays where the bars lie to the right.").marked(Mark::Columns)
    .with("all", requests.run_bytes.shares(requests.run_bytes.total()));
    vec![sizes, runs, latency]
}

fn over_time(stats: &Stats) -> Vec<Figure> {
    let (requests, time) = (&stats.requests, || Axis::linear("time", Show::Seconds));
    let rate = |kind: usize| {
        let rates = requests
            .over_time
            .iter()
            .map(move |(at, sums)| (at, sums[kind] as f64 / requests.over_time.interval.as_secs()));
        rates.filter(move |_| requests.total.requests[kind] > 0)
    };
    let mean = |of: usize, unit: f64| {
        stats
            .system_load
            .iter()
            .map(move |(at, sums)| (at, sums[of] as f64 / sums[0] as f64 / unit))
    };
    let gaps =
        requests.gaps.shares(requests.gaps.total()).map(|(nanos, share)| (nanos / 1e6, share));
    vec![
        Figure::new(
            "request-rate",
            "Request rate",
            time(),
            Axis::linear("requests a second", Show::Number),
        )
        .noting("Requests a second, from the first request on. Peaks are the bursts that a disk must absorb (Grimsrud et al., Figs. 15, 18 and 21).")
        .with(KINDS[0], rate(0))
        .with(KINDS[1], rate(1)),
        Figure::new(
            "request-gaps",
            "Gaps between requests",
            Axis::log("gap, up to", Show::Milliseconds),
            share("of gaps"),
        )
        .noting("The time from each request to the next. A prefetch can hide only behind gaps as long as a disk access.").marked(Mark::Columns)
        .with("all", gaps),
        Figure::new(
            "load-and-users",
            "Load and users",
            time(),
            Axis::linear("count", Show::Number),
        )
        .noting("How busy the whole machine was. A load above its processors means that other work may have slowed the recording (Grimsrud et al., Figs. 16, 17, 19, 20, 22 and 23).")
        .with("load average", mean(1, 100.0))
        .with("users", mean(2, 1.0)),
    ]
}

fn address_map(stats: &Stats) -> Figure {
    let (x, width) = match stats.is_timed() {
        true => (Axis::linear("time", Show::Seconds), stats.requests.over_time.interval.as_secs()),
        false => (Axis::linear("references", Show::Number), stats.blocks.working_sets.0 as f64),
    };
    let height = 1.0 / MAP_ROWS as f64;
    let mut figure =
        Figure::new("address-map", "Addresses against time", x, share("place in the footprint"))
            .noting("Darker cells have more references. A slope is a scan, and a level band is data in constant use. Files and volumes lie end to end, without their unreferenced blocks.");
    figure.mark = Mark::Cells(width, height);
    let most = stats.blocks.map.iter().flatten().max().copied().unwrap_or(1);
    for shade in 0..=most.ilog2() / 2 {
        let counts = 1u64 << (2 * shade)..4 << (2 * shade);
        let columns = stats.blocks.map.iter().enumerate();
        let cells = columns.flat_map(|(column, rows)| {
            rows.iter().enumerate().map(move |(row, count)| (column, row, count))
        });
        let cells = cells
            .filter(|(.., count)| counts.contains(count))
            .map(|(column, row, _)| (column as f64 * width, row as f64 * height));
        figure = figure.with(&format!("{}+ references", counts.start), cells);
    }
    figure
}

#[cfg(test)]
mod tests {
    use super::*;
    use forecache_sim::testing::{five_requests, with_stats};

    #[test]
    fn the_figures_equal_a_hand_calculation() {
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
            // Block 0 comes back after three others.
            assert_eq!(series("reuse-distance", "all"), [(4.0 * 4096.0, 1.0 / 6.0)]);
            assert_eq!(series("request-sizes", "reads"), [(4096.0, 0.4), (8192.0, 0.2)]);
            assert_eq!(
                series("sequential-runs", "all"),
                [4096.0, 8192.0, 16384.0].map(|size| (size, 1.0 / 3.0))
            );
            assert_eq!(series("request-gaps", "all"), [(16.777216, 1.0)]);
            // 40 ms in at most 128 intervals makes each 512 us.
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
