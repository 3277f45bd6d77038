//! Entry to and return from every system call. Needs Linux 5.13, because the exit program contains
//! helper callbacks.

use crate::files::{self, OpenFile};
use crate::kernel::{self, load, now, offset, read_user, setting};
use crate::paths::{self, AT_FDCWD};
use crate::threads::{self, Role, Thread};
use crate::{aio, descriptors, fd_cache, ipc, mapped, output};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::{Field, MAX_SYSCALLS, syscall::*};
use forecache_collector_ebpf::record::{CallRecord, RecordHeader, WaitRecord, flag, tag};

const O_TRUNC: u64 = 0o1000;
const AT_REMOVEDIR: u64 = 0x200;
const RENAME_EXCHANGE: u64 = 2;
const WNOWAIT: u64 = 0x0100_0000;

#[btf_tracepoint]
pub fn sys_enter(context: Context) -> Option<()> {
    let registers: u64 = context.arg(0);
    let number: usize = context.arg(1);
    let mode: u32 = load(kernel::typed_task(), offset(Field::TaskMode));
    let compat = u64::from(mode) & setting!(compat_mask) != 0;
    // The index is masked for the verifier, which may lose track of the bounds check below.
    let index = kernel::read_volatile(&number) % MAX_SYSCALLS;
    let call = if compat { setting!(syscalls[1][index]) } else { setting!(syscalls[0][index]) };
    let thread = (call != NONE && number < MAX_SYSCALLS).then(threads::candidate)??;

    // The class that `sys_exit` sees if the call turns out not to be recorded.
    let unrecorded = if call > PWRITE { call.max(UNRECORDED) } else { NONE };
    if call == EXEC && thread.role == Role::Command {
        thread.role = Role::Followed;
    }
    thread.fault = 0;
    thread.call = unrecorded.into();
    if call > PWRITE {
        fd_cache::invalidate(thread.pid);
    }
    if call >= EXEC || !thread.is_followed() {
        return None;
    }

    macro_rules! arguments {
        ($set:literal, $mask:expr) => { arguments!($set, $mask, 0 1 2 3 4 5) };
        ($set:literal, $mask:expr, $($index:literal)*) => { [$(load::<u64>(registers, setting!(registers[$set][$index])) & $mask),*] };
    }
    thread.arguments =
        if compat { arguments!(1, u64::from(u32::MAX)) } else { arguments!(0, u64::MAX) };
    thread.call = call.into();
    thread.compat = compat.into();

    let is_on_file = call <= SPLICE && descriptors::enter(thread);
    if call <= SPLICE && !is_on_file {
        thread.call = unrecorded.into();
    }
    if !(is_on_file && call <= WRITE) && ipc::may_transfer(call) {
        thread.ipc_call = call.into();
    } else if call <= SPLICE && !is_on_file {
        return None;
    } else if call == GETDENTS {
        thread.files[0].start =
            kernel::read_field(files::by_descriptor(thread.arguments[0]), Field::FilePosition);
    }
    thread.start_time = now();
    Some(())
}

#[btf_tracepoint]
pub fn sys_exit(context: Context) -> Option<()> {
    let thread = threads::lookup(kernel::task())?;
    let call = core::mem::take(&mut thread.call) as u8;
    let result: i64 = context.arg(1);
    let result = if thread.compat != 0 { (result as i32).into() } else { result };
    if call > PWRITE {
        fd_cache::invalidate(thread.pid);
    }

    let ipc_call = core::mem::take(&mut thread.ipc_call) as u8;
    if ipc_call != NONE && result >= 0 {
        ipc::exit(ipc_call, &thread.arguments, result as u64);
    }

    if call == NONE || result < 0 {
        return None;
    }
    match call {
        IO_SUBMIT | IO_GETEVENTS if setting!(has_callbacks) == 0 => {}
        IO_SUBMIT => aio::record_submissions(result as u64),
        IO_GETEVENTS => aio::record_completions(result as u64),
        _ => _ = record_return(thread, call, result as u64),
    }
    Some(())
}

