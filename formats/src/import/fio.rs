//! fio's iolog, versions 2 and 3.
//!
//! Each file is imported as a volume. The log has issue times but no latencies, so think time
//! cannot be separated from I/O wait, and the log is replayed like a block trace.

use super::TextFormat;
use crate::error::{ParseError, quote};
use crate::sink::Sink;
use crate::text::{LineParser, fields, number};
use crate::{BlockEvent, BlockOp, Bytes, Nanos};

pub const FORMAT: TextFormat = TextFormat {
    name: "fio",
    units: "times in microseconds; offsets and sizes in bytes",
    start: |sample, header, _| {
        let is_wait = |line: &&[u8]| {
            fields::split_line(line, None)
                .iter()
                .rev()
                .take(3)
                .any(|word| word.eq_ignore_ascii_case(b"wait"))
        };
        header.untimed =
            sample.iter().find_map(|line| version(line)) == Some(2) && !sample.iter().any(is_wait);
        Box::new(Fio { untimed: header.untimed, ..Fio::default() })
    },
};

#[derive(Default)]
struct Fio {
    version: Option<u64>,
    untimed: bool,
    /// The current time. In version 2, this is the sum of the `wait` actions so far.
    now: Nanos,
    late_waits: u64,
}

fn version(line: &[u8]) -> Option<u64> {
    let line = line.trim_ascii().to_ascii_lowercase();
    let [b"fio", b"version", version, b"iolog"] = fields::split_line(&line, None)[..] else {
        return None;
    };
    number::digits(version)
}

impl Fio {
    fn action(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let mut words = fields::split_line(line, None);
        if self.version == Some(3) && !words.is_empty() {
            let time = number::duration(words[0], Nanos::MICROSECOND);
            self.now = time.ok_or_else(|| {
                ParseError::expected("a time in microseconds", words[0]).in_column(1)
            })?;
            words.remove(0);
        }

        // Parse from the right, because a file name may contain spaces.
        let numbers = words.iter().rev().take(2).map_while(|word| number::digits(word));
        let numbers: Vec<u64> = numbers.collect();
        let unknown = || {
            ParseError::expected("a file, an action such as read, an offset and a length", line)
                .incomplete(true)
        };
        let [name @ .., action] = &words[..words.len() - numbers.len()] else {
            return Err(unknown());
        };
        let (op, offset, size) = match (&action.to_ascii_lowercase()[..], &numbers[..]) {
            _ if name.is_empty() => return Err(unknown()),
            (b"add" | b"open" | b"close" | b"unlink", []) => return Ok(()),
            (b"wait", [.., microseconds]) => {
                self.late_waits += u64::from(self.untimed);
                self.now += Nanos::MICROSECOND * if self.untimed { 0 } else { *microseconds };
                return Ok(());
            }
            (b"read", &[size, offset]) => (BlockOp::Read, offset, size),
            (b"write", &[size, offset]) => (BlockOp::Write, offset, size),
            (b"trim", &[size, offset]) => (BlockOp::Discard, offset, size),
            (b"sync" | b"datasync" | b"sync_file_range", _) => (BlockOp::Flush, 0, 0),
            _ => return Err(unknown()),
        };
        let volume = sink.catalog.add_device(&name.join(&b' '));
        sink.push_request(self.now, BlockEvent::new(op, volume, Bytes(offset), Bytes(size)), None)
    }
}

impl LineParser for Fio {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        match line
            .trim_ascii_start()
            .first()
            .is_some_and(|first| b"fF".contains(first))
            .then(|| version(line))
            .flatten()
        {
            // The version line may repeat, because each job that shares the log writes it.
            Some(version @ (2 | 3)) if self.version.is_none_or(|first| first == version) => {
                self.version = Some(version)
            }
            Some(_) => return Err(ParseError::expected("an iolog of one version, 2 or 3", line)),
            None if self.version.is_some() => self.action(line, sink)?,
            None => sink.summary.warn(format!("the line {} was treated as a heading", quote(line))),
        }
        Ok(())
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        sink.warn_counts(&[(
            self.late_waits,
            "wait actions were ignored, because the start of the log has none and it is therefore read without timestamps",
        )]);
        self.version.map(|_| ()).ok_or_else(|| {
            "the line \"fio version 2 iolog\" or \"fio version 3 iolog\" is missing".into()
        })
    }

    fn format_is_confirmed(&self) -> bool {
        self.version.is_some()
    }
}
