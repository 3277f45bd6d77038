//! Memory-mapped files. Page faults need Linux 6.12; `madvise` and `msync` need 5.17.

use crate::files::OpenFile;
use crate::kernel::{self, address, now, read_field, setting};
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
/// Up to this value, the `MADV_*` numbers equal the `POSIX_FADV_*` ones. The next, `MADV_DONTNEED`,
/// does not affect the page cache.
const MADV_WILLNEED: u64 = 3;

/// Notes what kind of access caused the fault. This tracepoint exists only on x86.
#[btf_tracepoint]
pub fn page_fault_user(context: Context) -> Option<()> {
    let flag_if = |cause: u64, flag: u32| if context.arg::<u64>(2) & cause != 0 { flag } else { 0 };
    let kind =
        flag_if(X86_WRITE_FAULT, flag::STORE) | flag_if(X86_INSTRUCTION_FAULT, flag::EXECUTE);
    threads::candidate().map(|thread| thread.fault = flag::FIRST | kind)
}

#[btf_tracepoint]
pub fn mm_filemap_fault(context: Context) -> Option<()> {
    fault(threads::followed()?, tag::FAULT, address(&context, 0), context.arg(1), 1);
    Some(())
}

#[btf_tracepoint]
pub fn mm_filemap_map_pages(context: Context) -> Option<()> {
    let first: u64 = context.arg(1);
    let last: u64 = context.arg(2);
    fault(threads::followed()?, tag::FAULT_AROUND, address(&context, 0), first, last + 1 - first);
    Some(())
}

/// This is the only tracepoint that shows a store to a page that was first mapped for reading.
#[btf_tracepoint]
pub fn writeback_dirty_folio(context: Context) -> Option<()> {
    let mapping = address(&context, 1);
    let thread =
        threads::lookup(kernel::task()).filter(|thread| thread.fault & flag::STORE != 0)?;
    (thread.is_followed() && is_shared(mapping)).then(|| {
        fault(thread, tag::FAULT, mapping, read_field(address(&context, 0), Field::FolioIndex), 1)
    })
}

/// Whether the file has a writable shared mapping. A store to a private mapping only reads the file.
#[inline(always)]
fn is_shared(mapping: u64) -> bool {
    read_field::<i32>(mapping, Field::MappingWriters) > 0
}

#[inline(always)]
fn fault(thread: &mut Thread, tag: u32, mapping: u64, first: u64, pages: u64) {
    let flags = core::mem::take(&mut thread.fault)
        & if is_shared(mapping) { u32::MAX } else { !flag::STORE };
    let file = OpenFile::of_mapping(mapping);
    let shift = setting!(page_shift);
    let unmapped = if tag == tag::FAULT_AROUND {
        crate::page_cache::unmapped_pages(mapping, first, pages)
    } else {
        0
    };
    file.emit(thread.header(tag, flags, now()), unmapped, first << shift, pages << shift);
}

/// Records `madvise` or `msync`. Only the first mapping in the address range is seen.
#[inline(always)]
pub fn record_advice(thread: &mut Thread, call: u8) {
    extern "C" fn found(_task: *mut c_void, vma: *mut c_void, _: *mut c_void) -> i64 {
        if let Some(thread) = threads::lookup(kernel::task()) {
            let vma = vma as u64;
            let [address, length, ..] = thread.arguments;
            let start = (read_field::<u64>(vma, Field::VmaPageOffset) << setting!(page_shift))
                + address
                - read_field::<u64>(vma, Field::VmaStart);
            thread.files[0] =
                OpenFile { key: read_field(vma, Field::VmaFile), start, ..OpenFile::default() };
            thread.arguments[1] = length.min(read_field::<u64>(vma, Field::VmaEnd) - address);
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

    let OpenFile { key, start, .. } = kernel::read_volatile(&thread.files[0]);
    if failed == 0 && key != 0 {
        let header = thread.header(tag, flags, thread.start_time);
        let length = kernel::read_volatile(&thread.arguments[1]);
        OpenFile::of(key).emit(
            header,
            now() - thread.start_time,
            start,
            if tag == tag::SYNC { 0 } else { length },
        );
    }
}
