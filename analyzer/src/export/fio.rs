//! fio's iolog format, version 3.
//!
//! fio writes to whichever files the log names, so the log never names the traced files or devices.
//! It names placeholder files in the current directory instead: `file0`, `file1` and so on.

use super::single_layer::write_single_layer;
use anyhow::Result;
use forecache_formats::{BlockEvent, BlockOp, Bytes, Catalog, Event, FileOp, Kind, Layer, Nanos};
use forecache_sim::unstable::{Source, TransferEvent};
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::io::Write;

/// Well below the usual limit of 1,024 file descriptors.
const MAX_OPEN_FILES: usize = 256;

/// Returns, for each placeholder in order, the name of the file or device that it replaces and the
/// size that it needs to have.
pub fn fio(
    source: &Source,
    layer: Option<Layer>,
    out: &mut dyn Write,
) -> Result<Vec<(String, Bytes)>> {
    writeln!(out, "fio version 3 iolog")?;
    let log = write_single_layer(source, layer, out, |log: &mut IoLog, event, catalog, _, out| {
        log.write_event(event, catalog, out)
    })?;

    for number in &log.open_files {
        writeln!(out, "{} file{number} close", log.time_us)?;
    }
    Ok(log.placeholders)
}

#[derive(Default)]
struct IoLog {
    /// Maps the catalog index of a file or device to the number of its placeholder.
    placeholder_numbers: FxHashMap<usize, usize>,
    /// The original name and the required size of each placeholder.
    placeholders: Vec<(String, Bytes)>,
    /// The placeholders that fio has open, oldest first.
    open_files: VecDeque<usize>,
    start: Option<Nanos>,
    /// The timestamp of the latest line.
    time_us: u64,
}

impl IoLog {
    fn write_event(&mut self, event: &Event, catalog: &Catalog, out: &mut dyn Write) -> Result<()> {
        let (space, action, offset, size) = match (TransferEvent::of(event, catalog), event.kind) {
            (Some(transfer), _) if transfer.size > Bytes::ZERO => {
                self.extend_placeholder(&transfer, out)?;
                let action = if transfer.write { "write" } else { "read" };
                (transfer.space, action, transfer.offset, transfer.size)
            }
            (_, Kind::File(call)) if call.op == FileOp::Sync => {
                (catalog.canonical(call.file).index(), "sync", Bytes::ZERO, Bytes::ZERO)
            }
            (_, Kind::Block(request)) if request.op == BlockOp::Flush => {
                (request.device.index(), "sync", Bytes::ZERO, Bytes::ZERO)
            }
            (_, Kind::Block(request))
                if request.op == BlockOp::Discard && request.size > Bytes::ZERO =>
            {
                let BlockEvent { device, offset, size, .. } = request;
                let space = device.index();
                let name = catalog.device(device);
                let range = TransferEvent { event, space, name, write: true, offset, size };
                self.extend_placeholder(&range, out)?;
                (space, "trim", offset, size)
            }
            _ => return Ok(()),
        };

        // Skip the sync of a file that has not been read or written yet.
        let Some(&number) = self.placeholder_numbers.get(&space) else { return Ok(()) };
        self.ensure_open(number, out)?;
        let time_us = self.advance_clock(event.time);
        Ok(writeln!(out, "{time_us} file{number} {action} {} {}", offset.0, size.0)?)
    }

    /// Returns the log's timestamp for `time`. Timestamps never decrease.
    fn advance_clock(&mut self, time: Nanos) -> u64 {
        let since_start = time - *self.start.get_or_insert(time);
        // Start at 1, because fio treats 0 as "no timestamp" and would not wait after that line.
        self.time_us = self.time_us.max(1 + since_start.0 / Nanos::MICROSECOND.0);
        self.time_us
    }

    /// Adds a placeholder for the transfer's file if it has none, and grows it to cover the transfer.
    fn extend_placeholder(&mut self, transfer: &TransferEvent, out: &mut dyn Write) -> Result<()> {
        let time_us = self.advance_clock(transfer.event.time);
        let next_number = self.placeholders.len();
        let number = *self.placeholder_numbers.entry(transfer.space).or_insert(next_number);
        if number == next_number {
            self.placeholders.push((String::from_utf8_lossy(transfer.name).into(), Bytes::ZERO));
            writeln!(out, "{time_us} file{number} add")?;
        }

        let (_, size) = &mut self.placeholders[number];
        *size = (*size).max(transfer.offset + transfer.size);
        Ok(())
    }

    fn ensure_open(&mut self, number: usize, out: &mut dyn Write) -> Result<()> {
        // Search from the newest, which is the most likely match.
        if self.open_files.iter().rev().any(|&open| open == number) {
            return Ok(());
        }

        if self.open_files.len() == MAX_OPEN_FILES
            && let Some(oldest) = self.open_files.pop_front()
        {
            writeln!(out, "{} file{oldest} close", self.time_us)?;
        }
        self.open_files.push_back(number);
        Ok(writeln!(out, "{} file{number} open", self.time_us)?)
    }
}
