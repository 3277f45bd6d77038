//! io_uring. A request's offset is read at submission, and its file and result at completion.
//! Needs Linux 6.0.

use crate::files::OpenFile;
use crate::kernel::{address, now, offset, read, read_field};
use crate::{fd_cache, output, threads};
use aya_ebpf::macros::{btf_tracepoint, map};
use aya_ebpf::maps::{HashMap, LruHashMap};
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::Field;
use forecache_collector_ebpf::record::{RecordHeader, flag, tag};

#[derive(Clone, Copy)]
#[repr(C)]
struct UringRequest {
    header: RecordHeader,
    offset: u64,
    size: u64,
    key: RequestKey,
    /// The previous request with the same key.
    earlier: u64,
}

/// The address of a ring, and the `user_data` that the program gave a request.
type RequestKey = [u64; 2];

#[map]
static IN_FLIGHT: HashMap<u64, UringRequest> = HashMap::with_max_entries(1 << 16, 0);

/// The latest request with each key. When the completion queue overflows, the tracepoint reports only
/// the key and not the request.
#[map]
static LATEST_BY_KEY: LruHashMap<RequestKey, u64> = LruHashMap::with_max_entries(1 << 16, 0);

#[btf_tracepoint]
pub fn io_uring_submit_req(context: Context) -> Option<()> {
    let request = address(&context, 0);
    let thread = threads::followed()?;
    // The previous request at this address posted no completion, as IOSQE_CQE_SKIP_SUCCESS allows.
    if IN_FLIGHT.remove(request).is_ok() {
        output::count_lost_event();
    }

    let position = read_field(request, Field::UringPosition);
    let (tag, flags, offset, size) = match read_field::<u8>(request, Field::UringOpcode) {
        // IORING_OP_READV, READ_FIXED, READ and READV_FIXED, then the matching writes.
        1 | 4 | 22 | 60 => (tag::READ, flag::ASYNC, position, 0),
        2 | 5 | 23 | 61 => (tag::WRITE, flag::ASYNC, position, 0),
        // IORING_OP_FSYNC.
        3 => (tag::SYNC, flag::ASYNC, 0, 0),
        // IORING_OP_FADVISE, whose length is 32 or 64 bits depending on the kernel.
        24 => {
            let is_wide = offset(Field::UringAdvice) - offset(Field::UringAdviceLength) == 8;
            let length: u64 = read_field(request, Field::UringAdviceLength);
            (
                tag::ADVISE,
                read_field(request, Field::UringAdvice),
                read_field(request, Field::UringAdviceOffset),
                if is_wide { length } else { length & u64::from(u32::MAX) },
            )
        }
        // Any other operation may close a file.
        _ => {
            fd_cache::invalidate(thread.pid);
            return None;
        }
    };

    let key = [read_field(request, Field::UringContext), read_field(request, Field::UringUserData)];
    // SAFETY: the map's memory is never freed, and a ring submits one request at a time.
    let earlier = unsafe { LATEST_BY_KEY.get(key) }.copied().unwrap_or(0);
    let _ = LATEST_BY_KEY.insert(key, request, 0);
    let started =
        UringRequest { header: thread.header(tag, flags, now()), offset, size, key, earlier };
    IN_FLIGHT.insert(request, started, 0).map_err(|_| output::count_lost_event()).ok()
}

#[btf_tracepoint]
pub fn io_uring_complete(context: Context) -> Option<()> {
    let request: u64 = address(&context, 1);
    complete(request, read_field(request, Field::UringResult), None)
}

/// Requests that share a key are completed latest first. Their number and offsets are then correct,
/// but their results may be swapped.
#[btf_tracepoint]
pub fn io_uring_cqe_overflow(context: Context) -> Option<()> {
    let key = [address(&context, 0), context.arg(1)];
    // SAFETY: the map's memory is never freed.
    complete(*unsafe { LATEST_BY_KEY.get(key) }?, context.arg(2), Some(key))
}

#[inline(always)]
fn complete(request: u64, result: i32, wanted: Option<RequestKey>) -> Option<()> {
    // SAFETY: the map's memory is never freed, and the request is not reused until this returns.
    let UringRequest { mut header, mut offset, mut size, key, earlier } =
        *unsafe { IN_FLIGHT.get(request) }?;
    if wanted.is_some_and(|wanted| wanted[0] != key[0] || wanted[1] != key[1]) {
        return None;
    }

    // SAFETY: as above.
    if unsafe { LATEST_BY_KEY.get(key) }.is_some_and(|latest| *latest == request) {
        let _ = if earlier != 0 {
            LATEST_BY_KEY.insert(key, earlier, 0)
        } else {
            LATEST_BY_KEY.remove(key)
        };
    }
    IN_FLIGHT.remove(request).ok()?;

    let transferred = u64::try_from(result).ok()?;
    let latency = now() - header.time;
    // The `file` is the first member of every kind of request.
    let file = OpenFile::of(read(request));
    if header.tag == tag::READ || header.tag == tag::WRITE {
        header.flags |= file.flags(header.tag);
        size = transferred;
        if offset == u64::MAX || header.flags & flag::APPEND != 0 {
            // By now the kernel has advanced this field to the end of the transfer.
            offset = read_field::<u64>(request, Field::UringPosition).saturating_sub(transferred);
            header.flags |= flag::GUESSED_OFFSET;
        }
    }
    file.emit(header, latency, offset, size);
    Some(())
}
