//! `analyzer stats`

use super::args::{FormatArg, TraceArgs};
use crate::report::{Document, FigureData, flatten, workload_figures, workload_tables};
use anyhow::Result;
use forecache_sim::unstable::{
    IoTotals, OptionValues, PatternShares, Plan, Stats, StatsCollector, Study, WorkloadSummary,
};
use indexmap::IndexMap;
use serde::Serialize;

/// Describes a workload's request sizes, access patterns and locality, without simulating a cache
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer stats build.trace.zst --format json")]
pub struct StatsArgs {
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

#[derive(Serialize)]
struct StatsTables {
    trace: String,
    summary: WorkloadSummary,
    matrix: [PatternShares; 3],
    processes: Vec<IoTotals>,
    files: Vec<IoTotals>,
}

#[derive(Serialize)]
struct StatsOutput<'a> {
    #[serde(flatten)]
    tables: &'a StatsTables,
    figures: IndexMap<String, FigureData>,
}

pub fn run(args: &StatsArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let plan = Plan::untimed_by_default(options)?;
    let mut collector = StatsCollector::new(options.block_size);
    let study = Study::load_with_stats(&[source], &plan, Some(&mut collector))?;
    let stats = Stats::new(&study.workload, collector)?;

    let tables = StatsTables {
        trace: study.workload.name(),
        summary: stats.summary(),
        matrix: stats.matrix(),
        processes: stats.busiest_processes(),
        files: stats.busiest_files(),
    };
    let figures = workload_figures(&stats).into_iter();
    let figures = figures.map(|figure| (figure.id.clone(), figure.into_data())).collect();

    let mut document = Document::default();
    workload_tables(&stats)?.into_iter().for_each(|table| document.add(table));
    document.text(
        "--format json adds every distribution and time series, and `analyzer report` draws them.",
    );
    document.print(
        args.output.format,
        &StatsOutput { tables: &tables, figures },
        &flatten(&tables)?,
    )
}
