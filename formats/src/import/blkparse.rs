//! The default text output of blkparse.

use super::blk_join::{self, Action, Joiner, Stage};
use super::{LineParser, TextFormat};
use crate::error::{Fault, quote};
use crate::sink::Sink;
use crate::text::number;
use crate::{BlockOp, Bytes, Flags, Nanos, Task};

pub const FORMAT: TextFormat = TextFormat {
    name: "blkparse",
    units: "times in seconds; offsets and sizes in sectors of 512 bytes",
    start: |_, _| Box::new(Blkparse::default()),
};

/// How the lines of the summary, and blkparse's own messages, begin.
const REMARKS: &[&str] = &[
    "CPU",
    "Total (",
    "Read",
    "PC Read",
    "IO unplugs",
    "Allocation wait",
    "Dispatch wait",
    "Completion wait",
    "Throughput (",
    "Events (",
    "Skips:",
    "Input file",
    "#",
];
/// Merges, allocations, insertions, plugs, splits, remaps, bounces and messages.
const OTHER_ACTIONS: &[&str] = &["M", "F", "G", "S", "I", "P", "U", "UT", "T", "X", "A", "B", "m"];
const MOST_TITLES: usize = 8;

#[derive(Default)]
struct Blkparse {
    joiner: Joiner,
    started: bool,
    titles: usize,
}

struct Words<'a> {
    rest: &'a [u8],
    column: usize,
}

impl<'a> Words<'a> {
    fn next(&mut self) -> &'a [u8] {
        let rest = self.rest.trim_ascii_start();
        let (word, rest) =
            rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()));
        (self.rest, self.column) = (rest, self.column + 1);
        word
    }

    fn take<T>(
        &mut self,
        what: &str,
        parse: impl FnOnce(&'a [u8]) -> Option<T>,
    ) -> Result<T, Fault> {
        let word = self.next();
        parse(word).ok_or_else(|| {
            Fault::expected(what, word).in_column(self.column).incomplete(self.rest.is_empty())
        })
    }
}

fn device_numbers(word: &[u8]) -> Option<(u64, u64)> {
    let comma = word.iter().position(|&byte| byte == b',')?;
    Some((number::digits(&word[..comma])?, number::digits(&word[comma + 1..])?))
}

/// An F before the operation asks for a flush, and one after it for forced unit access.
fn rwbs(word: &[u8]) -> Option<(Option<BlockOp>, bool, Flags)> {
    let (flushes, mut op, mut flags) =
        (word.first()?.eq_ignore_ascii_case(&b'F'), None, Flags::empty());
    for letter in word.iter().skip(usize::from(flushes)).map(u8::to_ascii_uppercase) {
        match letter {
            b'R' => op = op.or(Some(BlockOp::Read)),
            b'W' => op = op.or(Some(BlockOp::Write)),
            b'D' => op = Some(BlockOp::Discard),
            b'F' if op.is_some() => flags |= Flags::FUA,
            b'A' => flags |= Flags::READAHEAD,
            b'S' => flags |= Flags::SYNC,
            b'M' => flags |= Flags::METADATA,
            b'F' | b'N' | b'B' | b'E' | b'U' | b'Z' => {}
            _ => return None,
        }
    }
    Some((op, flushes, flags))
}

impl Blkparse {
    fn action(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let mut words = Words { rest: line, column: 0 };
        let (major, minor) = words.take("a device such as 8,0", device_numbers)?;
        words.take("a processor number", number::digits)?;
        words.take("a sequence number", number::digits)?;
        let time = words.take("a time in seconds", |word| number::duration(word, Nanos::SECOND))?;
        let pid = words.take("a pid", |word| u32::try_from(number::digits(word)?).ok())?;
        let stage = words.take("an action such as Q, D or C", |word| match word {
            b"Q" | b"q" => Some(Some(Stage::Queued)),
            b"D" | b"d" => Some(Some(Stage::Issued)),
            b"C" | b"c" => Some(Some(Stage::Completed)),
            b"R" | b"r" => Some(Some(Stage::Requeued)),
            _ => OTHER_ACTIONS
                .iter()
                .any(|other| word.eq_ignore_ascii_case(other.as_bytes()))
                .then_some(None),
        })?;
        self.started = true;
        let Some(stage) = stage else { return Ok(()) };
        let (op, flushes, mut flags) = words.take("RWBS letters", rwbs)?;

        let open = words.rest.iter().position(|&byte| byte == b'[');
        let bracketed = open.and_then(|open| words.rest[open + 1..].strip_suffix(b"]"));
        let Some((open, bracketed)) = open.zip(bracketed) else {
            return Err(Fault::expected(
                "a line that ends in [process] or [error]",
                words.rest.trim_ascii(),
            )
            .incomplete(true));
        };
        words.rest = &words.rest[..open];
        // A pass-through command or a flush has no range.
        let (mut sector, mut sectors) = (0, 0);
        if words.rest.contains(&b'+') {
            sector = words.take("a sector", number::digits)?;
            words.take("+", |word| (word == b"+").then_some(()))?;
            sectors = words.take("a count of sectors", number::digits)?;
        }
        let device = sink.catalog.add_device(format!("{major}:{minor}").as_bytes());
        let Some(mut request) =
            blk_join::request(op, flushes, device, sector, Bytes::SECTOR * sectors)
        else {
            return Ok(());
        };
        let ends = matches!(stage, Stage::Completed | Stage::Requeued);
        flags.set(Flags::FAILED, ends && bracketed != b"0");
        request.flags = flags;
        let task = if ends {
            Task::default()
        } else {
            Task { pid, tid: pid, comm: sink.catalog.add_name(bracketed) }
        };
        self.joiner.push(Action { stage, time, task, request }, sink)
    }
}

impl LineParser for Blkparse {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let line = line.trim_ascii_start();
        let begins = |remark: &&str| {
            line.get(..remark.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(remark.as_bytes()))
        };
        match line.first() {
            Some(b'0'..=b'9') => self.action(line, sink),
            _ if REMARKS.iter().any(begins) => Ok(()),
            _ if !self.started && self.titles < MOST_TITLES => {
                self.titles += 1;
                sink.summary.warn(format!("the line {} was taken as a heading", quote(line)));
                Ok(())
            }
            _ => Err(Fault::expected("an action or a line of the summary", line)
                .in_column(1)
                .incomplete(true)),
        }
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), Fault> {
        self.joiner.finish(sink)
    }

    fn is_certain(&self) -> bool {
        self.started
    }
}
