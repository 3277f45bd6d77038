//! The simplest disk models: no disk at all, a constant latency, and a constant latency with no queue.

use super::drive::BuildDrive;
use super::scheduler::MAX_TRANSFER;
use super::{DriveModel, IoRequest, SCHEDULER_PARAMS, ServiceTime};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use forecache_formats::{Bytes, Nanos};

const TRANSFER: Param = param("transfer", "0ms", "the time added for each KiB transferred");

pub const NONE: Entry<BuildDrive> = Entry {
    name: "none",
    summary: "Simulates no time, and only counts hits and requests",
    source: "",
    params: &[&[MAX_TRANSFER]],
    build: |_| Ok(None),
};

pub const FIXED: Entry<BuildDrive> = Entry {
    name: "fixed",
    summary: "A constant latency, one request at a time",
    source: "Grimsrud, Archibald and Nelson 1993, whose disk is fixed:access=19ms:transfer=1ms",
    params: &[
        &[
            param("access", "20ms", "the service time of each request"),
            TRANSFER,
            param("flush", "0ms", "the service time of a recorded flush"),
            param("channels", "1", "the queue depth: how many requests are served at once"),
        ],
        SCHEDULER_PARAMS,
    ],
    build: |params| {
        let flush = params.duration("flush")?;
        let channels = params.number("channels", 1..=1 << 20)?;
        Ok(constant(params, channels)?.map(|model| DriveModel { flush, ..model }))
    },
};

pub const PARALLEL: Entry<BuildDrive> = Entry {
    name: "parallel",
    summary: "A constant latency, with unlimited queue depth",
    source: "Lewis et al. 2010",
    params: &[&[
        param("access", "8.9ms", "the service time of each request"),
        TRANSFER,
        MAX_TRANSFER,
    ]],
    build: |params| constant(params, usize::MAX),
};

fn constant(params: &Params, channels: usize) -> Result<Option<DriveModel>> {
    let drive = ConstantLatency {
        access: params.duration("access")?,
        per_kib: params.duration("transfer")?,
    };
    Ok(Some(DriveModel::new(drive, channels, drive.access + drive.per_kib * 4)))
}

#[derive(Clone, Copy)]
struct ConstantLatency {
    access: Nanos,
    per_kib: Nanos,
}

impl ServiceTime for ConstantLatency {
    fn service_time(&mut self, _: Nanos, request: &IoRequest) -> Nanos {
        self.access + Nanos((self.per_kib * request.size.0).0 / Bytes::KIB.0)
    }
}
