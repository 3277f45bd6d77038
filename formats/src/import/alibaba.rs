//! Alibaba's block traces (Li et al. 2020).

use super::{READ_OR_WRITE, TextFormat};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "alibaba",
    units: "times in microseconds; offsets and sizes in bytes",
    start: |sample, header, _| {
        header.origin = Some(Nanos::ZERO);
        Box::new(Table::new(Alibaba, sample))
    },
};

struct Alibaba;

impl RowParser for Alibaba {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec {
            names: &["device_id", "opcode", "offset", "length", "timestamp"],
            open_ended: false,
        }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        if !rows.has_dates(4, 1e6) {
            Some("its times are not Unix timestamps in microseconds")
        } else if ![2, 3]
            .into_iter()
            .all(|column| rows.mostly(column, |bytes| bytes % 512.0 == 0.0))
        {
            Some("its offsets or sizes do not seem to be bytes")
        } else {
            None
        }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let volume = row.volume(0, "a device number", sink)?;
        let op = row.choice(1, READ_OR_WRITE)?;
        let offset = row.bytes(2, Bytes(1), "an offset in bytes")?;
        let size = row.bytes(3, Bytes(1), "a length in bytes")?;
        let time = row.ticks(4, Nanos::MICROSECOND, "a time in microseconds")?;
        sink.push_request(time, BlockEvent::new(op, volume, offset, size), None)
    }
}
