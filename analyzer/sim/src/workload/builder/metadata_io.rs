//! Turns recorded metadata requests into steps of the threads that issued them or waited for them.

use super::emitter::StepEmitter;
use super::threads::Interval;
use crate::base::{DenseMap, Result};
use crate::workload::ids::{DeviceOffset, ThreadId};
use crate::workload::spaces::SpaceTable;
use crate::workload::step::Op;
use crate::workload::waits::{CounterValue, MetadataIo, MetadataKind, WaitReason};
use forecache_formats::{BlockEvent, BlockOp, Bytes, Cause, Flags, Header, Nanos, Pause};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// How many of the kernel's own requests are kept, in case a thread turns out to have waited for them.
const MAX_KERNEL_REQUESTS: usize = 1024;
/// The threads that wait for one journal commit are all woken within this time.
const SAME_COMMIT: Nanos = Nanos(200 * Nanos::MICROSECOND.0);
/// A small ext4 journal commit: a descriptor and two blocks, then a commit record between two flushes.
const TYPICAL_COMMIT: [(MetadataKind, Bytes); 4] = [
    (MetadataKind::Write, Bytes(12 << 10)),
    (MetadataKind::Flush, Bytes::ZERO),
    (MetadataKind::Write, Bytes(4 << 10)),
    (MetadataKind::Flush, Bytes::ZERO),
];

#[derive(Clone, Copy)]
struct RecordedRequest {
    tid: u32,
    is_metadata: bool,
    time: Interval,
    kind: MetadataKind,
    location: DeviceOffset,
    size: Bytes,
}

/// The metadata I/O of the whole workload.
#[derive(Default)]
pub struct MetadataTotals {
    /// For each volume, the highest offset that a request reaches.
    pub volume_ends: Vec<Bytes>,
    /// Every read in order, if a preload plan needs them.
    pub reads: Option<Vec<MetadataIo>>,
    /// For each volume, how many reads were recorded, and how many a cold cache is assumed to need.
    read_counts: Vec<[u64; 2]>,
}

impl MetadataTotals {
    /// For each volume, whether its metadata was mostly cached in the recording.
    pub fn cached_volumes(&self) -> Vec<bool> {
        self.read_counts.iter().map(|&[recorded, assumed]| 2 * recorded < assumed).collect()
    }

    /// Counts a request, for which its volume must be at least `end` long.
    pub fn add(&mut self, request: MetadataIo, end: Bytes) {
        let volume = request.location.volume;
        self.volume_ends.resize(self.volume_ends.len().max(volume + 1), Bytes::ZERO);
        self.volume_ends[volume] = self.volume_ends[volume].max(end).max(Bytes::SECTOR);

        if request.is_read() {
            self.read_counts.resize(self.read_counts.len().max(volume + 1), [0; 2]);
            self.read_counts[volume][usize::from(request.kind == MetadataKind::AssumedRead)] += 1;
            self.reads.iter_mut().for_each(|reads| reads.push(request));
        }
    }
}

#[derive(Clone, Copy, Default)]
struct ThreadMetadataIo {
    /// How many of the thread's metadata requests have completed.
    completed: Option<CounterValue>,
    /// The volume of its last `fsync` or metadata request.
    last_volume: usize,
}

#[derive(Default)]
pub struct MetadataTracker {
    pub totals: MetadataTotals,
    threads: DenseMap<ThreadId, ThreadMetadataIo>,
    /// When each in-flight request of a recorded thread completes, with the tid if it is for metadata.
    in_flight: BinaryHeap<Reverse<(Nanos, Option<u32>)>>,
    /// When the latest of those completed, with its counter value if it was for metadata.
    last_completion: (Nanos, Option<CounterValue>),
    /// The kernel's own requests that no thread has yet been found to wait for.
    kernel_requests: VecDeque<RecordedRequest>,
    last_commit: Option<(Nanos, CounterValue)>,
    /// Whether the kernel's own requests were recorded.
    has_kernel_requests: bool,
}

impl MetadataTracker {
    pub fn new(totals: MetadataTotals) -> Self {
        Self { totals, ..Self::default() }
    }

    pub fn configure(&mut self, header: &Header) {
        let has = |name| header.options.contains_key(name);
        self.has_kernel_requests =
            has("device") || !(has("command") || has("pid") || has("cgroup"));
    }

    /// A thread called `fsync` on a file of this volume.
    pub fn on_fsync(&mut self, thread: ThreadId, volume: usize) {
        self.threads[thread].last_volume = volume;
    }

