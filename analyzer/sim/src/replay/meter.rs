//! Takes a run's measurements: after the warm-up, over time, and by process.

use super::responses::Responses;
use super::saturation::Saturation;
use super::{Outcome, ProcessOutcome, Run, Sample, Split, Times, Timing};
use crate::base::DenseMap;
use crate::cache::{Call, Counts, Gauges, Monitor, Probe};
use crate::disk::Storage;
use crate::workload::{Access, Op, ProcessId, Replay, Span, Step, ThreadId, Workload};
use forecache_formats::Nanos;

const SAMPLES: u64 = 200;

pub struct Meter<'w> {
    workload: &'w Workload,
    run: Run<'w>,
    /// References issued, the warm-up's included.
    issued: u64,
    /// When there is next something to do.
    next_mark: u64,
    next_sample: u64,
    /// The references and the time at which the warm-up ended.
    warm_since: Option<(u64, Nanos)>,
    /// Closed replay's division of the elapsed time.
    pub wall: Times,
    pub split: Split,
    /// Over all threads.
    sums: Times,
    processes: DenseMap<ProcessId, ProcessOutcome>,
    /// Of reads and of writes.
    responses: [Responses; 2],
    /// What the processor adds to a read of one block.
    copying_one: Nanos,
    pub saturation: Saturation,
    timeline: Vec<Sample>,
}

impl<'w> Meter<'w> {
    pub fn new(workload: &'w Workload, run: &Run<'w>) -> Self {
        Self {
            workload,
            run: *run,
            issued: 0,
            next_mark: 0,
            next_sample: 0,
            warm_since: (run.warmup == 0).then(Default::default),
            wall: Times::default(),
            split: Split::default(),
            sums: Times::default(),
            processes: DenseMap::default(),
            responses: Default::default(),
            copying_one: run.settings.costs.copying(&Step::new(
                ThreadId(0),
                Op::Access(Access {
                    span: Span { count: 1, ..Span::default() },
                    ..Access::default()
                }),
            )),
            saturation: Saturation::default(),
            timeline: Vec::new(),
        }
    }

    /// Since the warm-up.
    pub fn references(&self) -> u64 {
        self.issued - self.warm_since.unwrap_or_default().0
    }

    /// The size of the cache in blocks.
    pub fn capacity(&self) -> u64 {
        self.run.capacity
    }

    #[cold]
    fn mark(&mut self, probe: &mut Probe) {
        let warmup = self.run.warmup;
        if !self.is_warm() && self.issued >= warmup {
            self.warm_up(probe);
        }
        if self.issued >= self.next_sample {
            self.sample(probe);
            (self.run.progress)(self.issued);
            self.next_sample = self.issued + self.workload.references.div_ceil(SAMPLES);
        }
        self.next_mark =
            if self.is_warm() { self.next_sample } else { self.next_sample.min(warmup) };
    }

    fn warm_up(&mut self, probe: &mut Probe) {
        // A request that still lacks buffers has references yet to be counted.
        self.warm_since = Some((probe.counts().references(), probe.cache().now()));
        (self.wall, self.split, self.sums, self.processes) = Default::default();
        probe.restart();
    }

    fn sample(&mut self, probe: &Probe) {
        let counts = probe.counts();
        if !self.run.settings.timeline || !self.is_warm() || counts.references() == 0 {
            return;
        }
        let mut gauges = vec![("hit_ratio", counts.hits as f64 / counts.references() as f64)];
        gauges.extend(Responses::mean_ms(&self.responses).map(|mean| ("mean_response_ms", mean)));
        gauges.push(("responses", Responses::count(&self.responses) as f64));
        let reads = &self.responses[..1];
        gauges.extend(Responses::mean_ms(reads).map(|mean| ("mean_read_response_ms", mean)));
        gauges.push(("read_responses", Responses::count(reads) as f64));
        gauges.push(("disk_reads", probe.traffic().reads as f64));
        gauges.push(("disk_read_bytes", probe.traffic().read_bytes.0 as f64));
        probe.policy().gauges(&mut gauges);
        let time = probe.storage().map(|_| probe.cache().now());
        self.timeline.push(Sample { references: self.issued, time, gauges });
    }

    fn process(&mut self, thread: ThreadId) -> &mut ProcessOutcome {
        &mut self.processes[self.workload.metadata.process_of(thread)]
    }