/// Records a successful call. This is not inlined, because its stack frame and that of the AIO
/// callbacks together would exceed the eBPF stack limit.
#[inline(never)]
fn record_return(thread: &mut Thread, call: u8, result: u64) -> Option<()> {
    let [first, second, third, fourth, fifth, _] = thread.arguments;
    match call {
        ..=SPLICE => descriptors::exit(thread, call, result),
        OPEN..=CREAT => {
            let flags = match call {
                OPEN => second,
                OPENAT => third,
                OPENAT2 => read_user(third).unwrap_or(0),
                _ => O_TRUNC,
            };
            record_open(thread, result, if flags & O_TRUNC != 0 { flag::TRUNCATES } else { 0 });
        }
        UNLINKAT if third & AT_REMOVEDIR != 0 => {}
        UNLINK..=TRUNCATE_SHORT => {
            let (tag, source, target) = match call {
                UNLINK => (tag::UNLINK, None, [AT_FDCWD, first]),
                UNLINKAT => (tag::UNLINK, None, [first, second]),
                RENAME => (tag::RENAME, Some([AT_FDCWD, first]), [AT_FDCWD, second]),
                RENAMEAT2 if fifth & RENAME_EXCHANGE != 0 => {
                    (tag::EXCHANGE, Some([first, second]), [third, fourth])
                }
                RENAMEAT | RENAMEAT2 => (tag::RENAME, Some([first, second]), [third, fourth]),
                LINK => (tag::LINK, Some([AT_FDCWD, first]), [AT_FDCWD, second]),
                LINKAT => (tag::LINK, Some([first, second]), [third, fourth]),
                _ => (tag::TRUNCATE_PATH, None, [AT_FDCWD, first]),
            };
            let header = thread.header(tag, 0, thread.start_time);
            let size = if call == TRUNCATE { thread.argument_u64(1) } else { second };
            let sent = source.is_none_or(|[directory, text]| {
                paths::send(&RecordHeader { tag: tag::SOURCE, ..header }, directory, text, 0)
            });
            if !(sent && paths::send(&header, target[0], target[1], size)) {
                output::count_lost_event();
            }
        }
        // Listing a directory takes several calls. Only the first is recorded.
        GETDENTS if thread.files[0].start == 0 => {
            let directory = OpenFile::of_directory(files::by_descriptor(first));
            directory.emit(
                thread.header(tag::LIST, 0, thread.start_time),
                now() - thread.start_time,
                0,
                directory.size,
            );
        }
        SYNC | SYNCFS => {
            let device = if call == SYNCFS { files::syncfs_device(first) } else { 0 };
            let header = thread.header(tag::SYNC_ALL, 0, thread.start_time);
            let latency = now() - thread.start_time;
            output::emit(&CallRecord {
                header,
                latency,
                offset: device.into(),
                ..CallRecord::default()
            });
        }
        WAIT => record_wait(thread, result),
        // 12 and 16 are the offsets of the pid in the 32-bit and the 64-bit `siginfo_t`.
        WAITID if fourth & WNOWAIT == 0 => record_wait(
            thread,
            read_user::<u32>(third + if thread.compat != 0 { 12 } else { 16 })?.into(),
        ),
        _ if setting!(has_callbacks) == 0 => {}
        MADVISE | MSYNC => mapped::record_advice(thread, call),
        _ => {}
    }
    Some(())
}

#[inline(always)]
fn record_open(thread: &mut Thread, descriptor: u64, flags: u32) {
    let file = files::by_descriptor(descriptor);
    let latency = now() - thread.start_time;
    files::forget(file);
    let file = OpenFile::of(file);
    if file.key != 0 {
        file.emit(
            thread.header(tag::OPEN, flags | file.flags(tag::WRITE), thread.start_time),
            latency,
            0,
            0,
        );
    }
}

#[inline(always)]
fn record_wait(thread: &mut Thread, local_pid: u64) {
    if local_pid != 0 {
        let time = now();
        output::emit(&WaitRecord {
            header: thread.header(tag::WAIT, 0, time),
            latency: time - thread.start_time,
            local_pid,
        });
    }
}
