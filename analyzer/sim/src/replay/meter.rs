//! Takes the measurements of a run: after the warm-up, over time, and by process.

use super::latency::Latencies;
use super::policy_driver::PolicyDriver;
use super::saturation::Saturation;
use super::{ElapsedBreakdown, Outcome, ProcessOutcome, Run, TimeTotals, TimelineSample, Timing};
use crate::base::{DenseMap, Result};
use crate::cache::{Cache, CacheCounts};
use crate::policy::Gauges;
use crate::workload::{Op, ProcessId, Replay, Step, ThreadId, Workload};
use forecache_formats::Nanos;

/// How many times a run reports progress and samples its timeline.
const SAMPLES: u64 = 200;

pub struct FinishedCall<'a> {
    pub step: &'a Step,
    /// The time from its arrival until it finished.
    pub wait: Nanos,
    /// Driver CPU time that open-loop replay adds to its latency.
    pub overhead: Nanos,
}

pub struct Meter<'w> {
    workload: &'w Workload,
    run: Run<'w>,
    /// The references issued so far, including those of the warm-up.
    issued: u64,
    /// The number of references at which the next sample or the end of the warm-up is due.
    next_checkpoint: u64,
    next_sample: u64,
    /// The references and the time at which the warm-up ended.
    warm_since: Option<(u64, Nanos)>,
    /// How closed-loop replay divides the elapsed time.
    pub wall: TimeTotals,
    pub breakdown: ElapsedBreakdown,
    /// Summed over all threads.
    thread_totals: TimeTotals,
    processes: DenseMap<ProcessId, ProcessOutcome>,
    /// Of reads and of writes.
    latencies: [Latencies; 2],
    pub saturation: Saturation,
    timeline: Vec<TimelineSample>,
    fast_path_references: u64,
}

impl<'w> Meter<'w> {
    pub fn new(workload: &'w Workload, run: &Run<'w>) -> Self {
        Self {
            workload,
            run: *run,
            issued: 0,
            next_checkpoint: 0,
            next_sample: 0,
            warm_since: (run.warmup == 0).then(Default::default),
            wall: TimeTotals::default(),
            breakdown: ElapsedBreakdown::default(),
            thread_totals: TimeTotals::default(),
            processes: DenseMap::default(),
            latencies: Default::default(),
            saturation: Saturation::default(),
            timeline: Vec::new(),
            fast_path_references: 0,
        }
    }

    /// Returns the references issued since the warm-up.
    pub fn references(&self) -> u64 {
        self.issued - self.warm_since.unwrap_or_default().0
    }

    pub fn is_warm(&self) -> bool {
        self.warm_since.is_some()
    }

    pub fn by_process(&self) -> bool {
        self.run.settings.by_process
    }

    /// Counts the references of a step that is about to start. Fails if the run has been interrupted.
    #[inline]
    pub fn before_step(&mut self, references: u64, driver: &mut PolicyDriver) -> Result<()> {
        if self.issued >= self.next_checkpoint {
            self.checkpoint(driver)?;
        }
        self.issued += references;
        Ok(())
    }

    /// Returns how many references may start before [`Self::before_step`] must be called again.
    pub fn until_checkpoint(&self) -> u64 {
        self.next_checkpoint.saturating_sub(self.issued)
    }

    pub fn count_fast_path(&mut self, references: u64) {
        self.issued += references;
        self.fast_path_references += references;
    }

    #[cold]
    fn checkpoint(&mut self, driver: &mut PolicyDriver) -> Result<()> {
        let warmup = self.run.warmup;
        if !self.is_warm() && self.issued >= warmup {
            self.end_warmup(driver);
        }
        if self.issued >= self.next_sample {
            self.sample(driver)?;
            self.next_sample = self.issued + self.workload.references.div_ceil(SAMPLES);
        }
        self.next_checkpoint =
            if self.is_warm() { self.next_sample } else { self.next_sample.min(warmup) };
        Ok(())
    }

    fn end_warmup(&mut self, driver: &mut PolicyDriver) {
        // This is not `issued`: a request that is still waiting for buffers has yet to be counted.
        let references = driver.cache_ops.counts().references();
        self.warm_since = Some((references, driver.cache_ops.cache.now()));
        self.wall = TimeTotals::default();
        self.breakdown = ElapsedBreakdown::default();
        self.thread_totals = TimeTotals::default();
        self.processes = DenseMap::default();
        driver.cache_ops.reset_stats();
        driver.policy.reset_stats();
    }

