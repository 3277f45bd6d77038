//! Disk requests outside file data, as errands of the threads that made them or waited for them.

use super::layer::LayerBuilder;
use crate::base::Result;
use crate::workload::{Awaited, Errand, Mark, Place, Step};
use forecache_formats::{BlockEvent, BlockOp, Bytes, Cause, Event, Flags, Header, Nanos, Pause};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// How many of the kernel's own requests are remembered, for a thread that turns out to have waited.
const MOST_UNCLAIMED: usize = 1024;
/// The threads that wait for one commit are all woken within this time.
const SAME_COMMIT: Nanos = Nanos(200 * Nanos::MICROSECOND.0);
/// A small commit of an ext4 journal: a descriptor with two blocks, then a record between flushes.
const COMMIT: [(Errand, Bytes); 4] = [
    (Errand::Write, Bytes(12 << 10)),
    (Errand::Flush, Bytes::ZERO),
    (Errand::Write, Bytes(4 << 10)),
    (Errand::Flush, Bytes::ZERO),
];

/// A request of the kernel's.
#[derive(Clone, Copy)]
struct Unclaimed {
    tid: u32,
    is_metadata: bool,
    span: (Nanos, Nanos),
    errand: (Errand, Place, Bytes),
}

#[derive(Default)]
pub(super) struct Metadata {
    /// When each recorded thread's request ends, with the thread if it is an errand.
    ends: BinaryHeap<Reverse<(Nanos, Option<u32>)>>,
    /// When the latest of those ended, with its mark if it was an errand.
    last_end: (Nanos, Option<Mark>),
    unclaimed: VecDeque<Unclaimed>,
    last_commit: Option<(Nanos, Mark)>,
    /// Whether the kernel's own requests were recorded.
    sees_kernel: bool,
    /// For each volume, how many reads were recorded, and how many a cold cache is assumed to need.
    reads: Vec<[u64; 2]>,
    /// How far the errands reach on each volume.
    pub reach: Vec<Bytes>,
}

impl Metadata {
    pub fn configure(&mut self, header: &Header) {
        let has = |name| header.options.contains_key(name);
        self.sees_kernel = has("device") || !(has("command") || has("pid") || has("cgroup"));
    }

    pub fn next_source(&mut self) {
        let Self { reads, reach, .. } = std::mem::take(self);
        *self = Self { reads, reach, ..Self::default() };
    }

    pub fn count_read(&mut self, volume: usize, is_assumed: bool) {
        self.reads.resize(self.reads.len().max(volume + 1), [0; 2]);
        self.reads[volume][usize::from(is_assumed)] += 1;
    }

    pub fn reaches(&mut self, volume: usize, end: Bytes) {
        self.reach.resize(self.reach.len().max(volume + 1), Bytes::ZERO);
        self.reach[volume] = self.reach[volume].max(end).max(Bytes::SECTOR);
    }

    pub fn volumes_cached(&self) -> Vec<bool> {
        self.reads.iter().map(|&[recorded, assumed]| 2 * recorded < assumed).collect()
    }
}

impl LayerBuilder {
    pub fn on_request(&mut self, event: &Event, request: &BlockEvent) -> Result<()> {
        let (Some(zero), Some(latency)) = (self.zero, event.latency) else { return Ok(()) };
        let (now, tid, flags) = (event.time - zero, event.task.tid, request.flags);
        let errand = match request.op {
            BlockOp::Flush => Errand::Flush,
            BlockOp::Read if request.size > Bytes::ZERO => Errand::Read,
            BlockOp::Write if request.size > Bytes::ZERO => Errand::Write,
            _ => return Ok(()),
        };
        let place = Place {
            volume: self.spaces.volume_number(Some(request.device)),
            offset: request.offset,
        };
        let is_metadata = flags.contains(Flags::METADATA) || errand == Errand::Flush;
        self.pass_until(now);
        if flags.contains(Flags::KERNEL) || tid == 0 {
            let (span, errand) = ((now, now + latency), (errand, place, request.size));
            let unclaimed = &mut self.metadata.unclaimed;
            unclaimed.drain(..unclaimed.len().saturating_sub(MOST_UNCLAIMED));
            unclaimed.push_back(Unclaimed { tid, is_metadata, span, errand });
        } else if self.threads.visit(tid) {
            // ext4 does not flag its read-ahead of inodes. Unflagged writes are of file data.
            let in_call = flags.contains(Flags::IN_CALL) || now < self.threads.live().free_at;
            let is_errand = is_metadata || (errand == Errand::Read && !in_call);
            if is_errand {
                self.send_on_errand(errand, place, request.size, now)?;
            }
            self.metadata.ends.push(Reverse((now + latency, is_errand.then_some(tid))));
        }
        Ok(())
    }

