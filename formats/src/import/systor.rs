//! The virtual desktop traces of SYSTOR '17 (Lee et al. 2017), which are in completion order.

use super::{READ_OR_WRITE, TextFormat};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "systor",
    units: "times in seconds; offsets and sizes in bytes",
    start: |sample, header, _| {
        header.origin = Some(Nanos::ZERO);
        Box::new(Table::new(Systor { untyped: 0 }, sample))
    },
};

struct Systor {
    untyped: u64,
}

impl RowParser for Systor {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec {
            names: &["Timestamp", "Response", "IOType", "LUN", "Offset", "Size"],
            open_ended: false,
        }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        if !rows.has_dates(0, 1.0) {
            Some("its times are not Unix timestamps in seconds")
        } else if ![4, 5]
            .into_iter()
            .all(|column| rows.mostly(column, |bytes| bytes % 512.0 == 0.0))
        {
            Some("its offsets or sizes do not seem to be bytes")
        } else {
            None
        }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let given = |column| !row.text(column).is_empty();
        let time = row.duration(0, Nanos::SECOND, "a time in seconds")?;
        let latency = given(1)
            .then(|| row.duration(1, Nanos::SECOND, "a response time in seconds"))
            .transpose()?;
        let op = given(2).then(|| row.choice(2, READ_OR_WRITE)).transpose()?;
        let volume = row.volume(3, "a LUN", sink)?;
        let offset = row.bytes(4, Bytes(1), "an offset in bytes")?;
        let size = row.bytes(5, Bytes(1), "a size in bytes")?;
        self.untyped += u64::from(op.is_none());
        op.map_or(Ok(()), |op| {
            sink.push_request(time, BlockEvent::new(op, volume, offset, size), latency)
        })
    }

    fn finish(&mut self, sink: &mut Sink) {
        if self.untyped > 0 {
            sink.summary.warn(format!("{} rows have no IOType and were skipped", self.untyped));
        }
    }
}
