//! The kernel's block tracepoints, as `perf script`, ftrace and `trace-cmd report` print them.

use super::TextFormat;
use super::blk_join::{self, Action, RequestJoiner, Stage};
use super::rwbs::rwbs;
use crate::error::{ParseError, quote};
use crate::sink::Sink;
use crate::text::{LineParser, Words, device_numbers, number};
use crate::{Bytes, Flags, Nanos, Task};
use memchr::memmem;

pub const FORMAT: TextFormat = TextFormat {
    name: "tracepoints",
    units: "times in seconds; offsets and sizes in sectors of 512 bytes",
    start: |sample, _, _| {
        let has = |event: &[u8]| sample.iter().any(|line| memmem::find(line, event).is_some());
        let queueing: &[u8] =
            if has(b"block_bio_queue:") { b"block_bio_queue" } else { b"block_rq_insert" };
        let mut parser = Tracepoints { queueing, ..Tracepoints::default() };
        parser.joiner.skips_stacked_devices = has(b"block_rq_issue:");
        Box::new(parser)
    },
};

#[derive(Default)]
struct Tracepoints {
    joiner: RequestJoiner,
    /// The tracepoint that marks the queueing of a request: `block_bio_queue` or `block_rq_insert`.
    queueing: &'static [u8],
    /// Whether any event has been seen.
    has_events: bool,
    /// Whether any block request event has been seen.
    has_block_events: bool,
    /// Lost events that will be reported at the time of the next event.
    lost: u64,
}

/// The parts of a line that describes an event.
struct EventLine<'a> {
    task: &'a [u8],
    time: &'a [u8],
    event: &'a [u8],
    detail: &'a [u8],
}

impl<'a> EventLine<'a> {
    /// The timestamp is the first number that ends in a colon and is followed by an event name.
    fn parse(text: &'a [u8]) -> Option<Self> {
        memmem::find_iter(text, b": ").take(4).find_map(|colon| {
            let time = text[..colon].rsplit(u8::is_ascii_whitespace).next()?;
            number::duration(time, Nanos(1))?;
            let mut words = Words::new(&text[colon + 1..]);
            // perf may print the sample period before the event name.
            let event = Some(words.next())
                .filter(|word| number::digits(word).is_none())
                .unwrap_or_else(|| words.next());
            let event =
                event.strip_suffix(b":").or(event.starts_with(b"PERF_RECORD_").then_some(event))?;
            let event = event.strip_prefix(b"block:").unwrap_or(event);
            Some(Self { task: &text[..colon - time.len()], time, event, detail: words.rest })
        })
    }

    /// Parses the task from `dd-1200 (1200) [000] d.h.` (ftrace) or `dd 1200/1200 [000]` (perf).
    /// The name may contain any character.
    fn task(&self, sink: &mut Sink) -> Task {
        let id =
            |text: &[u8]| number::digits(text.trim_ascii()).and_then(|id| u32::try_from(id).ok());
        let mut text =
            self.task[..memchr::memrchr(b'[', self.task).unwrap_or(self.task.len())].trim_ascii();
        let mut pid = None;
        if let Some(inner) = text.strip_suffix(b")")
            && let Some(open) = memchr::memrchr(b'(', text)
        {
            pid = id(&inner[open + 1..]);
            text = text[..open].trim_ascii();
        }

        let start = text.iter().rposition(|byte| b" -".contains(byte)).map_or(0, |at| at + 1);
        let mut ids = text[start..].rsplit(|&byte| byte == b'/').map(id);
        let Some(tid) = ids.next().flatten() else {
            return Task { comm: sink.catalog.add_name(text), ..Task::default() };
        };
        let comm = sink.catalog.add_name(text[..start.saturating_sub(1)].trim_ascii());
        Task { pid: pid.or(ids.next().flatten()).unwrap_or(tid), tid, comm }
    }
}

/// The integers in a line.
fn numbers(text: &[u8]) -> impl Iterator<Item = u64> {
    text.split(|byte| !byte.is_ascii_digit()).filter_map(number::digits)
}

