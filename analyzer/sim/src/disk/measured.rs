//! A disk whose latency is a sum of terms fitted to a trace's own block requests.

use super::{Build, Device, Drive, Job, QUEUEING};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use forecache_formats::{Bytes, Nanos};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub const UNFITTED: &str = "fit";
pub const TERMS: usize = 6;

/// The terms of a read, then those of a write, in the order of [`History::terms`].
pub const COEFFICIENTS: [Param; 2 * TERMS] = [
    param("read", UNFITTED, "the time of any read"),
    param("read-size", UNFITTED, "added for each MiB of it"),
    param("read-jump", UNFITTED, "added if it does not start where the last operation ended"),
    param("read-distance", UNFITTED, "times the square root of that distance in GiB"),
    param("read-depth", UNFITTED, "added for each operation in service"),
    param("read-backlog", UNFITTED, "added for each MiB in service"),
    param("write", UNFITTED, "the same six for a write"),
    param("write-size", UNFITTED, "see read-size"),
    param("write-jump", UNFITTED, "see read-jump"),
    param("write-distance", UNFITTED, "see read-distance"),
    param("write-depth", UNFITTED, "see read-depth"),
    param("write-backlog", UNFITTED, "see read-backlog"),
];

pub const MEASURED: Entry<Build> = Entry {
    name: "measured",
    summary: "Fitted to the latencies of the trace's own block requests",
    source: "The trace",
    params: &[
        &COEFFICIENTS,
        &[
            param("channels", UNFITTED, "operations served at once"),
            param("flush", UNFITTED, "the time of a recorded flush"),
            param("driver", UNFITTED, "on a recorded machine, the processor time of a request"),
            param("wake", UNFITTED, "on a recorded machine, the time to wake a thread"),
        ],
        QUEUEING,
    ],
    build,
};

fn build(params: &Params) -> Result<Option<Device>> {
    let mut coefficients = [[0.0; TERMS]; 2];
    for (slot, Param { name, .. }) in coefficients.as_flattened_mut().iter_mut().zip(COEFFICIENTS) {
        *slot = params.unless(name, UNFITTED, Params::duration)?.unwrap_or_default().0 as f64;
    }
    let channels =
        params.unless("channels", UNFITTED, |params, name| params.number(name, 1..=1 << 20))?;
    let typical = predict(&coefficients[0], &[1.0, 1.0 / 256.0, 1.0, 0.5, 0.0, 0.0]);
    let drive = Measured { coefficients, history: History::default() };
    let flush = params.unless("flush", UNFITTED, Params::duration)?.unwrap_or_default();
    let cost = |name| params.unless(name, UNFITTED, Params::duration);
    let (driver, wake) = (cost("driver")?, cost("wake")?);
    Ok(Some(Device {
        flush,
        driver,
        wake,
        ..Device::new(drive, channels.unwrap_or(1), Nanos(typical as u64))
    }))
}

/// In nanoseconds.
pub fn predict(coefficients: &[f64; TERMS], terms: &[f64; TERMS]) -> f64 {
    coefficients.iter().zip(terms).map(|(coefficient, term)| coefficient * term).sum()
}

/// What a drive has been doing. Fitting and replay derive their terms from it alike.
#[derive(Clone, Default)]
pub struct History {
    in_service: BinaryHeap<Reverse<(Nanos, Bytes)>>,
    backlog: Bytes,
    head: Bytes,
}

impl History {
    pub fn terms(&mut self, now: Nanos, offset: Bytes, size: Bytes) -> [f64; TERMS] {
        while let Some(&Reverse((_, done))) =
            self.in_service.peek().filter(|first| first.0.0 <= now)
        {
            self.backlog = self.backlog - done;
            self.in_service.pop();
        }
        let mebibytes = |size: Bytes| size.0 as f64 / Bytes::MIB.0 as f64;
        let distance = Bytes(offset.0.abs_diff(self.head.0));
        let (jump, root) =
            (f64::from(distance != Bytes::ZERO), (mebibytes(distance) / 1024.0).sqrt());
        [1.0, mebibytes(size), jump, root, self.in_service.len() as f64, mebibytes(self.backlog)]
    }

    pub fn serve(&mut self, until: Nanos, offset: Bytes, size: Bytes) {
        self.in_service.push(Reverse((until, size)));
        (self.backlog, self.head) = (self.backlog + size, offset + size);
    }
}

#[derive(Clone)]
struct Measured {
    coefficients: [[f64; TERMS]; 2],
    history: History,
}

impl Drive for Measured {
    fn service(&mut self, now: Nanos, job: &Job) -> Nanos {
        let terms = self.history.terms(now, job.offset, job.size);
        let time =
            Nanos(predict(&self.coefficients[usize::from(job.write)], &terms).round() as u64);
        self.history.serve(now + time, job.offset, job.size);
        time
    }
}
