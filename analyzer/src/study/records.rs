//! Results under the names that programs rely on.

use super::{Cell, Study};
use crate::base::quantity::ratio;
use crate::cache::Knowledge;
use crate::disk::Fit;
use crate::replay::{Outcome, ProcessOutcome, Response, Timing};
use crate::report::{Record, record};
use crate::workload::Replay;
use forecache_formats::Nanos;
use serde_json::Value;

impl Study {
    pub fn record(&self, cell: &Cell) -> Record {
        let (workload, settings) = (&self.workload, &self.settings);
        let Outcome { counts, traffic, timing, .. } = &*cell.outcome;
        let timed = |of: fn(&Timing) -> Nanos| timing.as_ref().map(|timing| of(timing).as_secs());
        let mean = |of: fn(&Timing) -> Option<Response>| Some(of(timing.as_ref()?)?.mean_ms);
        let p99 = |of: fn(&Timing) -> Option<Response>| Some(of(timing.as_ref()?)?.p99.as_millis());
        let closed = workload.replay == Replay::Closed;
        let hinted = cell.policy.knowledge() == Knowledge::Hinted;
        let state: Record =
            cell.outcome.gauges.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        record!({
            "trace": workload.name(),
            "policy": cell.policy.text,
            "knowledge": cell.policy.knowledge().name(),
            "cache_bytes": workload.world.block_size * cell.capacity,
            "block_bytes": workload.world.block_size,
            "disk": settings.disk.text,
            "replay": workload.replay.name(),
            "layer": workload.layer.name(),
            "layout": workload.world.layout.kind,
            "disks": settings.arrangement.disks,
            "hints": hinted.then_some(&settings.hints.text),
            "assumption": cell.policy.assumption(),
            "references": counts.references(),
            "hits": counts.hits,
            "late_hits": counts.late_hits,
            "misses": counts.misses,
            "hit_ratio": ratio(counts.hits, counts.references()),
            "read_hit_ratio": ratio(counts.read_hits, counts.read_references),
            "metadata_bytes": cell.outcome.metadata,
            "prefetched": counts.prefetched,
            "prefetch_used": counts.prefetch_used,
            "prefetch_wasted": counts.prefetch_wasted,
            "prefetch_resident": cell.outcome.prefetch_resident,
            "prefetch_accuracy": ratio(counts.prefetch_used, counts.prefetched),
            "prefetch_coverage": ratio(counts.prefetch_used, counts.prefetch_used + counts.misses).filter(|_| cell.policy.prefetches()),
            "disk_reads": traffic.reads,
            "disk_writes": traffic.writes,
            "disk_read_bytes": traffic.read_bytes,
            "disk_write_bytes": traffic.write_bytes,
            "utilization": timing.as_ref().and_then(|timing| ratio(timing.busy.0, timing.elapsed.0)),
            "saturated": cell.outcome.is_saturated(),
            "io_overhead": ratio(traffic.operations(), cell.lru.traffic.operations()),
            "byte_overhead": ratio(traffic.bytes().0, cell.lru.traffic.bytes().0),
            "stall_s": timed(|timing| timing.times.stall),
            "compute_s": timed(|timing| timing.times.compute).filter(|_| closed),
            "driver_s": timed(|timing| timing.times.driver),
            "elapsed_s": timed(|timing| timing.elapsed),
            "io_wait_s": timed(|timing| timing.io_wait),
            "drain_s": timed(|timing| timing.drain),
            "mean_response_ms": mean(|timing| timing.response),
            "p99_response_ms": p99(|timing| timing.response),
            "mean_read_response_ms": mean(|timing| timing.read_response),
            "p99_read_response_ms": p99(|timing| timing.read_response),
            "mean_write_response_ms": mean(|timing| timing.write_response),
            "p99_write_response_ms": p99(|timing| timing.write_response),
            "state": state,
        })
    }

