//! Traces in the forms that other tools read.

mod fio;
mod lines;
mod msr;
mod oracle_general;
mod parquet;
mod preload;

pub use fio::fio;
pub use lines::{csv, json_lines};
pub use msr::msr;
pub use oracle_general::oracle_general;
pub use parquet::parquet;
pub use preload::preload;

use anyhow::{Result, ensure};
use forecache_formats::{Catalog, Event, Header, Layer, Summary, Writer};
use forecache_sim::workload::{Source, TransferEvent};
use std::io::Write;

/// Writes the native file. Returns how many events it holds.
pub fn native(source: &Source, out: &mut dyn Write) -> Result<u64> {
    let (mut out, mut writer, mut count) = (Some(out), None, 0);
    let mut open = |header: &Header| {
        let mut header = header.clone();
        // Parts that were merged are no longer parts.
        (header.recording, header.part) = (None, 0);
        Writer::new(out.take().expect("the file is opened once"), &header)
            .map(Writer::in_background)
    };
    let trace = source.read(|events, catalog, header| {
        let writer = match &mut writer {
            Some(writer) => writer,
            None => writer.insert(open(header)?),
        };
        count += events.len() as u64;
        anyhow::Ok(events.iter().try_for_each(|event| writer.write(event, catalog))?)
    })?;
    let summary: &Summary = &trace.summary;
    writer.map_or_else(|| open(&trace.header), Ok)?.finish(summary)?;
    Ok(count)
}

/// Writes one layer, as a replay would choose it. Which that is may be known only at the end, so
/// `each` writes the events of both to temporary files, and is told which layer it is on.
fn one_layer(
    source: &Source,
    layer: Option<Layer>,
    out: &mut dyn Write,
    mut each: impl FnMut(usize, &Event, &Catalog, &Header, &mut dyn Write) -> Result<()>,
) -> Result<usize> {
    let draft = || tempfile::tempfile().map(std::io::BufWriter::new);
    let (mut drafts, mut transfers) = ([draft()?, draft()?], [false; 2]);
    source.read_matching(|events, catalog, header| {
        for event in events {
            let Some(own) =
                event.kind.layer().filter(|own| layer.is_none_or(|layer| layer == *own))
            else {
                continue;
            };
            let index = usize::from(own == Layer::Block);
            transfers[index] |= TransferEvent::of(event, catalog).is_some();
            if index == 0 || !transfers[0] {
                each(index, event, catalog, header, &mut drafts[index])?;
            }
        }
        anyhow::Ok(())
    })?;
    ensure!(transfers.contains(&true), "{} has no reads or writes to export", source.name());
    let ([syscall, block], index) = (drafts, usize::from(!transfers[0]));
    let mut draft = if index == 0 { syscall } else { block }.into_inner()?;
    std::io::Seek::rewind(&mut draft)?;
    std::io::copy(&mut draft, out)?;
    Ok(index)
}
