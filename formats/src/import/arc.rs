//! The traces of the ARC paper (Megiddo and Modha 2003). They contain only reads and have no
//! timestamps.

use super::TextFormat;
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, BlockOp, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "arc",
    units: "no times; start and count in blocks of 512 bytes",
    start: |sample, header, _| {
        header.untimed = true;
        Box::new(Table::new(Arc, sample))
    },
};

struct Arc;

impl RowParser for Arc {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &["start", "count", "ignored", "number"], open_ended: false }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        let is_numbered = rows.most_differences(3, |step| step == 1.0)
            && rows.most_differences(2, |step| step == 0.0);
        let is_blank = rows.most_differences(3, |step| step == 0.0)
            && rows.mostly(2, |ignored| ignored == 0.0);
        if !is_numbered && !is_blank {
            Some("its last two columns are not a constant and a request number")
        } else if rows.are_multiples(1, 512.0, 1)
            || !rows.mostly(1, |count| (1.0..65_536.0).contains(&count))
        {
            Some("its second column is not a sector count")
        } else {
            None
        }
    }

    #[inline]
    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let offset = row.bytes(0, Bytes::SECTOR, "a first block")?;
        let size = row.bytes(1, Bytes::SECTOR, "a count of blocks")?;
        row.integer(2, "a number")?;
        row.integer(3, "a request number")?;
        let request = BlockEvent::new(BlockOp::Read, sink.catalog.add_device(b"0"), offset, size);
        sink.push_request(Nanos::ZERO, request, None)
    }
}
