//! io_uring. A request has its offset when it is submitted, and its file and result when it ends.
//! Needs 5.19.

use crate::files::Opened;
use crate::kernel::{address, get, now, read};
use crate::{output, streaks, threads};
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::HashMap;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{Head, flag, tag};

#[derive(Clone, Copy)]
#[repr(C)]
struct Started {
    head: Head,
    offset: u64,
    size: u64,
}

#[map]
static STARTED: HashMap<u64, Started> = HashMap::with_max_entries(1 << 16, 0);

#[btf_tracepoint]
pub fn io_uring_submit_req(context: Context) -> Option<()> {
    let (request, thread) = (address(&context, 0), threads::followed()?);
    // The last request at this address ended with no completion, as IOSQE_CQE_SKIP_SUCCESS allows.
    if STARTED.remove(request).is_ok() {
        output::lose();
    }
    let position = get(request, Field::UringPosition);
    let (tag, flags, offset, size) = match get::<u8>(request, Field::UringOpcode) {
        1 | 4 | 22 | 60 => (tag::READ, flag::ASYNC, position, 0),
        2 | 5 | 23 | 61 => (tag::WRITE, flag::ASYNC, position, 0),
        3 => (tag::SYNC, flag::ASYNC, 0, 0),
        24 => {
            let length: u32 = get(request, Field::UringAdviceLength);
            (
                tag::ADVISE,
                get(request, Field::UringAdvice),
                get(request, Field::UringAdviceOffset),
                length.into(),
            )
        }
        // It may close a file.
        _ => {
            streaks::interrupt(thread.pid);
            return None;
        }
    };
    let started = Started { head: thread.head(tag, flags, now()), offset, size };
    STARTED.insert(request, started, 0).map_err(|_| output::lose()).ok()
}

#[btf_tracepoint]
pub fn io_uring_complete(context: Context) -> Option<()> {
    let request: u64 = address(&context, 1);
    // SAFETY: the map's memory is never freed, and the request is not reused until this returns.
    let Started { mut head, mut offset, mut size } = *unsafe { STARTED.get(request) }?;
    STARTED.remove(request).ok()?;
    let moved = u64::try_from(get::<i32>(request, Field::UringResult)).ok()?;
    // Every kind of request starts with its file.
    let (latency, file) = (now() - head.time, Opened::of(read(request)));
    if head.tag == tag::READ || head.tag == tag::WRITE {
        (head.flags, size) = (head.flags | file.flags(head.tag), moved);
        if offset == u64::MAX || head.flags & flag::APPEND != 0 {
            // The kernel has left the position after the transfer here.
            offset = get::<u64>(request, Field::UringPosition).saturating_sub(moved);
            head.flags |= flag::GUESSED_OFFSET;
        }
    }
    file.emit(head, latency, offset, size);
    Some(())
}
