//! Sorts events by start time. The kernel reports each event when it ends, so they arrive out of order.

use forecache_formats::{Event, Nanos};

/// How long events are held. An event that lasts longer is written out of order. This much of the
/// recording is also lost on SIGKILL.
const HOLD_TIME: Nanos = Nanos(400 * Nanos::MILLISECOND.0);
/// Limits memory use at high event rates.
const MAX_EVENTS: usize = 1 << 17;

#[derive(Default)]
pub struct ReorderBuffer {
    events: Vec<Event>,
}

impl ReorderBuffer {
    #[inline]
    pub fn push(&mut self, event: Event) {
        self.events.push(event);
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= MAX_EVENTS
    }

    /// Removes the events that are old enough that no earlier one is expected, or all if `now` is `None`.
    pub fn release(&mut self, now: Option<Nanos>) -> impl Iterator<Item = Event> {
        // This sort is stable, and fast on nearly sorted input.
        self.events.sort_by_key(|event| event.time);
        let old = self
            .events
            .partition_point(|event| now.is_none_or(|now| event.time + HOLD_TIME <= now));
        self.events.drain(..old.max(self.events.len().saturating_sub(MAX_EVENTS / 2)))
    }
}
