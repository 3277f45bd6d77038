//! Helpers for tests: a builder of small traces, and plans to replay them with.

#[cfg(test)]
mod layers;
pub mod properties;
mod statistics;
mod strategies;

pub use properties::check_policy;
pub use statistics::{five_requests, with_stats};
pub use strategies::{calls, seeded};

use crate::replay::Outcome;
use crate::study::{Plan, Study};
use crate::workload::{Replay, WorkloadBuilder};
use forecache_formats::*;

pub const BLOCK: Bytes = Bytes(4096);
pub const MS: Nanos = Nanos::MILLISECOND;

/// Builds a trace one event at a time. Each event gets the current time and task.
#[derive(Clone, Debug)]
pub struct TraceBuilder {
    pub events: Vec<Event>,
    pub catalog: Catalog,
    pub header: Header,
    pub now: Nanos,
    pub task: Task,
}

impl TraceBuilder {
    /// Starts a trace with one volume. Its size is fixed, and does not depend on which blocks are read.
    pub fn new(volume_blocks: u64) -> Self {
        let mut volume = DeviceInfo::default();
        volume.name = "volume".into();
        volume.size = Some(BLOCK * volume_blocks);
        let mut header = Header::new("test");
        header.devices.push(volume);

        let mut trace = Self {
            events: Vec::new(),
            catalog: Catalog::default(),
            header,
            now: Nanos::ZERO,
            task: Task::default(),
        };
        trace.process(1);
        trace
    }

    /// Builds a trace of one-block reads that are `gap` apart.
    pub fn of_reads(volume_blocks: u64, gap: Nanos, blocks: impl IntoIterator<Item = u64>) -> Self {
        let mut trace = Self::new(volume_blocks);
        blocks.into_iter().for_each(|block| _ = trace.request(BlockOp::Read, block, 1).after(gap));
        trace
    }

    /// Makes this process issue the following events. Process 1 is named `p1`, and so on.
    pub fn process(&mut self, pid: u32) -> &mut Self {
        self.task =
            Task { pid, tid: pid, comm: self.catalog.add_name(format!("p{pid}").as_bytes()) };
        self
    }

    /// Advances the clock.
    pub fn after(&mut self, time: Nanos) -> &mut Self {
        self.now += time;
        self
    }

    pub fn push(&mut self, kind: Kind) -> &mut Self {
        self.events.push(Event::new(self.now, self.task, kind));
        self
    }

    /// Sets the last event's latency, and advances the clock by it.
    pub fn lasting(&mut self, latency: Nanos) -> &mut Self {
        self.events.last_mut().unwrap().latency = Some(latency);
        self.after(latency)
    }

    /// Adds a block request. Its offset and size are in blocks.
    pub fn request(&mut self, op: BlockOp, first: u64, blocks: u64) -> &mut Self {
        let volume = self.catalog.add_device(b"volume");
        self.push(Kind::Block(BlockEvent::new(op, volume, BLOCK * first, BLOCK * blocks)))
    }

    pub fn file(&mut self, number: u64) -> FileId {
        self.catalog.add_file(
            FileIdentity { inode: number, ..FileIdentity::default() },
            format!("f{number}").as_bytes(),
        )
    }

    /// Adds a file call. Its offset and size are in bytes.
    pub fn call(&mut self, op: FileOp, file: u64, offset: u64, size: u64) -> &mut Self {
        self.flagged(op, file, offset, size, Flags::empty())
    }

    /// Like [`TraceBuilder::call`], with flags.
    pub fn flagged(
        &mut self,
        op: FileOp,
        file: u64,
        offset: u64,
        size: u64,
        flags: Flags,
    ) -> &mut Self {
        let mut call = FileEvent::new(op, self.file(file), Bytes(offset), Bytes(size));
        call.flags = flags;
        self.push(Kind::File(call))
    }

    pub fn study(&self, plan: &Plan) -> Study {
        let mut builder = WorkloadBuilder::new(plan.options.clone(), false);
        builder.push(&self.events, &self.catalog, &self.header).unwrap();
        builder.end_trace("test".into(), self.header.clone(), Summary::default()).unwrap();
        Study::new(builder.finish().unwrap(), plan, None).unwrap()
    }

    pub fn run(&self, plan: &Plan, policy: &str, capacity: u64) -> Outcome {
        let [outcome] = self.study(plan).outcomes([policy], capacity).unwrap();
        outcome
    }
}

/// Returns the default plan for this disk.
pub fn on(disk: &str) -> Plan {
    Plan::on(disk).unwrap()
}

pub const NO_FLUSHER: &str = "back:flusher=off";

/// Returns the plan for this disk and write policy.
pub fn writing(disk: &str, write_policy: &str) -> Plan {
    let mut plan = on(disk);
    plan.settings.writes = crate::replay::WritePolicy::known(write_policy);
    plan
}

/// Returns a plan for closed-loop replay, with this think time before each request.
pub fn closed(disk: &str, think: Nanos) -> Plan {
    let mut plan = on(disk);
    plan.options.replay = Some(Replay::Closed);
    plan.options.think = Some(think);
    plan
}

pub fn timing(outcome: &Outcome) -> &crate::replay::Timing {
    outcome.timing.as_ref().unwrap()
}