    fn errands(&mut self) -> &mut Mark {
        let errands = &mut self.threads.live().waits.errands;
        errands.get_or_insert_with(|| Mark { counter: self.waits.new_counter(), value: 0 })
    }

    fn send_on_errand(
        &mut self,
        errand: Errand,
        place: Place,
        size: Bytes,
        now: Nanos,
    ) -> Result<()> {
        if errand == Errand::Read {
            self.metadata.count_read(place.volume, false);
        }
        self.metadata.reaches(place.volume, place.offset + size);
        self.threads.live().waits.volume = place.volume;
        let counter = self.errands().counter;
        self.emit_errand(Step::errand(errand, place, size, counter), now)
    }

    pub fn emit_errand(&mut self, step: Step, now: Nanos) -> Result<()> {
        self.first_uses.iter_mut().for_each(|uses| uses.on_errand(&step));
        self.emit(step, now)
    }

    /// It may select another thread.
    fn pass_until(&mut self, now: Nanos) {
        while let Some(&Reverse((end, owner))) =
            self.metadata.ends.peek().filter(|first| first.0.0 <= now)
        {
            self.metadata.ends.pop();
            // A thread that has sent on no errand is another one, under the same tid.
            let owner = owner.filter(|&tid| self.threads.visit(tid));
            let mark = owner.and_then(|_| self.threads.live().waits.errands.as_mut()).map(|mark| {
                mark.value += 1;
                *mark
            });
            self.metadata.last_end = (end, mark);
        }
    }

    /// Makes the selected thread wait for the errands that ended its sleep. Returns whether any did.
    pub fn waited_for_disk(&mut self, pause: &Pause, began: Nanos, now: Nanos) -> Result<bool> {
        let own = self.threads.live().task.tid;
        self.pass_until(now);
        self.threads.visit(own);
        if matches!(pause.cause, Cause::Kernel | Cause::Journal)
            && self.waited_for_commit(pause, began, now)?
        {
            return Ok(true);
        }
        let (end, Some(mark)) = self.metadata.last_end else { return Ok(false) };
        if end >= began {
            self.emit(Step::awaiting(mark, Awaited::Storage), began)?;
        }
        Ok(end >= began)
    }

    /// The first thread to be woken takes a commit's requests as its own, and the others wait for it.
    fn waited_for_commit(&mut self, pause: &Pause, began: Nanos, now: Nanos) -> Result<bool> {
        let was_awaited = |request: &Unclaimed| {
            let is_journal = pause.cause == Cause::Journal && request.tid == pause.waker;
            (began..=now).contains(&request.span.1) && (request.is_metadata || is_journal)
        };
        let mut commit: Vec<Unclaimed> =
            self.metadata.unclaimed.iter().copied().filter(was_awaited).collect();
        self.metadata.unclaimed.retain(|request| !was_awaited(request));
        if commit.is_empty() {
            if let Some((_, mark)) = self
                .metadata
                .last_commit
                .filter(|&(end, _)| end >= began && now - end <= SAME_COMMIT)
            {
                return self.emit(Step::awaiting(mark, Awaited::Storage), began).map(|()| true);
            } else if pause.cause != Cause::Journal || self.metadata.sees_kernel {
                return Ok(false);
            }
            let place = Place { volume: self.threads.live().waits.volume, offset: Bytes::ZERO };
            let request = |(errand, size)| Unclaimed {
                tid: 0,
                is_metadata: true,
                span: (now, now),
                errand: (errand, place, size),
            };
            commit.extend(COMMIT.map(request));
        }
        let mut latest_end = Nanos::ZERO;
        for (index, &Unclaimed { span, errand: (errand, place, size), .. }) in
            commit.iter().enumerate()
        {
            self.send_on_errand(errand, place, size, began)?;
            (self.errands().value, latest_end) = (self.errands().value + 1, latest_end.max(span.1));
            // Those that overlapped go out together.
            if commit.get(index + 1).is_none_or(|next| next.span.0 >= latest_end) {
                let mark = *self.errands();
                self.emit(Step::awaiting(mark, Awaited::Storage), began)?;
                self.metadata.last_commit = Some((now, mark));
            }
        }
        Ok(true)
    }
}
