//! The traces of the LIRS paper (Jiang and Zhang 2002): one cache block number per line, without
//! timestamps.

use super::{NOMINAL_BLOCK, TextFormat};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, BlockOp, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "lirs",
    units: "no times; each number is one cache block",
    start: |sample, header, _| {
        header.untimed = true;
        header.nominal_block = Some(NOMINAL_BLOCK);
        Box::new(Table::new(Lirs, sample))
    },
};

struct Lirs;

impl RowParser for Lirs {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &["block"], open_ended: false }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        rows.are_multiples(0, 4096.0, 8).then_some("its numbers seem to be offsets in bytes")
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        if row.text(0) == b"*" {
            return Ok(());
        }
        let offset = row.bytes(0, NOMINAL_BLOCK, "a block number")?;
        let volume = sink.catalog.add_device(b"0");
        sink.push_request(
            Nanos::ZERO,
            BlockEvent::new(BlockOp::Read, volume, offset, NOMINAL_BLOCK),
            None,
        )
    }
}
