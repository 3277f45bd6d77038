//! Pipes, socket pairs and futexes: the objects through which threads wait for each other.

use crate::Nanos;
use rustc_hash::FxHashMap;

/// The table of futex wakers is cleared when it reaches this size.
const MAX_FUTEXES: usize = 1 << 16;

/// The channels that one end of a pipe or socket pair uses. For a pipe, they are the same channel.
#[derive(Clone, Copy)]
pub struct Channels {
    pub reads: u32,
    pub writes: u32,
}

/// A futex's process id and address.
type FutexKey = (u32, u64);

#[derive(Default)]
pub struct IpcState {
    connections: u32,
    /// The pipes that `-y` has shown, by a name such as `pipe:[1234]`.
    pipes: FxHashMap<Vec<u8>, Channels>,
    /// The thread that last woke each futex, and when.
    wakers: FxHashMap<FutexKey, (u32, Nanos)>,
}

impl IpcState {
    /// Creates a pipe or a socket pair, and returns its two ends.
    pub fn connect(&mut self, is_socket: bool) -> [Channels; 2] {
        self.connections = self.connections.wrapping_add(1);
        let forward = self.connections << 1;
        let backward = forward | u32::from(is_socket);
        [
            Channels { reads: forward, writes: backward },
            Channels { reads: backward, writes: forward },
        ]
    }

    pub fn name_pipe(&mut self, name: Vec<u8>, channels: Channels) {
        self.pipes.insert(name, channels);
    }

    /// The pipe with this name, which is created if the log has not shown it before.
    pub fn pipe(&mut self, name: &[u8]) -> Channels {
        self.pipes.get(name).copied().unwrap_or_else(|| {
            let [channels, _] = self.connect(false);
            self.name_pipe(name.to_vec(), channels);
            channels
        })
    }

    pub fn record_wake(&mut self, futex: FutexKey, waker: u32, time: Nanos) {
        if self.wakers.len() >= MAX_FUTEXES {
            self.wakers.clear();
        }
        self.wakers.insert(futex, (waker, time));
    }

    /// The thread that last woke a futex, if it did so at or after `start`.
    pub fn waker_since(&self, futex: FutexKey, start: Nanos) -> Option<u32> {
        let &(waker, time) = self.wakers.get(&futex)?;
        (time >= start).then_some(waker)
    }
}
