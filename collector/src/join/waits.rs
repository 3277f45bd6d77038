//! Pauses, and bytes through pipes and sockets.

use super::Joiner;
use forecache_collector_ebpf::record::{self, Head, Passed, cause, flag, tag};
use forecache_formats::{Bytes, Cause, Kind, Nanos, Passage, Pause, PauseFlags};
use rustc_hash::FxHashMap;

/// Channels are never seen to close, so those that have been idle longest are forgotten.
const MOST_CHANNELS: usize = 1 << 16;

const FLAGS: [(u32, PauseFlags); 5] = [
    (flag::UNINTERRUPTIBLE, PauseFlags::UNINTERRUPTIBLE),
    (flag::IN_CALL, PauseFlags::IN_CALL),
    (flag::REAPING, PauseFlags::REAPING),
    (flag::ONLY_SLEEPS, PauseFlags::ONLY_SLEEPS),
    (flag::FOUND_IDLE, PauseFlags::FOUND_IDLE),
];

/// Numbers the channels, so that no address of the kernel's or of a peer's gets into the trace.
#[derive(Default)]
pub struct Channels {
    recent: FxHashMap<[u64; 2], u32>,
    older: FxHashMap<[u64; 2], u32>,
    count: u32,
}

impl Channels {
    fn number(&mut self, [sender, receiver]: [u64; 2]) -> u32 {
        if self.recent.len() >= MOST_CHANNELS {
            self.older = std::mem::take(&mut self.recent);
        }
        let ends = [sender.min(receiver), sender.max(receiver)];
        let connection = self.recent.entry(ends).or_insert_with(|| {
            self.older.remove(&ends).unwrap_or_else(|| {
                self.count = self.count.wrapping_add(1);
                self.count
            })
        });
        *connection << 1 | u32::from(sender > receiver)
    }
}

impl Joiner {
    pub(super) fn on_pause(&mut self, record: &record::Pause) {
        let (cause, waker) = match record.cause {
            cause::PREEMPTED => (Cause::Preempted, 0),
            cause::THREAD => (Cause::Thread, record.waker),
            cause::TIMER => (Cause::Timer, 0),
            cause::KERNEL => (Cause::Kernel, record.waker),
            cause::JOURNAL => (Cause::Journal, record.waker),
            cause::OUTSIDE => (Cause::Outside, 0),
            _ => (Cause::Interrupt, 0),
        };
        let mut pause = Pause::new(cause);
        (pause.waker, pause.queued) = (waker, Nanos(record.queued));
        let set = FLAGS.iter().filter(|(bit, _)| record.head.flags & bit != 0);
        pause.flags = set.map(|(_, flag)| *flag).collect();
        self.emit(&record.head, Some(Nanos(record.asleep)), Kind::Pause(pause));
    }

    pub(super) fn on_passed(&mut self, record: &Passed) {
        let (head, latency) = (record.head, Some(Nanos(record.latency)));
        let mut passage = Passage::new(self.channels.number(record.ends), Bytes(record.size));
        (passage.capacity, passage.is_socket) =
            (Bytes(record.capacity), head.flags & flag::SOCKET != 0);
        if head.tag == tag::RECEIVED {
            let returned = Head { time: head.time + record.latency, ..head };
            self.emit(&returned, latency, Kind::Receive(passage));
        } else if record.size > 0 {
            self.emit(&head, latency, Kind::Send(passage));
        }
    }
}