    #[inline]
    pub fn spend(&mut self, thread: ThreadId, on: impl Fn(&mut Times) -> &mut Nanos, time: Nanos) {
        *on(&mut self.sums) += time;
        if self.by_process() {
            *on(&mut self.process(thread).times) += time;
        }
    }

    pub fn thread_ended(&mut self, thread: ThreadId, now: Nanos) {
        if let Some((_, warm_at)) = self.warm_since.filter(|_| self.by_process()) {
            self.process(thread).finished = Some(now - warm_at);
        }
    }

    pub fn stop(&mut self, probe: &Probe) -> Outcome {
        let (cache, policy) = (probe.cache(), probe.policy());
        if !self.is_warm() {
            self.warm_since = Some(Default::default());
        }
        self.sample(probe);
        (self.run.progress)(self.issued);
        let mut gauges = Gauges::new();
        policy.gauges(&mut gauges);
        Outcome {
            timing: self.timing(probe),
            metadata: policy.metadata(),
            gauges,
            distributions: policy.distributions(cache),
            table: self.run.settings.save_table.then(|| policy.table(cache)).flatten(),
            timeline: std::mem::take(&mut self.timeline),
            processes: std::mem::take(&mut self.processes),
            ..Outcome::default()
        }
    }

    fn timing(&self, probe: &Probe) -> Option<Timing> {
        let (storage, now) = (probe.storage()?, probe.cache().now());
        let elapsed = now - self.warm_since.unwrap_or_default().1;
        let is_open = self.workload.replay == Replay::Open;
        Some(Timing {
            elapsed,
            times: if is_open { self.sums } else { self.wall },
            split: self.split,
            io_wait: self.sums.stall,
            response: Responses::summary(&self.responses),
            read_response: Responses::summary(&self.responses[..1]),
            write_response: Responses::summary(&self.responses[1..]),
            busy: storage.usage(now).mean_busy,
            saturated: is_open && self.saturation.is_found(storage, now, elapsed),
            ..Timing::default()
        })
    }
}

impl Monitor for Meter<'_> {
    #[inline]
    fn before(&mut self, step: &Step, mut probe: Probe) {
        if self.issued >= self.next_mark {
            self.mark(&mut probe);
        }
        self.issued += u64::from(step.references());
    }

    fn until_mark(&self) -> u64 {
        self.next_mark.saturating_sub(self.issued)
    }

    fn pass(&mut self, references: u64) {
        self.issued += references;
    }

    #[inline]
    fn by_process(&self) -> bool {
        self.run.settings.by_process
    }

    fn attribute(&mut self, thread: ThreadId, before: Counts, after: Counts) {
        let process = self.process(thread);
        process.hits += after.hits - before.hits;
        process.late_hits += after.late_hits - before.late_hits;
        process.misses += after.misses - before.misses;
    }

    #[inline]
    fn is_warm(&self) -> bool {
        self.warm_since.is_some()
    }

    fn drove(&mut self, thread: ThreadId, time: Nanos) {
        self.spend(thread, |times| &mut times.driver, time);
    }

    #[inline]
    fn ended(&mut self, call: &Call, probe: Probe) {
        let (step, wait) = (&call.step, probe.cache().now() - call.arrival);
        let is_open = self.workload.replay == Replay::Open;
        if is_open && matches!(step.op, Op::Access(_) | Op::Sync(_)) {
            self.spend(step.thread, |times| &mut times.stall, wait);
        }
        let Some(access) = step.access() else { return };
        // In closed replay, processor time is the thread's own and no part of a response.
        let added = if is_open {
            call.overhead + self.run.settings.costs.copying(step)
        } else {
            Nanos::ZERO
        };
        self.responses[usize::from(access.is_write)].add(wait + added);
        if let Some(storage) = probe.storage().filter(|_| wait > Nanos::ZERO) {
            self.saturation.add(wait, (access.span.count / probe.largest_read()).into(), storage);
        }
    }

    #[inline]
    fn hit_alone(&mut self, reads: u64) {
        if self.is_warm() {
            self.responses[0].add_many(self.copying_one, reads);
        }
    }

    #[inline]
    fn missed_alone(&mut self, wait: Nanos, storage: &Storage, largest_read: u32) {
        if self.is_warm() {
            self.sums.stall += wait;
            self.responses[0].add(wait + self.copying_one);
            if wait > Nanos::ZERO {
                self.saturation.add(wait, (largest_read == 1).into(), storage);
            }
        }
    }
}
