//! blktrace's binary files, one per CPU. Each record is a `struct blk_io_trace` from
//! `linux/blktrace_api.h`.

use super::binary::{field, read_up_to, record_error, warn_truncated};
use super::blk_join::{self, Action, RequestJoiner, Stage};
use crate::error::ParseError;
use crate::input::{InputFile, Stream};
use crate::parser::{OpenedTrace, Parser};
use crate::sink::Sink;
use crate::{BlockOp, Bytes, Error, Flags, Header, NameId, Nanos, Task};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::BufReader;

pub const NAME: &str = "blktrace";

const RECORD_BYTES: usize = 48;
/// The magic number, with the format version in its low byte.
const MAGIC: u32 = 0x6561_7407;

mod category {
    pub const WRITE: u32 = 1 << 17;
    pub const FLUSH: u32 = 1 << 18;
    pub const SYNC: u32 = 1 << 19;
    pub const PASS_THROUGH: u32 = 1 << 25;
    pub const NOTIFY: u32 = 1 << 26;
    pub const AHEAD: u32 = 1 << 27;
    pub const META: u32 = 1 << 28;
    pub const DISCARD: u32 = 1 << 29;
    pub const FUA: u32 = 1 << 31;
}
/// Set if the payload starts with a cgroup id.
const FROM_CGROUP: u32 = 1 << 8;

pub fn fits(sample: &[u8]) -> bool {
    matches!(sample, [_, 0x74, 0x61, 0x65, ..] | [0x65, 0x61, 0x74, _, ..])
        && sample.iter().take(RECORD_BYTES).any(|&byte| byte == 0)
}

pub struct BlktraceLog {
    name: String,
    input: BufReader<Stream>,
    big_endian: bool,
    number: u64,
    record: Vec<u8>,
    payload: Vec<u8>,
}

impl BlktraceLog {
    pub fn new(file: InputFile) -> Self {
        let name = file.name.clone();
        let big_endian = file.sample.first() == Some(&0x65);
        Self {
            name,
            input: BufReader::new(file.into_stream()),
            big_endian,
            number: 0,
            record: Vec::new(),
            payload: Vec::new(),
        }
    }

    fn number<const N: usize>(&self, at: usize) -> u64 {
        let mut bytes: [u8; N] = field(&self.record, at);
        if !self.big_endian {
            bytes.reverse();
        }
        bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
    }

    fn word(&self, at: usize) -> u32 {
        self.number::<4>(at) as u32
    }

    /// Reads the next record and returns its time, or `None` at the end of the file.
    fn advance(&mut self, sink: &mut Sink) -> Result<Option<Nanos>, Error> {
        self.number += 1;
        let name = self.name.as_str();
        let number = self.number;
        let unreadable = |error| record_error(name, number, format!("cannot be read: {error}"));
        let is_truncated =
            read_up_to(&mut self.input, RECORD_BYTES, &mut self.record).map_err(unreadable)?;

        if self.record.len() == RECORD_BYTES {
            if self.word(0) != MAGIC {
                return Err(record_error(
                    name,
                    number,
                    format!(
                        "expected the magic number {MAGIC:#x} of version 7, found {:#x}",
                        self.word(0)
                    ),
                ));
            }
            let length = self.number::<2>(46) as usize;
            read_up_to(&mut self.input, length, &mut self.payload).map_err(unreadable)?;
            if self.payload.len() == length {
                return Ok(Some(Nanos(self.number::<8>(8))));
            }
        }
        if is_truncated || !self.record.is_empty() {
            warn_truncated(name, number, sink);
        }
        Ok(None)
    }
}

pub fn open(logs: Vec<BlktraceLog>) -> OpenedTrace {
    let units = "times in nanoseconds; offsets in sectors of 512 bytes; sizes in bytes";
    let header = Header { units: Some(units.into()), ..Header::new(NAME) };
    let parser = Blktrace { logs, ..Blktrace::default() };
    OpenedTrace { format: NAME, header, parser: Box::new(parser), is_sorted: false }
}

