//! Joins the queue, issue and completion actions that block tracers report into one event per
//! request.
//!
//! A device's requests are counted at issue if the trace has issues for it, otherwise at
//! completion, and otherwise at queueing. A request is attributed to the process that queued it.
//! Its latency runs from the issue, or from the queueing if there is no issue, to the completion.
//! Requests for the same sector are assumed to complete in the order in which they were issued.

use crate::error::ParseError;
use crate::sink::Sink;
use crate::{BlockEvent, BlockOp, Bytes, DeviceId, Event, Flags, Kind, Nanos, Task};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::{BTreeMap, VecDeque};

/// A device's actions are buffered until one of them is an issue, or until this many are buffered
/// in total.
const MAX_BUFFERED_ACTIONS: usize = 1 << 16;
/// The number of pending requests at which the joiner stops waiting for old ones. Real queues are
/// far shorter.
const MAX_PENDING_REQUESTS: usize = 1 << 16;
/// A completion is assumed lost once this many later requests have been issued.
const LOST_AFTER_ISSUES: u64 = 1 << 12;
/// A completion is also assumed lost after the kernel's default request timeout.
const LOST_AFTER_TIME: Nanos = Nanos(30 * Nanos::SECOND.0);

/// A stage in a request's life. Requests are counted at the greatest stage that their device shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Requeued,
    Queued,
    Completed,
    Issued,
}

#[derive(Clone, Copy)]
pub struct Action {
    pub stage: Stage,
    pub time: Nanos,
    pub task: Task,
    pub request: BlockEvent,
}

/// The device, operation and offset of a request.
type RequestKey = (DeviceId, u8, Bytes);

struct IssuedRequest {
    action: Action,
    /// Its sequence number among all issues.
    number: u64,
    is_requeued: bool,
}

#[derive(Default)]
pub struct RequestJoiner {
    /// The trace covers every device, so a device without issues is stacked on others (as LVM or MD
    /// is) and would count their requests twice.
    pub skips_stacked_devices: bool,
    counted_at: FxHashMap<DeviceId, Stage>,
    undecided: BTreeMap<DeviceId, Vec<Action>>,
    buffered: usize,
    stacked: FxHashSet<DeviceId>,
    /// The task and time of each queue action that no request has claimed yet, oldest first.
    submitters: BTreeMap<RequestKey, VecDeque<(Task, Nanos)>>,
    unclaimed: usize,
    issued: FxHashMap<RequestKey, VecDeque<IssuedRequest>>,
    issues: u64,
}

/// Builds the request for an action. An action of zero bytes is either a flush or no request at
/// all.
pub fn request(
    op: Option<BlockOp>,
    flushes: bool,
    device: DeviceId,
    sector: u64,
    size: Bytes,
) -> Option<BlockEvent> {
    match op.filter(|_| size > Bytes::ZERO) {
        Some(op) => Some(BlockEvent::new(op, device, Bytes::SECTOR * sector, size)),
        None => flushes.then(|| BlockEvent::new(BlockOp::Flush, device, Bytes::ZERO, Bytes::ZERO)),
    }
}

impl RequestJoiner {
    pub fn push(&mut self, action: Action, sink: &mut Sink) -> Result<(), ParseError> {
        let device = action.request.device;
        // Validate now, so that an error names this line and not the line on which the request
        // completes.
        Sink::validate(&action.event(None))?;
        if let Some(&stage) = self.counted_at.get(&device) {
            return self.join(action, stage, sink);
        }
        self.undecided.entry(device).or_default().push(action);
        self.buffered += 1;
        if action.stage == Stage::Issued {
            self.decide(device, sink)?;
        }
        if self.buffered >= MAX_BUFFERED_ACTIONS { self.decide_all(sink) } else { Ok(()) }
    }

    /// Chooses the stage at which a device's requests are counted, and processes its buffered
    /// actions.
    fn decide(&mut self, device: DeviceId, sink: &mut Sink) -> Result<(), ParseError> {
        let actions = self.undecided.remove(&device).unwrap_or_default();
        let stage = actions.iter().map(|action| action.stage).fold(Stage::Queued, Stage::max);
        self.counted_at.insert(device, stage);
        self.buffered -= actions.len();
        actions.into_iter().try_for_each(|action| self.join(action, stage, sink))
    }

    fn decide_all(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        while let Some((&device, _)) = self.undecided.first_key_value() {
            self.decide(device, sink)?;
        }
        Ok(())
    }