    /// Handles a block request that the thread `tid` issued.
    pub fn on_request(
        &mut self,
        emitter: &mut StepEmitter,
        spaces: &mut SpaceTable,
        event: &BlockEvent,
        tid: u32,
        time: Interval,
    ) -> Result<()> {
        let BlockEvent { offset, size, flags, .. } = *event;
        let kind = match event.op {
            BlockOp::Flush => MetadataKind::Flush,
            BlockOp::Read if size > Bytes::ZERO => MetadataKind::Read,
            BlockOp::Write if size > Bytes::ZERO => MetadataKind::Write,
            _ => return Ok(()),
        };
        let location = DeviceOffset { volume: spaces.volume_number(Some(event.device)), offset };
        let is_metadata = flags.contains(Flags::METADATA) || kind == MetadataKind::Flush;
        let request = RecordedRequest { tid, is_metadata, time, kind, location, size };

        self.complete_until(emitter, time.start);
        if flags.contains(Flags::KERNEL) || tid == 0 {
            let excess = self.kernel_requests.len().saturating_sub(MAX_KERNEL_REQUESTS);
            self.kernel_requests.drain(..excess);
            self.kernel_requests.push_back(request);
        } else if emitter.threads().select_known(tid) {
            // ext4 does not flag its inode read-ahead as metadata. Unflagged writes are file data.
            let in_call =
                flags.contains(Flags::IN_CALL) || emitter.threads().is_blocked_at(time.start);
            let is_replayed = is_metadata || (kind == MetadataKind::Read && !in_call);
            if is_replayed {
                self.issue(emitter, &request, time.start)?;
            }
            self.in_flight.push(Reverse((time.end, is_replayed.then_some(tid))));
        }
        Ok(())
    }

    /// Emits a request as a step of the selected thread, and returns that thread's completion counter.
    fn issue(
        &mut self,
        emitter: &mut StepEmitter,
        request: &RecordedRequest,
        now: Nanos,
    ) -> Result<&mut CounterValue> {
        let RecordedRequest { kind, location, size, .. } = *request;
        let thread = &mut self.threads[emitter.threads().id()];
        thread.last_volume = location.volume;
        let completed = thread.completed.get_or_insert_with(|| emitter.writer.new_counter());

        let io = MetadataIo::new(kind, location, size, Some(completed.counter));
        self.totals.add(io, location.offset + size);
        emitter.emit(Op::Metadata(io), now)?;
        Ok(completed)
    }

    /// Completes the in-flight requests that ended by `now`. This may select another thread.
    fn complete_until(&mut self, emitter: &mut StepEmitter, now: Nanos) {
        while let Some(&Reverse((end, tid))) = self.in_flight.peek()
            && end <= now
        {
            self.in_flight.pop();
            self.last_completion = (end, None);
            // If the thread has no counter, it is a new thread that reuses the tid.
            if tid.is_some_and(|tid| emitter.threads().select_known(tid))
                && let Some(completed) = &mut self.threads[emitter.threads().id()].completed
            {
                completed.value += 1;
                self.last_completion = (end, Some(*completed));
            }
        }
    }

    /// Makes the selected thread wait for the metadata requests that ended its pause.
    /// Returns whether there were any.
    pub fn explain_pause(
        &mut self,
        emitter: &mut StepEmitter,
        pause: &Pause,
        asleep: Interval,
    ) -> Result<bool> {
        let own = emitter.threads().tid();
        self.complete_until(emitter, asleep.end);
        emitter.threads().select_known(own);

        if matches!(pause.cause, Cause::Kernel | Cause::Journal)
            && self.wait_for_commit(emitter, pause, asleep)?
        {
            return Ok(true);
        }
        match self.last_completion {
            (end, Some(completed)) if end >= asleep.start => {
                emitter.emit_wait(completed, WaitReason::Storage, asleep.start)?;
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    /// The first thread that a journal commit wakes issues the commit's requests as its own, and the
    /// other threads wait for those. Returns whether the pause was a wait for a commit.
    fn wait_for_commit(
        &mut self,
        emitter: &mut StepEmitter,
        pause: &Pause,
        asleep: Interval,
    ) -> Result<bool> {
        let was_awaited = |request: &RecordedRequest| {
            let is_journal = pause.cause == Cause::Journal && request.tid == pause.waker;
            (asleep.start..=asleep.end).contains(&request.time.end)
                && (request.is_metadata || is_journal)
        };
        let mut commit: Vec<_> = self.kernel_requests.iter().copied().filter(was_awaited).collect();
        self.kernel_requests.retain(|request| !was_awaited(request));

        if commit.is_empty() {
            if let Some((end, completed)) = self.last_commit
                && end >= asleep.start
                && asleep.end - end <= SAME_COMMIT
            {
                emitter.emit_wait(completed, WaitReason::Storage, asleep.start)?;
                return Ok(true);
            }
            if pause.cause != Cause::Journal || self.has_kernel_requests {
                return Ok(false);
            }

            let volume = self.threads[emitter.threads().id()].last_volume;
            let location = DeviceOffset { volume, offset: Bytes::ZERO };
            let time = Interval { start: asleep.end, end: asleep.end };
            commit.extend(TYPICAL_COMMIT.map(|(kind, size)| RecordedRequest {
                tid: 0,
                is_metadata: true,
                time,
                kind,
                location,
                size,
            }));
        }

        let mut latest_end = Nanos::ZERO;
        for (index, request) in commit.iter().enumerate() {
            let completed = self.issue(emitter, request, asleep.start)?;
            completed.value += 1;
            latest_end = latest_end.max(request.time.end);

            // Requests that overlapped in the recording are issued together.
            if commit.get(index + 1).is_none_or(|next| next.time.start >= latest_end) {
                emitter.emit_wait(*completed, WaitReason::Storage, asleep.start)?;
                self.last_commit = Some((asleep.end, *completed));
            }
        }
        Ok(true)
    }
}