    /// Reports progress, and adds a point to the timeline if one was asked for.
    fn sample(&mut self, driver: &PolicyDriver) -> Result<()> {
        let counts = driver.cache_ops.counts();
        if self.run.settings.timeline && self.is_warm() && counts.references() > 0 {
            let all = &self.latencies[..];
            let reads = &all[..1];
            let traffic = driver.cache_ops.traffic();
            let mut gauges = vec![("hit_ratio", counts.hits as f64 / counts.references() as f64)];
            gauges.extend(Latencies::mean_ms(all).map(|mean| ("mean_response_ms", mean)));
            gauges.push(("responses", Latencies::count(all) as f64));
            gauges.extend(Latencies::mean_ms(reads).map(|mean| ("mean_read_response_ms", mean)));
            gauges.push(("read_responses", Latencies::count(reads) as f64));
            gauges.push(("disk_reads", traffic.reads as f64));
            gauges.push(("disk_read_bytes", traffic.read_bytes.0 as f64));
            driver.policy.gauges(&mut gauges);

            let time = self.run.settings.is_timed().then(|| driver.cache_ops.cache.now());
            self.timeline.push(TimelineSample { references: self.issued, time, gauges });
        }
        (self.run.progress)(self.issued)
    }

    fn process(&mut self, thread: ThreadId) -> &mut ProcessOutcome {
        &mut self.processes[self.workload.metadata.process_of(thread)]
    }

    /// Credits a thread's process with the change in the counts over one of its requests.
    pub fn attribute(&mut self, thread: ThreadId, before: CacheCounts, after: CacheCounts) {
        let process = self.process(thread);
        process.hits += after.hits - before.hits;
        process.late_hits += after.late_hits - before.late_hits;
        process.misses += after.misses - before.misses;
    }

    /// Adds to one of a thread's totals of time.
    pub fn spend(
        &mut self,
        thread: ThreadId,
        on: impl Fn(&mut TimeTotals) -> &mut Nanos,
        time: Nanos,
    ) {
        *on(&mut self.thread_totals) += time;
        if self.by_process() {
            *on(&mut self.process(thread).times) += time;
        }
    }

    /// Records the latency of a call that was issued after the warm-up.
    #[inline]
    pub fn record(&mut self, call: FinishedCall, cache: &Cache) {
        let FinishedCall { step, wait, overhead } = call;
        let is_open_loop = self.workload.replay == Replay::Open;
        if is_open_loop && matches!(step.op, Op::Access(_) | Op::Sync(_)) {
            self.spend(step.thread, |times| &mut times.stall, wait);
        }
        let Some(access) = step.access() else { return };

        // In closed-loop replay, the thread spends its CPU time outside the request's latency.
        let mut latency = wait;
        if is_open_loop {
            latency += overhead + self.run.settings.costs.copy_time(step);
            self.saturation.add(wait, access.span.count, cache);
        }
        self.latencies[usize::from(access.is_write)].add(latency);
    }

    pub fn thread_ended(&mut self, thread: ThreadId, now: Nanos) {
        if let Some((_, warm_at)) = self.warm_since.filter(|_| self.by_process()) {
            self.process(thread).finished = Some(now - warm_at);
        }
    }

    /// Takes the measurements that end with the last call, before the final writeback.
    pub fn stop(&mut self, driver: &PolicyDriver) -> Result<Outcome> {
        let PolicyDriver { cache_ops, policy, .. } = driver;
        self.warm_since.get_or_insert_default();
        self.sample(driver)?;
        let mut gauges = Gauges::new();
        policy.gauges(&mut gauges);
        Ok(Outcome {
            timing: self.timing(&cache_ops.cache),
            metadata: policy.metadata_bytes(),
            gauges,
            distributions: policy.distributions(&cache_ops.cache),
            table: self.run.settings.save_table.then(|| policy.table(&cache_ops.cache)).flatten(),
            timeline: std::mem::take(&mut self.timeline),
            processes: std::mem::take(&mut self.processes),
            fast_path_references: self.fast_path_references,
            ..Outcome::default()
        })
    }

    fn timing(&self, cache: &Cache) -> Option<Timing> {
        let stats = cache.drives().stats()?;
        let elapsed = cache.now() - self.warm_since.unwrap_or_default().1;
        let is_open_loop = self.workload.replay == Replay::Open;
        Some(Timing {
            elapsed,
            times: if is_open_loop { self.thread_totals } else { self.wall },
            breakdown: self.breakdown,
            io_wait: self.thread_totals.stall,
            response: Latencies::summary(&self.latencies),
            read_response: Latencies::summary(&self.latencies[..1]),
            write_response: Latencies::summary(&self.latencies[1..]),
            busy: Nanos((stats.total_busy / cache.drives().count() as u128) as u64),
            saturated: is_open_loop && self.saturation.is_saturated(cache, stats.max_busy, elapsed),
            ..Timing::default()
        })
    }
}
