//! io_uring. A request has its offset when it is submitted, and its file and result when it ends.
//! Needs 6.0.

use crate::files::Opened;
use crate::kernel::{address, get, now, offset, read};
use crate::{output, streaks, threads};
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::{HashMap, LruHashMap};
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{Head, flag, tag};

#[derive(Clone, Copy)]
#[repr(C)]
struct Started {
    head: Head,
    offset: u64,
    size: u64,
    label: Label,
    /// The request that had the same label before it.
    earlier: u64,
}

/// A ring, and the number that the program gave a request.
type Label = [u64; 2];

#[map]
static STARTED: HashMap<u64, Started> = HashMap::with_max_entries(1 << 16, 0);

/// The latest request with each label. A completion that overflows its queue shows only that.
#[map]
static LABELLED: LruHashMap<Label, u64> = LruHashMap::with_max_entries(1 << 16, 0);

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
            let is_wide = offset(Field::UringAdvice) - offset(Field::UringAdviceLength) == 8;
            let length: u64 = get(request, Field::UringAdviceLength);
            (
                tag::ADVISE,
                get(request, Field::UringAdvice),
                get(request, Field::UringAdviceOffset),
                if is_wide { length } else { length & u64::from(u32::MAX) },
            )
        }
        // It may close a file.
        _ => {
            streaks::interrupt(thread.pid);
            return None;
        }
    };
    let label = [get(request, Field::UringContext), get(request, Field::UringLabel)];
    // SAFETY: the map's memory is never freed, and a ring submits one request at a time.
    let earlier = unsafe { LABELLED.get(label) }.copied().unwrap_or(0);
    let _ = LABELLED.insert(label, request, 0);
    let started = Started { head: thread.head(tag, flags, now()), offset, size, label, earlier };
    STARTED.insert(request, started, 0).map_err(|_| output::lose()).ok()
}

#[btf_tracepoint]
pub fn io_uring_complete(context: Context) -> Option<()> {
    let request: u64 = address(&context, 1);
    end(request, get(request, Field::UringResult), None)
}

/// Requests that share a label are ended latest first, which is right for their number and places.
#[btf_tracepoint]
pub fn io_uring_cqe_overflow(context: Context) -> Option<()> {
    let label = [address(&context, 0), context.arg(1)];
    // SAFETY: the map's memory is never freed.
    end(*unsafe { LABELLED.get(label) }?, context.arg(2), Some(label))
}

#[inline(always)]
fn end(request: u64, result: i32, wanted: Option<Label>) -> Option<()> {
    // SAFETY: the map's memory is never freed, and the request is not reused until this returns.
    let Started { mut head, mut offset, mut size, label, earlier } =
        *unsafe { STARTED.get(request) }?;
    if wanted.is_some_and(|wanted| wanted[0] != label[0] || wanted[1] != label[1]) {
        return None;
    }
    // SAFETY: as above.
    if unsafe { LABELLED.get(label) }.is_some_and(|latest| *latest == request) {
        let _ =
            if earlier != 0 { LABELLED.insert(label, earlier, 0) } else { LABELLED.remove(label) };
    }
    STARTED.remove(request).ok()?;
    let moved = u64::try_from(result).ok()?;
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
