//! The default text output of blkparse.

use super::TextFormat;
use super::blk_join::{self, Action, RequestJoiner, Stage};
use super::rwbs::rwbs;
use crate::error::{ParseError, quote};
use crate::sink::Sink;
use crate::text::{LineParser, Words, device_numbers, number};
use crate::{Bytes, Flags, Nanos, Task};

pub const FORMAT: TextFormat = TextFormat {
    name: "blkparse",
    units: "times in seconds; offsets and sizes in sectors of 512 bytes",
    start: |_, _, _| Box::new(Blkparse::default()),
};

/// The prefixes of summary lines and of blkparse's own messages.
const SUMMARY_PREFIXES: &[&str] = &[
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
    "Input file",
    "#",
];
/// The actions that are ignored: merges, allocations, insertions, plugs, splits, remaps, bounces
/// and messages.
const OTHER_ACTIONS: &[&str] = &["M", "F", "G", "S", "I", "P", "U", "UT", "T", "X", "A", "B", "m"];
/// This many title lines are quoted in a warning each. The rest are only counted.
const QUOTED_TITLES: usize = 8;

#[derive(Default)]
struct Blkparse {
    joiner: RequestJoiner,
    started: bool,
    titles: usize,
    /// Whether lines end in `[process]`, which a custom `-f` format may omit.
    has_names: bool,
}

impl Blkparse {
    fn action(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let mut words = Words::new(line);
        let (major, minor) = words.take("a device such as 8,0", device_numbers)?;
        words.take("a CPU number", number::digits)?;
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
        sink.note_timestamp(time);
        let Some(stage) = stage else { return Ok(()) };
        let (op, flushes, mut flags) = words.take("RWBS letters", rwbs)?;

        let open = words.rest.iter().position(|&byte| byte == b'[');
        let bracketed = open.and_then(|open| words.rest[open + 1..].strip_suffix(b"]"));
        let (open, bracketed) = match open.zip(bracketed) {
            Some(found) => found,
            None if open.is_none() && !self.has_names => (words.rest.len(), &b""[..]),
            None => {
                let what = "a line that ends in [process] or [error]";
                return Err(ParseError::expected(what, words.rest.trim_ascii()).incomplete(true));
            }
        };
        self.has_names |= !bracketed.is_empty() && stage != Stage::Completed;
        words.rest = &words.rest[..open];
        // A pass-through command or a flush has no sector range.
        let mut sector = 0;
        let mut sectors = 0;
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
        flags.set(Flags::FAILED, ends && !matches!(bracketed, b"0" | b""));
        request.flags = flags;
        let task = if ends {
            Task::default()
        } else {
            Task { pid, tid: pid, comm: sink.catalog.add_name(bracketed) }
        };
        self.joiner.push(Action { stage, time, task, request }, sink)
    }
}

/// Whether the line is like `dd (700)` or `dd (700, ...)`, which starts a per-program summary of
/// `-s`.
fn is_process(line: &[u8]) -> bool {
    let inside = line.strip_suffix(b")").and_then(|line| line.rsplit(|&byte| byte == b'(').next());
    inside.is_some_and(|pid| number::digits(pid.strip_suffix(b", ...").unwrap_or(pid)).is_some())
        && device_numbers(Words::new(line).next()).is_none()
}

/// Parses the number of skipped events in `Skips: 3 forward (5,000 -  99.9%)`, with any locale's
/// thousands separators.
fn skipped(line: &[u8]) -> Result<u64, ParseError> {
    let count = line.split(|byte| b"(-".contains(byte)).nth(1).unwrap_or_default();
    let digits: Vec<u8> = count.iter().copied().filter(u8::is_ascii_digit).collect();
    number::digits(&digits)
        .ok_or_else(|| ParseError::expected("a count of skipped events", line).incomplete(true))
}

impl LineParser for Blkparse {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let line = line.trim_ascii_start();
        let begins = |prefix: &&str| {
            line.get(..prefix.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
        };

        match line.first() {
            _ if self.started && is_process(line) => Ok(()),
            Some(b'0'..=b'9') => self.action(line, sink),
            _ if begins(&"Skips:") => {
                sink.push_lost(sink.latest_timestamp.unwrap_or_default(), skipped(line)?)
            }
            _ if SUMMARY_PREFIXES.iter().any(begins) => Ok(()),
            _ if !self.started => {
                self.titles += 1;
                if self.titles <= QUOTED_TITLES {
                    sink.summary.warn(format!("the line {} was treated as a heading", quote(line)));
                }
                Ok(())
            }
            _ => Err(ParseError::expected("an action or a line of the summary", line)
                .in_column(1)
                .incomplete(true)),
        }
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        let unnamed = self.titles.saturating_sub(QUOTED_TITLES) as u64;
        sink.warn_counts(&[(unnamed, "more lines were treated as headings")]);
        self.joiner.finish(sink)
    }

    fn format_is_confirmed(&self) -> bool {
        self.started
    }
}
