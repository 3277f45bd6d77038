//! Converts one row of `analyzer dump` to an event.

use crate::error::ParseError;
use crate::import::thesios::file_named;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, number, same_name};
use crate::*;
use rustc_hash::FxHashMap;

/// The required columns, which are those of the first release. The optional `file` column was added
/// later and follows them.
pub const NAMES: &[&str] = &[
    "time_ns",
    "layer",
    "op",
    "pid",
    "tid",
    "comm",
    "path",
    "device",
    "offset",
    "size",
    "latency_ns",
    "queued_ns",
    "handle",
    "flags",
    "detail",
];
const TIME: usize = 0;
const LAYER: usize = 1;
const OP: usize = 2;
const PID: usize = 3;
const TID: usize = 4;
const COMM: usize = 5;
const PATH: usize = 6;
const DEVICE: usize = 7;
const OFFSET: usize = 8;
const SIZE: usize = 9;
const LATENCY: usize = 10;
const QUEUED: usize = 11;
const HANDLE: usize = 12;
const FLAGS: usize = 13;
const DETAIL: usize = 14;

pub struct EventRowParser {
    /// The text is CSV, in which quotes are doubled and an apostrophe precedes text that a
    /// spreadsheet would treat as a formula.
    is_csv: bool,
    /// The index of the `file` column, if there is one.
    pub file_column: Option<usize>,
    /// How often each path has been unlinked. Without a `file` column, this distinguishes files
    /// that reuse a path.
    generations: FxHashMap<Vec<u8>, u64>,
    lacks_machine_settings: bool,
}

impl EventRowParser {
    pub fn new(is_csv: bool) -> Self {
        Self {
            is_csv,
            file_column: None,
            generations: FxHashMap::default(),
            lacks_machine_settings: false,
        }
    }

    fn text(&self, row: &Row, column: usize) -> Vec<u8> {
        let mut text = row.text(column).to_vec();
        if self.is_csv {
            text = String::from_utf8_lossy(&text).replace("\"\"", "\"").into_bytes();
            if let [b'\'', rest @ ..] = &text[..]
                && rest.trim_ascii_start().first().is_some_and(|first| b"=+-@".contains(first))
            {
                text.remove(0);
            }
        }
        text
    }

    /// Identifies a row's file. The `file` column holds the device, inode and generation, separated
    /// by slashes.
    fn file(&self, row: &Row, sink: &mut Sink) -> Result<FileId, ParseError> {
        let path = self.text(row, PATH);
        let Some(text) =
            self.file_column.map(|index| row.at(index)).filter(|text| !text.is_empty())
        else {
            return Ok(file_named(&path, self.generations.get(&path).copied().unwrap_or(0), sink));
        };
        let mut parts = text.rsplitn(3, |&byte| byte == b'/');
        let mut integer = || {
            parts
                .next()
                .and_then(number::digits)
                .ok_or_else(|| ParseError::expected("device/inode/generation", text))
        };

        let generation = integer()?;
        let inode = integer()?;
        let device =
            parts.next().filter(|name| !name.is_empty()).map(|name| sink.catalog.add_device(name));
        Ok(sink.catalog.add_file(FileIdentity { device, inode, generation }, &path))
    }

