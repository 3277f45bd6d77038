//! Block requests. Only the bio that starts one is seen in its submitter's context, so the
//! collector joins the three records by address. Needs 5.15.

use crate::kernel::{self, address, get, now, offset, setting};
use crate::output;
use crate::threads;
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::LruHashMap;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::{Field, MOST_DEVICES};
use forecache_collector_ebpf::record::{Completed, Head, Issued, Queued, flag, tag};

const MINOR_BITS: u32 = 20;

/// The bios and requests of the chosen processes. Recording whole devices does without it.
#[map]
static CHOSEN: LruHashMap<u64, u8> = LruHashMap::with_max_entries(1 << 16, 0);

#[inline(always)]
fn by_process() -> bool {
    setting!(whole_machine) | setting!(region_count) == 0
}

/// Under NVMe multipath, requests go to a hidden disk for each path. They count as the namespace's.
#[inline(always)]
fn visible(disk: u64) -> u64 {
    if offset(Field::NvmeHeadDisk) == 0 {
        return disk;
    }
    let path: u64 = get(disk, Field::DiskPrivate);
    let is_nvme = get::<u64>(path, Field::NvmeDisk) == disk;
    let shared = if is_nvme { get(get(path, Field::NvmeHead), Field::NvmeHeadDisk) } else { 0 };
    if shared != 0 { shared } else { disk }
}

#[inline(always)]
fn number(disk: u64) -> u32 {
    let disk = visible(disk);
    get::<u32>(disk, Field::DiskMajor) << MINOR_BITS | get::<u32>(disk, Field::DiskMinor)
}

#[inline(always)]
fn disk_of(request: u64) -> u32 {
    number(get(get(request, Field::RequestQueue), Field::QueueDisk))
}

/// Without a sector, any part of the disk will do.
#[inline(always)]
fn is_chosen(disk: u32, sector: Option<u64>) -> bool {
    let count = setting!(region_count) as usize;
    let holds = |index: usize| {
        let inside = |sector| {
            (setting!(regions[index].start)..setting!(regions[index].end)).contains(&sector)
        };
        setting!(regions[index].disk) == disk.into() && sector.is_none_or(inside)
    };
    count == 0 || (0..MOST_DEVICES).take_while(|&index| index < count).any(holds)
}

#[btf_tracepoint]
pub fn block_getrq(context: Context) -> Option<()> {
    queued(address(&context, 0))
}

#[btf_tracepoint]
pub fn block_bio_frontmerge(context: Context) -> Option<()> {
    queued(address(&context, 0))
}

#[inline(always)]
fn queued(bio: u64) -> Option<()> {
    let disk = number(get(get(bio, Field::BioDevice), Field::DeviceDisk));
    let thread = if by_process() {
        threads::candidate().filter(|thread| thread.is_followed())
    } else {
        is_chosen(disk, None).then(threads::current)?
    };
    let Some(thread) = thread else { return CHOSEN.remove(bio).ok() };
    let flags = if thread.is_kernel() { flag::KERNEL } else { thread.call_flag() };

    let head = Head { tag: tag::QUEUED, flags, pid: thread.pid, tid: thread.tid, time: now() };
    let announce = |key: u64| {
        if by_process() {
            let _ = CHOSEN.insert(key, 0, 0);
        }
        output::send(&Queued { head, key, comm: kernel::comm() });
    };
    announce(bio);
    (u64::from(get::<u32>(bio, Field::BioFlags)) & setting!(preflush_flag) != 0)
        .then(|| announce(disk.into()))
}

#[btf_tracepoint]
pub fn block_rq_issue(context: Context) -> Option<()> {
    let request: u64 = address(&context, 0);
    let (disk, bio) = (disk_of(request), get::<u64>(request, Field::RequestBio));
    let (sector, bytes) = (get(request, Field::RequestSector), get(request, Field::RequestBytes));
    let key = if bio == 0 { disk.into() } else { bio };
    if by_process() {
        // A request that is issued again has used up its key, and is passed over.
        CHOSEN.remove(key).ok()?;
        let _ = CHOSEN.insert(request, 0, 0);
    }
    let head = Head {
        tag: tag::ISSUED,
        flags: get(request, Field::RequestFlags),
        time: now(),
        ..Head::default()
    };
    let is_wanted = is_chosen(disk, (bytes > 0).then_some(sector));
    (is_wanted && !output::send(&Issued { head, request, key, sector, bytes, disk }))
        .then(output::lose_request)
}

#[btf_tracepoint]
pub fn block_rq_complete(context: Context) -> Option<()> {
    let (request, status, bytes): (u64, u8, u32) =
        (address(&context, 0), context.arg(1), context.arg(2));
    if bytes < get(request, Field::RequestBytes) || !is_chosen(disk_of(request), None) {
        return None;
    } else if by_process() {
        CHOSEN.remove(request).ok()?;
    }
    let head = Head {
        tag: tag::COMPLETED,
        flags: if status != 0 { flag::FAILED } else { 0 },
        time: now(),
        ..Head::default()
    };
    output::send(&Completed { head, request }).then_some(())
}
