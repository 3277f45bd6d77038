//! Takes a run's measurements: after the warm-up, over time, and by process.

use super::cache::{Cache, Counts, State};
use super::{Outcome, ProcessOutcome, Run, Sample, Times, Timing};
use crate::block::{Dense, ProcessId, ThreadId};
use crate::policy::{Gauges, Policy};
use crate::workload::{Op, Replay, Step, Workload};
use forecache_formats::Nanos;
use hdrhistogram::Histogram;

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
    /// Over all threads.
    sums: Times,
    processes: Dense<ProcessId, ProcessOutcome>,
    responses: Histogram<u64>,
    /// Responses of no time at all are the most common, and stay out of the histogram until the end.
    instant_responses: u64,
    response_sum: u128,
    /// The time spent by requests that had to wait, and how many did.
    waits: (Nanos, u64),
    pub last_arrival: Nanos,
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
            sums: Times::default(),
            processes: Dense::default(),
            responses: Histogram::new(3).expect("three digits are allowed"),
            instant_responses: 0,
            response_sum: 0,
            waits: Default::default(),
            last_arrival: Nanos::ZERO,
            timeline: Vec::new(),
        }
    }

    pub fn is_warm(&self) -> bool {
        self.warm_since.is_some()
    }

    #[inline]
    pub fn by_process(&self) -> bool {
        self.run.settings.by_process
    }

    /// Since the warm-up.
    pub fn references(&self) -> u64 {
        self.issued - self.warm_since.unwrap_or_default().0
    }

    #[inline]
    pub fn before(&mut self, step: &Step, cache: &mut Cache, policy: &mut dyn Policy) {
        if self.issued >= self.next_mark {
            self.mark(cache, policy);
        }
        self.issued += u64::from(step.references());
    }

    /// How many references may start before [`Meter::before`] has something to do.
    pub fn until_mark(&self) -> u64 {
        self.next_mark.saturating_sub(self.issued)
    }

    /// In place of [`Meter::before`], for those.
    pub fn pass(&mut self, references: u64) {
        self.issued += references;
    }

    #[cold]
    fn mark(&mut self, cache: &mut Cache, policy: &mut dyn Policy) {
        let warmup = self.run.warmup;
        if !self.is_warm() && self.issued >= warmup {
            self.warm_up(cache, policy);
        }
        if self.issued >= self.next_sample {
            self.sample(cache, policy);
            (self.run.progress)(self.issued);
            self.next_sample = self.issued + self.workload.references.div_ceil(SAMPLES);
        }
        self.next_mark =
            if self.is_warm() { self.next_sample } else { self.next_sample.min(warmup) };
    }

    fn warm_up(&mut self, cache: &mut Cache, policy: &mut dyn Policy) {
        // A request that still lacks buffers has references yet to be counted.
        self.warm_since = Some((cache.counts.references(), cache.now));
        // Unread prefetches will end as used or wasted, so they count as made from now.
        cache.counts = Counts { prefetched: cache.count(State::UNREAD), ..Counts::default() };
        cache.io.traffic = Default::default();
        if let Some(transfers) = &mut cache.io.transfers {
            transfers.storage.reset_usage(cache.now);
        }
        (self.wall, self.sums, self.processes) = Default::default();
        policy.warmed_up();
    }

    fn sample(&mut self, cache: &Cache, policy: &dyn Policy) {
        let counts = cache.counts;
        if !self.run.settings.timeline || !self.is_warm() || counts.references() == 0 {
            return;
        }
        let mut gauges = vec![("hit_ratio", counts.hits as f64 / counts.references() as f64)];
        gauges.extend(self.mean_response().map(|mean| ("mean_response_ms", mean / 1e6)));
        gauges.push(("responses", self.response_count() as f64));
        gauges.push(("disk_reads", cache.io.traffic.reads as f64));
        policy.gauges(&mut gauges);
        let time = cache.io.transfers.as_ref().map(|_| cache.now);
        self.timeline.push(Sample { references: self.issued, time, gauges });
    }

    fn process(&mut self, thread: ThreadId) -> &mut ProcessOutcome {
        &mut self.processes[self.workload.world.process_of(thread)]
    }

    pub fn attribute(&mut self, thread: ThreadId, before: Counts, after: Counts) {
        let process = self.process(thread);
        process.hits += after.hits - before.hits;
        process.late_hits += after.late_hits - before.late_hits;
        process.misses += after.misses - before.misses;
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

    /// A step has ended after `wait`. `added` is processor time that counts in its response.
    #[inline]
    pub fn respond(&mut self, step: &Step, wait: Nanos, added: Nanos) {
        if self.workload.replay == Replay::Open && (step.is_request() || step.op == Op::Sync) {
            self.spend(step.thread, |times| &mut times.stall, wait);
        }
        if !step.is_request() {
            return;
        }
        let response = wait + added;
        if response == Nanos::ZERO {
            self.instant_responses += 1;
            return;
        }
        self.response_sum += u128::from(response.0);
        self.waits = (self.waits.0 + wait, self.waits.1 + u64::from(wait.0 > 0));
        if self.responses.record(response.0).is_err() {
            self.responses.saturating_record(response.0);
        }
    }

    fn response_count(&self) -> u64 {
        self.responses.len() + self.instant_responses
    }

    /// In nanoseconds.
    fn mean_response(&self) -> Option<f64> {
        let count = self.response_count();
        (count > 0).then(|| self.response_sum as f64 / count as f64)
    }

    pub fn stop(&mut self, cache: &Cache, policy: &dyn Policy) -> Outcome {
        if !self.is_warm() {
            self.warm_since = Some(Default::default());
        }
        self.sample(cache, policy);
        (self.run.progress)(self.issued);
        let mut gauges = Gauges::new();
        policy.gauges(&mut gauges);
        Outcome {
            timing: self.timing(cache),
            metadata: policy.metadata(),
            gauges,
            distributions: policy.distributions(cache),
            table: self.run.settings.save_table.then(|| policy.table(cache)).flatten(),
            timeline: std::mem::take(&mut self.timeline),
            processes: std::mem::take(&mut self.processes),
            ..Outcome::default()
        }
    }

    fn timing(&self, cache: &Cache) -> Option<Timing> {
        let storage = &cache.io.transfers.as_ref()?.storage;
        let elapsed = cache.now - self.warm_since.unwrap_or_default().1;
        let (usage, service) = (storage.usage(cache.now), storage.mean_service());
        let is_open = self.workload.replay == Replay::Open;

        let always_busy = usage.most_busy.0 as f64 >= 0.95 * elapsed.0 as f64;
        let queues = self.waits.0 > service * 3 * self.waits.1;
        let lag = cache.now - self.last_arrival;
        let fell_behind = lag > service * 100 && lag * 20 > self.last_arrival;

        let mut responses = self.responses.clone();
        responses.saturating_record_n(0, self.instant_responses);
        Some(Timing {
            elapsed,
            times: if is_open { self.sums } else { self.wall },
            io_wait: self.sums.stall,
            mean_response: self.mean_response(),
            p99_response: (!responses.is_empty()).then(|| Nanos(responses.value_at_quantile(0.99))),
            busy: usage.mean_busy,
            saturated: is_open && ((always_busy && queues) || fell_behind),
            ..Timing::default()
        })
    }
}
