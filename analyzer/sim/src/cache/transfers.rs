//! I/O in flight, and who waits for it.

use crate::disk::{Job, Storage};
use crate::workload::{DeviceOffset, Span, ThreadId};
use forecache_formats::Nanos;
use std::collections::VecDeque;

pub type TransferId = usize;

/// What a transfer's end means for its blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Effect {
    /// They are read past the cache.
    #[default]
    Nothing,
    Filled,
    Written,
}

#[derive(Default)]
pub struct Transfer {
    pub id: TransferId,
    pub effect: Effect,
    pub spans: Vec<Span>,
    /// The calls that wait for it.
    pub calls: Vec<usize>,
    /// How many of the flusher's operations end with it.
    pub flushed: usize,
    /// The thread that must wait for it at its next call.
    pub debtor: Option<ThreadId>,
    /// Operations in service or queued, or earlier transfers that it waits for.
    pending: usize,
    /// Operations yet to be submitted. RAID-5 reads old data before it writes.
    stages: [Vec<Job>; 2],
    successors: Vec<TransferId>,
}

pub struct Transfers {
    pub storage: Storage,
    /// Ended ones keep their vectors for reuse, so that a transfer allocates nothing.
    all: Vec<Transfer>,
    free: Vec<TransferId>,
    ended: VecDeque<TransferId>,
}

impl Transfers {
    pub fn new(storage: Storage) -> Self {
        Self { storage, all: Vec::new(), free: Vec::new(), ended: VecDeque::new() }
    }

    pub fn create(&mut self, effect: Effect, spans: &[Span]) -> TransferId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.all.push(Transfer::default());
            self.all.len() - 1
        });
        let transfer = &mut self.all[id];
        (transfer.id, transfer.effect, transfer.flushed, transfer.debtor) = (id, effect, 0, None);
        transfer.spans.extend_from_slice(spans);
        id
    }

    /// Works out the operations on single drives, and returns them.
    pub fn plan(
        &mut self,
        id: TransferId,
        place: DeviceOffset,
        whole: Job,
    ) -> impl Iterator<Item = &Job> {
        let [first, then] = &mut self.all[id].stages;
        self.storage.arrays.plan(place, Job { transfer: id, ..whole }, first, then);
        first.iter().chain(then.iter())
    }

    /// Starts a read on the one drive, which is idle, at the start of `quiet`. Returns when it ended if that
    /// was within it, and else its transfer.
    #[inline]
    pub fn read_alone(
        &mut self,
        place: DeviceOffset,
        job: Job,
        span: Span,
        quiet: std::ops::Range<Nanos>,
    ) -> Result<Nanos, TransferId> {
        let transfer = self.free.last().copied().unwrap_or(self.all.len());
        let mut job = Job { offset: self.storage.arrays.offset_of(place), transfer, ..job };
        if let Some(end) = self.storage.serve_alone(&mut job, quiet.start, quiet.end) {
            return Ok(end);
        }
        let id = self.create(Effect::Filled, &[span]);
        self.all[id].pending = 1;
        Err(id)
    }

    /// A flush goes to the one drive that holds `place`.
    pub fn plan_flush(&mut self, id: TransferId, place: DeviceOffset) {
        let disk = self.storage.arrays.disk_of(place);
        self.all[id].stages[0].push(Job { disk, write: true, transfer: id, ..Job::default() });
    }

    /// Starts the transfer once all of `after` have ended.
    pub fn start(&mut self, id: TransferId, after: &[TransferId], now: Nanos) {
        after.iter().for_each(|&earlier| self.all[earlier].successors.push(id));
        self.all[id].pending = after.len() + 1;
        self.advance(id, now);
    }

    fn advance(&mut self, id: TransferId, now: Nanos) {
        let transfer = &mut self.all[id];
        transfer.pending -= 1;
        if transfer.pending > 0 {
            return;
        }
        match transfer.stages.iter_mut().find(|jobs| !jobs.is_empty()) {
            Some(jobs) => {
                transfer.pending = jobs.len();
                jobs.iter_mut().for_each(|job| self.storage.submit(job, now));
                jobs.clear();
            }
            None => self.ended.push_back(id),
        }
    }

    pub fn get_mut(&mut self, id: TransferId) -> &mut Transfer {
        &mut self.all[id]
    }

    /// Ends the earliest operation, if its time has come.
    pub fn complete(&mut self, now: Nanos) {
        if self.storage.next_completion() == Some(now)
            && let Some(id) = self.storage.complete()
        {
            self.advance(id, now);
        }
    }

    /// Swaps a transfer that has ended with `into`, which the caller has finished with.
    pub fn take_ended(&mut self, into: &mut Transfer, now: Nanos) -> bool {
        let Some(id) = self.ended.pop_front() else { return false };
        into.spans.clear();
        into.calls.clear();
        std::mem::swap(into, &mut self.all[id]);
        into.successors.drain(..).for_each(|successor| self.advance(successor, now));
        self.free.push(id);
        true
    }
}
