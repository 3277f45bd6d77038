//! `analyzer info`

use super::args::{FormatArg, TraceArgs};
use crate::report::{Document, Unit, column, flatten};
use anyhow::Result;
use forecache_formats::{BlockOp, Bytes, DeviceInfo, Event, FileOp, Kind, Layer, Nanos};
use forecache_sim::unstable::{OptionValues, warnings};
use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use serde::Serialize;
use std::collections::BTreeMap;

/// Shows a trace's format, origin, duration and event counts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer info build.trace.zst --format json")]
pub struct InfoArgs {
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

/// The number of requests and their total size, for reads, writes and page faults.
type RequestCounts = [(u64, Bytes); 3];

#[derive(Default)]
struct TraceTotals {
    layers: [Option<RequestCounts>; 2],
    operations: BTreeMap<&'static str, u64>,
    volumes: FxHashSet<usize>,
    files: FxHashSet<usize>,
    processes: FxHashSet<u32>,
    span: Option<(Nanos, Nanos)>,
}

impl TraceTotals {
    fn add(&mut self, event: &Event, catalog: &forecache_formats::Catalog) {
        *self.operations.entry(event.kind.name()).or_default() += 1;
        let (kind, size) = match event.kind {
            Kind::File(call) if call.op != FileOp::List => {
                self.files.insert(catalog.canonical(call.file).index());
                let kinds = [FileOp::Read, FileOp::Write, FileOp::Fault, FileOp::WriteFault];
                (kinds.iter().position(|op| *op == call.op).map(|kind| kind.min(2)), call.size)
            }
            Kind::Block(request) => {
                self.volumes.insert(request.device.index());
                let kinds = [BlockOp::Read, BlockOp::Write];
                (kinds.iter().position(|op| *op == request.op), request.size)
            }
            Kind::Extent(_) | Kind::Load(_) | Kind::Lost { .. } => return,
            _ => (None, Bytes::ZERO),
        };

        self.processes.extend(Some(event.task.pid).filter(|&pid| pid != 0));
        let (first, last) = self.span.get_or_insert((event.time, event.time));
        *first = event.time.min(*first);
        *last = event.time.max(*last);

        let layer = usize::from(event.kind.layer() == Some(Layer::Block));
        let counts = self.layers[layer].get_or_insert_default();
        if let Some(kind) = kind {
            counts[kind].0 += 1;
            counts[kind].1 += size;
        }
    }

    fn layers(&self) -> IndexMap<&'static str, LayerTotals> {
        let layers = [Layer::Syscall, Layer::Block].into_iter().zip(self.layers);
        let totals = layers.filter_map(|(layer, counts)| {
            let [(reads, read_bytes), (writes, write_bytes), faults] = counts?;
            let (faults, fault_bytes) = (layer == Layer::Syscall).then_some(faults).unzip();
            Some((
                layer.name(),
                LayerTotals { reads, writes, read_bytes, write_bytes, faults, fault_bytes },
            ))
        });
        totals.collect()
    }
}

#[derive(Serialize)]
struct LayerTotals {
    reads: u64,
    writes: u64,
    read_bytes: Bytes,
    write_bytes: Bytes,
    #[serde(skip_serializing_if = "Option::is_none")]
    faults: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fault_bytes: Option<Bytes>,
}

#[derive(Serialize)]
struct InfoOutput<'a> {
    trace: String,
    format: &'a str,
    source: &'a str,
    units: &'a Option<String>,
    started: Option<String>,
    duration_s: Option<f64>,
    events: u64,
    lost_events: u64,
    truncated: bool,
    out_of_order: u64,
    skipped_lines: u64,
    layers: IndexMap<&'static str, LayerTotals>,
    volumes: usize,
    files: usize,
    processes: usize,
    operations: &'a BTreeMap<&'static str, u64>,
    host: &'a Option<String>,
    kernel: &'a Option<String>,
    devices: &'a [DeviceInfo],
    options: &'a BTreeMap<String, String>,
    unavailable: &'a BTreeMap<String, String>,
    warnings: Vec<String>,
}

pub fn run(args: &InfoArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let mut totals = TraceTotals::default();
    let trace = source.read_matching(|events, catalog, _| {
        events.iter().for_each(|event| totals.add(event, catalog));
        anyhow::Ok(())
    })?;

    let header = &trace.header;
    let summary = &trace.summary;
    let started = header
        .origin
        .map(|origin| std::time::UNIX_EPOCH + std::time::Duration::from_nanos(origin.0));
    let fields = InfoOutput {
        trace: source.name(),
        format: trace.format,
        source: &header.source,
        units: &header.units,
        started: started.map(|time| humantime::format_rfc3339_seconds(time).to_string()),
        duration_s: totals
            .span
            .filter(|_| !header.untimed)
            .map(|(first, last)| (last - first).as_secs()),
        events: totals.operations.values().sum::<u64>(),
        lost_events: summary.lost_events,
        truncated: summary.truncated,
        out_of_order: summary.out_of_order,
        skipped_lines: summary.skipped_lines,
        layers: totals.layers(),
        volumes: totals.volumes.len(),
        files: totals.files.len(),
        processes: totals.processes.len(),
        operations: &totals.operations,
        host: &header.host,
        kernel: &header.kernel,
        devices: &header.devices,
        options: &header.options,
        unavailable: &header.unavailable,
        warnings: warnings(&source.name(), header, summary),
    };

    let rows = flatten(&fields)?;
    let mut document = Document::default();
    document.table(
        &rows,
        &[column("field", "field", Unit::Text), column("value", "value", Unit::Text)],
    )?;
    document.print(args.output.format, &fields, &rows)
}
