//! Joins a block request's submitter, issue and completion.

use super::{Joiner, is_older};
use crate::kernel::RequestBits;
use forecache_collector_ebpf::record::{Completed, Issued, Queued, flag};
use forecache_formats::{BlockEvent, BlockOp, Bytes, Event, Flags, Kind, Nanos, Task};
use rustc_hash::FxHashMap;

/// The kernel's own timeout.
const LONGEST: Nanos = Nanos(30 * Nanos::SECOND.0);
const OPERATION_MASK: u32 = 0xff;

#[derive(Clone, Copy)]
struct Submitter {
    task: Task,
    time: Nanos,
    flags: Flags,
}

pub struct Requests {
    bits: RequestBits,
    /// Those whose completion was not seen.
    untimed: u64,
    submitters: FxHashMap<u64, Submitter>,
    in_flight: FxHashMap<u64, (Submitter, BlockEvent)>,
}

impl Requests {
    pub fn new(bits: RequestBits) -> Self {
        Self { bits, untimed: 0, submitters: FxHashMap::default(), in_flight: FxHashMap::default() }
    }

    pub fn is_outstanding_for(&self, tid: u32) -> bool {
        self.in_flight.values().any(|(submitter, _)| submitter.task.tid == tid)
    }
}

impl Joiner {
    pub fn awaits_devices(&self) -> bool {
        !self.requests.in_flight.is_empty()
    }

    pub fn untimed_requests(&self) -> u64 {
        self.requests.untimed
    }

    pub(super) fn on_queued(&mut self, record: &Queued) {
        let task =
            Task { pid: record.head.pid, tid: record.head.tid, comm: self.name(&record.comm) };
        let mut flags = Flags::empty();
        flags.set(Flags::KERNEL, record.head.flags & flag::KERNEL != 0);
        flags.set(Flags::IN_CALL, record.head.flags & flag::IN_CALL != 0);
        self.requests
            .submitters
            .insert(record.key, Submitter { task, time: self.time(&record.head), flags });
    }

    pub(super) fn on_issued(&mut self, record: &Issued) {
        let (bits, volume, time) =
            (self.requests.bits, self.volume(record.disk), self.time(&record.head));
        let op = match record.head.flags & OPERATION_MASK {
            // The devices beneath see the same request.
            _ if volume.is_stacked => return,
            0 => BlockOp::Read,
            1 => BlockOp::Write,
            2 => BlockOp::Flush,
            3 | 5 => BlockOp::Discard,
            op if op == bits.write_zeroes => BlockOp::Discard,
            op if op == bits.zone_append => BlockOp::Write,
            // Driver commands and zone management move no file data.
            _ => return,
        };
        let offset = if op == BlockOp::Flush { Bytes::ZERO } else { Bytes::SECTOR * record.sector };
        let mut request = BlockEvent::new(op, volume.disk, offset, Bytes(record.bytes.into()));
        let submitter = self.requests.submitters.remove(&record.key);
        if let Some((_, earlier)) = self.requests.in_flight.get(&record.request) {
            // With no new submitter it was requeued, and what is left of it is issued again.
            if submitter.is_none()
                && earlier.op == op
                && earlier.offset + earlier.size == offset + request.size
            {
                return;
            }
            self.end_request(record.request, None, Flags::empty());
        }
        let submitter =
            submitter.unwrap_or(Submitter { task: Task::default(), time, flags: Flags::empty() });
        let named = [
            (bits.sync, Flags::SYNC),
            (bits.metadata, Flags::METADATA),
            (bits.readahead, Flags::READAHEAD),
            (bits.fua, Flags::FUA),
        ];
        request.flags = named
            .iter()
            .filter(|(bit, _)| record.head.flags & bit != 0)
            .map(|(_, flag)| *flag)
            .collect::<Flags>()
            | submitter.flags;
        request.queued = time - submitter.time;
        self.requests.in_flight.insert(record.request, (submitter, request));
    }

    pub(super) fn on_completed(&mut self, record: &Completed) {
        let flags =
            if record.head.flags & flag::FAILED != 0 { Flags::FAILED } else { Flags::empty() };
        self.end_request(record.request, Some(self.time(&record.head)), flags);
    }

    fn end_request(&mut self, key: u64, end: Option<Nanos>, flags: Flags) {
        let Some((Submitter { task, time, .. }, mut request)) =
            self.requests.in_flight.remove(&key)
        else {
            return;
        };
        request.flags |= flags;
        if task.pid != std::process::id() {
            self.requests.untimed += u64::from(end.is_none());
            self.queue.push(
                Event::new(time, task, Kind::Block(request)).lasting(end.map(|end| end - time)),
            );
        }
    }

    pub(super) fn expire_requests(&mut self, now: Option<Nanos>) {
        // A bio that was merged into another request is never issued under its own address.
        self.requests.submitters.retain(|_, submitter| !is_older(submitter.time, LONGEST, now));
        let in_flight = self.requests.in_flight.iter();
        let old: Vec<u64> = in_flight
            .filter(|(_, (submitter, _))| is_older(submitter.time, LONGEST, now))
            .map(|(key, _)| *key)
            .collect();
        old.into_iter().for_each(|key| self.end_request(key, None, Flags::empty()));
    }
}
