//! Reads one log file as a sequence of complete system calls.

use super::entry::Entry;
use super::joiner::Joiner;
use super::syntax::{self, Body, Clock, Ending, Line, Stamp};
use crate::error::Fault;
use crate::sink::Sink;
use crate::text::{Lines, Text};
use crate::{Error, Nanos, siblings};

pub struct Log {
    name: String,
    lines: Lines,
    joiner: Joiner,
    own_thread: Option<u32>,
    /// False if `-e trace` appears to have filtered out `close` calls.
    pub(super) shows_closes: bool,
}

impl Log {
    /// Infers the options that strace was run with from the first lines of the log.
    pub fn new(text: Text, skip_bad: bool) -> Self {
        let sample: Vec<_> =
            text.sample().into_iter().map(|line| syntax::uncoloured(line).into_owned()).collect();
        let lines = sample.iter().map(|line| syntax::parse(line));
        let calls: Vec<Line> =
            lines.filter(|line| matches!(line.body, Body::Call { .. })).collect();
        let anonymous = calls.iter().all(|line| line.thread.is_none());
        let to_file = calls.first().is_some_and(|line| line.thread.is_some() && !line.bracketed);
        // `-ff` names its files `PREFIX.PID`.
        let own_thread =
            siblings::numbered(text.name()).map(|(_, thread)| thread).filter(|_| anonymous);
        let first_thread = own_thread.or_else(|| thread_in_results(&calls));
        let mut joiner = Joiner::default();
        joiner.clock = clock_of(&calls);
        joiner.to_file = to_file;
        joiner.single = own_thread.is_some();
        joiner.first_thread = first_thread.unwrap_or(0);
        joiner.first_is_named = first_thread.is_some() || to_file;
        let shows_closes =
            calls.iter().any(|line| matches!(line.body, Body::Call { name: b"close", .. }));
        Self {
            name: text.name().to_owned(),
            lines: text.lines(skip_bad),
            joiner,
            own_thread,
            shows_closes,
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
        self.joiner.clones_begun > 0
    }

    pub(super) fn reject(&self, fault: Fault, sink: &mut Sink) -> Result<(), Error> {
        self.lines.reject(fault, sink)
    }

    pub(super) fn next(&mut self, sink: &mut Sink) -> Result<Option<Entry>, Error> {
        while self.lines.advance(sink)? {
            match self.joiner.line(self.lines.line()) {
                Ok(None) => {}
                Ok(entry) => return Ok(entry),
                Err(fault) => self.lines.reject(fault, sink)?,
            }
        }
        let name = &self.name;
        if self.joiner.broken.take().is_some() {
            sink.summary.truncated = true;
            sink.summary.warn(format!("{name} was cut short (truncated) in its last call"));
        }
        if let count @ 1.. = std::mem::take(&mut self.joiner.foreign_lines) {
            sink.summary
                .warn(format!("{name}: {count} lines were taken as the program's own output"));
        }
        if let count @ 1.. = std::mem::take(&mut self.joiner.orphans) {
            sink.summary.warn(format!(
                "{name}: {count} transfers lack their start or end, and are left out"
            ));
        }
        Ok(None)
    }
}

/// Finds the first thread's id. Its lines have no pid on standard error, but the C library makes a
/// call that returns it soon after startup.
fn thread_in_results(calls: &[Line]) -> Option<u32> {
    calls.iter().take_while(|line| line.thread.is_none()).find_map(|line| {
        let Body::Call { name: b"set_tid_address" | b"gettid", rest } = line.body else {
            return None;
        };
        let Ending::Returned { result, .. } = syntax::ending(rest)? else { return None };
        syntax::leading_number(result)?.0.try_into().ok()
    })
}

fn clock_of(calls: &[Line]) -> Clock {
    match calls.first().and_then(|line| line.stamp) {
        None => Clock::None,
        Some(Stamp::TimeOfDay(_)) => Clock::TimeOfDay,
        Some(Stamp::Seconds { value, padded }) if padded && value < Nanos::SECOND * 10 => {
            Clock::Relative
        }
        Some(Stamp::Seconds { .. }) => {
            // If the padding has been stripped, a log from `-r` is recognisable because its times
            // often decrease.
            let seconds = calls.iter().filter_map(|line| match line.stamp {
                Some(Stamp::Seconds { value, .. }) => Some(value),
                _ => None,
            });
            let seconds: Vec<Nanos> = seconds.collect();
            let falls = seconds.windows(2).filter(|pair| pair[1] < pair[0]).count();
            let relative = seconds[0] == Nanos::ZERO && 4 * falls >= seconds.len();
            if relative { Clock::Relative } else { Clock::Epoch }
        }
    }
}
