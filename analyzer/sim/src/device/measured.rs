//! A disk whose latency is a linear model, fitted to the block requests of a trace.

use super::drive::BuildDrive;
use super::{DriveModel, IoKind, IoRequest, SCHEDULER_PARAMS, ServiceTime};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use forecache_formats::{Bytes, Nanos};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub const UNFITTED: &str = "fit";
pub const TERMS: usize = 6;

/// The terms of a read, then those of a write, in the order of [`DriveHistory::terms`].
pub const COEFFICIENTS: [Param; 2 * TERMS] = [
    param("read", UNFITTED, "the base latency of a read"),
    param("read-size", UNFITTED, "added for each MiB read"),
    param("read-jump", UNFITTED, "added if it does not start where the previous request ended"),
    param("read-distance", UNFITTED, "multiplied by the square root of that distance in GiB"),
    param("read-depth", UNFITTED, "added for each other request in service"),
    param("read-backlog", UNFITTED, "added for each MiB in service"),
    param("write", UNFITTED, "the base latency of a write"),
    param("write-size", UNFITTED, "see read-size"),
    param("write-jump", UNFITTED, "see read-jump"),
    param("write-distance", UNFITTED, "see read-distance"),
    param("write-depth", UNFITTED, "see read-depth"),
    param("write-backlog", UNFITTED, "see read-backlog"),
];

pub const MEASURED: Entry<BuildDrive> = Entry {
    name: "measured",
    summary: "Fitted to the latencies of the trace's own block requests",
    source: "The trace",
    params: &[
        &COEFFICIENTS,
        &[
            param("channels", UNFITTED, "the queue depth: how many requests are served at once"),
            param("flush", UNFITTED, "the service time of a recorded flush"),
            param("driver", UNFITTED, "with --machine recorded, the CPU time of a request"),
            param("wake", UNFITTED, "with --machine recorded, the latency of waking a thread"),
        ],
        SCHEDULER_PARAMS,
    ],
    build,
};

fn build(params: &Params) -> Result<Option<DriveModel>> {
    let mut coefficients = [[0.0; TERMS]; 2];
    for (slot, Param { name, .. }) in coefficients.as_flattened_mut().iter_mut().zip(COEFFICIENTS) {
        *slot = params.unless(name, UNFITTED, Params::duration)?.unwrap_or_default().0 as f64;
    }
    let channels =
        params.unless("channels", UNFITTED, |params, name| params.number(name, 1..=1 << 20))?;
    let typical = predict(&coefficients[0], &[1.0, 1.0 / 256.0, 1.0, 0.5, 0.0, 0.0]);
    let drive = MeasuredDrive { coefficients, history: DriveHistory::default() };
    let flush = params.unless("flush", UNFITTED, Params::duration)?.unwrap_or_default();
    let cost = |name| params.unless(name, UNFITTED, Params::duration);
    Ok(Some(DriveModel {
        flush,
        driver: cost("driver")?,
        wake: cost("wake")?,
        ..DriveModel::new(drive, channels.unwrap_or(1), Nanos(typical as u64))
    }))
}

/// Returns the latency in nanoseconds.
pub fn predict(coefficients: &[f64; TERMS], terms: &[f64; TERMS]) -> f64 {
    coefficients.iter().zip(terms).map(|(coefficient, term)| coefficient * term).sum()
}

/// The recent requests of a drive. Fitting and replay both compute their terms from this.
#[derive(Clone, Default)]
pub struct DriveHistory {
    in_service: BinaryHeap<Reverse<(Nanos, Bytes)>>,
    backlog: Bytes,
    head: Bytes,
}

impl DriveHistory {
    /// Returns the values that the coefficients are multiplied by, for a request that starts at `now`.
    pub fn terms(&mut self, now: Nanos, offset: Bytes, size: Bytes) -> [f64; TERMS] {
        while let Some(&Reverse((_, done))) =
            self.in_service.peek().filter(|first| first.0.0 <= now)
        {
            self.backlog = self.backlog - done;
            self.in_service.pop();
        }
        let mebibytes = |size: Bytes| size.0 as f64 / Bytes::MIB.0 as f64;
        let distance = Bytes(offset.0.abs_diff(self.head.0));
        let jump = f64::from(distance != Bytes::ZERO);
        let root = (mebibytes(distance) / 1024.0).sqrt();
        [1.0, mebibytes(size), jump, root, self.in_service.len() as f64, mebibytes(self.backlog)]
    }

    /// Notes that a request is in service until `until`.
    pub fn serve(&mut self, until: Nanos, offset: Bytes, size: Bytes) {
        self.in_service.push(Reverse((until, size)));
        self.backlog += size;
        self.head = offset + size;
    }
}

#[derive(Clone)]
struct MeasuredDrive {
    coefficients: [[f64; TERMS]; 2],
    history: DriveHistory,
}

impl ServiceTime for MeasuredDrive {
    fn service_time(&mut self, now: Nanos, request: &IoRequest) -> Nanos {
        let terms = self.history.terms(now, request.offset, request.size);
        let time = Nanos(
            predict(&self.coefficients[usize::from(request.kind == IoKind::Write)], &terms).round()
                as u64,
        );
        self.history.serve(now + time, request.offset, request.size);
        time
    }
}
