//! The text traces of DiskSim (Bucy et al. 2008), which MQSim and SSDsim also read.

use super::TextFormat;
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, RowSample, Table};
use crate::{BlockEvent, BlockOp, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "disksim",
    units: "offsets and sizes in sectors of 512 bytes",
    start: |sample, header, options| {
        let has_fraction = |line: &&[u8]| {
            let mut time = line.trim_ascii_start().iter().skip_while(|byte| byte.is_ascii_digit());
            line.trim_ascii_start()[0].is_ascii_digit() && time.next() == Some(&b'.')
        };
        let default = if sample.iter().any(has_fraction) { Nanos::MILLISECOND } else { Nanos(1) };
        let unit = options.time_unit.unwrap_or(default);
        let name = match unit {
            Nanos(1) => "nanoseconds".into(),
            Nanos::MICROSECOND => "microseconds".into(),
            Nanos::MILLISECOND => "milliseconds".into(),
            Nanos::SECOND => "seconds".into(),
            other => format!("units of {} ns", other.0),
        };
        header.units = Some(format!("times in {name}; {}", FORMAT.units));
        let assumed = options.time_unit.is_none().then_some(name);
        Box::new(Table::new(DiskSim { unit, assumed }, sample))
    },
};

const READ_FLAG: u64 = 1;

struct DiskSim {
    unit: Nanos,
    /// The name of the time unit, if it was guessed because the user did not give it.
    assumed: Option<String>,
}

impl RowParser for DiskSim {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &["time", "device", "sector", "sectors", "flags"], open_ended: false }
    }

    fn mismatch(&self, rows: &RowSample) -> Option<&'static str> {
        if !matches!(rows.delimiter, None | Some(b'\t')) {
            Some("its columns are not separated by whitespace")
        } else if !rows.mostly(1, |device| device < 1024.0)
            || !rows.mostly(4, |flags| flags < 200.0)
        {
            Some("its second and last columns are too large for a device and flags")
        } else if !rows.mostly(3, |sectors| sectors > 0.0) || rows.are_multiples(3, 4096.0, 1) {
            Some("its fourth column is not a sector count")
        } else if !rows.most_differences(0, |step| step >= 0.0)
            || [1.0, 1e3, 1e6].into_iter().any(|ticks| {
                rows.has_dates(0, ticks) && !rows.most_differences(0, |step| step >= 1e3)
            })
        {
            Some("its first column is not a time since the start of the trace")
        } else {
            None
        }
    }

    #[inline]
    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let time = row.duration(0, self.unit, "a time")?;
        let volume = row.volume(1, "a device number", sink)?;
        let offset = row.bytes(2, Bytes::SECTOR, "an address in sectors")?;
        let size = row.bytes(3, Bytes::SECTOR, "a size in sectors")?;
        // DiskSim prints the flags in hexadecimal. Only the lowest bit matters, and it is the same
        // in either base.
        let in_hex = || u64::from_str_radix(std::str::from_utf8(row.text(4)).ok()?, 16).ok();
        let flags = row.integer(4, "flags").or_else(|error| in_hex().ok_or(error))?;
        let op = if flags & READ_FLAG != 0 { BlockOp::Read } else { BlockOp::Write };
        sink.push_request(time, BlockEvent::new(op, volume, offset, size), None)
    }

    fn finish(&mut self, sink: &mut Sink) {
        if let Some(unit) = &self.assumed {
            sink.summary.warn(format!(
                "the times were assumed to be in {unit}; use --time-unit to choose another unit"
            ));
        }
    }
}
