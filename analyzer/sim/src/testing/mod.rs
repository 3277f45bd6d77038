//! Small traces written by hand, for tests.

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

#[derive(Clone, Debug)]
pub struct TraceBuilder {
    pub events: Vec<Event>,
    pub catalog: Catalog,
    pub header: Header,
    pub now: Nanos,
    pub task: Task,
}

impl TraceBuilder {
    /// With one volume, whose size does not depend on what is read of it.
    pub fn new(volume_blocks: u64) -> Self {
        let (mut header, mut volume) = (Header::new("test"), DeviceInfo::default());
        (volume.name, volume.size) = ("volume".into(), Some(BLOCK * volume_blocks));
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

    /// One-block reads, `gap` apart.
    pub fn of_reads(volume_blocks: u64, gap: Nanos, blocks: impl IntoIterator<Item = u64>) -> Self {
        let mut trace = Self::new(volume_blocks);
        blocks.into_iter().for_each(|block| _ = trace.request(BlockOp::Read, block, 1).after(gap));
        trace
    }

    /// Process n is named pn.
    pub fn process(&mut self, pid: u32) -> &mut Self {
        self.task =
            Task { pid, tid: pid, comm: self.catalog.add_name(format!("p{pid}").as_bytes()) };
        self
    }

    pub fn after(&mut self, time: Nanos) -> &mut Self {
        self.now += time;
        self
    }

    pub fn push(&mut self, kind: Kind) -> &mut Self {
        self.events.push(Event::new(self.now, self.task, kind));
        self
    }

    /// The last event took this long.
    pub fn lasting(&mut self, latency: Nanos) -> &mut Self {
        self.events.last_mut().unwrap().latency = Some(latency);
        self.after(latency)
    }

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

    /// In bytes.
    pub fn call(&mut self, op: FileOp, file: u64, offset: u64, size: u64) -> &mut Self {
        self.flagged(op, file, offset, size, Flags::empty())
    }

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

pub fn on(disk: &str) -> Plan {
    Plan::on(disk).unwrap()
}

pub const NO_FLUSHER: &str = "back:flusher=off";

pub fn writing(disk: &str, write_policy: &str) -> Plan {
    let mut plan = on(disk);
    plan.settings.writes = crate::replay::WritePolicy::known(write_policy);
    plan
}

/// Closed replay, with `think` before each request.
pub fn closed(disk: &str, think: Nanos) -> Plan {
    let mut plan = on(disk);
    (plan.options.replay, plan.options.think) = (Some(Replay::Closed), Some(think));
    plan
}

pub fn timing(outcome: &Outcome) -> &crate::replay::Timing {
    outcome.timing.as_ref().unwrap()
}
