//! `analyzer stats`

use super::options::{Blocks, Output, Traces};
use crate::report::{Document, Record, flatten, record};
use crate::stats::{BUSIEST_FILES, BUSIEST_PROCESSES, MATRIX, Stats, Watcher};
use crate::study::Study;
use anyhow::Result;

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

pub fn run(args: &Args) -> Result<()> {
    let (source, plan) = (args.traces.source()?, args.blocks.untimed()?);
    let mut watcher = Watcher::new(plan.options.block_size);
    let study = Study::load_watching(&[source], &plan, |events, catalog, header| {
        watcher.watch(events, catalog, header)
    })?;
    let stats = Stats::new(&study.workload, watcher)?;

    let summary: Record =
        stats.summary().into_iter().map(|(column, value)| (column.field.into(), value)).collect();
    let figures: Record =
        stats.figures().iter().map(|figure| (figure.id.into(), figure.record().into())).collect();
    let (matrix, processes, files) =
        (stats.matrix(), stats.busiest_processes(), stats.busiest_files());
    let mut fields = record!({ "trace": study.workload.name(), "summary": summary, "matrix": matrix, "processes": processes, "files": files });
    let rows = flatten(&fields);
    fields.extend(record!({ "figures": figures }));

    let (mut document, (shown, columns)) = (Document::new(fields, rows), stats.shown_summary());
    document.table(&shown, &columns)?;
    document.table(&matrix, MATRIX)?;
    document.table(&processes, BUSIEST_PROCESSES)?;
    document.table(&files, BUSIEST_FILES)?;
    document.text(
        "--format json adds every distribution and time series, and `analyzer report` draws them.",
    );
    document.print(args.output.format)
}