    /// Every setting that bears on the results, with the defaults written out.
    pub fn settings_record(&self) -> Record {
        let (settings, shape) = (&self.settings, self.settings.arrangement);
        record!({
            "disk_settings": settings.disk.params.in_full(),
            "drives_fitted": self.drives == super::Drives::Fitted,
            "arrays": shape.arrays,
            "raid": shape.raid.level(),
            "stripe_bytes": shape.stripe_unit,
            "volumes": if shape.separate_volumes { "separate" } else { "shared" },
            "write_policy": settings.writes.params.owner,
            "write_settings": settings.writes.params.in_full(),
            "write_buffer_bytes": settings.writes.buffer,
            "hit_time_ns": settings.costs.overheads().hit,
            "driver_time_ns": settings.costs.driver,
            "cpus": settings.cpus,
            "load": settings.load,
            "spread_over_seconds": self.workload.seconds.are_spread(),
            "charge_metadata": settings.charge_metadata,
            "warmup_references": self.warmup,
            "seed": settings.seed,
        })
    }

    /// One for each process that referenced anything, with its gain over plain LRU.
    pub fn process_records(&self, cell: &Cell) -> Vec<Record> {
        let (timed, closed) = (self.settings.is_timed(), self.workload.replay == Replay::Closed);
        let references =
            |outcome: &ProcessOutcome| outcome.hits + outcome.late_hits + outcome.misses;
        let active = cell.outcome.processes.iter().filter(|(_, outcome)| references(outcome) > 0);
        let records = active.map(|(id, outcome)| {
            let (process, lru) = (&self.workload.world.processes[id], &cell.lru.processes[id]);
            let seconds = |time: Nanos| timed.then_some(time.as_secs());
            record!({
                "trace": self.workload.sources[process.source].0,
                "pid": process.pid,
                "comm": process.comm,
                "references": references(outcome),
                "hits": outcome.hits,
                "late_hits": outcome.late_hits,
                "misses": outcome.misses,
                "hit_ratio": ratio(outcome.hits, references(outcome)),
                "compute_s": seconds(outcome.times.compute).filter(|_| closed),
                "driver_s": seconds(outcome.times.driver),
                "stall_s": seconds(outcome.times.stall),
                "finished_s": outcome.finished.map(Nanos::as_secs),
                "misses_saved": lru.misses as i64 - outcome.misses as i64,
                "stall_saved_s": timed.then_some(lru.times.stall.as_secs() - outcome.times.stall.as_secs()),
            })
        });
        records.collect()
    }

    /// In long form: one record for each series at each sample.
    pub fn timeline_records(&self, cell: &Cell) -> Vec<Record> {
        let (name, size) = (self.workload.name(), self.workload.world.block_size * cell.capacity);
        let points = cell
            .outcome
            .timeline
            .iter()
            .flat_map(|sample| sample.gauges.iter().map(move |gauge| (sample, gauge)));
        let record = |(sample, (series, value)): (&crate::replay::Sample, &(&str, f64))| {
            record!({
                "trace": name, "policy": cell.policy.text, "cache_bytes": size, "references": sample.references,
                "time_s": sample.time.map(Nanos::as_secs), "series": series, "value": value,
            })
        };
        points.map(record).collect()
    }
}

impl Cell {
    pub fn distributions(&self) -> Record {
        let each = self.outcome.distributions.iter();
        each.map(|distribution| (distribution.name.into(), serde_json::json!(distribution.bins)))
            .collect()
    }
}

impl Fit {
    pub fn record(&self) -> Value {
        serde_json::json!({
            "device": self.device,
            "fitted_requests": self.fitted_requests,
            "held_out_requests": self.held_out_requests,
            "median_error": self.median_error,
            "total_error": self.total_error,
        })
    }

    pub fn sentence(&self) -> String {
        format!(
            "The disk was fitted to {} requests of {}. On {} others, its median error is {:.0}% and its error in total time {:+.0}%.",
            self.fitted_requests,
            self.device,
            self.held_out_requests,
            self.median_error * 100.0,
            self.total_error * 100.0
        )
    }
}
