//! Puts events in the order in which they began, since the kernel reports each as it ends.

use forecache_formats::{Event, Nanos};

/// An event that lasts longer than this is written late. It is also what a SIGKILL loses.
const HOLD: Nanos = Nanos(400 * Nanos::MILLISECOND.0);
/// Bounds memory at high rates.
const MOST_HELD: usize = 1 << 17;

#[derive(Default)]
pub struct Queue {
    events: Vec<Event>,
}

impl Queue {
    #[inline]
    pub fn push(&mut self, event: Event) {
        self.events.push(event);
    }

    pub fn is_full(&self) -> bool {
        self.events.len() >= MOST_HELD
    }

    /// The events that nothing should still precede; with no `now`, all.
    pub fn release(&mut self, now: Option<Nanos>) -> impl Iterator<Item = Event> {
        // Stable, and quick on what is nearly in order.
        self.events.sort_by_key(|event| event.time);
        let old =
            self.events.partition_point(|event| now.is_none_or(|now| event.time + HOLD <= now));
        self.events.drain(..old.max(self.events.len().saturating_sub(MOST_HELD / 2)))
    }
}
