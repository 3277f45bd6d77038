//! Tencent's cloud block storage traces (Zhang et al. 2020).

use super::{TextFormat, WHOLE_SECONDS_WARNING};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, BlockOp, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "tencent",
    units: "times in whole seconds; offsets and sizes in sectors of 512 bytes",
    start: |sample, header, _| {
        header.origin = Some(Nanos::ZERO);
        Box::new(Table::new(Tencent, sample))
    },
};

struct Tencent;

impl RowParser for Tencent {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec {
            names: &["Timestamp", "Offset", "Size", "IOType", "VolumeID"],
            open_ended: false,
        }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        if !rows.has_dates(0, 1.0) {
            Some("its times are not Unix timestamps in seconds")
        } else if rows.are_multiples(2, 4096.0, 1) || rows.are_multiples(1, 4096.0, 8) {
            Some("its offsets or sizes seem to be bytes")
        } else {
            None
        }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let time = row.ticks(0, Nanos::SECOND, "a time in whole seconds")?;
        let offset = row.bytes(1, Bytes::SECTOR, "an offset in sectors")?;
        let size = row.bytes(2, Bytes::SECTOR, "a size in sectors")?;
        let op = row.choice(
            3,
            &[
                ("0", BlockOp::Read),
                ("1", BlockOp::Write),
                ("0.0", BlockOp::Read),
                ("1.0", BlockOp::Write),
            ],
        )?;
        let volume = row.volume(4, "a volume number", sink)?;
        sink.push_request(time, BlockEvent::new(op, volume, offset, size), None)
    }

    fn finish(&mut self, sink: &mut Sink) {
        sink.summary.warn(WHOLE_SECONDS_WARNING.into());
    }
}
