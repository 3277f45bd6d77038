//! The MSR Cambridge traces (Narayanan, Donnelly and Rowstron 2008).

use super::{TextFormat, UNIX_EPOCH, WINDOWS_TICK};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table, number};
use crate::{BlockEvent, BlockOp, Bytes, DeviceId, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "msr",
    units: "times in ticks of 100 ns; offsets and sizes in bytes",
    start: |sample, header, _| {
        // Some tools shift the timestamps to start at 0, and those carry no date.
        let has_date = |line: &&[u8]| {
            let mut numbers = line.split(|byte| !byte.is_ascii_digit()).filter_map(number::digits);
            numbers.any(|ticks| {
                WINDOWS_TICK * ticks >= UNIX_EPOCH && ticks < 2 * (UNIX_EPOCH.0 / WINDOWS_TICK.0)
            })
        };
        let dated = sample.iter().rev().take(10).any(has_date);
        header.origin = dated.then_some(Nanos::ZERO);
        let zero = if dated { UNIX_EPOCH } else { Nanos::ZERO };
        Box::new(Table::new(Msr { zero, host: Vec::new(), latest: None }, sample))
    },
};

struct Msr {
    zero: Nanos,
    /// The previous row's host name. It is cached with its disk number and volume, because the next
    /// row usually repeats them.
    host: Vec<u8>,
    latest: Option<(u64, DeviceId)>,
}

impl RowParser for Msr {
    fn columns(&self) -> ColumnSpec {
        let names =
            &["Timestamp", "Hostname", "DiskNumber", "Type", "Offset", "Size", "ResponseTime"];
        ColumnSpec { names, open_ended: false }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        let counts_from_1970 = [1.0, 1e3, 1e6].into_iter().any(|ticks| rows.has_dates(0, ticks));
        counts_from_1970.then_some("its times seem to be Unix timestamps, not ticks of 100 ns")
    }

    #[inline]
    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let time = row.ticks(0, WINDOWS_TICK, "a time in ticks of 100 ns")?;
        if time < self.zero {
            return Err(row.expected(0, "a time after 1970, like those of the first rows"));
        }
        let disk = row.integer(2, "a disk number")?;
        let op = row.choice(3, &[("Read", BlockOp::Read), ("Write", BlockOp::Write)])?;
        let offset = row.bytes(4, Bytes(1), "an offset in bytes")?;
        let size = row.bytes(5, Bytes(1), "a size in bytes")?;
        let latency = row.ticks(6, WINDOWS_TICK, "a response time in ticks of 100 ns")?;

        let volume = match self.latest {
            Some((known, volume)) if known == disk && self.host.iter().eq(row.text(1)) => volume,
            _ => {
                self.host = row.text(1).to_vec();
                let mut name = [&self.host.to_ascii_lowercase()[..], b"_"].concat();
                number::append(&mut name, disk);
                self.latest.insert((disk, sink.catalog.add_device(&name))).1
            }
        };
        let request = BlockEvent::new(op, volume, offset, size);
        sink.push_request(time - self.zero, request, Some(latency))
    }
}
