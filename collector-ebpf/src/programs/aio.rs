//! Linux AIO. It has no tracepoints, so requests are decoded from the system call arguments.
//! Needs Linux 5.17 for `bpf_loop`.

use crate::files::{self, OpenFile};
use crate::kernel::{self, now, read_user};
use crate::threads;
use crate::{descriptors, output};
use aya_ebpf::helpers::generated;
use core::ffi::c_void;
use forecache_collector_ebpf::record::{AioReaped, AioSubmitted, flag, tag};

/// The leading fields of `struct iocb`.
#[derive(Clone, Copy)]
#[repr(C)]
struct ControlBlock {
    _data: [u32; 3],
    options: u32,
    opcode: u16,
    _priority: u16,
    descriptor: u32,
    _buffer: u64,
    size: u64,
    offset: u64,
}

/// The size of `struct io_event`.
const EVENT_BYTES: u64 = 32;

#[inline(always)]
fn repeat(count: u64, each: extern "C" fn(u32, *mut c_void) -> i64) {
    // SAFETY: `each` has the signature that the helper calls, and uses no context.
    unsafe { generated::bpf_loop(count as u32, each as *mut c_void, core::ptr::null_mut(), 0) };
}

/// Records the `count` requests that `io_submit` has accepted.
#[inline(always)]
pub fn record_submissions(count: u64) {
    extern "C" fn each(index: u32, _: *mut c_void) -> i64 {
        submit(index.into());
        0
    }
    repeat(count, each);
}

#[inline(always)]
fn submit(index: u64) -> Option<()> {
    let thread = threads::lookup(kernel::task())?;
    let list = thread.arguments[2];
    let control_block = if thread.compat != 0 {
        read_user::<u32>(list + index * 4)?.into()
    } else {
        read_user(list + index * 8)?
    };

    let ControlBlock { options, opcode, descriptor, size, offset, .. } = read_user(control_block)?;
    // The opcodes are IOCB_CMD_PREAD, PWRITE, FSYNC, FDSYNC, PREADV and PWRITEV.
    let (op, flags) = match opcode {
        0 => (tag::READ, 0),
        1 => (tag::WRITE, descriptors::write_flags(options.into())),
        2 | 3 => (tag::SYNC, 0),
        7 => (tag::READ, flag::VECTORED),
        8 => (tag::WRITE, flag::VECTORED | descriptors::write_flags(options.into())),
        _ => return None,
    };

    let file = OpenFile::of(files::by_descriptor(descriptor.into()));
    let header =
        thread.header(tag::SUBMITTED, flags | flag::ASYNC | file.flags(op), thread.start_time);
    output::emit(&AioSubmitted {
        call: file.call(header, 0, offset, size)?,
        op: op.into(),
        control_block,
    });
    Some(())
}

/// Records the `count` completions that `io_getevents` has returned.
#[inline(always)]
pub fn record_completions(count: u64) {
    extern "C" fn each(index: u32, _: *mut c_void) -> i64 {
        if let Some(thread) = threads::lookup(kernel::task())
            && let Some([control_block, result]) =
                read_user::<[u64; 2]>(thread.arguments[3] + u64::from(index) * EVENT_BYTES + 8)
        {
            output::send(&AioReaped {
                header: thread.header(tag::REAPED, 0, now()),
                control_block,
                result: result as i64,
            });
        }
        0
    }
    repeat(count, each);
}
