//! Collects the output of a parser, and validates every event.

use crate::error::ParseError;
use crate::{
    BlockEvent, BlockOp, Bytes, Catalog, Error, Event, Kind, Nanos, Summary, Task, limits,
};

/// The approximate number of events in a batch, chosen so that a batch fits in the CPU cache.
pub const BATCH_EVENTS: usize = 512;

#[derive(Default)]
pub struct Sink {
    pub events: Vec<Event>,
    pub catalog: Catalog,
    pub summary: Summary,
    /// The latest timestamp seen, if the parser counts out-of-order lines itself. See
    /// [`Sink::note_timestamp`].
    pub latest_timestamp: Option<Nanos>,
}

impl Sink {
    /// Checks that an event's offset and size are within the limits.
    #[inline]
    pub fn validate(event: &Event) -> Result<(), ParseError> {
        match event.kind {
            Kind::File(file) => check_range(file.offset, file.size, file.op.transfers()),
            Kind::Block(block) => {
                check_range(block.offset, block.size, block.op != BlockOp::Discard)
            }
            Kind::Extent(extent) => {
                check_range(extent.offset.max(extent.device_offset), extent.size, false)
            }
            _ => Ok(()),
        }
    }

    /// Validates an event and, if it reports lost events, adds them to the summary.
    #[inline(always)]
    pub fn validate_and_count(event: &Event, summary: &mut Summary) -> Result<(), ParseError> {
        if let Kind::Lost { count } = event.kind {
            summary.lost_events = summary.lost_events.saturating_add(count);
        }
        Self::validate(event)
    }

    #[inline(always)]
    pub fn push(&mut self, event: Event) -> Result<(), ParseError> {
        Self::validate_and_count(&event, &mut self.summary)?;
        self.events.push(event);
        Ok(())
    }

    #[cold]
    pub fn skip_or_fail(&mut self, error: Error, skip_bad: bool) -> Result<(), Error> {
        if !skip_bad {
            return Err(error);
        }
        if self.summary.skipped_lines == 0 {
            self.summary.warn(format!("the first skipped line was {error}"));
        }
        self.summary.skipped_lines += 1;
        Ok(())
    }

    /// Adds a block request whose task is unknown.
    #[inline]
    pub fn push_request(
        &mut self,
        time: Nanos,
        request: BlockEvent,
        latency: Option<Nanos>,
    ) -> Result<(), ParseError> {
        self.push(Event::new(time, Task::default(), Kind::Block(request)).lasting(latency))
    }

    /// Records the timestamp of an input line, and counts the line if it is out of order.
    ///
    /// This is for formats whose events are emitted at completion but carry their start time. Such
    /// events arrive out of order even when the file is in order, so they cannot be used for the
    /// count.
    pub fn note_timestamp(&mut self, time: Nanos) {
        self.summary.out_of_order += u64::from(Some(time) < self.latest_timestamp);
        self.latest_timestamp = self.latest_timestamp.max(Some(time));
    }

    /// Records that the tracer reported `count` dropped events.
    pub fn push_lost(&mut self, time: Nanos, count: u64) -> Result<(), ParseError> {
        if count == 0 {
            return Ok(());
        }
        self.push(Event::new(time, Task::default(), Kind::Lost { count }))
    }

    /// Adds the warning "COUNT TEXT" for each count that is not zero.
    pub fn warn_counts(&mut self, counts: &[(u64, &str)]) {
        for (count, what) in counts.iter().filter(|(count, _)| *count > 0) {
            self.summary.warn(format!("{count} {what}"));
        }
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= BATCH_EVENTS
    }

    pub fn check_catalog(&self) -> Result<(), ParseError> {
        match self.catalog.exceeded_limit() {
            Some((what, limit)) => Err(format!("more than the limit of {limit} {what}").into()),
            None => Ok(()),
        }
    }
}

#[inline]
fn check_range(offset: Bytes, size: Bytes, transfers: bool) -> Result<(), ParseError> {
    if (transfers && size > limits::REQUEST) || offset + size > limits::OFFSET {
        return Err(range_error(offset, size));
    }
    Ok(())
}

#[cold]
fn range_error(offset: Bytes, size: Bytes) -> ParseError {
    let cause = if size > limits::REQUEST {
        format!("a request of {} bytes is over the limit of 4 GiB; check the units", size.0)
    } else {
        format!("a request at byte {} ends past the limit of 2^63; check the units", offset.0)
    };
    ParseError { over_limit: true, ..cause.into() }
}
