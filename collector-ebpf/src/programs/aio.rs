//! Linux AIO, which has no tracepoints, from the arguments of its calls. Needs 5.17, for `bpf_loop`.

use crate::files::{self, Opened};
use crate::kernel::{self, now, read_user};
use crate::threads;
use crate::{descriptors, output};
use aya_ebpf::helpers::generated;
use core::ffi::c_void;
use forecache_collector_ebpf::record::{Reaped, Submitted, flag, tag};

/// The start of `struct iocb`.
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

const EVENT_BYTES: u64 = 32;

#[inline(always)]
fn repeat(count: u64, each: extern "C" fn(u32, *mut c_void) -> i64) {
    // SAFETY: `each` has the signature that the helper calls, and uses no context.
    unsafe { generated::bpf_loop(count as u32, each as *mut c_void, core::ptr::null_mut(), 0) };
}

#[inline(always)]
pub fn submitted(count: u64) {
    extern "C" fn each(index: u32, _: *mut c_void) -> i64 {
        submit(index.into());
        0
    }
    repeat(count, each);
}

#[inline(always)]
fn submit(index: u64) -> Option<()> {
    let thread = threads::known(kernel::task())?;
    let list = thread.arguments[2];
    let control_block = if thread.compat != 0 {
        read_user::<u32>(list + index * 4)?.into()
    } else {
        read_user(list + index * 8)?
    };
    let ControlBlock { options, opcode, descriptor, size, offset, .. } = read_user(control_block)?;
    let (op, flags) = match opcode {
        0 => (tag::READ, 0),
        1 => (tag::WRITE, descriptors::write_flags(options.into())),
        2 | 3 => (tag::SYNC, 0),
        7 => (tag::READ, flag::VECTORED),
        8 => (tag::WRITE, flag::VECTORED | descriptors::write_flags(options.into())),
        _ => return None,
    };
    let file = Opened::of(files::by_descriptor(descriptor.into()));
    let head = thread.head(tag::SUBMITTED, flags | flag::ASYNC | file.flags(op), thread.began);
    output::emit(&Submitted {
        call: file.call(head, 0, offset, size)?,
        op: op.into(),
        control_block,
    });
    Some(())
}

#[inline(always)]
pub fn reaped(count: u64) {
    extern "C" fn each(index: u32, _: *mut c_void) -> i64 {
        if let Some(thread) = threads::known(kernel::task())
            && let Some([control_block, result]) =
                read_user::<[u64; 2]>(thread.arguments[3] + u64::from(index) * EVENT_BYTES + 8)
        {
            output::send(&Reaped {
                head: thread.head(tag::REAPED, 0, now()),
                control_block,
                result: result as i64,
            });
        }
        0
    }
    repeat(count, each);
}
