//! Makes one request of the several actions that blktrace reports for it.
//!
//! A device's requests are counted at issue if it shows any, else at completion, else at queueing.
//! The process is the one that queued the request, and the latency runs from issue to completion.

use crate::error::Fault;
use crate::sink::Sink;
use crate::{BlockEvent, BlockOp, Bytes, DeviceId, Event, Flags, Kind, Nanos, Task};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A device's actions are held until one is an issue, or there are this many in all.
const UNDECIDED: usize = 1 << 16;
/// Past this many, requests are not waited for any longer. Real queues are far shorter.
const OUTSTANDING: usize = 1 << 16;

/// In the order of preference for counting.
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

type Key = (DeviceId, Bytes, u8);

#[derive(Default)]
pub struct Joiner {
    counted_at: FxHashMap<DeviceId, Stage>,
    undecided: BTreeMap<DeviceId, Vec<Action>>,
    held: usize,
    submitters: FxHashMap<Key, Task>,
    /// With whether each has been requeued.
    issued: FxHashMap<Key, (Action, bool)>,
}

/// What an action of no bytes is: a flush, or nothing.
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

impl Joiner {
    pub fn push(&mut self, action: Action, sink: &mut Sink) -> Result<(), Fault> {
        let device = action.request.device;
        // The line at fault must be named now, not when its request completes.
        Sink::check(&action.event(None))?;
        if let Some(&stage) = self.counted_at.get(&device) {
            return self.join(action, stage, sink);
        }
        self.undecided.entry(device).or_default().push(action);
        self.held += 1;
        if action.stage == Stage::Issued {
            self.decide(device, sink)?;
        }
        if self.held >= UNDECIDED { self.decide_all(sink) } else { Ok(()) }
    }

    fn decide(&mut self, device: DeviceId, sink: &mut Sink) -> Result<(), Fault> {
        let actions = self.undecided.remove(&device).unwrap_or_default();
        let stage = actions.iter().map(|action| action.stage).fold(Stage::Queued, Stage::max);
        self.counted_at.insert(device, stage);
        self.held -= actions.len();
        actions.into_iter().try_for_each(|action| self.join(action, stage, sink))
    }

    fn decide_all(&mut self, sink: &mut Sink) -> Result<(), Fault> {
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
    ) -> Result<(), Fault> {
        let key = (action.request.device, action.request.offset, action.request.op as u8);
        match (action.stage, counted_at) {
            (Stage::Queued, Stage::Queued) => sink.push(action.event(None))?,
            (Stage::Queued, _) => {
                // Those that were merged into other requests are never claimed.
                if self.submitters.len() >= OUTSTANDING {
                    self.submitters.clear();
                }
                self.submitters.insert(key, action.task);
            }
            (Stage::Completed, Stage::Completed) => {
                action.task = self.submitters.remove(&key).unwrap_or(action.task);
                sink.push(action.event(None))?;
            }
            (Stage::Issued, Stage::Issued) => self.issue(key, action, sink)?,
            (Stage::Completed, Stage::Issued) => {
                if let Some((mut issue, _)) = self.issued.remove(&key) {
                    issue.request.flags |= action.request.flags & Flags::FAILED;
                    sink.push(
                        issue.event((action.time >= issue.time).then(|| action.time - issue.time)),
                    )?;
                }
            }
            (Stage::Requeued, _) => {
                self.issued.get_mut(&key).into_iter().for_each(|(_, requeued)| *requeued = true)
            }
            (Stage::Issued | Stage::Completed, _) => {
                sink.summary.warn("a device shows issues or completions only late, so it is counted at an earlier stage".into());
            }
        }
        Ok(())
    }

    fn issue(&mut self, key: Key, mut action: Action, sink: &mut Sink) -> Result<(), Fault> {
        if let Some((_, requeued @ true)) = self.issued.get_mut(&key) {
            *requeued = false;
            return Ok(());
        }
        if self.issued.len() >= OUTSTANDING {
            self.give_up_waiting(sink)?;
        }
        action.task = self.submitters.remove(&key).unwrap_or(action.task);
        self.issued
            .insert(key, (action, false))
            .map_or(Ok(()), |(earlier, _)| sink.push(earlier.event(None)))
    }

    fn give_up_waiting(&mut self, sink: &mut Sink) -> Result<(), Fault> {
        let mut issued: Vec<_> = self.issued.drain().collect();
        issued.sort_unstable_by_key(|(key, (action, _))| (action.time, *key));
        issued.into_iter().try_for_each(|(_, (action, _))| sink.push(action.event(None)))
    }

    pub fn finish(&mut self, sink: &mut Sink) -> Result<(), Fault> {
        self.decide_all(sink)?;
        self.give_up_waiting(sink)
    }
}

impl Action {
    fn event(&self, latency: Option<Nanos>) -> Event {
        Event::new(self.time, self.task, Kind::Block(self.request)).lasting(latency)
    }
}
