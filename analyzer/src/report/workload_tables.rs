//! The statistics of a workload as tables.

use super::{Column, Frame, Show, Table, column};
use anyhow::Result;
use forecache_sim::stats::Stats;

const SUMMARY: &[Column] = &[
    column("layer", "layer", Show::Text),
    column("requests", "requests", Show::Number),
    column("read_share", "reads among them", Show::Percent),
    column("read_bytes", "read", Show::Bytes),
    column("write_bytes", "written", Show::Bytes),
    column("mean_request_bytes", "mean request", Show::Bytes),
    column("duration_s", "duration", Show::Seconds),
    column("requests_per_s", "requests a second", Show::Number),
    column("mean_gap_ms", "mean gap", Show::Milliseconds),
    column("mean_run_bytes", "mean sequential run", Show::Bytes),
    column("references", "block references", Show::Number),
    column("footprint_bytes", "footprint", Show::Bytes),
    column("reuse_share", "references that a cache could serve", Show::Percent),
    column(
        "largest_working_set_bytes",
        "largest working set, in 1% of the references",
        Show::Bytes,
    ),
    column(
        "busiest_tenth_share",
        "references to the busiest tenth of the footprint",
        Show::Percent,
    ),
    column("successor_next_share", "next block referenced at once", Show::Percent),
    column("successor_within_128_share", "next block referenced within 128", Show::Percent),
    column("read_latency_p50_ms", "measured read latency, median", Show::Milliseconds),
    column("read_latency_p99_ms", "measured read latency, p99", Show::Milliseconds),
    column("write_latency_p50_ms", "measured write latency, median", Show::Milliseconds),
    column("write_latency_p99_ms", "measured write latency, p99", Show::Milliseconds),
];

const MATRIX: &[Column] = &[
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
const BUSIEST_PROCESSES: &[Column] = &busiest("busiest processes");
const BUSIEST_FILES: &[Column] = &busiest("busiest files or volumes");

/// The summary, the patterns, the busiest processes and the busiest files.
pub fn workload_tables(stats: &Stats) -> Result<[Table; 4]> {
    Ok([
        Frame::of(&[stats.summary()])?.listed("statistic", SUMMARY)?,
        Table::of(&stats.matrix(), MATRIX)?,
        Table::of(&stats.busiest_processes(), BUSIEST_PROCESSES)?,
        Table::of(&stats.busiest_files(), BUSIEST_FILES)?,
    ])
}
