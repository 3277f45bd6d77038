//! Block requests. Needs Linux 5.15.
//!
//! Only a request's first bio is seen in the context of the submitting task. So submission, issue
//! and completion are three records, which the collector joins by kernel address.

use crate::kernel::{self, address, now, offset, read_field, setting};
use crate::output;
use crate::threads;
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::LruHashMap;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::{Field, MAX_DEVICES};
use forecache_collector_ebpf::record::{
    BioQueued, RecordHeader, RequestCompleted, RequestIssued, flag, tag,
};

const MINOR_BITS: u32 = 20;

/// The bios and requests of the recorded processes. Not used when recording whole devices.
#[map]
static SELECTED: LruHashMap<u64, u8> = LruHashMap::with_max_entries(1 << 16, 0);

#[inline(always)]
fn filters_by_process() -> bool {
    setting!(whole_machine) | setting!(region_count) == 0
}

/// Under NVMe multipath, requests go to one hidden disk per path. Returns the namespace's disk for
/// such a disk, and any other disk unchanged.
#[inline(always)]
fn visible_disk(disk: u64) -> u64 {
    if offset(Field::NvmeHeadDisk) == 0 {
        return disk;
    }
    let path: u64 = read_field(disk, Field::DiskPrivate);
    let is_nvme = read_field::<u64>(path, Field::NvmeDisk) == disk;
    let shared = if is_nvme {
        read_field(read_field(path, Field::NvmeHead), Field::NvmeHeadDisk)
    } else {
        0
    };
    if shared != 0 { shared } else { disk }
}

#[inline(always)]
fn disk_number(disk: u64) -> u32 {
    let disk = visible_disk(disk);
    read_field::<u32>(disk, Field::DiskMajor) << MINOR_BITS
        | read_field::<u32>(disk, Field::DiskMinor)
}

#[inline(always)]
fn disk_of(request: u64) -> u32 {
    disk_number(read_field(read_field(request, Field::RequestQueue), Field::QueueDisk))
}

/// Whether `--device` selects this sector or, if `sector` is `None`, any part of this disk.
#[inline(always)]
fn is_selected(disk: u32, sector: Option<u64>) -> bool {
    let count = setting!(region_count) as usize;
    let region_matches = |index: usize| {
        let inside = |sector| {
            (setting!(regions[index].start)..setting!(regions[index].end)).contains(&sector)
        };
        setting!(regions[index].disk) == disk.into() && sector.is_none_or(inside)
    };
    count == 0 || (0..MAX_DEVICES).take_while(|&index| index < count).any(region_matches)
}

#[btf_tracepoint]
pub fn block_getrq(context: Context) -> Option<()> {
    on_bio_queued(address(&context, 0))
}

#[btf_tracepoint]
pub fn block_bio_frontmerge(context: Context) -> Option<()> {
    on_bio_queued(address(&context, 0))
}

#[inline(always)]
fn on_bio_queued(bio: u64) -> Option<()> {
    let disk = disk_number(read_field(read_field(bio, Field::BioDevice), Field::DeviceDisk));
    let thread = if filters_by_process() {
        threads::candidate().filter(|thread| thread.is_followed())
    } else {
        is_selected(disk, None).then(threads::current)?
    };
    let Some(thread) = thread else { return SELECTED.remove(bio).ok() };
    let flags = if thread.is_kernel() { flag::KERNEL } else { thread.call_flag() };

    let header =
        RecordHeader { tag: tag::QUEUED, flags, pid: thread.pid, tid: thread.tid, time: now() };
    let send_record = |key: u64| {
        if filters_by_process() {
            let _ = SELECTED.insert(key, 0, 0);
        }
        output::send(&BioQueued { header, key, comm: kernel::comm() });
    };
    send_record(bio);
    // A flush request has no bio, so it is keyed by its disk.
    (u64::from(read_field::<u32>(bio, Field::BioFlags)) & setting!(preflush_flag) != 0)
        .then(|| send_record(disk.into()))
}

#[btf_tracepoint]
pub fn block_rq_issue(context: Context) -> Option<()> {
    let request: u64 = address(&context, 0);
    let disk = disk_of(request);
    let bio = read_field::<u64>(request, Field::RequestBio);
    let sector = read_field(request, Field::RequestSector);
    let bytes = read_field(request, Field::RequestBytes);
    let key = if bio == 0 { disk.into() } else { bio };
    if filters_by_process() {
        // A reissued request is skipped, because its key was removed when it was first issued.
        SELECTED.remove(key).ok()?;
        let _ = SELECTED.insert(request, 0, 0);
    }

    let header = RecordHeader {
        tag: tag::ISSUED,
        flags: read_field(request, Field::RequestFlags),
        time: now(),
        ..RecordHeader::default()
    };
    let is_wanted = is_selected(disk, (bytes > 0).then_some(sector));
    (is_wanted && !output::send(&RequestIssued { header, request, key, sector, bytes, disk }))
        .then(output::count_lost_request)
}

#[btf_tracepoint]
pub fn block_rq_complete(context: Context) -> Option<()> {
    let request: u64 = address(&context, 0);
    let status: u8 = context.arg(1);
    let bytes: u32 = context.arg(2);
    if bytes < read_field(request, Field::RequestBytes) || !is_selected(disk_of(request), None) {
        return None;
    } else if filters_by_process() {
        SELECTED.remove(request).ok()?;
    }

    let header = RecordHeader {
        tag: tag::COMPLETED,
        flags: if status != 0 { flag::FAILED } else { 0 },
        time: now(),
        ..RecordHeader::default()
    };
    output::send(&RequestCompleted { header, request }).then_some(())
}
