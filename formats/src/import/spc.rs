//! The Storage Performance Council's format, as in the UMass Trace Repository.

use super::{READ_OR_WRITE, TextFormat};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "spc",
    units: "times in seconds; offsets in sectors of 512 bytes; sizes in bytes",
    start: |sample, _, _| Box::new(Table::new(Spc, sample)),
};

struct Spc;

impl RowParser for Spc {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &["ASU", "LBA", "Size", "Opcode", "Timestamp"], open_ended: true }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        let is_whole = rows.are_multiples(4, 1.0, 0);
        if !rows.mostly(2, |size| size % 512.0 == 0.0) {
            Some("its sizes are not multiples of 512 bytes")
        } else if rows.offsets_are_bytes(1, 2) {
            Some("its offsets seem to be bytes")
        } else if is_whole && !rows.most_differences(4, |seconds| seconds.abs() < 10.0) {
            Some("its times do not seem to be seconds")
        } else if !rows.mostly(0, |unit| unit < 1024.0) {
            Some("its first column is too large for an ASU")
        } else {
            None
        }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let volume = row.volume(0, "an ASU number", sink)?;
        let offset = row.bytes(1, Bytes::SECTOR, "an address in sectors")?;
        let size = row.bytes(2, Bytes(1), "a size in bytes")?;
        let op = row.choice(3, READ_OR_WRITE)?;
        let time = row.duration(4, Nanos::SECOND, "a time in seconds")?;
        sink.push_request(time, BlockEvent::new(op, volume, offset, size), None)
    }
}
