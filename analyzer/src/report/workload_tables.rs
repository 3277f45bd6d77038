//! Tables of a workload's statistics.

use super::table::{Column, Table, column};
use super::unit::Unit;
use anyhow::Result;
use forecache_sim::unstable::Stats;

const SUMMARY_FIELDS: &[Column] = &[
    column("layer", "layer", Unit::Text),
    column("requests", "requests", Unit::Number),
    column("read_share", "read requests", Unit::Percent),
    column("read_bytes", "bytes read", Unit::Bytes),
    column("write_bytes", "bytes written", Unit::Bytes),
    column("mean_request_bytes", "mean request size", Unit::Bytes),
    column("duration_s", "duration", Unit::Seconds),
    column("requests_per_s", "requests per second", Unit::Number),
    column("mean_gap_ms", "mean inter-arrival time", Unit::Milliseconds),
    column("mean_run_bytes", "mean sequential run length", Unit::Bytes),
    column("references", "block references", Unit::Number),
    column("footprint_bytes", "footprint (distinct data)", Unit::Bytes),
    column("reuse_share", "references that a cache could serve", Unit::Percent),
    column(
        "largest_working_set_bytes",
        "largest working set (window: 1% of the references)",
        Unit::Bytes,
    ),
    column("busiest_tenth_share", "references to the hottest 10% of the footprint", Unit::Percent),
    column("successor_next_share", "adjacent block is referenced next", Unit::Percent),
    column(
        "successor_within_128_share",
        "adjacent block is referenced within 128 references",
        Unit::Percent,
    ),
    column("read_latency_p50_ms", "measured read latency, median", Unit::Milliseconds),
    column("read_latency_p99_ms", "measured read latency, p99", Unit::Milliseconds),
    column("write_latency_p50_ms", "measured write latency, median", Unit::Milliseconds),
    column("write_latency_p99_ms", "measured write latency, p99", Unit::Milliseconds),
];

const ACCESS_PATTERN_COLUMNS: &[Column] = &[
    column("pattern", "access pattern", Unit::Text),
    column("read", "reads", Unit::Percent),
    column("write", "writes", Unit::Percent),
    column("all", "all", Unit::Percent),
];

const fn activity_columns(name_heading: &'static str) -> [Column; 7] {
    [
        column("name", name_heading, Unit::Text),
        column("pid", "pid", Unit::Number),
        column("reads", "reads", Unit::Number),
        column("read_bytes", "bytes read", Unit::Bytes),
        column("writes", "writes", Unit::Number),
        column("write_bytes", "bytes written", Unit::Bytes),
        column("latency_s", "total latency", Unit::Seconds),
    ]
}

/// Returns the summary, the access patterns, the busiest processes and the busiest files.
pub fn workload_tables(stats: &Stats) -> Result<[Table; 4]> {
    Ok([
        Table::transposed(&stats.summary(), "statistic", SUMMARY_FIELDS)?,
        Table::new(&stats.matrix(), ACCESS_PATTERN_COLUMNS)?,
        Table::new(&stats.busiest_processes(), &activity_columns("busiest processes"))?,
        Table::new(&stats.busiest_files(), &activity_columns("busiest files or volumes"))?,
    ])
}
