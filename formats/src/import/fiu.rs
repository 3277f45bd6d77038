//! FIU's block traces (Koller and Rangaswami 2010). Despite their file names, they are not blkparse
//! output.

use super::{READ_OR_WRITE, TextFormat};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, Bytes, Event, Kind, Nanos, Task};

pub const FORMAT: TextFormat = TextFormat {
    name: "fiu",
    units: "times in nanoseconds; offsets and sizes in sectors of 512 bytes",
    start: |sample, _, _| Box::new(Table::new(Fiu, sample)),
};

struct Fiu;

impl RowParser for Fiu {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec {
            names: &["ts", "pid", "process", "lba", "size", "op", "major", "minor"],
            open_ended: true,
        }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        rows.are_multiples(4, 4096.0, 1).then_some("its sizes seem to be bytes")
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let time = row.ticks(0, Nanos(1), "a time in nanoseconds")?;
        let pid = row.pid(1)?;
        // A process name may contain spaces, which shift the later columns.
        let is_op = |extra: &usize| row.choice(5 + extra, READ_OR_WRITE).is_ok();
        let extra = (0..row.width().saturating_sub(7).min(8)).find(is_op).unwrap_or(0);
        let name = (2..=2 + extra).map(|column| row.text(column)).collect::<Vec<_>>().join(&b' ');
        let offset = row.bytes(3 + extra, Bytes::SECTOR, "an address in sectors")?;
        let size = row.bytes(4 + extra, Bytes::SECTOR, "a size in sectors")?;
        let op = row.choice(5 + extra, READ_OR_WRITE)?;
        let major = row.integer(6 + extra, "a major number")?;
        let minor = row.integer(7 + extra, "a minor number")?;
        let device = sink.catalog.add_device(format!("{major}:{minor}").as_bytes());
        let task = Task { pid, tid: pid, comm: sink.catalog.add_name(&name) };
        sink.push(Event::new(time, task, Kind::Block(BlockEvent::new(op, device, offset, size))))
    }
}
