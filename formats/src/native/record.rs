//! Converts between an event and a record, which is a row of numbers. Every kind of event has the
//! same fields, so a reader can skip kinds that it does not know.

use crate::*;

pub const FIELDS: usize = 12;
pub type Record = [u64; FIELDS];

pub const KIND: usize = 0;
pub const TIME: usize = 1;
pub const PID: usize = 2;
pub const TID: usize = 3;
/// The file or device.
pub const TARGET: usize = 6;
pub const OFFSET: usize = 7;
pub const SIZE: usize = 8;

/// Set in the kind field when the latency field is valid.
const HAS_LATENCY: u64 = 1;

const FIRST_ADVICE: u64 = 24;
const FIRST_BLOCK_OP: u64 = 32;
const EXTENT: u64 = 48;
const FORK: u64 = 49;
const EXEC: u64 = 50;
const EXIT: u64 = 51;
const WAIT: u64 = 52;
const LOAD: u64 = 53;
const LOST: u64 = 54;
const PAUSE: u64 = 55;
const SEND: u64 = 56;
const RECEIVE: u64 = 57;
const SYNC_ALL: u64 = 58;

#[inline]
fn code_in<T: PartialEq>(table: &[T], entry: T) -> u64 {
    table.iter().position(|other| *other == entry).expect("every operation has a code") as u64
}

#[inline(always)]
pub fn to_record(event: &Event) -> Record {
    let (code, [target, offset, size, flags, first, second]) = match event.kind {
        Kind::File(FileEvent { op, file, handle, offset, size, flags }) => {
            let code = match op {
                FileOp::Advise(advice) => FIRST_ADVICE + code_in(Advice::ALL, advice),
                op => code_in(FileOp::WITHOUT_ADVICE, op),
            };
            (code, [file.0.into(), offset.0, size.0, flags.bits().into(), handle.into(), 0])
        }
        Kind::Block(BlockEvent { op, device, offset, size, flags, queued }) => (
            FIRST_BLOCK_OP + code_in(BlockOp::ALL, op),
            [device.0.into(), offset.0, size.0, flags.bits().into(), 0, queued.0],
        ),
        Kind::Extent(Extent { file, offset, size, device, device_offset }) => {
            (EXTENT, [file.0.into(), offset.0, size.0, 0, device.0.into(), device_offset.0])
        }
        Kind::Fork { pid, tid } => (FORK, [0, 0, 0, 0, pid.into(), tid.into()]),
        Kind::SyncAll { device } => {
            (SYNC_ALL, [0, 0, 0, 0, device.map_or(0, |device| u64::from(device.0) + 1), 0])
        }
        Kind::Exec => (EXEC, [0; 6]),
        Kind::Exit => (EXIT, [0; 6]),
        Kind::Wait { pid } => (WAIT, [0, 0, 0, 0, pid.into(), 0]),
        Kind::Load(Load { hundredths: [one, five, fifteen], users }) => {
            (LOAD, [0, 0, 0, users.into(), one.into(), u64::from(fifteen) << 32 | u64::from(five)])
        }
        Kind::Lost { count } => (LOST, [0, 0, 0, 0, count, 0]),
        Kind::Pause(Pause { cause, waker, queued, flags }) => {
            let bits = u64::from(flags.bits()) << 8 | code_in(Cause::ALL, cause);
            (PAUSE, [0, 0, 0, bits, waker.into(), queued.0])
        }
        Kind::Send(transfer) | Kind::Receive(transfer) => {
            let IpcTransfer { channel, size, capacity, is_socket } = transfer;
            let code = if matches!(event.kind, Kind::Send(_)) { SEND } else { RECEIVE };
            (code, [0, 0, size.0, is_socket.into(), channel.into(), capacity.0])
        }
    };

    let kind = code << 1 | if event.latency.is_some() { HAS_LATENCY } else { 0 };
    let Task { pid, tid, comm } = event.task;
    let pid = pid.into();
    let tid = tid.into();
    let comm = comm.0.into();
    let latency = event.latency.unwrap_or_default().0;
    [kind, event.time.0, pid, tid, comm, latency, target, offset, size, flags, first, second]
}

