//! The simulated clock and the one queue of future events that every part of a run shares.

use forecache_formats::Nanos;
use rustc_hash::FxHashSet;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Identifies a device that schedules events. See [`EventQueue::register_device`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct EventOwner(pub(crate) u32);

/// An event that a block device scheduled for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DeviceEvent {
    /// The device that scheduled it.
    pub owner: EventOwner,
    /// Any number that the owner chooses, usually the id of the request that is due.
    pub tag: u32,
}

/// Something that happens at a point in simulated time. Events that are due at the same time are
/// handled in the order of these variants, and then in the order in which they were scheduled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// For the device stack.
    Device(DeviceEvent),
    /// The page cache's periodic writeback is due.
    Writeback,
    /// The thread with this number wakes up.
    Wakeup(u32),
}

/// Identifies a scheduled event, and orders the events that are due at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId(u64);

/// The current time, and the events that lie ahead of it.
#[derive(Default)]
pub struct EventQueue {
    now: Nanos,
    pending: BinaryHeap<Reverse<(Nanos, EventId, Event)>>,
    /// Cancelled events that may still be in `pending`. The earliest one there is never cancelled.
    cancelled: FxHashSet<EventId>,
    scheduled: u64,
    devices: u32,
}

impl EventQueue {
    /// Returns the simulated time.
    pub fn now(&self) -> Nanos {
        self.now
    }

    /// Gives a new device the identity under which it schedules its events.
    pub fn register_device(&mut self) -> EventOwner {
        self.devices += 1;
        EventOwner(self.devices - 1)
    }

    /// Returns how many devices have registered.
    pub(crate) fn registered_devices(&self) -> usize {
        self.devices as usize
    }

    /// Schedules an event at `time`, which must not be in the past.
    #[inline]
    pub fn schedule(&mut self, time: Nanos, event: Event) -> EventId {
        let rank: u64 = match event {
            Event::Device(_) => 0,
            Event::Writeback => 1,
            Event::Wakeup(_) => 2,
        };
        self.scheduled += 1;
        let id = EventId(rank << 62 | self.scheduled);
        self.pending.push(Reverse((time, id, event)));
        id
    }

    /// Cancels an event. This does nothing if the event has already happened.
    pub fn cancel(&mut self, id: EventId) {
        self.cancelled.insert(id);
        if 2 * self.cancelled.len() >= self.pending.len() {
            self.pending.retain(|Reverse((_, id, _))| !self.cancelled.contains(id));
            self.cancelled.clear();
        }
        self.drop_cancelled();
    }

    /// Cancels the wake-ups of all threads.
    pub(crate) fn cancel_wakeups(&mut self) {
        self.pending.retain(|Reverse((.., event))| !matches!(event, Event::Wakeup(_)));
        self.drop_cancelled();
    }

    /// Returns the time of the next event.
    pub(crate) fn next_time(&self) -> Option<Nanos> {
        self.pending.peek().map(|Reverse((time, ..))| *time)
    }

    /// Removes the next event and moves the clock to it.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<Event> {
        let Reverse((time, _, event)) = self.pending.pop()?;
        self.now = time;
        self.drop_cancelled();
        Some(event)
    }

    /// Moves the clock to `time`, which must not be later than the next event.
    pub(crate) fn advance_to(&mut self, time: Nanos) {
        self.now = time;
    }

    fn drop_cancelled(&mut self) {
        while !self.cancelled.is_empty()
            && self.pending.peek().is_some_and(|Reverse((_, id, _))| self.cancelled.remove(id))
        {
            self.pending.pop();
        }
    }
}

/// An event that can be rescheduled or switched off.
pub struct Timer {
    event: Event,
    scheduled: Option<(Nanos, EventId)>,
}

impl Timer {
    /// Creates a timer that is off.
    pub fn new(event: Event) -> Self {
        Self { event, scheduled: None }
    }

    /// Replaces the time at which the event is due. `None` switches the timer off. The handler of
    /// the event must call this, since setting the time that is already set does nothing.
    #[inline]
    pub fn set(&mut self, time: Option<Nanos>, events: &mut EventQueue) {
        if time == self.scheduled.map(|(time, _)| time) {
            return;
        }
        if let Some((_, id)) = self.scheduled {
            events.cancel(id);
        }
        self.scheduled = time.map(|time| (time, events.schedule(time, self.event)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn remaining(events: &mut EventQueue) -> Vec<(u64, Event)> {
        std::iter::from_fn(|| events.pop().map(|event| (events.now().0, event))).collect()
    }

    #[test]
    fn devices_go_first_among_simultaneous_events() {
        let mut events = EventQueue::default();
        let device = Event::Device(DeviceEvent { owner: events.register_device(), tag: 0 });
        for event in [Event::Wakeup(9), Event::Wakeup(3), Event::Writeback, device] {
            events.schedule(Nanos(5), event);
        }
        let expected = [device, Event::Writeback, Event::Wakeup(9), Event::Wakeup(3)];
        assert_eq!(remaining(&mut events), expected.map(|event| (5, event)));
    }

    #[test]
    fn only_the_last_setting_of_a_timer_fires() {
        let mut events = EventQueue::default();
        for time in 10..20 {
            events.schedule(Nanos(time), Event::Wakeup(0));
        }
        let mut timer = Timer::new(Event::Writeback);
        for time in [Some(1), Some(12), None, Some(30), Some(15)] {
            timer.set(time.map(Nanos), &mut events);
        }
        let mut fired = remaining(&mut events);
        fired.retain(|&(_, event)| event == Event::Writeback);
        assert_eq!(fired, [(15, Event::Writeback)]);
    }
}
