//! Mapped files. Faults need 6.12, and `madvise` and `msync` 5.17.

use crate::files::Opened;
use crate::kernel::{self, address, get, now, setting};
use crate::threads::{self, Thread};
use aya_ebpf::helpers::generated;
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use core::ffi::c_void;
use forecache_collector_ebpf::config::{Field, syscall};
use forecache_collector_ebpf::record::{flag, tag};

const X86_WRITE_FAULT: u64 = 2;
const X86_INSTRUCTION_FAULT: u64 = 16;
const MS_SYNC: u64 = 4;
/// Up to here `MADV_` numbers equal `POSIX_FADV_` ones. `MADV_DONTNEED` leaves the cache alone.
const MADV_WILLNEED: u64 = 3;

/// Only x86 has it.
#[btf_tracepoint]
pub fn page_fault_user(context: Context) -> Option<()> {
    let when = |cause: u64, flag: u32| if context.arg::<u64>(2) & cause != 0 { flag } else { 0 };
    let kind = when(X86_WRITE_FAULT, flag::STORE) | when(X86_INSTRUCTION_FAULT, flag::EXECUTE);
    threads::candidate().map(|thread| thread.fault = flag::FIRST | kind)
}

#[btf_tracepoint]
pub fn mm_filemap_fault(context: Context) -> Option<()> {
    fault(threads::followed()?, tag::FAULT, address(&context, 0), context.arg(1), 1);
    Some(())
}

#[btf_tracepoint]
pub fn mm_filemap_map_pages(context: Context) -> Option<()> {
    let (first, last): (u64, u64) = (context.arg(1), context.arg(2));
    fault(threads::followed()?, tag::FAULT_AROUND, address(&context, 0), first, last + 1 - first);
    Some(())
}

/// A store to a page that was mapped for reading shows only here.
#[btf_tracepoint]
pub fn writeback_dirty_folio(context: Context) -> Option<()> {
    let mapping = address(&context, 1);
    let thread = threads::known(kernel::task()).filter(|thread| thread.fault & flag::STORE != 0)?;
    (thread.is_followed() && is_shared(mapping)).then(|| {
        fault(thread, tag::FAULT, mapping, get(address(&context, 0), Field::FolioIndex), 1)
    })
}

/// A store to a private mapping only reads the file.
#[inline(always)]
fn is_shared(mapping: u64) -> bool {
    get::<i32>(mapping, Field::MappingWriters) > 0
}

#[inline(always)]
fn fault(thread: &mut Thread, tag: u32, mapping: u64, first: u64, pages: u64) {
    let flags = core::mem::take(&mut thread.fault)
        & if is_shared(mapping) { u32::MAX } else { !flag::STORE };
    let (file, shift) = (Opened::of_mapping(mapping), setting!(page_shift));
    let unmapped = if tag == tag::FAULT_AROUND {
        crate::page_cache::unmapped_pages(mapping, first, pages)
    } else {
        0
    };
    file.emit(thread.head(tag, flags, now()), unmapped, first << shift, pages << shift);
}

/// Only the first mapping in the call's range is seen.
#[inline(always)]
pub fn advised(thread: &mut Thread, call: u8) {
    extern "C" fn found(_task: *mut c_void, area: *mut c_void, _: *mut c_void) -> i64 {
        if let Some(thread) = threads::known(kernel::task()) {
            let (area, [address, length, ..]) = (area as u64, thread.arguments);
            let start = (get::<u64>(area, Field::AreaPage) << setting!(page_shift)) + address
                - get::<u64>(area, Field::AreaStart);
            thread.files[0] =
                Opened { key: get(area, Field::AreaFile), start, ..Opened::default() };
            thread.arguments[1] = length.min(get::<u64>(area, Field::AreaEnd) - address);
        }
        0
    }
    let [address, length, how, ..] = thread.arguments;
    let (tag, flags) = match call {
        syscall::MSYNC if how & MS_SYNC != 0 => (tag::SYNC, 0),
        syscall::MADVISE if how <= MADV_WILLNEED && length > 0 => (tag::ADVISE_MAPPING, how as u32),
        _ => return,
    };
    // SAFETY: `found` has the signature that the helper calls, and uses no context.
    let failed = unsafe {
        generated::bpf_find_vma(
            kernel::typed_task() as *mut _,
            address,
            found as *mut c_void,
            core::ptr::null_mut(),
            0,
        )
    };
    let Opened { key, start, .. } = kernel::fresh(&thread.files[0]);
    if failed == 0 && key != 0 {
        let (head, length) =
            (thread.head(tag, flags, thread.began), kernel::fresh(&thread.arguments[1]));
        Opened::of(key).emit(
            head,
            now() - thread.began,
            start,
            if tag == tag::SYNC { 0 } else { length },
        );
    }
}