/// Whether all of these values of the kind field are block reads or writes.
pub fn are_transfers(kinds: &[u64]) -> bool {
    kinds.iter().fold(0, |differ, kind| differ | (kind ^ FIRST_BLOCK_OP << 1)) >> 2 == 0
}

/// Given the kind field of a block read or write, whether it is a write.
#[inline]
fn is_write(kind: u64) -> bool {
    kind >> 1 & 1 == 1
}

/// A branch-free equivalent of [`to_event`] for a record that is a block read or write.
#[inline(always)]
pub fn to_transfer(record: Record) -> Event {
    let [kind, time, pid, tid, comm, latency, target, offset, size, bits, _, queued] = record;
    let request = BlockEvent {
        op: if is_write(kind) { BlockOp::Write } else { BlockOp::Read },
        device: DeviceId(target as u32),
        offset: Bytes(offset),
        size: Bytes(size),
        flags: Flags::from_bits_retain(bits as u32),
        queued: Nanos(queued),
    };
    Event {
        time: Nanos(time),
        latency: (kind & HAS_LATENCY != 0).then_some(Nanos(latency)),
        task: Task { pid: pid as u32, tid: tid as u32, comm: NameId(comm as u32) },
        kind: Kind::Block(request),
    }
}

/// Calls `found` with the event, unless this release does not know its kind. Each kind has its own
/// call, so that the event is constructed at its destination instead of being copied there.
#[inline(always)]
pub fn to_event(record: Record, found: impl FnOnce(Event)) {
    let [kind, time, pid, tid, comm, latency, target, offset, size, bits, first, second] = record;
    let offset = Bytes(offset);
    let size = Bytes(size);
    let file = FileId(target as u32);
    let flags = Flags::from_bits_retain(bits as u32);
    let task = Task { pid: pid as u32, tid: tid as u32, comm: NameId(comm as u32) };
    let latency = (kind & HAS_LATENCY != 0).then_some(Nanos(latency));
    let event = |kind| Event { time: Nanos(time), latency, task, kind };

    match kind >> 1 {
        code @ ..FIRST_BLOCK_OP => {
            let advice = || {
                Advice::ALL
                    .get(code.checked_sub(FIRST_ADVICE)? as usize)
                    .copied()
                    .map(FileOp::Advise)
            };
            if let Some(op) = FileOp::WITHOUT_ADVICE.get(code as usize).copied().or_else(advice) {
                found(event(Kind::File(FileEvent {
                    op,
                    file,
                    handle: first as u32,
                    offset,
                    size,
                    flags,
                })));
            }
        }
        code @ FIRST_BLOCK_OP..EXTENT => {
            if let Some(&op) = BlockOp::ALL.get((code - FIRST_BLOCK_OP) as usize) {
                let device = DeviceId(target as u32);
                let queued = Nanos(second);
                found(event(Kind::Block(BlockEvent { op, device, offset, size, flags, queued })));
            }
        }
        code => found(event(match code {
            EXTENT => {
                let device = DeviceId(first as u32);
                let device_offset = Bytes(second);
                Kind::Extent(Extent { file, offset, size, device, device_offset })
            }
            FORK => Kind::Fork { pid: first as u32, tid: second as u32 },
            EXEC => Kind::Exec,
            EXIT => Kind::Exit,
            WAIT => Kind::Wait { pid: first as u32 },
            LOAD => {
                let hundredths = [first as u32, second as u32, (second >> 32) as u32];
                Kind::Load(Load { hundredths, users: bits as u32 })
            }
            LOST => Kind::Lost { count: first },
            PAUSE => {
                let Some(&cause) = Cause::ALL.get(usize::from(bits as u8)) else { return };
                let flags = PauseFlags::from_bits_retain((bits >> 8) as u16);
                Kind::Pause(Pause { cause, waker: first as u32, queued: Nanos(second), flags })
            }
            SEND | RECEIVE => {
                let channel = first as u32;
                let capacity = Bytes(second);
                let transfer = IpcTransfer { channel, size, capacity, is_socket: bits & 1 != 0 };
                if code == SEND { Kind::Send(transfer) } else { Kind::Receive(transfer) }
            }
            SYNC_ALL => Kind::SyncAll { device: (first as u32).checked_sub(1).map(DeviceId) },
            _ => return,
        })),
    }
}
