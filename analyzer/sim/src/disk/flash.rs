//! Solid-state drives: several channels work at once, and their data shares one link.
//!
//! Garbage collection and the decline of a full write cache are not modelled.

use super::{Build, Device, Drive, Job, QUEUEING, time_to_move};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use forecache_formats::{Bytes, Nanos};

const fn params(defaults: [&'static str; 5]) -> [Param; 5] {
    [
        param("read", defaults[0], "a channel's time for a read"),
        param("write", defaults[1], "a channel's time for a write"),
        param("channels", defaults[2], "operations served at once"),
        param("bandwidth", defaults[3], "bytes read a second, by all channels together"),
        param("write-bandwidth", defaults[4], "bytes written a second"),
    ]
}

pub const SSD: Entry<Build> = Entry {
    name: "ssd",
    summary: "A SATA flash drive",
    source: "The project's own round figures for the class",
    params: &[&params(["90us", "60us", "8", "550MB", "500MB"]), QUEUEING],
    build,
};

pub const NVME: Entry<Build> = Entry {
    name: "nvme",
    summary: "A PCIe 3.0 flash drive",
    source: "The project's own round figures for the class",
    params: &[&params(["70us", "20us", "32", "3200MB", "2400MB"]), QUEUEING],
    build,
};

fn build(params: &Params) -> Result<Option<Device>> {
    let drive = Flash {
        read: (params.duration("read")?, params.bytes("bandwidth")?),
        write: (params.duration("write")?, params.bytes("write-bandwidth")?),
        link_free: Nanos::ZERO,
    };
    let typical = drive.read.0 + time_to_move(Bytes::KIB * 4, drive.read.1);
    Ok(Some(Device::new(drive, params.number("channels", 1..=65536)?, typical)))
}

#[derive(Clone, Copy)]
struct Flash {
    /// Latency and bandwidth.
    read: (Nanos, Bytes),
    write: (Nanos, Bytes),
    link_free: Nanos,
}

impl Drive for Flash {
    fn service(&mut self, now: Nanos, job: &Job) -> Nanos {
        let (latency, bandwidth) = if job.write { self.write } else { self.read };
        self.link_free = self.link_free.max(now) + time_to_move(job.size, bandwidth);
        self.link_free - now + latency
    }
}