#[derive(Default)]
struct Blktrace {
    logs: Vec<BlktraceLog>,
    /// The time of each log's current record.
    heads: Option<BinaryHeap<Reverse<(Nanos, usize)>>>,
    names: FxHashMap<u32, NameId>,
    /// The sequence number of the latest action for each device and CPU. A gap means that events
    /// were lost.
    sequences: FxHashMap<(u32, u32), u32>,
    joiner: RequestJoiner,
}

impl Blktrace {
    fn process_record(
        &mut self,
        index: usize,
        time: Nanos,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let log = &self.logs[index];
        let action = log.word(28);
        let pid = log.word(32);
        let device = log.word(36);
        let has = |category: u32| action & category != 0;

        if !has(category::NOTIFY) {
            sink.note_timestamp(time);
            let before = self.sequences.insert((device, log.word(40)), log.word(4));
            let skipped =
                before.map_or(0, |before| log.word(4).saturating_sub(before).saturating_sub(1));
            sink.push_lost(time, skipped.into())?;
        }

        let stage = match action & 0xff {
            // Notifications reuse the action codes. Notification 0 gives a process's name.
            0 if has(category::NOTIFY) => {
                let name =
                    log.payload.get(if has(FROM_CGROUP) { 8 } else { 0 }..).unwrap_or_default();
                self.names.insert(
                    pid,
                    sink.catalog.add_name(name.split(|&byte| byte == 0).next().unwrap_or_default()),
                );
                return Ok(());
            }
            _ if has(category::NOTIFY | category::PASS_THROUGH) => return Ok(()),
            1 => Stage::Queued,
            6 => Stage::Requeued,
            7 => Stage::Issued,
            8 => Stage::Completed,
            _ => return Ok(()),
        };

        let op = match () {
            () if has(category::DISCARD) => BlockOp::Discard,
            () if has(category::WRITE) => BlockOp::Write,
            () => BlockOp::Read,
        };
        let device =
            sink.catalog.add_device(format!("{}:{}", device >> 20, device & 0xf_ffff).as_bytes());
        let sector = log.number::<8>(16);
        let size = Bytes(log.word(24).into());
        let Some(mut request) =
            blk_join::request(Some(op), has(category::FLUSH), device, sector, size)
        else {
            return Ok(());
        };

        let flags = [
            (category::SYNC, Flags::SYNC),
            (category::AHEAD, Flags::READAHEAD),
            (category::META, Flags::METADATA),
            (category::FUA, Flags::FUA),
        ];
        flags.into_iter().for_each(|(category, flag)| request.flags.set(flag, has(category)));
        request.flags.set(Flags::FAILED, stage == Stage::Completed && log.number::<2>(44) != 0);

        // A completion runs in interrupt context, so its pid is whichever task happened to be
        // running.
        let named = Task { pid, tid: pid, comm: self.names.get(&pid).copied().unwrap_or_default() };
        let task = if stage == Stage::Completed { Task::default() } else { named };
        self.joiner.push(Action { stage, time, task, request }, sink)
    }
}

impl Parser for Blktrace {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        let due = if self.heads.is_none() { 0..self.logs.len() } else { 0..0 };
        let mut heads = self.heads.take().unwrap_or_default();
        for index in due {
            heads.extend(self.logs[index].advance(sink)?.map(|time| Reverse((time, index))));
        }

        while !sink.is_full() {
            let Some(Reverse((time, index))) = heads.pop() else {
                self.joiner.finish(sink).map_err(|error| Error::new(&self.logs[0].name, error))?;
                return Ok(false);
            };
            let taken = self.process_record(index, time, sink);
            let log = &mut self.logs[index];
            taken.map_err(|error| record_error(&log.name, log.number, error.cause))?;
            heads.extend(log.advance(sink)?.map(|time| Reverse((time, index))));
        }
        self.heads = Some(heads);
        Ok(true)
    }
}
