//! The Storage Performance Council's format, as in the UMass Trace Repository.

use super::{READ_OR_WRITE, TextFormat};
use crate::error::Fault;
use crate::sink::Sink;
use crate::text::{Columns, Row, RowParser, Table};
use crate::{BlockEvent, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "spc",
    units: "times in seconds; offsets in sectors of 512 bytes; sizes in bytes",
    start: |sample, _| Box::new(Table::new(Spc, sample)),
};

struct Spc;

impl RowParser for Spc {
    fn columns(&self) -> Columns {
        Columns { names: &["ASU", "LBA", "Size", "Opcode", "Timestamp"], open_ended: true }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), Fault> {
        let volume = row.volume(0, "an ASU number", sink)?;
        let offset = row.bytes(1, Bytes::SECTOR, "an address in sectors")?;
        let size = row.bytes(2, Bytes(1), "a size in bytes")?;
        let op = row.choice(3, READ_OR_WRITE)?;
        let time = row.duration(4, Nanos::SECOND, "a time in seconds")?;
        sink.request(time, BlockEvent::new(op, volume, offset, size), None)
    }
}
