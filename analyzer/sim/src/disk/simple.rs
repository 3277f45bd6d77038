//! Disks with no state: none at all, a constant time, and a constant time with no queue.

use super::{Build, Device, Drive, Job, MAX_TRANSFER, QUEUEING};
use crate::base::Result;
use crate::base::spec::{Entry, Param, Params, param};
use forecache_formats::{Bytes, Nanos};

const TRANSFER: Param = param("transfer", "0ms", "added for each KiB moved");

pub const NONE: Entry<Build> = Entry {
    name: "none",
    summary: "No clock: counts hits and operations only",
    source: "",
    params: &[&[MAX_TRANSFER]],
    build: |_| Ok(None),
};

pub const FIXED: Entry<Build> = Entry {
    name: "fixed",
    summary: "The same time for every operation, one at a time",
    source: "Grimsrud, Archibald and Nelson 1993, whose disk is fixed:access=19ms:transfer=1ms",
    params: &[
        &[
            param("access", "20ms", "the time of each operation"),
            TRANSFER,
            param("flush", "0ms", "the time of a recorded flush"),
            param("channels", "1", "operations served at once"),
        ],
        QUEUEING,
    ],
    build: |params| {
        let (flush, channels) =
            (params.duration("flush")?, params.number("channels", 1..=1 << 20)?);
        Ok(constant(params, channels)?.map(|device| Device { flush, ..device }))
    },
};

pub const PARALLEL: Entry<Build> = Entry {
    name: "parallel",
    summary: "The same time for every operation, any number at once",
    source: "Lewis et al. 2010",
    params: &[&[param("access", "8.9ms", "the time of each operation"), TRANSFER, MAX_TRANSFER]],
    build: |params| constant(params, usize::MAX),
};

fn constant(params: &Params, channels: usize) -> Result<Option<Device>> {
    let drive =
        Constant { access: params.duration("access")?, per_kib: params.duration("transfer")? };
    Ok(Some(Device::new(drive, channels, drive.access + drive.per_kib * 4)))
}

#[derive(Clone, Copy)]
struct Constant {
    access: Nanos,
    per_kib: Nanos,
}

impl Drive for Constant {
    fn service(&mut self, _: Nanos, job: &Job) -> Nanos {
        self.access + Nanos((self.per_kib * job.size.0).0 / Bytes::KIB.0)
    }
}
