//! `analyzer stats`

use super::options::{Blocks, Output, Traces};
use crate::report::{Document, FigureData, flatten, workload_figures, workload_tables};
use anyhow::Result;
use forecache_sim::stats::{Busy, PatternShares, Stats, Summary, Watcher};
use forecache_sim::study::Study;
use indexmap::IndexMap;
use serde::Serialize;

/// Describes a workload, with no cache involved
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer stats build.trace.zst --format json")]
pub struct Args {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
    #[command(flatten)]
    blocks: Blocks,
}

#[derive(Serialize)]
struct Tables {
    trace: String,
    summary: Summary,
    matrix: [PatternShares; 3],
    processes: Vec<Busy>,
    files: Vec<Busy>,
}

#[derive(Serialize)]
struct WithFigures<'a> {
    #[serde(flatten)]
    tables: &'a Tables,
    figures: IndexMap<String, FigureData>,
}

pub fn run(args: &Args) -> Result<()> {
    let (source, plan) = (args.traces.source()?, args.blocks.untimed()?);
    let mut watcher = Watcher::new(plan.options.block_size);
    let study = Study::load_watching(&[source], &plan, |events, catalog, header| {
        watcher.watch(events, catalog, header)
    })?;
    let stats = Stats::new(&study.workload, watcher)?;

    let tables = Tables {
        trace: study.workload.name(),
        summary: stats.summary(),
        matrix: stats.matrix(),
        processes: stats.busiest_processes(),
        files: stats.busiest_files(),
    };
    let figures = workload_figures(&stats)
        .into_iter()
        .map(|figure| (figure.id.clone(), figure.data()))
        .collect();
    let mut document = Document::default();
    workload_tables(&stats)?.into_iter().for_each(|table| document.add(table));
    document.text(
        "--format json adds every distribution and time series, and `analyzer report` draws them.",
    );
    document.print(
        args.output.format,
        &WithFigures { tables: &tables, figures },
        &flatten(&tables)?,
    )
}
