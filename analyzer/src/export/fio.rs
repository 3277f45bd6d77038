//! fio's iolog, version 3.
//!
//! fio would write to whatever the log names, so it names stand-ins in the current directory,
//! `file0`, `file1` and so on, and never the traced files or devices.

use super::{TransferEvent, one_layer};
use anyhow::Result;
use forecache_formats::{BlockEvent, BlockOp, Bytes, FileOp, Kind, Layer, Nanos};
use forecache_sim::workload::Source;
use rustc_hash::FxHashMap;
use std::io::Write;

#[derive(Default)]
struct Log {
    numbers: FxHashMap<usize, usize>,
    /// What each stand-in stands for, and how long it must be.
    files: Vec<(String, Bytes)>,
    /// Those that fio has open, oldest first.
    open: std::collections::VecDeque<usize>,
    zero: Option<Nanos>,
    microseconds: u64,
}

/// Well under the usual limit of 1,024 descriptors.
const MOST_OPEN: usize = 256;

/// Returns the stand-ins in order.
pub fn fio(
    source: &Source,
    layer: Option<Layer>,
    out: &mut dyn Write,
) -> Result<Vec<(String, Bytes)>> {
    let mut logs: [Log; 2] = Default::default();
    writeln!(out, "fio version 3 iolog")?;
    let chosen = one_layer(source, layer, out, |layer, event, catalog, _, out| {
        let log = &mut logs[layer];
        let (space, action, offset, size) = match (TransferEvent::of(event, catalog), event.kind) {
            (Some(transfer), _) if transfer.size > Bytes::ZERO => {
                log.add(&transfer, out)?;
                (
                    transfer.space,
                    if transfer.write { "write" } else { "read" },
                    transfer.offset,
                    transfer.size,
                )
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
                let (space, name) = (request.device.index(), catalog.device(request.device));
                let BlockEvent { offset, size, .. } = request;
                log.add(&TransferEvent { event, space, name, write: true, offset, size }, out)?;
                (space, "trim", offset, size)
            }
            _ => return Ok(()),
        };
        let Some(&number) = log.numbers.get(&space) else { return Ok(()) };
        log.open(number, out)?;
        Ok(writeln!(out, "{} file{number} {action} {} {}", log.at(event.time), offset.0, size.0)?)
    })?;
    let log = std::mem::take(&mut logs[chosen]);
    log.open
        .iter()
        .try_for_each(|number| writeln!(out, "{} file{number} close", log.microseconds))?;
    Ok(log.files)
}

impl Log {
    fn at(&mut self, time: Nanos) -> u64 {
        let since = time - *self.zero.get_or_insert(time);
        // fio takes a time of 0 for none, and would not wait after it.
        self.microseconds = self.microseconds.max(1 + since.0 / Nanos::MICROSECOND.0);
        self.microseconds
    }

    fn add(&mut self, transfer: &TransferEvent, out: &mut dyn Write) -> Result<()> {
        let (time, new) = (self.at(transfer.event.time), self.files.len());
        let number = *self.numbers.entry(transfer.space).or_insert(new);
        if number == new {
            self.files.push((String::from_utf8_lossy(transfer.name).into(), Bytes::ZERO));
            writeln!(out, "{time} file{number} add")?;
        }
        self.files[number].1 = self.files[number].1.max(transfer.offset + transfer.size);
        Ok(())
    }

    fn open(&mut self, number: usize, out: &mut dyn Write) -> Result<()> {
        if self.open.iter().rev().any(|&open| open == number) {
            return Ok(());
        }
        if self.open.len() == MOST_OPEN {
            self.open
                .pop_front()
                .map(|oldest| writeln!(out, "{} file{oldest} close", self.microseconds))
                .transpose()?;
        }
        self.open.push_back(number);
        Ok(writeln!(out, "{} file{number} open", self.microseconds)?)
    }
}