    fn join(
        &mut self,
        mut action: Action,
        counted_at: Stage,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let key = (action.request.device, action.request.op as u8, action.request.offset);
        match (action.stage, counted_at) {
            (_, Stage::Queued | Stage::Completed) if self.skips_stacked_devices => {
                if self.stacked.insert(key.0) {
                    let name = String::from_utf8_lossy(sink.catalog.device(key.0));
                    sink.summary.warn(format!("device {name} has no issue events, so it was assumed to be stacked on the other devices and was skipped"));
                }
            }
            (Stage::Queued, Stage::Queued) => sink.push(action.event(None))?,
            (Stage::Queued, _) => {
                if self.unclaimed >= MAX_PENDING_REQUESTS {
                    self.submitters.clear();
                    self.unclaimed = 0;
                }
                self.submitters.entry(key).or_default().push_back((action.task, action.time));
                self.unclaimed += 1;
            }
            (Stage::Completed, Stage::Completed) => {
                let ended = action.time;
                let queued =
                    self.claim(key, action.request.size).filter(|(_, time)| *time <= ended);
                if let Some((task, time)) = queued {
                    action.task = task;
                    action.time = time;
                }
                sink.push(action.event(queued.map(|(_, time)| ended - time)))?;
            }
            (Stage::Issued, Stage::Issued) => self.issue(key, action, sink)?,
            (Stage::Completed, Stage::Issued) => self.complete(key, &action, sink)?,
            (Stage::Requeued, _) => {
                let latest = self.issued.get_mut(&key).and_then(VecDeque::back_mut);
                latest.into_iter().for_each(|issue| issue.is_requeued = true);
            }
            (Stage::Issued | Stage::Completed, _) => {
                sink.summary.warn("a device's issue or completion events start only late in the trace, so its requests are counted at an earlier stage".into());
            }
        }
        Ok(())
    }

    /// Removes the queue actions that were merged into a request. Returns the one for its first
    /// sector.
    fn claim(&mut self, key: RequestKey, size: Bytes) -> Option<(Task, Nanos)> {
        let range = key..=(key.0, key.1, key.2 + size.max(Bytes(1)) - Bytes(1)).max(key);
        let mut first = None;
        let emptied = self.submitters.extract_if(range, |at, waiting| {
            let oldest = waiting.pop_front();
            self.unclaimed -= 1;
            first = first.or(oldest.filter(|_| *at == key));
            waiting.is_empty()
        });
        emptied.for_each(drop);
        first
    }

    fn issue(
        &mut self,
        key: RequestKey,
        mut action: Action,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let earlier = self.issued.get_mut(&key).into_iter().flatten();
        if let Some(requeued) = earlier.rev().take(64).find(|issue| issue.is_requeued) {
            requeued.is_requeued = false;
            return Ok(());
        }

        self.issues += 1;
        if self.issues.is_multiple_of(MAX_PENDING_REQUESTS as u64) {
            self.give_up_waiting(self.issues - LOST_AFTER_ISSUES, sink)?;
        }
        action.task = self.claim(key, action.request.size).map_or(action.task, |(task, _)| task);

        let issue = IssuedRequest { action, number: self.issues, is_requeued: false };
        self.issued.entry(key).or_default().push_back(issue);
        Ok(())
    }

    fn complete(
        &mut self,
        key: RequestKey,
        completion: &Action,
        sink: &mut Sink,
    ) -> Result<(), ParseError> {
        let Some(mut waiting) = self.issued.remove(&key) else { return Ok(()) };
        let is_lost = |issue: &IssuedRequest| {
            self.issues - issue.number > LOST_AFTER_ISSUES
                || completion.time - issue.action.time > LOST_AFTER_TIME
        };

        while waiting.len() > 1
            && let Some(lost) = waiting.pop_front_if(|issue| is_lost(issue))
        {
            sink.push(lost.action.event(None))?;
        }

        let same_size = waiting
            .iter()
            .take(64)
            .position(|issue| issue.action.request.size == completion.request.size);
        if let Some(IssuedRequest { mut action, .. }) = waiting.remove(same_size.unwrap_or(0)) {
            action.request.flags |= completion.request.flags & Flags::FAILED;
            sink.push(
                action
                    .event((completion.time >= action.time).then(|| completion.time - action.time)),
            )?;
        }
        self.issued.extend((!waiting.is_empty()).then_some((key, waiting)));
        Ok(())
    }

    /// Emits the pending issues with sequence numbers up to `number`, without a latency.
    fn give_up_waiting(&mut self, number: u64, sink: &mut Sink) -> Result<(), ParseError> {
        let mut old = Vec::new();
        self.issued.retain(|_, waiting| {
            old.extend(std::iter::from_fn(|| waiting.pop_front_if(|issue| issue.number <= number)));
            !waiting.is_empty()
        });
        old.sort_unstable_by_key(|issue| issue.number);
        old.into_iter().try_for_each(|issue| sink.push(issue.action.event(None)))
    }

    pub fn finish(&mut self, sink: &mut Sink) -> Result<(), ParseError> {
        self.decide_all(sink)?;
        self.give_up_waiting(u64::MAX, sink)
    }
}

impl Action {
    fn event(&self, latency: Option<Nanos>) -> Event {
        Event::new(self.time, self.task, Kind::Block(self.request)).lasting(latency)
    }
}
