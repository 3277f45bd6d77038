//! Solid-state drives: several channels work in parallel, and share one link to the host.
//!
//! Garbage collection and the slowdown when the write cache fills up are not modelled.

use super::drive::{BuildDrive, transfer_time};
use super::{DriveModel, IoKind, IoRequest, SCHEDULER_PARAMS, ServiceTime};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use forecache_formats::{Bytes, Nanos};

const fn params(defaults: [&'static str; 5]) -> [Param; 5] {
    [
        param("read", defaults[0], "the latency of a read, without its transfer"),
        param("write", defaults[1], "the latency of a write, without its transfer"),
        param("channels", defaults[2], "the queue depth: how many requests are served at once"),
        param("bandwidth", defaults[3], "read throughput in bytes per second, over all channels"),
        param("write-bandwidth", defaults[4], "write throughput in bytes per second"),
    ]
}

pub const SSD: Entry<BuildDrive> = Entry {
    name: "ssd",
    summary: "A SATA flash drive",
    source: "The project's own round figures for the class",
    params: &[&params(["90us", "60us", "8", "550MB", "500MB"]), SCHEDULER_PARAMS],
    build,
};

pub const NVME: Entry<BuildDrive> = Entry {
    name: "nvme",
    summary: "A PCIe 3.0 flash drive",
    source: "The project's own round figures for the class",
    params: &[&params(["70us", "20us", "32", "3200MB", "2400MB"]), SCHEDULER_PARAMS],
    build,
};

fn build(params: &Params) -> Result<Option<DriveModel>> {
    let drive = FlashDrive {
        read: (params.duration("read")?, params.bytes("bandwidth")?),
        write: (params.duration("write")?, params.bytes("write-bandwidth")?),
        link_busy_until: Nanos::ZERO,
    };
    let typical_access = drive.read.0 + transfer_time(Bytes::KIB * 4, drive.read.1);
    Ok(Some(DriveModel::new(drive, params.number("channels", 1..=65536)?, typical_access)))
}

#[derive(Clone, Copy)]
struct FlashDrive {
    /// Latency and bandwidth.
    read: (Nanos, Bytes),
    write: (Nanos, Bytes),
    /// When the link finishes the transfers that have been started.
    link_busy_until: Nanos,
}

impl ServiceTime for FlashDrive {
    fn service_time(&mut self, now: Nanos, request: &IoRequest) -> Nanos {
        let (latency, bandwidth) =
            if request.kind == IoKind::Write { self.write } else { self.read };
        self.link_busy_until =
            self.link_busy_until.max(now) + transfer_time(request.size, bandwidth);
        self.link_busy_until - now + latency
    }
}
