//! What a log shows of waits: bytes through pipes and socket pairs, sleeps, and futexes.

use super::args::{Args, FdArg};
use super::calls::{Call, Done};
use super::constants::has;
use super::descriptors::FdEntry;
use super::syntax::leading_number;
use crate::{Bytes, Cause, Event, Kind, Nanos, Passage, Pause, PauseFlags};
use rustc_hash::FxHashMap;

/// Linux's default for a Unix socket.
const SOCKET_CAPACITY: Bytes = Bytes(212_992);
/// The futexes that were woken are forgotten at this many.
const MAX_FUTEXES: usize = 1 << 16;

#[derive(Clone, Copy)]
pub struct Channels {
    reads: u32,
    writes: u32,
}

#[derive(Default)]
pub struct IpcState {
    connections: u32,
    /// The pipes that `-y` has named.
    by_name: FxHashMap<Vec<u8>, Channels>,
    /// By process and address, who last woke each futex, and when.
    wakers: FxHashMap<(u32, u64), (u32, Nanos)>,
}

impl IpcState {
    /// The two ends of a new pipe or pair of sockets.
    fn connect(&mut self, is_socket: bool) -> [Channels; 2] {
        self.connections = self.connections.wrapping_add(1);
        let there = self.connections << 1;
        let back = self.connections << 1 | u32::from(is_socket);
        [Channels { reads: there, writes: back }, Channels { reads: back, writes: there }]
    }
}

impl Call<'_> {
    pub(super) fn pair(&mut self, args: &Args, is_socket: bool) -> Done {
        let pair = args.text(if is_socket { 3 } else { 0 });
        let Some(pair) = pair.strip_prefix(b"[").map(Args::split) else { return Ok(()) };
        let is_stream = !is_socket || args.has(1, "SOCK_STREAM");
        for (index, channels) in self.waits.connect(is_socket).into_iter().enumerate() {
            let Ok(end) = pair.descriptor(index) else { continue };
            self.waits.by_name.extend(end.path.filter(|_| !is_socket).map(|name| (name, channels)));
            let slot = FdEntry {
                description: None,
                channels: is_stream.then_some(channels),
                close_on_exec: false,
            };
            self.install(end.number, slot);
        }
        Ok(())
    }

    /// Emits the call's bytes if the descriptor is a channel. Without durations they explain no time.
    pub(super) fn pass(&mut self, descriptor: &FdArg, sends: bool) -> Done {
        let Some(duration) = self.entry.duration else { return Ok(()) };
        let channels = match descriptor.path.clone().filter(|name| name.starts_with(b"pipe:")) {
            Some(name) => {
                let known = self.waits.by_name.get(&name).copied();
                let channels = known.unwrap_or_else(|| self.waits.connect(false)[0]);
                Some(*self.waits.by_name.entry(name).or_insert(channels))
            }
            None => self.slot(descriptor).and_then(|slot| slot.channels),
        };
        let Some(Channels { reads, writes }) = channels else { return Ok(()) };
        let mut passage = Passage::new(if sends { writes } else { reads }, Bytes(self.value));
        if reads != writes {
            passage.capacity = SOCKET_CAPACITY;
            passage.is_socket = true;
        }
        let (time, kind) = match sends {
            true => (self.entry.time, Kind::Send(passage)),
            false => (self.entry.time + duration, Kind::Receive(passage)),
        };
        self.sink.push(Event::new(time, self.task, kind).lasting(Some(duration)))
    }

    pub(super) fn pause(&mut self, pause: Pause) -> Done {
        let Some(duration) = self.entry.duration else { return Ok(()) };
        self.sink.push(
            Event::new(self.entry.time + duration, self.task, Kind::Pause(pause))
                .lasting(Some(duration)),
        )
    }

    pub(super) fn sleep(&mut self) -> Done {
        self.pause(Pause { flags: PauseFlags::ONLY_SLEEPS, ..Pause::new(Cause::Timer) })
    }

    /// A wait is logged as it returns, after the start of the call that woke it. A join waits on a
    /// word that holds the tid of its thread, and the kernel wakes it.
    pub(super) fn futex(&mut self, args: &Args) -> Done {
        let Some((address, _)) = leading_number(args.text(0)) else { return Ok(()) };
        let key = (self.task.pid, address);
        let operation = args.text(1);
        let is_join = has(operation, "FUTEX_WAIT") || has(operation, "FUTEX_WAIT_BITSET");
        if operation.starts_with(b"FUTEX_WAKE") || has(operation, "FUTEX_WAKE") {
            if self.waits.wakers.len() >= MAX_FUTEXES {
                self.waits.wakers.clear();
            }
            self.waits.wakers.insert(key, (self.task.tid, self.entry.time));
            return Ok(());
        } else if !is_join
            && !has(operation, "FUTEX_WAIT_PRIVATE")
            && !has(operation, "FUTEX_WAIT_BITSET_PRIVATE")
        {
            return Ok(());
        }
        let woken = self.waits.wakers.get(&key).filter(|(_, time)| *time >= self.entry.time);
        let joined =
            args.number(2).ok().and_then(|tid| u32::try_from(tid).ok()).filter(|_| is_join);
        match woken.map(|&(tid, _)| tid).or(joined.filter(|&tid| tid > 2)) {
            Some(waker) => self.pause(Pause { waker, ..Pause::new(Cause::Thread) }),
            None => Ok(()),
        }
    }
}
