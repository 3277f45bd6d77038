//! The output of `biosnoop` (from BCC or libbpf-tools) and of `iosnoop`. The header line names the
//! columns.

use super::{TIME_MARGIN, TextFormat, rwbs};
use crate::error::{ParseError, quote};
use crate::sink::Sink;
use crate::text::{LineParser, fields, number, same_name};
use crate::{BlockEvent, BlockOp, Bytes, Event, Kind, Nanos, Task};

pub const FORMAT: TextFormat = TextFormat {
    name: "biosnoop",
    units: "times in seconds, stamped at completion; offsets in sectors of 512 bytes; sizes in bytes",
    start: |sample, header, _| {
        let layout = sample.iter().find_map(|line| ColumnLayout::from_header(line));
        header.untimed = layout.is_some_and(|layout| layout.start.or(layout.end).is_none());
        Box::new(Biosnoop::default())
    },
};

const DAY: Nanos = Nanos(86_400 * Nanos::SECOND.0);

/// The index of each column, as given by the header line.
struct ColumnLayout {
    delimiter: Option<u8>,
    width: usize,
    start: Option<usize>,
    end: Option<usize>,
    queued: Option<usize>,
    name: usize,
    pid: usize,
    disk: usize,
    op: usize,
    sector: usize,
    bytes: usize,
    latency: usize,
}

impl ColumnLayout {
    fn from_header(header: &[u8]) -> Option<Self> {
        let delimiter = b";,".iter().copied().find(|delimiter| header.contains(delimiter));
        let names = fields::split_line(header, delimiter);
        let index_of = |known: &[&str]| {
            names.iter().position(|name| known.iter().any(|known| same_name(name, known)))
        };
        Some(Self {
            name: index_of(&["COMM"])?,
            pid: index_of(&["PID"])?,
            disk: index_of(&["DISK", "DEV"])?,
            op: index_of(&["T", "TYPE"])?,
            sector: index_of(&["SECTOR", "BLOCK"])?,
            bytes: index_of(&["BYTES"])?,
            latency: index_of(&["LAT(ms)"])?,
            start: index_of(&["STARTs"]),
            end: index_of(&["TIME(s)", "ENDs", "TIMESTAMP"]),
            queued: index_of(&["QUE(ms)"]),
            delimiter,
            width: names.len(),
        })
    }

    /// Splits a line into one field per column. The process name may contain spaces or be missing,
    /// and the disk may be missing too, so the columns after the name are counted from the right.
    fn fields(&self, line: &[u8]) -> Result<Vec<Vec<u8>>, ParseError> {
        let mut words = fields::split_line(line, self.delimiter);
        let disk = (words.len() + self.disk).checked_sub(self.width);
        if let Some(disk) = disk.filter(|&disk| {
            self.delimiter.is_none()
                && self.disk == self.pid + 1
                && number::digits(words[disk]).is_some()
        }) {
            words.insert(disk + 1, b"");
        }

        let in_name = (words.len() + 1).checked_sub(self.width).ok_or_else(|| {
            ParseError::expected(&format!("{} fields", self.width), line).incomplete(true)
        })?;
        let name = words.drain(self.name..self.name + in_name).collect::<Vec<_>>().join(&b' ');
        let mut fields: Vec<Vec<u8>> = words.into_iter().map(Vec::from).collect();
        fields.insert(self.name, name);
        Ok(fields)
    }
}

#[derive(Default)]
struct Biosnoop {
    layout: Option<ColumnLayout>,
    /// The number of requests that were not a read, write, flush or discard.
    skipped: u64,
}

/// Parses a timestamp: either seconds, or a time of day, which is placed on the day that makes it
/// follow `latest`.
fn parse_timestamp(text: &[u8], latest: Nanos) -> Option<Nanos> {
    let Some(time) = number::time_of_day(text) else {
        return Some(TIME_MARGIN + number::duration(text, Nanos::SECOND)?);
    };
    let today = DAY * (latest.max(TIME_MARGIN).0 / DAY.0) + time;
    Some(if today + Nanos(DAY.0 / 2) < latest { today + DAY } else { today })
}

