//! Pipes and stream sockets, by their bytes: a receiver needs what it got, and a sender needs room.
//!
//! A wait that did not happen leaves no wake-up, yet may happen with another disk.

use super::layer::LayerBuilder;
use crate::base::Result;
use crate::workload::{Awaited, Mark, Step};
use forecache_formats::{Bytes, Nanos, Passage};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
struct Channel {
    /// The bytes that recorded threads have put in, and taken out.
    sent: Mark,
    received: Mark,
    last_sender: Option<u32>,
    /// Whether the other end of the connection spoke first.
    was_called: bool,
}

#[derive(Default)]
pub(super) struct Channels {
    by_number: FxHashMap<u32, Channel>,
    /// Receipts from a peer that was not recorded, and that spoke first.
    pub requests_from_outside: u64,
}

impl LayerBuilder {
    fn channel(&mut self, number: u32) -> &mut Channel {
        let by_number = &mut self.channels.by_number;
        let was_called = !by_number.contains_key(&(number ^ 1));
        by_number.entry(number).or_insert_with(|| {
            let [sent, received] =
                [(); 2].map(|()| Mark { counter: self.waits.new_counter(), value: 0 });
            Channel { sent, received, last_sender: None, was_called }
        })
    }

    pub fn on_send(&mut self, passage: &Passage, now: Nanos, latency: Nanos) -> Result<()> {
        let tid = self.threads.live().task.tid;
        let channel = self.channel(passage.channel);
        channel.sent.value = channel.sent.value.saturating_add(passage.size.0);
        channel.last_sender = Some(tid);
        let Channel { sent, received, .. } = *channel;
        // What was received later is left to the wake-up, if the sender did wait.
        let value = sent.value.saturating_sub(passage.capacity.0).min(received.value);
        if value > 0 {
            self.emit(Step::awaiting(Mark { value, ..received }, Awaited::Thread), now)?;
        }
        self.emit(Step::post(sent.counter, passage.size.0), now)?;
        if !self.accounts && received.value > 0 {
            self.threads.skip(now, now + latency);
        }
        Ok(())
    }

    /// The call returned at `now`.
    pub fn on_receive(&mut self, passage: &Passage, now: Nanos, latency: Nanos) -> Result<()> {
        let channel = self.channel(passage.channel);
        channel.received.value = channel.received.value.saturating_add(passage.size.0);
        let Channel { sent, received, last_sender, was_called } = *channel;
        let Some(sender) = last_sender else {
            let is_request = passage.is_socket && was_called && passage.size > Bytes::ZERO;
            self.channels.requests_from_outside += u64::from(is_request);
            return self.emit(Step::post(received.counter, passage.size.0), now);
        };
        // With no pauses to say otherwise, the whole call was a wait.
        let began = if self.accounts { now } else { now - latency };
        let needed = match passage.size {
            Bytes::ZERO if self.accounts => None,
            Bytes::ZERO => self.progress_of(sender)?,
            _ => Some(Mark { value: received.value.min(sent.value), ..sent }),
        };
        let Some(needed) = needed else { return Ok(()) };
        self.emit(Step::awaiting(needed, Awaited::Thread), began)?;
        self.threads.skip(began, now);
        self.emit(Step::post(received.counter, passage.size.0), now)
    }
}
