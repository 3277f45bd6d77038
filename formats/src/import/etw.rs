//! Event Tracing for Windows as xperf prints it. Microsoft's server traces (Kavalanekar et al.
//! 2008) use this format.

use super::{TIME_MARGIN, TextFormat, UNIX_EPOCH, WINDOWS_TICK};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, Table};
use crate::text::{number, same_name};
use crate::{BlockEvent, BlockOp, Bytes, Event, Kind, Nanos, Task};
use rustc_hash::FxHashSet;

pub const FORMAT: TextFormat = TextFormat {
    name: "etw",
    units: "times in microseconds, stamped at completion; offsets and sizes in bytes",
    start: |sample, header, _| {
        let start = sample.iter().find_map(|line| start_of(line));
        header.origin = start.map(|_| Nanos::ZERO);
        Box::new(Table::new(
            Etw { zero: start.unwrap_or(TIME_MARGIN), is_dated: start.is_some(), ..Etw::default() },
            sample,
        ))
    },
};

const EVENTS: [(&str, BlockOp); 3] =
    [("DiskRead", BlockOp::Read), ("DiskWrite", BlockOp::Write), ("DiskFlush", BlockOp::Flush)];
/// The columns of a disk event. A flush lacks the last two.
const COLUMNS: [&str; 7] = [
    "TimeStamp",
    "Process Name ( PID)",
    "ThreadID",
    "ElapsedTime",
    "DiskNum",
    "ByteOffset",
    "IOSize",
];

#[derive(Clone, Copy, Default, PartialEq)]
enum Section {
    #[default]
    Start,
    Header,
    /// Between the header and the first event, xperf describes the machine.
    Preamble,
    Events,
}

#[derive(Default)]
struct Etw {
    section: Section,
    /// The start time of the current part of the trace. Its timestamps are relative to this.
    zero: Nanos,
    is_dated: bool,
    /// The event types that the header declares, in lower case.
    declared: FxHashSet<Vec<u8>>,
    indexes: [Option<[usize; COLUMNS.len()]>; EVENTS.len()],
}

impl Etw {
    fn declare(&mut self, row: &Row, event: Option<usize>) -> Result<(), ParseError> {
        self.declared.insert(row.text(0).to_ascii_lowercase());
        let Some(event) = event else { return Ok(()) };
        let mut indexes = [0; COLUMNS.len()];
        let needed =
            if EVENTS[event].1 == BlockOp::Flush { COLUMNS.len() - 2 } else { COLUMNS.len() };
        for (index, name) in indexes.iter_mut().zip(COLUMNS).take(needed) {
            let found = (1..row.width()).find(|&column| same_name(row.text(column), name));
            *index = found
                .ok_or_else(|| format!("the header of {} has no column {name}", EVENTS[event].0))?;
        }
        self.indexes[event] = Some(indexes);
        Ok(())
    }

    /// Reads the start time and the counts of lost events from a line of the preamble.
    fn describe(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let fields = || (0..row.width()).map(|column| row.text(column));
        self.zero = fields().find_map(start_of).filter(|_| self.is_dated).unwrap_or(self.zero);
        let count = |label| fields().find_map(|field| number_after(field, label)).unwrap_or(0);
        sink.warn_counts(&[(
            count("Buffers lost:"),
            "buffers of events were lost during recording, so every count is too low",
        )]);
        sink.push_lost(self.zero, count("Events Lost:"))
    }

    fn request(&self, row: &Row, event: usize, sink: &mut Sink) -> Result<(), ParseError> {
        let (name, op) = EVENTS[event];
        let indexes =
            self.indexes[event].ok_or_else(|| format!("the header does not describe {name}"))?;
        let [time, process, thread, elapsed, disk, offset, size] = indexes;
        let ended = row.duration(time, Nanos::MICROSECOND, "a time in microseconds")?;
        let latency = row.duration(elapsed, Nanos::MICROSECOND, "a duration in microseconds")?;
        let (comm, pid) = name_and_pid(row.text(process))
            .ok_or_else(|| row.expected(process, "a name and (pid)"))?;
        let tid = if row.text(thread) == b"-1" { pid } else { row.pid(thread)? };
        let amount = |column, what| {
            if op == BlockOp::Flush { Ok(Bytes::ZERO) } else { row.bytes(column, Bytes(1), what) }
        };
        let offset = amount(offset, "an offset in bytes")?;
        let size = amount(size, "a size in bytes")?;
        let request = BlockEvent::new(op, row.volume(disk, "a disk number", sink)?, offset, size);
        sink.note_timestamp(self.zero + ended);

        let task = Task { pid, tid, comm: sink.catalog.add_name(comm) };
        sink.push(
            Event::new(self.zero + ended - latency, task, Kind::Block(request))
                .lasting(Some(latency)),
        )
    }
}

/// Parses the number that follows `label`.
fn number_after(text: &[u8], label: &str) -> Option<u64> {
    let at =
        text.windows(label.len()).position(|part| part.eq_ignore_ascii_case(label.as_bytes()))?;
    number::digits(
        text[at + label.len()..].trim_ascii_start().split(|byte| !byte.is_ascii_digit()).next()?,
    )
}

/// Parses the trace's start time, and converts it to the Unix epoch.
fn start_of(text: &[u8]) -> Option<Nanos> {
    let start = number_after(text, "Trace Start:")?.checked_mul(WINDOWS_TICK.0)?;
    start.checked_sub(UNIX_EPOCH.0).map(Nanos)
}

/// Parses text such as `sqlservr.exe (1340)`. An unknown process has the pid -1.
fn name_and_pid(text: &[u8]) -> Option<(&[u8], u32)> {
    let open = text.iter().rposition(|&byte| byte == b'(')?;
    let pid = text[open + 1..].strip_suffix(b")")?.trim_ascii();
    Some((
        text[..open].trim_ascii(),
        if pid == b"-1" { 0 } else { number::digits(pid)?.try_into().ok()? },
    ))
}

impl RowParser for Etw {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &[], open_ended: true }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let is = |word: &str| row.text(0).eq_ignore_ascii_case(word.as_bytes());
        match (self.section, EVENTS.iter().position(|(name, _)| is(name))) {
            _ if is("BeginHeader") => self.section = Section::Header,
            (Section::Start, _) => return Err(row.expected(0, "BeginHeader")),
            (Section::Header, _) if is("EndHeader") => self.section = Section::Preamble,
            (Section::Header, event) => self.declare(row, event)?,
            (_, Some(event)) => {
                self.section = Section::Events;
                self.request(row, event, sink)?;
            }
            (Section::Events, None)
                if !self.declared.contains(&row.text(0).to_ascii_lowercase()) =>
            {
                return Err(row.expected(0, "an event that the header names"));
            }
            (Section::Preamble, None) => self.describe(row, sink)?,
            _ => {}
        }
        Ok(())
    }

    fn format_is_confirmed(&self) -> bool {
        self.section != Section::Start
    }
}
