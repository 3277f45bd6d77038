//! The statistics as records and figures.

use super::blocks::MAP_ROWS;
use super::requests::Activity;
use super::{Curve, Stats, spread};
use crate::base::quantity::ratio;
use crate::report::{Axis, Column, Figure, Mark, Record, Show, column, record};
use forecache_formats::{Bytes, Layer, Nanos};

const LISTED: usize = 10;
const KINDS: [&str; 2] = ["reads", "writes"];

pub const MATRIX: &[Column] = &[
    column("pattern", "requests", Show::Text),
    column("read", "read", Show::Percent),
    column("write", "write", Show::Percent),
    column("all", "all", Show::Percent),
];

const fn busiest(heading: &'static str) -> [Column; 7] {
    [
        column("name", heading, Show::Text),
        column("pid", "pid", Show::Number),
        column("reads", "reads", Show::Number),
        column("read_bytes", "read", Show::Bytes),
        column("writes", "writes", Show::Number),
        column("write_bytes", "written", Show::Bytes),
        column("latency_s", "measured latency", Show::Seconds),
    ]
}
pub const BUSIEST_PROCESSES: &[Column] = &busiest("busiest processes");
pub const BUSIEST_FILES: &[Column] = &busiest("busiest files or volumes");

fn activity(Activity { name, pid, requests, bytes, latency }: &Activity) -> Record {
    record!({
        "name": name, "pid": pid, "reads": requests[0], "read_bytes": bytes[0], "writes": requests[1],
        "write_bytes": bytes[1], "latency_s": latency.map(Nanos::as_secs),
    })
}

fn top<'a>(all: impl Iterator<Item = &'a Activity>) -> Vec<Record> {
    let mut all: Vec<&Activity> = all.collect();
    all.sort_by_key(|each| {
        (std::cmp::Reverse(each.bytes[0] + each.bytes[1]), &each.name, each.pid)
    });
    all.into_iter().take(LISTED).map(activity).collect()
}

fn share(label: &str) -> Axis {
    Axis::linear(label, Show::Percent)
}

