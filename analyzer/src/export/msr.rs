//! The CSV of the MSR Cambridge traces.

use super::{TransferEvent, one_layer};
use anyhow::Result;
use forecache_formats::{Layer, Nanos};
use forecache_sim::workload::Source;
use rustc_hash::FxHashMap;
use std::io::Write;

const TICK: Nanos = Nanos(100);
const TICKS_TO_1970: u64 = 116_444_736_000_000_000;

/// A volume that came from this format keeps its host and disk. Others, and files, are numbered.
pub fn msr(source: &Source, layer: Option<Layer>, out: &mut dyn Write) -> Result<()> {
    let mut volumes: [FxHashMap<usize, String>; 2] = Default::default();
    one_layer(source, layer, out, |layer, event, catalog, header, out| {
        let Some(transfer) = TransferEvent::of(event, catalog) else { return Ok(()) };
        let number = volumes[layer].len();
        let volume = volumes[layer].entry(transfer.space).or_insert_with(|| {
            let name = String::from_utf8_lossy(transfer.name);
            let plain = name.starts_with(char::is_alphanumeric)
                && name.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c));
            let own = name.rsplit_once('_').filter(|_| header.source == "msr" && plain);
            own.map_or(format!("trace,{number}"), |(host, disk)| format!("{host},{disk}"))
        });
        let ticks = TICKS_TO_1970 + (header.origin.unwrap_or_default() + event.time).0 / TICK.0;
        let (kind, response) = (
            if transfer.write { "Write" } else { "Read" },
            event.latency.unwrap_or_default().0 / TICK.0,
        );
        Ok(writeln!(
            out,
            "{ticks},{volume},{kind},{},{},{response}",
            transfer.offset.0, transfer.size.0
        )?)
    })?;
    Ok(())
}
