//! The entry to and the return from every system call. Needs 5.13: its program holds the callbacks of helpers.

use crate::files::{self, Opened};
use crate::kernel::{self, load, now, offset, read_user, setting};
use crate::paths::{self, AT_FDCWD};
use crate::threads::{self, Role, Thread};
use crate::{aio, channels, descriptors, mapped, output, streaks};
use aya_ebpf::macros::btf_tracepoint;
use aya_ebpf::programs::BtfTracePointContext as Context;
use forecache_collector_ebpf::config::{Field, SYSCALLS, syscall::*};
use forecache_collector_ebpf::record::{Call, Head, Wait, flag, tag};

const O_TRUNC: u64 = 0o1000;
const AT_REMOVEDIR: u64 = 0x200;
const RENAME_EXCHANGE: u64 = 2;
const WNOWAIT: u64 = 0x0100_0000;

#[btf_tracepoint]
pub fn sys_enter(context: Context) -> Option<()> {
    let (registers, number): (u64, usize) = (context.arg(0), context.arg(1));
    let mode: u32 = load(kernel::typed_task(), offset(Field::TaskMode));
    let compat = u64::from(mode) & setting!(compat_mask) != 0;
    // The mask is for the verifier, which may lose track of the comparison.
    let index = kernel::fresh(&number) % SYSCALLS;
    let call = if compat { setting!(syscalls[1][index]) } else { setting!(syscalls[0][index]) };
    let thread = (call != NONE && number < SYSCALLS).then(threads::candidate)??;
    let unrecorded = if call > PWRITE { call.max(DISTURBS) } else { NONE };
    if call == EXEC && thread.role == Role::Command {
        thread.role = Role::Followed;
    }
    (thread.fault, thread.call) = (0, unrecorded.into());
    if call > PWRITE {
        streaks::interrupt(thread.pid);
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
    (thread.call, thread.compat) = (call.into(), compat.into());
    let is_on_file = call <= SPLICE && descriptors::enter(thread);
    if call <= SPLICE && !is_on_file {
        thread.call = unrecorded.into();
    }
    if !(is_on_file && call <= WRITE) && channels::may_pass(call) {
        thread.passing = call.into();
    } else if call <= SPLICE && !is_on_file {
        return None;
    } else if call == LIST {
        thread.files[0].start =
            kernel::get(files::by_descriptor(thread.arguments[0]), Field::FilePosition);
    }
    thread.began = now();
    Some(())
}

#[btf_tracepoint]
pub fn sys_exit(context: Context) -> Option<()> {
    let thread = threads::known(kernel::task())?;
    let call = core::mem::take(&mut thread.call) as u8;
    let result: i64 = context.arg(1);
    let result = if thread.compat != 0 { (result as i32).into() } else { result };
    if call > PWRITE {
        streaks::interrupt(thread.pid);
    }
    let passing = core::mem::take(&mut thread.passing) as u8;
    if passing != NONE && result >= 0 {
        channels::exit(passing, &thread.arguments, result as u64);
    }
    if call == NONE || result < 0 {
        return None;
    }
    match call {
        IO_SUBMIT | IO_GETEVENTS if setting!(has_callbacks) == 0 => {}
        IO_SUBMIT => aio::submitted(result as u64),
        IO_GETEVENTS => aio::reaped(result as u64),
        _ => _ = returned(thread, call, result as u64),
    }
    Some(())
}

/// Apart, since its stack and that of the AIO callbacks together are more than a program may have.
#[inline(never)]
fn returned(thread: &mut Thread, call: u8, result: u64) -> Option<()> {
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
            opened(thread, result, if flags & O_TRUNC != 0 { flag::TRUNCATES } else { 0 });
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
            let (head, size) = (
                thread.head(tag, 0, thread.began),
                if call == TRUNCATE { thread.wide(1) } else { second },
            );
            let sent = source.is_none_or(|[folder, text]| {
                paths::send(&Head { tag: tag::SOURCE, ..head }, folder, text, 0)
            });
            if !(sent && paths::send(&head, target[0], target[1], size)) {
                output::lose();
            }
        }
        // A listing takes several calls, of which the first is kept.
        LIST if thread.files[0].start == 0 => {
            let directory = Opened::of_directory(files::by_descriptor(first));
            directory.emit(
                thread.head(tag::LIST, 0, thread.began),
                now() - thread.began,
                0,
                directory.size,
            );
        }
        SYNC | SYNCFS => {
            let device = if call == SYNCFS { files::device_behind(first) } else { 0 };
            let (head, latency) =
                (thread.head(tag::SYNC_ALL, 0, thread.began), now() - thread.began);
            output::emit(&Call { head, latency, offset: device.into(), ..Call::default() });
        }
        WAIT => waited(thread, result),
        // The pid's place in `siginfo_t`.
        WAITID if fourth & WNOWAIT == 0 => waited(
            thread,
            read_user::<u32>(third + if thread.compat != 0 { 12 } else { 16 })?.into(),
        ),
        _ if setting!(has_callbacks) == 0 => {}
        MADVISE | MSYNC => mapped::advised(thread, call),
        _ => {}
    }
    Some(())
}

impl Thread {
    /// A 64-bit argument, which in a 32-bit call takes the next one's place too.
    #[inline(always)]
    pub fn wide(&self, index: usize) -> u64 {
        self.arguments[index] | if self.compat != 0 { self.arguments[index + 1] << 32 } else { 0 }
    }
}

#[inline(always)]
fn opened(thread: &mut Thread, descriptor: u64, flags: u32) {
    let (file, latency) = (files::by_descriptor(descriptor), now() - thread.began);
    files::forget(file);
    let file = Opened::of(file);
    if file.key != 0 {
        file.emit(
            thread.head(tag::OPEN, flags | file.flags(tag::WRITE), thread.began),
            latency,
            0,
            0,
        );
    }
}

#[inline(always)]
fn waited(thread: &mut Thread, inner: u64) {
    if inner != 0 {
        let time = now();
        output::emit(&Wait {
            head: thread.head(tag::WAIT, 0, time),
            latency: time - thread.began,
            inner,
        });
    }
}
