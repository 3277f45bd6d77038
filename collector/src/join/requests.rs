//! Joins the submission, the issue and the completion of each block request.

use super::has_expired;
use super::sink::EventSink;
use super::volumes::Volumes;
use crate::kernel::RequestBits;
use forecache_collector_ebpf::record::{BioQueued, RequestCompleted, RequestIssued, flag};
use forecache_formats::{BlockEvent, BlockOp, Bytes, Event, Flags, Kind, Nanos, Task};
use rustc_hash::FxHashMap;

/// The kernel's default timeout for a request.
const TIMEOUT: Nanos = Nanos(30 * Nanos::SECOND.0);
/// The bits of `cmd_flags` that hold the operation.
const OPERATION_MASK: u32 = 0xff;

#[derive(Clone, Copy)]
struct Submission {
    task: Task,
    time: Nanos,
    flags: Flags,
}

pub struct RequestTracker {
    bits: RequestBits,
    /// The number of requests whose completion was not seen.
    untimed: u64,
    /// The requests that have not been issued yet, by [`BioQueued::key`].
    submissions: FxHashMap<u64, Submission>,
    /// Keyed by the kernel address of the request.
    in_flight: FxHashMap<u64, (Submission, BlockEvent)>,
}

impl RequestTracker {
    pub fn new(bits: RequestBits) -> Self {
        Self {
            bits,
            untimed: 0,
            submissions: FxHashMap::default(),
            in_flight: FxHashMap::default(),
        }
    }

    pub fn has_in_flight(&self) -> bool {
        !self.in_flight.is_empty()
    }

    pub fn has_in_flight_for(&self, tid: u32) -> bool {
        self.in_flight.values().any(|(submission, _)| submission.task.tid == tid)
    }

    pub fn untimed(&self) -> u64 {
        self.untimed
    }

    pub fn on_queued(&mut self, record: &BioQueued, sink: &mut EventSink) {
        let header = &record.header;
        let task = Task { pid: header.pid, tid: header.tid, comm: sink.add_name(&record.comm) };
        let time = sink.trace_time(header.time);

        let mut flags = Flags::empty();
        flags.set(Flags::KERNEL, header.flags & flag::KERNEL != 0);
        flags.set(Flags::IN_CALL, header.flags & flag::IN_CALL != 0);
        self.submissions.insert(record.key, Submission { task, time, flags });
    }

    pub fn on_issued(
        &mut self,
        record: &RequestIssued,
        volumes: &mut Volumes,
        sink: &mut EventSink,
    ) {
        // A stacked device's request is recorded at the underlying devices instead.
        let volume = volumes.get(record.disk, sink);
        if volume.is_stacked {
            return;
        }

        let Some(op) = self.block_op(record.header.flags) else { return };
        let offset = if op == BlockOp::Flush { Bytes::ZERO } else { Bytes::SECTOR * record.sector };
        let mut request = BlockEvent::new(op, volume.disk, offset, Bytes(record.bytes.into()));

        let submission = self.submissions.remove(&record.key);
        if let Some((_, earlier)) = self.in_flight.get(&record.request) {
            // With no new submission, the request was requeued and its remainder is being reissued.
            if submission.is_none()
                && earlier.op == op
                && earlier.offset + earlier.size == offset + request.size
            {
                return;
            }
            self.complete(record.request, None, Flags::empty(), sink);
        }

        let time = sink.trace_time(record.header.time);
        let submission =
            submission.unwrap_or(Submission { task: Task::default(), time, flags: Flags::empty() });
        request.flags = self.event_flags(record.header.flags) | submission.flags;
        request.queued = time - submission.time;
        self.in_flight.insert(record.request, (submission, request));
    }

    /// Returns `None` for driver commands and zone management, which transfer no file data.
    fn block_op(&self, cmd_flags: u32) -> Option<BlockOp> {
        match cmd_flags & OPERATION_MASK {
            0 => Some(BlockOp::Read),
            1 => Some(BlockOp::Write),
            2 => Some(BlockOp::Flush),
            // REQ_OP_DISCARD and REQ_OP_SECURE_ERASE.
            3 | 5 => Some(BlockOp::Discard),
            op if op == self.bits.write_zeroes => Some(BlockOp::Discard),
            op if op == self.bits.zone_append => Some(BlockOp::Write),
            _ => None,
        }
    }

    fn event_flags(&self, cmd_flags: u32) -> Flags {
        let flags = [
            (self.bits.sync, Flags::SYNC),
            (self.bits.metadata, Flags::METADATA),
            (self.bits.readahead, Flags::READAHEAD),
            (self.bits.fua, Flags::FUA),
        ];
        flags.iter().filter(|(bit, _)| cmd_flags & bit != 0).map(|(_, flag)| *flag).collect()
    }

    pub fn on_completed(&mut self, record: &RequestCompleted, sink: &mut EventSink) {
        let mut flags = Flags::empty();
        flags.set(Flags::FAILED, record.header.flags & flag::FAILED != 0);
        self.complete(record.request, Some(sink.trace_time(record.header.time)), flags, sink);
    }

    /// Emits a request, unless the collector itself submitted it. `end` is `None` if its completion
    /// was not seen.
    fn complete(&mut self, key: u64, end: Option<Nanos>, flags: Flags, sink: &mut EventSink) {
        let Some((submission, mut request)) = self.in_flight.remove(&key) else { return };
        let Submission { task, time, .. } = submission;
        request.flags |= flags;
        if task.pid != std::process::id() {
            self.untimed += u64::from(end.is_none());
            let latency = end.map(|end| end - time);
            sink.push(Event::new(time, task, Kind::Block(request)).lasting(latency));
        }
    }

    pub fn expire(&mut self, now: Option<Nanos>, sink: &mut EventSink) {
        // A bio that was merged into another request is never issued under its own address.
        self.submissions.retain(|_, submission| !has_expired(submission.time, TIMEOUT, now));

        let expired: Vec<u64> = self
            .in_flight
            .iter()
            .filter(|(_, (submission, _))| has_expired(submission.time, TIMEOUT, now))
            .map(|(key, _)| *key)
            .collect();
        for key in expired {
            self.complete(key, None, Flags::empty(), sink);
        }
    }
}