/// If the line reports lost events, returns their number.
fn losses(text: &[u8]) -> Option<u64> {
    let after = |label: &[u8]| memmem::find(text, label).map(|at| numbers(&text[at..]));
    if let Some(mut counts) = after(b"entries-in-buffer/entries-written:") {
        let kept = counts.next()?;
        return Some(counts.next()?.saturating_sub(kept));
    }
    let dropped = memmem::find(text, b"EVENTS DROPPED]").and_then(|_| after(b" ["));
    after(b"[LOST ")
        .or(after(b"PERF_RECORD_LOST"))
        .or(dropped)
        .map(|mut counts| counts.next().unwrap_or(1))
}

impl Tracepoints {
    fn request(
        &mut self,
        line: &EventLine,
        stage: Stage,
        time: Nanos,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let mut words = Words::new(line.detail);
        let (major, minor) = words.take("a device such as 8,0", device_numbers)?;
        let (op, flushes, mut flags) = words.take("RWBS letters", rwbs)?;
        let incomplete =
            |what| ParseError::expected(what, line.detail.trim_ascii()).incomplete(true);
        let plus = memmem::find(words.rest, b" + ").ok_or_else(|| incomplete("sector + count"))?;
        let sector =
            words.rest[..plus].rsplit(u8::is_ascii_whitespace).next().and_then(number::digits);
        let sector = sector.ok_or_else(|| incomplete("a sector before the +"))?;
        words.rest = &words.rest[plus + 2..];
        let sectors = words.take("a count of sectors", number::digits)?;
        let open = memchr::memchr(b'[', words.rest);
        let bracketed = open.and_then(|open| words.rest[open + 1..].strip_suffix(b"]"));
        let bracketed =
            bracketed.ok_or_else(|| incomplete("a line that ends in [process] or [error]"))?;

        let device = sink.catalog.add_device(format!("{major}:{minor}").as_bytes());
        let Some(mut request) =
            blk_join::request(op, flushes, device, sector, Bytes::SECTOR * sectors)
        else {
            return Ok(());
        };
        let ends = matches!(stage, Stage::Completed | Stage::Requeued);
        flags.set(Flags::FAILED, ends && bracketed != b"0");
        request.flags = flags;
        // Take the name from the event, because ftrace's own name cache drops entries. A completion
        // runs in interrupt context, so its task is unrelated to the request.
        let task = match ends {
            true => Task::default(),
            false => Task { comm: sink.catalog.add_name(bracketed), ..line.task(sink) },
        };
        self.joiner.push(Action { stage, time, task, request }, sink)
    }
}

impl LineParser for Tracepoints {
    fn line(&mut self, text: &[u8], sink: &mut Sink) -> Result<(), ParseError> {
        let line = EventLine::parse(text)
            .filter(|line| text[0] != b'#' && !line.event.starts_with(b"PERF_RECORD_LOST"));
        let Some(line) = line else {
            let is_stack = text[0] == b'\t' || text.trim_ascii_start().starts_with(b"=>");
            let is_comment =
                text[0] == b'#' || text.starts_with(b"cpus=") || text.ends_with(b"<stack trace>");
            let is_frame = text[0] == b' ' && text.ends_with(b")");
            match losses(text) {
                Some(count) => self.lost = self.lost.saturating_add(count),
                None if is_stack || is_comment || is_frame => {}
                None if self.has_events => {
                    return Err(ParseError::expected("an event", text).incomplete(true));
                }
                None => {
                    sink.summary.warn(format!("the line {} was treated as a heading", quote(text)))
                }
            }
            return Ok(());
        };
        self.has_events = true;

        let stage = match line.event.to_ascii_lowercase().as_slice() {
            b"block_rq_issue" => Stage::Issued,
            b"block_rq_complete" | b"block_bio_complete" => Stage::Completed,
            b"block_rq_requeue" => Stage::Requeued,
            event if event == self.queueing => Stage::Queued,
            _ => return Ok(()),
        };
        self.has_block_events = true;

        let time = number::duration(line.time, Nanos::SECOND)
            .filter(|_| number::digits(line.time).is_none());
        let time = time.ok_or_else(|| {
            ParseError::expected("a time in seconds, not a counter value", line.time)
        })?;
        sink.note_timestamp(time);
        sink.push_lost(time, std::mem::take(&mut self.lost))?;
        self.request(&line, stage, time, sink)
    }

    fn finish(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        sink.push_lost(sink.latest_timestamp.unwrap_or_default(), self.lost)?;
        self.joiner.finish(sink)
    }

    fn format_is_confirmed(&self) -> bool {
        self.has_block_events
    }
}
