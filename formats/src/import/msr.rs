//! The MSR Cambridge traces (Narayanan, Donnelly and Rowstron 2008).

use super::TextFormat;
use crate::error::Fault;
use crate::sink::Sink;
use crate::text::{Columns, Row, RowParser, Table, number};
use crate::{BlockEvent, BlockOp, Bytes, Nanos};

const TICK: Nanos = Nanos(100);
/// From 1601, where Windows counts from, to 1970.
const UNIX_EPOCH: Nanos = Nanos(11_644_473_600 * Nanos::SECOND.0);

pub const FORMAT: TextFormat = TextFormat {
    name: "msr",
    units: "times in ticks of 100 ns; offsets and sizes in bytes",
    start: |sample, header| {
        // Some tools rebase the ticks to 0; those say nothing of the date.
        let first_number =
            |line: &&[u8]| line.split(|byte| !byte.is_ascii_digit()).find_map(number::digits);
        let dated =
            sample.iter().take(10).filter_map(first_number).any(|ticks| TICK * ticks >= UNIX_EPOCH);
        header.origin = dated.then_some(Nanos::ZERO);
        let zero = if dated { UNIX_EPOCH } else { Nanos::ZERO };
        Box::new(Table::new(Msr { zero, volume: Vec::new() }, sample))
    },
};

struct Msr {
    zero: Nanos,
    volume: Vec<u8>,
}

impl RowParser for Msr {
    fn columns(&self) -> Columns {
        let names =
            &["Timestamp", "Hostname", "DiskNumber", "Type", "Offset", "Size", "ResponseTime"];
        Columns { names, open_ended: false }
    }

    #[inline]
    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), Fault> {
        let time = row.ticks(0, TICK, "a time in ticks of 100 ns")?;
        if time < self.zero {
            return Err(row.expected(0, "a time after 1970, like those of the first rows"));
        }
        let disk = row.integer(2, "a disk number")?;
        let op = row.choice(3, &[("Read", BlockOp::Read), ("Write", BlockOp::Write)])?;
        let offset = row.bytes(4, Bytes(1), "an offset in bytes")?;
        let size = row.bytes(5, Bytes(1), "a size in bytes")?;
        let latency = row.ticks(6, TICK, "a response time in ticks of 100 ns")?;

        self.volume.clear();
        self.volume.extend(row.text(1).iter().map(u8::to_ascii_lowercase));
        self.volume.push(b'_');
        number::append(&mut self.volume, disk);
        let request = BlockEvent::new(op, sink.catalog.add_device(&self.volume), offset, size);
        sink.request(time - self.zero, request, Some(latency))
    }
}