impl Biosnoop {
    fn request(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let Some(layout) = &self.layout else { return Ok(()) };
        let fields = layout.fields(line)?;
        let expected = |column: usize, what| {
            ParseError::expected(what, &fields[column]).in_column(column + 1).incomplete(true)
        };
        let integer = |column: usize, what| {
            number::digits(&fields[column]).ok_or_else(|| expected(column, what))
        };

        // libbpf-tools prints -1 for a queueing time that it did not observe.
        let duration = |column: usize| match number::duration(&fields[column], Nanos::MILLISECOND) {
            None if Some(column) == layout.queued && fields[column].starts_with(b"-1") => {
                Ok(Nanos::ZERO)
            }
            duration => duration.ok_or_else(|| expected(column, "a duration in milliseconds")),
        };

        let latest = sink.latest_timestamp.unwrap_or_default();
        let at = |column: usize| {
            parse_timestamp(&fields[column], latest)
                .ok_or_else(|| expected(column, "a time in seconds"))
        };
        let start = layout.start.map(at).transpose()?;
        let end = layout.end.map(at).transpose()?;
        let queued = layout.queued.map(duration).transpose()?.unwrap_or_default();
        let latency = queued + duration(layout.latency)?;
        let size = Bytes(integer(layout.bytes, "a size in bytes")?);
        let pid = if fields[layout.pid] == b"-1" { 0 } else { integer(layout.pid, "a pid")? };
        let pid = pid.try_into().map_err(|_| expected(layout.pid, "a pid"))?;
        rwbs::rwbs(&fields[layout.op])
            .ok_or_else(|| expected(layout.op, "R, W or other RWBS letters"))?;

        let (op, flags) = match rwbs::operation(&fields[layout.op]) {
            // BCC shows a flush as a read or a write of zero bytes.
            Some((_, flags)) if size == Bytes::ZERO => (BlockOp::Flush, flags),
            Some(found) => found,
            None => {
                self.skipped += 1;
                return Ok(());
            }
        };

        let sector = if op == BlockOp::Flush { 0 } else { integer(layout.sector, "a sector")? };
        let disk: Vec<u8> = fields[layout.disk]
            .iter()
            .map(|&byte| if byte == b',' { b':' } else { byte })
            .collect();
        let device = sink.catalog.add_device(if disk.is_empty() { b"unknown" } else { &disk });
        let request = BlockEvent {
            flags,
            queued,
            ..BlockEvent::new(op, device, Bytes::SECTOR * sector, size)
        };

        let time = start.or(end.map(|end| end - latency));
        sink.note_timestamp(
            end.or(start.map(|start| start + latency).max(Some(latest))).unwrap_or_default(),
        );

        let task = Task { pid, tid: pid, comm: sink.catalog.add_name(&fields[layout.name]) };
        sink.push(
            Event::new(time.unwrap_or_default(), task, Kind::Block(request)).lasting(Some(latency)),
        )
    }
}

impl LineParser for Biosnoop {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let line = line.strip_prefix(b"^C").unwrap_or(line);
        let words = fields::split_line(line, None);
        match words[..] {
            [] | [b"Tracing", b"block", ..] | [b"Ending", b"tracing..."] => Ok(()),
            [b"Possibly", b"lost", count, b"samples"]
            | [b"lost" | b"Lost", count, b"events", ..] => {
                let count =
                    number::digits(count).ok_or_else(|| ParseError::expected("a count", count))?;
                sink.push_lost(sink.latest_timestamp.unwrap_or(TIME_MARGIN), count)
            }
            _ if !line.last().is_some_and(u8::is_ascii_digit)
                && let Some(layout) = ColumnLayout::from_header(line) =>
            {
                self.layout = Some(layout);
                Ok(())
            }
            _ if self.layout.is_some() => self.request(line, sink),
            _ => {
                sink.summary.warn(format!("the line {} was treated as a heading", quote(line)));
                Ok(())
            }
        }
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        sink.warn_counts(&[(
            self.skipped,
            "requests were skipped because they are not reads, writes, flushes or discards",
        )]);
        let message = "no header names COMM, PID, DISK, T, SECTOR, BYTES and LAT(ms)";
        self.layout.as_ref().map(|_| ()).ok_or_else(|| message.into())
    }

    fn format_is_confirmed(&self) -> bool {
        self.layout.is_some()
    }
}