    fn kind(&mut self, row: &Row, sink: &mut Sink) -> Result<Kind, ParseError> {
        let integer = |column| optional(row, column).map(Option::unwrap_or_default);
        let offset = Bytes(integer(OFFSET)?);
        let size = Bytes(integer(SIZE)?);
        let queued = Nanos(integer(QUEUED)?);
        let detail = Detail(row);
        let op = row.text(OP).to_ascii_lowercase();
        let flag = |word| {
            Flags::from_name(&upper(word)).ok_or_else(|| row.expected(FLAGS, "the names of flags"))
        };
        let flags: Flags = words(row.text(FLAGS)).map(flag).collect::<Result<_, _>>()?;
        let matches_op = |kind: &Kind| kind.name().as_bytes() == op;
        let device = self.text(row, DEVICE);

        if same_name(row.text(LAYER), "block") {
            let device = sink.catalog.add_device(&device);
            let mut requests = BlockOp::ALL
                .iter()
                .map(|&op| Kind::Block(BlockEvent { op, device, offset, size, flags, queued }));
            return requests
                .find(matches_op)
                .ok_or_else(|| row.expected(OP, "an operation of the block layer"));
        }

        let mut device = || sink.catalog.add_device(&device);
        Ok(match &op[..] {
            b"fork" => Kind::Fork { pid: detail.number("pid")?, tid: detail.number("tid")? },
            b"exec" => Kind::Exec,
            b"exit" => Kind::Exit,
            b"wait" => Kind::Wait { pid: detail.number("pid")? },
            b"lost" => Kind::Lost { count: detail.number("count")? },
            b"sync" => Kind::SyncAll { device: (!row.text(DEVICE).is_empty()).then(device) },
            b"load" => {
                self.lacks_machine_settings = self.is_csv;
                let load = |key| {
                    detail
                        .value(key)
                        .and_then(|load| number::duration(load, Nanos(100)))
                        .map_or(0, |load| load.0 as u32)
                };
                Kind::Load(Load {
                    hundredths: ["load1", "load5", "load15"].map(load),
                    users: detail.number("users")?,
                })
            }
            b"pause" => {
                let cause = Cause::ALL.iter().find(|cause| {
                    detail.value("cause").is_some_and(|name| same_name(name, cause.name()))
                });
                let cause = *cause.ok_or_else(|| row.expected(DETAIL, "the cause of a pause"))?;
                let flags = words(row.text(DETAIL))
                    .filter_map(|word| PauseFlags::from_name(&upper(word)))
                    .collect();
                Kind::Pause(Pause {
                    cause,
                    waker: detail.number("waker").unwrap_or(0),
                    queued,
                    flags,
                })
            }
            b"send" | b"receive" => {
                let is_socket = detail.value("socket").is_some();
                let channel = detail.number(if is_socket { "socket" } else { "pipe" })?;
                let transfer = IpcTransfer {
                    channel,
                    size,
                    capacity: Bytes(detail.number("capacity")?),
                    is_socket,
                };
                if op == b"send" { Kind::Send(transfer) } else { Kind::Receive(transfer) }
            }
            b"extent" => {
                let device = device();
                let device_offset = Bytes(detail.number("device_offset")?);
                Kind::Extent(Extent {
                    file: self.file(row, sink)?,
                    offset,
                    size,
                    device,
                    device_offset,
                })
            }
            _ => {
                let advice =
                    Advice::ALL.iter().filter(|advice| same_name(row.text(DETAIL), advice.name()));
                let ops = FileOp::WITHOUT_ADVICE
                    .iter()
                    .copied()
                    .chain(advice.copied().map(FileOp::Advise));
                let file = self.file(row, sink)?;
                let handle = integer(HANDLE)? as u32;
                if op == b"unlink" && self.file_column.is_none() {
                    *self.generations.entry(self.text(row, PATH)).or_default() += 1;
                }
                let mut calls =
                    ops.map(|op| Kind::File(FileEvent { op, file, handle, offset, size, flags }));
                calls
                    .find(matches_op)
                    .ok_or_else(|| row.expected(OP, "an operation of `analyzer dump`"))?
            }
        })
    }
}

fn optional(row: &Row, column: usize) -> Result<Option<u64>, ParseError> {
    (!row.text(column).is_empty()).then(|| row.integer(column, "a whole number")).transpose()
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

fn upper(word: &[u8]) -> String {
    String::from_utf8_lossy(word).to_uppercase()
}

/// The `key=value` words in a row's `detail` column.
struct Detail<'a>(&'a Row<'a>);

impl Detail<'_> {
    fn value(&self, key: &str) -> Option<&[u8]> {
        words(self.0.text(DETAIL)).find_map(|word| {
            let (name, value) = word.split_at_checked(key.len())?;
            value.strip_prefix(b"=").filter(|_| name.eq_ignore_ascii_case(key.as_bytes()))
        })
    }

    fn number<T: TryFrom<u64>>(&self, key: &str) -> Result<T, ParseError> {
        let found =
            self.value(key).and_then(number::digits).and_then(|number| number.try_into().ok());
        found.ok_or_else(|| self.0.expected(DETAIL, &format!("{key}= and a number")))
    }
}

impl RowParser for EventRowParser {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: NAMES, open_ended: true }
    }

    fn header(&mut self, header: &Row) {
        self.file_column =
            (0..header.width()).find(|&column| same_name(header.text(column), "file"));
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        if !row.has_header() {
            return Err("no header above this line names the columns of `analyzer dump`".into());
        }
        let time = row.ticks(TIME, Nanos(1), "a time in nanoseconds")?;
        let task = Task {
            pid: row.pid(PID)?,
            tid: row.pid(TID)?,
            comm: sink.catalog.add_name(&self.text(row, COMM)),
        };
        let event = Event::new(time, task, self.kind(row, sink)?)
            .lasting(optional(row, LATENCY)?.map(Nanos));
        sink.push(event)
    }

    fn finish(&mut self, sink: &mut Sink) {
        if self.lacks_machine_settings {
            sink.summary.warn("a CSV export lacks the recorded machine's settings, so simulated times may differ; Parquet keeps them".into());
        }
    }
}
