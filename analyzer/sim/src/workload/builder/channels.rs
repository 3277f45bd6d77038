//! Turns transfers over pipes and stream sockets into waits. A receiver needs the bytes that it got
//! to have been sent, and a sender needs free space in the buffer.
//!
//! Bytes are counted because wake-ups are not enough: a call that did not block in the recording has
//! no wake-up, but may block with another device.

use super::emitter::StepEmitter;
use super::threads::Interval;
use crate::base::Result;
use crate::workload::step::Op;
use crate::workload::waits::{CounterValue, WaitReason};
use forecache_formats::{Bytes, IpcTransfer};
use rustc_hash::FxHashMap;

/// A pipe, or one direction of a socket.
#[derive(Clone, Copy)]
struct Channel {
    /// The bytes that recorded threads have sent and received.
    sent: CounterValue,
    received: CounterValue,
    last_sender: Option<u32>,
    /// Whether this direction of the connection was used first, so that it carries the requests.
    carries_requests: bool,
}

#[derive(Default)]
pub struct ChannelTracker {
    /// Keyed by channel number. The numbers of a connection's two directions differ only in the
    /// lowest bit.
    by_number: FxHashMap<u32, Channel>,
    /// How many requests came from unrecorded clients. The client is the end of a socket that sent first.
    pub external_requests: u64,
}

impl ChannelTracker {
    fn channel(&mut self, emitter: &mut StepEmitter, number: u32) -> &mut Channel {
        let carries_requests = !self.by_number.contains_key(&(number ^ 1));
        self.by_number.entry(number).or_insert_with(|| {
            let sent = emitter.writer.new_counter();
            let received = emitter.writer.new_counter();
            Channel { sent, received, last_sender: None, carries_requests }
        })
    }

    pub fn on_send(
        &mut self,
        emitter: &mut StepEmitter,
        send: &IpcTransfer,
        call: Interval,
    ) -> Result<()> {
        let channel = self.channel(emitter, send.channel);
        channel.sent.value = channel.sent.value.saturating_add(send.size.0);
        channel.last_sender = Some(emitter.threads().tid());
        let Channel { sent, received, .. } = *channel;

        // If the sender blocked until later bytes were received, the recorded wake-up covers that.
        let value = sent.value.saturating_sub(send.capacity.0).min(received.value);
        if value > 0 {
            let free_space = CounterValue { value, ..received };
            emitter.emit_wait(free_space, WaitReason::Thread, call.start)?;
        }

        emitter.emit(Op::Post { counter: sent.counter, amount: send.size.0 }, call.start)?;
        if !emitter.mode.has_all_pauses && received.value > 0 {
            emitter.threads().exclude(call.start, call.end);
        }
        Ok(())
    }

    pub fn on_receive(
        &mut self,
        emitter: &mut StepEmitter,
        receive: &IpcTransfer,
        call: Interval,
    ) -> Result<()> {
        let channel = self.channel(emitter, receive.channel);
        channel.received.value = channel.received.value.saturating_add(receive.size.0);
        let Channel { sent, received, last_sender, carries_requests } = *channel;
        let post = Op::Post { counter: received.counter, amount: receive.size.0 };
        let Some(sender) = last_sender else {
            let is_request = receive.is_socket && carries_requests && receive.size > Bytes::ZERO;
            self.external_requests += u64::from(is_request);
            return emitter.emit(post, call.end);
        };

        let has_all_pauses = emitter.mode.has_all_pauses;
        let needed = match receive.size {
            Bytes::ZERO if has_all_pauses => None,
            Bytes::ZERO => emitter.writer.progress_of(sender)?,
            _ => Some(CounterValue { value: received.value.min(sent.value), ..sent }),
        };
        let Some(needed) = needed else { return Ok(()) };

        // Without pause events, the whole call is assumed to have been a wait.
        let wait_start = if has_all_pauses { call.end } else { call.start };
        emitter.emit_wait(needed, WaitReason::Thread, wait_start)?;
        emitter.threads().exclude(wait_start, call.end);
        emitter.emit(post, call.end)
    }
}
