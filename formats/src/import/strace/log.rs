//! Reads one log file as a sequence of complete system calls.

use super::entry::LogEntry;
use super::joiner::CallJoiner;
use super::syntax::{self, CallEnding, Clock, LineBody, LogLine, Timestamp};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{Lines, Text};
use crate::{Error, Nanos, siblings};

pub struct StraceLog {
    name: String,
    lines: Lines,
    joiner: CallJoiner,
    own_thread: Option<u32>,
    /// False if `-e trace` appears to have filtered out `close` calls.
    pub(super) logs_close_calls: bool,
}

impl StraceLog {
    /// Infers the options that strace was run with from the first lines of the log.
    pub fn new(text: Text, skip_bad: bool) -> Self {
        let sample: Vec<_> = text
            .sample()
            .into_iter()
            .map(|line| syntax::strip_colours(line).into_owned())
            .collect();
        let lines = sample.iter().map(|line| syntax::parse(line));
        let calls: Vec<LogLine> =
            lines.filter(|line| matches!(line.body, LineBody::Call { .. })).collect();
        let has_no_thread_ids = calls.iter().all(|line| line.thread.is_none());
        let is_written_to_file =
            calls.first().is_some_and(|line| line.thread.is_some() && !line.bracketed);

        // `-ff` names its files `PREFIX.PID`.
        let own_thread = siblings::split_numbered(text.name())
            .map(|(_, thread)| thread)
            .filter(|_| has_no_thread_ids);
        let first_thread = own_thread.or_else(|| find_first_thread_id(&calls));
        let mut joiner = CallJoiner::default();
        joiner.clock = detect_clock(&calls);
        joiner.is_written_to_file = is_written_to_file;
        joiner.is_per_thread_file = own_thread.is_some();
        joiner.first_thread = first_thread.unwrap_or(0);
        joiner.first_id_is_known = first_thread.is_some() || is_written_to_file;

        let logs_close_calls =
            calls.iter().any(|line| matches!(line.body, LineBody::Call { name: b"close", .. }));
        Self {
            name: text.name().to_owned(),
            lines: text.lines(skip_bad),
            joiner,
            own_thread,
            logs_close_calls,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn clock(&self) -> Clock {
        self.joiner.clock
    }

    /// For a log from `-ff`, the thread that it belongs to.
    pub(super) fn own_thread(&self) -> Option<u32> {
        self.own_thread
    }

    /// Whether a clone call has started but not yet returned.
    pub(super) fn is_cloning(&self) -> bool {
        self.joiner.clones_in_progress > 0
    }

    pub(super) fn reject(&self, error: ParseError, sink: &mut Sink) -> Result<(), Error> {
        self.lines.reject(error, sink)
    }

    pub(super) fn next(&mut self, sink: &mut Sink) -> Result<Option<LogEntry>, Error> {
        while self.lines.advance(sink)? {
            match self.joiner.line(self.lines.line()) {
                Ok(None) => {}
                Ok(entry) => return Ok(entry),
                Err(error) => self.lines.reject(error, sink)?,
            }
        }

        let name = &self.name;
        if self.joiner.interrupted_call.take().is_some() {
            sink.summary.truncated = true;
            sink.summary.warn(format!("{name} is truncated in its last call"));
        }
        if let count @ 1.. = std::mem::take(&mut self.joiner.output_lines) {
            sink.summary
                .warn(format!("{name}: {count} lines were treated as the traced program's output"));
        }

        if let count @ 1.. = std::mem::take(&mut self.joiner.partial_transfers) {
            sink.summary.warn(format!(
                "{name}: {count} transfers lack their start or end and were skipped"
            ));
        }
        Ok(None)
    }
}

/// Finds the first thread's id. Its lines have no pid on standard error, but the C library makes a
/// call that returns it soon after startup.
fn find_first_thread_id(calls: &[LogLine]) -> Option<u32> {
    calls.iter().take_while(|line| line.thread.is_none()).find_map(|line| {
        let LineBody::Call { name: b"set_tid_address" | b"gettid", rest } = line.body else {
            return None;
        };
        let CallEnding::Returned { result, .. } = syntax::ending(rest)? else { return None };
        syntax::leading_number(result)?.0.try_into().ok()
    })
}

fn detect_clock(calls: &[LogLine]) -> Clock {
    match calls.first().and_then(|line| line.timestamp) {
        None => Clock::None,
        Some(Timestamp::TimeOfDay(_)) => Clock::TimeOfDay,
        Some(Timestamp::Seconds { value, padded }) if padded && value < Nanos::SECOND * 10 => {
            Clock::Relative
        }
        Some(Timestamp::Seconds { .. }) => {
            // If the padding has been stripped, a log from `-r` is recognisable because its times
            // often decrease.
            let seconds = calls.iter().filter_map(|line| match line.timestamp {
                Some(Timestamp::Seconds { value, .. }) => Some(value),
                _ => None,
            });
            let seconds: Vec<Nanos> = seconds.collect();
            let decreases = seconds.windows(2).filter(|pair| pair[1] < pair[0]).count();
            let relative = seconds[0] == Nanos::ZERO && 4 * decreases >= seconds.len();
            if relative { Clock::Relative } else { Clock::Epoch }
        }
    }
}