impl Stats<'_> {
    fn is_timed(&self) -> bool {
        !self.workload.sources[0].1.untimed
    }

    fn bytes(&self, blocks: u64) -> Bytes {
        self.workload.world.block_size * blocks
    }

    /// Each figure with its field, its name in prose and its form.
    pub fn summary(&self) -> Vec<(Column, serde_json::Value)> {
        let (requests, blocks, references) =
            (&self.requests, &self.blocks, self.workload.references);
        let (count, moved) = (
            requests.total.requests.iter().sum::<u64>(),
            requests.total.bytes[0] + requests.total.bytes[1],
        );
        let duration = requests.span.filter(|_| self.is_timed()).map(|(first, last)| last - first);
        let footprint = self.distances.footprint();
        let within = |most: f64| {
            blocks
                .successor_waits
                .cumulative(references)
                .take_while(|(wait, _)| *wait <= most)
                .last()
                .map_or(0.0, |(_, share)| share)
        };
        let latency = |kind: usize, quantile| {
            let latencies: &hdrhistogram::Histogram<u64> = &requests.latencies[kind];
            (!latencies.is_empty())
                .then(|| Nanos(latencies.value_at_quantile(quantile)).as_millis())
        };
        let busiest_tenth = blocks.references_by_rank[footprint.div_ceil(10) as usize - 1];
        let largest_set = blocks.working_sets.1.iter().max().copied().unwrap_or(0);
        macro_rules! figures {
            ($($field:literal, $name:literal, $show:ident: $value:expr;)*) => {
                vec![$((column($field, $name, Show::$show), serde_json::json!($value))),*]
            };
        }
        figures! {
            "layer", "layer", Text: self.workload.layer.name();
            "requests", "requests", Number: count;
            "read_share", "reads among them", Percent: ratio(requests.total.requests[0], count);
            "read_bytes", "read", Bytes: requests.total.bytes[0];
            "write_bytes", "written", Bytes: requests.total.bytes[1];
            "mean_request_bytes", "mean request", Bytes: ratio(moved.0, count);
            "duration_s", "duration", Seconds: duration.map(Nanos::as_secs);
            "requests_per_s", "requests a second", Number: duration.and_then(|time| Some(ratio(count, time.0)? * 1e9));
            "mean_gap_ms", "mean gap", Milliseconds: duration.and_then(|time| Some(ratio(time.0, count - 1)? / 1e6));
            "mean_run_bytes", "mean sequential run", Bytes: ratio(moved.0, requests.run_bytes.total());
            "references", "block references", Number: references;
            "footprint_bytes", "footprint", Bytes: self.bytes(footprint);
            "reuse_share", "references that a cache could serve", Percent: ratio(self.distances.hits(footprint), references);
            "largest_working_set_bytes", "largest working set, in 1% of the references", Bytes: self.bytes(largest_set);
            "busiest_tenth_share", "references to the busiest tenth of the footprint", Percent: ratio(busiest_tenth, references);
            "successor_next_share", "next block referenced at once", Percent: within(1.0);
            "successor_within_128_share", "next block referenced within 128", Percent: within(128.0);
            "read_latency_p50_ms", "measured read latency, median", Milliseconds: latency(0, 0.5);
            "read_latency_p99_ms", "measured read latency, p99", Milliseconds: latency(0, 0.99);
            "write_latency_p50_ms", "measured write latency, median", Milliseconds: latency(1, 0.5);
            "write_latency_p99_ms", "measured write latency, p99", Milliseconds: latency(1, 0.99);
        }
    }

    pub fn shown_summary(&self) -> (Vec<Record>, [Column; 2]) {
        let known = self.summary().into_iter().filter(|(_, value)| !value.is_null());
        let rows = known.map(|(column, value)| record!({ "name": column.heading, "value": column.show.value(&value) }));
        (
            rows.collect(),
            [column("name", "statistic", Show::Text), column("value", "value", Show::Number)],
        )
    }

    /// As Gill and Modha 2005 describe SPC-1.
    pub fn matrix(&self) -> Vec<Record> {
        let (all, sequential) = (self.requests.total.requests, self.requests.sequential);
        let rows = [
            ("random", [all[0] - sequential[0], all[1] - sequential[1]]),
            ("sequential", sequential),
            ("all", all),
        ];
        let of = |count| ratio(count, all[0] + all[1]);
        rows.map(|(pattern, [read, write])| record!({ "pattern": pattern, "read": of(read), "write": of(write), "all": of(read + write) })).into()
    }

    pub fn busiest_processes(&self) -> Vec<Record> {
        top(self.requests.processes.values())
    }

    pub fn busiest_files(&self) -> Vec<Record> {
        top(self.requests.spaces.values())
    }

    pub fn figures(&self) -> Vec<Figure> {
        let timed = if self.is_timed() { self.over_time() } else { Vec::new() };
        let mut figures =
            [vec![self.address_map()], self.locality(), self.of_requests(), timed].concat();
        figures.retain(|figure| !figure.is_empty());
        figures
    }

    fn locality(&self) -> Vec<Figure> {
        let (blocks, references, footprint) =
            (&self.blocks, self.workload.references, self.distances.footprint());
        let successor = Figure::new(
            "successor-distance",
            "When the next block is referenced",
            Axis::log("within this many references", Show::Number),
            share("of references"),
        )
        .noting(
            "Sequential prefetching can serve no more than this share (Grimsrud et al., Fig. 2).",
        )
        .with("all", blocks.successor_waits.cumulative(references));

        let mut jumps = Figure::new("successor-jumps", "Distance from each block to its successor", Axis::log("blocks, up to", Show::Number), share("of successors"))
            .noting("The rest are in another file or volume. A process's successor is its own next reference.")
            .with("all", blocks.jumps.distances.shares(blocks.jumps.total));
        let mut processes: Vec<_> = blocks
            .jumps_by_process
            .iter()
            .filter(|(_, own)| own.total < blocks.jumps.total)
            .collect();
        processes.sort_by_key(|(_, own)| std::cmp::Reverse(own.total));
        for (id, own) in processes.into_iter().take(5) {
            let process = &self.workload.world.processes[id];
            jumps = jumps.with(
                &format!("{} {}", process.comm, process.pid),
                own.distances.shares(own.total),
            );
        }

        let ranks = spread(footprint, 40);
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
            .noting("Grimsrud et al., Fig. 9. A device whose size was not recorded is taken to end at its highest block.")
            .with("of the footprint", intensity(footprint))
            .with("of the device", intensity(self.device_blocks()));

        let sizes = (0..=footprint.next_power_of_two().ilog2()).map(|power| 1u64 << power);
        let at_distance = |size| {
            (self.distances.hits(size) - self.distances.hits(size / 2)) as f64 / references as f64
        };
        let reuse = Figure::new(
            "reuse-distance",
            "Reuse distance",
            Axis::log("distinct data between two uses, up to", Show::Bytes),
            share("of references"),
        )
        .with("all", sizes.map(|size| (self.bytes(size).0 as f64, at_distance(size))));

        let (window, sets) = &blocks.working_sets;
        let sets = (1..).zip(sets).map(|(number, &set)| {
            ((number * window).min(references) as f64, self.bytes(set).0 as f64)
        });
        let working_set = Figure::new(
            "working-set",
            "Working set",
            Axis::linear("references", Show::Number),
            Axis::linear("distinct data", Show::Bytes),
        )
        .with(&format!("in {window} references"), sets);
        vec![successor, jumps, intensity, reuse, working_set]
    }

    /// Zero for files on devices of unknown size, which leaves that series out.
    fn device_blocks(&self) -> u64 {
        let (world, header) = (&self.workload.world, &self.workload.sources[0].1);
        let holds = |name: &str| {
            world.spaces.iter().any(|(_, space)| space.device.as_deref() == Some(name))
        };
        let sizes: Vec<Bytes> = match self.workload.layer {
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

    fn of_requests(&self) -> Vec<Figure> {
        let requests = &self.requests;
        let count = requests.total.requests.iter().sum();
        let mut sizes = Figure::new(
            "request-sizes",
            "Request sizes",
            Axis::log("size, up to", Show::Bytes),
            share("of requests"),
        );
        let mut latency = Figure::new(
            "measured-latency",
            "Measured latency",
            Axis::log("latency", Show::Milliseconds),
            share("of requests, up to it"),
        );
        for (kind, name) in KINDS.into_iter().enumerate() {
            sizes = sizes.with(name, requests.sizes[kind].shares(count));
            let latencies = &requests.latencies[kind];
            let quantiles = (1..=100)
                .map(|percent| f64::from(percent) / 100.0)
                .filter(|_| !latencies.is_empty());
            latency = latency.with(
                name,
                quantiles
                    .map(|share| (Nanos(latencies.value_at_quantile(share)).as_millis(), share)),
            );
        }
        let runs = Figure::new(
            "sequential-runs",
            "Sequential runs",
            Axis::log("length, up to", Show::Bytes),
            share("of runs"),
        )
        .with("all", requests.run_bytes.shares(requests.run_bytes.total()));
        vec![sizes, runs, latency]
    }

    fn over_time(&self) -> Vec<Figure> {
        let (requests, time) = (&self.requests, || Axis::linear("time", Show::Seconds));
        let rate = |kind: usize| {
            let rates = requests.over_time.iter().map(move |(at, sums)| {
                (at, sums[kind] as f64 / requests.over_time.interval.as_secs())
            });
            rates.filter(move |_| requests.total.requests[kind] > 0)
        };
        let mean = |of: usize, unit: f64| {
            self.machine.iter().map(move |(at, sums)| (at, sums[of] as f64 / sums[0] as f64 / unit))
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
            .noting("Grimsrud et al., Figs. 15, 18 and 21.")
            .with(KINDS[0], rate(0))
            .with(KINDS[1], rate(1)),
            Figure::new(
                "request-gaps",
                "Gaps between requests",
                Axis::log("gap, up to", Show::Milliseconds),
                share("of gaps"),
            )
            .with("all", gaps),
            Figure::new(
                "load-and-users",
                "Load and users",
                time(),
                Axis::linear("count", Show::Number),
            )
            .noting("Of the whole machine (Grimsrud et al., Figs. 16, 17, 19, 20, 22 and 23).")
            .with("load average", mean(1, 100.0))
            .with("users", mean(2, 1.0)),
        ]
    }

    fn address_map(&self) -> Figure {
        let (x, width) = match self.is_timed() {
            true => {
                (Axis::linear("time", Show::Seconds), self.requests.over_time.interval.as_secs())
            }
            false => (Axis::linear("references", Show::Number), self.blocks.working_sets.0 as f64),
        };
        let height = 1.0 / MAP_ROWS as f64;
        let mut figure = Figure::new(
            "address-map",
            "Addresses against time",
            x,
            share("place in the footprint"),
        )
        .noting("Files and volumes lie end to end, without their unreferenced blocks.");
        figure.mark = Mark::Cells(width, height);
        let most = self.blocks.map.iter().flatten().max().copied().unwrap_or(1);
        for shade in 0..=most.ilog2() / 2 {
            let counts = 1u64 << (2 * shade)..4 << (2 * shade);
            let columns = self.blocks.map.iter().enumerate();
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
}
