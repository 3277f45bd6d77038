//! The CSV format of the MSR Cambridge traces: `time,host,disk,type,offset,size,latency`.

use super::single_layer::write_single_layer;
use anyhow::Result;
use forecache_formats::{Catalog, Event, Header, Layer, Nanos};
use forecache_sim::unstable::{Source, TransferEvent};
use rustc_hash::FxHashMap;
use std::io::Write;

/// Times are Windows file times, which count ticks of 100 ns from the year 1601.
const TICK: Nanos = Nanos(100);
const TICKS_TO_1970: u64 = 116_444_736_000_000_000;

/// Maps the catalog index of a file or device to its `host,disk` columns.
type VolumeNames = FxHashMap<usize, String>;

pub fn msr(source: &Source, layer: Option<Layer>, out: &mut dyn Write) -> Result<()> {
    write_single_layer(source, layer, out, write_event)?;
    Ok(())
}

fn write_event(
    volumes: &mut VolumeNames,
    event: &Event,
    catalog: &Catalog,
    header: &Header,
    out: &mut dyn Write,
) -> Result<()> {
    let Some(transfer) = TransferEvent::of(event, catalog) else { return Ok(()) };
    let next_number = volumes.len();
    let volume = volumes
        .entry(transfer.space)
        .or_insert_with(|| host_and_disk(transfer.name, header, next_number));

    let time = TICKS_TO_1970 + (header.origin.unwrap_or_default() + event.time).0 / TICK.0;
    let kind = if transfer.write { "Write" } else { "Read" };
    let latency = event.latency.unwrap_or_default().0 / TICK.0;
    Ok(writeln!(out, "{time},{volume},{kind},{},{},{latency}", transfer.offset.0, transfer.size.0)?)
}

/// A volume that was imported from this format keeps its host and disk. Other volumes, and files,
/// become numbered disks of a host named `trace`.
fn host_and_disk(name: &[u8], header: &Header, number: usize) -> String {
    let name = String::from_utf8_lossy(name);
    let is_safe_in_csv = name.starts_with(char::is_alphanumeric)
        && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
    match name.rsplit_once('_') {
        Some((host, disk)) if header.source == "msr" && is_safe_in_csv => format!("{host},{disk}"),
        _ => format!("trace,{number}"),
    }
}
