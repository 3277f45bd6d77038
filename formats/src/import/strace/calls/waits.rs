//! The calls in which a thread waits: transfers through pipes and socket pairs, sleeps and futexes.

use super::context::{Call, CallResult};
use crate::import::strace::args::{Args, FdArg};
use crate::import::strace::constants::has;
use crate::import::strace::model::{Channels, FdEntry};
use crate::import::strace::syntax::leading_number;
use crate::{Bytes, Cause, IpcTransfer, Kind, Pause, PauseFlags};

/// Linux's default buffer size for a Unix socket.
const SOCKET_CAPACITY: Bytes = Bytes(212_992);

/// Handles `pipe` and `socketpair`.
pub fn create_pair(call: &mut Call, args: &Args, is_socket: bool) {
    let pair = args.text(if is_socket { 3 } else { 0 });
    let Some(pair) = pair.strip_prefix(b"[").map(Args::split) else { return };
    let is_stream = !is_socket || args.has(1, "SOCK_STREAM");

    for (index, channels) in call.ipc.connect(is_socket).into_iter().enumerate() {
        let Ok(end) = pair.descriptor(index) else { continue };
        if let Some(name) = end.path.filter(|_| !is_socket) {
            call.ipc.name_pipe(name, channels);
        }
        let entry = FdEntry { channels: is_stream.then_some(channels), ..FdEntry::default() };
        call.install_fd(end.number, entry);
    }
}

/// Emits a send or a receive if the descriptor is a pipe or one end of a stream socket pair.
/// Nothing is emitted for a log without durations, where the event could not explain any wait.
pub fn ipc_transfer(call: &mut Call, fd: &FdArg, is_send: bool) -> CallResult {
    if call.entry.duration.is_none() {
        return Ok(());
    }
    let channels = match fd.path.as_ref().filter(|name| name.starts_with(b"pipe:")) {
        Some(name) => Some(call.ipc.pipe(name)),
        None => call.fd_entry(fd).and_then(|entry| entry.channels),
    };
    let Some(Channels { reads, writes }) = channels else { return Ok(()) };

    let mut transfer = IpcTransfer::new(if is_send { writes } else { reads }, Bytes(call.value));
    if reads != writes {
        transfer.capacity = SOCKET_CAPACITY;
        transfer.is_socket = true;
    }
    if is_send {
        call.emit(Kind::Send(transfer))
    } else {
        call.emit_at_return(Kind::Receive(transfer))
    }
}

pub fn sleep(call: &mut Call) -> CallResult {
    let pause = Pause { flags: PauseFlags::ONLY_SLEEPS, ..Pause::new(Cause::Timer) };
    call.emit_at_return(Kind::Pause(pause))
}

/// Records a futex wake, or emits a pause for a futex wait whose waker can be identified.
///
/// A wait is logged when it returns, which is after the start of the call that woke it. A thread
/// join has no such call, because the kernel wakes it, but it waits on a word that holds the id of
/// the thread being joined.
pub fn futex(call: &mut Call, args: &Args) -> CallResult {
    let Some((address, _)) = leading_number(args.text(0)) else { return Ok(()) };
    let futex = (call.task.pid, address);
    let operation = args.text(1);
    if operation.starts_with(b"FUTEX_WAKE") || has(operation, "FUTEX_WAKE") {
        call.ipc.record_wake(futex, call.task.tid, call.entry.time);
        return Ok(());
    }

    let may_be_join = has(operation, "FUTEX_WAIT") || has(operation, "FUTEX_WAIT_BITSET");
    let is_private_wait =
        has(operation, "FUTEX_WAIT_PRIVATE") || has(operation, "FUTEX_WAIT_BITSET_PRIVATE");
    if !may_be_join && !is_private_wait {
        return Ok(());
    }

    // Values up to 2 are the states of a lock, not thread ids.
    let value = args.number(2).ok().and_then(|value| u32::try_from(value).ok());
    let joined_thread = value.filter(|&tid| may_be_join && tid > 2);
    match call.ipc.waker_since(futex, call.entry.time).or(joined_thread) {
        Some(waker) => {
            call.emit_at_return(Kind::Pause(Pause { waker, ..Pause::new(Cause::Thread) }))
        }
        None => Ok(()),
    }
}
