//! System calls that take a file descriptor. The file is looked up on entry, because another thread
//! may close the descriptor before the call returns.

use crate::files::{self, OpenFile};
use crate::kernel::{now, read_user};
use crate::threads::Thread;
use forecache_collector_ebpf::config::syscall::*;
use forecache_collector_ebpf::record::{RecordHeader, flag, tag};

const F_DUPFD: u64 = 0;
const F_DUPFD_CLOEXEC: u64 = 1030;
const RWF_DURABLE: u64 = 0x2 | 0x4;
const RWF_APPEND: u64 = 0x10;
const RWF_NOAPPEND: u64 = 0x20;
const FICLONE: u32 = 0x4004_9409;
const FICLONERANGE: u32 = 0x4020_940d;
const SYNC_FILE_RANGE_WRITE: u64 = 2;
const SYNC_FILE_RANGE_WAIT_AFTER: u64 = 4;
const WILLNEED: u32 = 3;
/// A special offset that stands for the file's current position.
const CURRENT: u64 = u64::MAX;
/// Set in a start offset that was taken from the file's position. No real offset has this bit.
const FROM_POSITION: u64 = 1 << 63;

/// Handles entry to the call. Returns whether it involves a regular file.
#[inline(always)]
pub fn enter(thread: &mut Thread) -> bool {
    let call = thread.call as u8;
    let [first, second, third, fourth, ..] = thread.arguments;
    if call <= PWRITE {
        let offset = if call <= WRITE { CURRENT } else { thread.argument_u64(3) };
        thread.fd_cache.resolve(thread.pid, first, &mut thread.files[0]);
        return begin(&mut thread.files[0], offset);
    }

    let offset_at = |pointer: u64| match pointer {
        0 => CURRENT,
        _ if call == SENDFILE_SHORT => read_user::<u32>(pointer).map_or(CURRENT, u64::from),
        _ => read_user(pointer).unwrap_or(CURRENT),
    };
    let (source, target) = match call {
        FCNTL if second != F_DUPFD && second != F_DUPFD_CLOEXEC => return false,
        IOCTL if !is_clone(second) => return false,
        PWRITEV2 => ([first, thread.argument_u64(3)], None),
        SENDFILE | SENDFILE_SHORT => ([second, offset_at(third)], Some([first, CURRENT])),
        IOCTL if second as u32 == FICLONE => ([third, 0], Some([first, 0])),
        // `struct file_clone_range` holds the source descriptor, the source offset, the length and
        // the target offset.
        IOCTL => {
            let [source, from, length, to] = read_user::<[u64; 4]>(third).unwrap_or([u64::MAX; 4]);
            thread.arguments[3] = length;
            ([source, from], Some([first, to]))
        }
        COPY_RANGE | SPLICE => ([first, offset_at(second)], Some([third, offset_at(fourth)])),
        _ => ([first, 0], None),
    };

    let [from, to] = &mut thread.files;
    find(from, source[0], source[1]);
    to.key = 0;
    if let Some([descriptor, offset]) = target {
        find(to, descriptor, offset);
    }
    from.key | to.key != 0
}

#[inline(never)]
fn find(file: &mut OpenFile, descriptor: u64, offset: u64) {
    *file = OpenFile::of(files::by_descriptor(descriptor));
    begin(file, offset);
}

#[inline(always)]
fn begin(file: &mut OpenFile, offset: u64) -> bool {
    if file.key != 0 {
        file.start = if offset == CURRENT { file.position() | FROM_POSITION } else { offset };
    }
    file.key != 0
}

/// Handles a successful return from the call.
#[inline(always)]
pub fn exit(thread: &mut Thread, call: u8, result: u64) {
    let latency = now() - thread.start_time;
    let compat = thread.compat != 0;
    let file = &thread.files[0];
    let [_, _, third, fourth, fifth, sixth] = thread.arguments;
    let (tag, flags, offset, size) = match call {
        READ | PREAD => return transfer(thread, tag::READ, 0, result, latency),
        WRITE | PWRITE | PWRITEV2 => {
            let options = if call == PWRITEV2 { sixth } else { 0 };
            return transfer(thread, tag::WRITE, write_flags(options), result, latency);
        }
        IOCTL => {
            let rest = file.size.saturating_sub(file.start);
            let is_whole = thread.arguments[1] as u32 == FICLONE || fourth == 0;
            return clone(thread, if is_whole { rest } else { fourth }, latency);
        }
        COPY_RANGE if result > 0 && file.key != 0 && shares_data(thread, result) => {
            return clone(thread, result, latency);
        }
        SENDFILE..=SPLICE => {
            // The whole latency is charged to the read if the source is a file, else to the write.
            let is_read = file.key != 0;
            transfer(thread, tag::READ, flag::COPY, result, latency);
            thread.files[0] = thread.files[1];
            thread.start_time += if is_read { latency } else { 0 };
            return transfer(
                thread,
                tag::WRITE,
                flag::COPY,
                result,
                if is_read { 0 } else { latency },
            );
        }
        CLOSE => (tag::CLOSE, 0, 0, 0),
        DUP | FCNTL => (tag::DUP, 0, 0, 0),
        SEEK => (tag::SEEK, 0, file.position(), 0),
        FSYNC => (tag::SYNC, 0, 0, 0),
        FTRUNCATE => (tag::TRUNCATE, 0, 0, file.current_size()),
        FALLOCATE => {
            let mode = thread.arguments[1] as u32;
            let size = if compat { thread.argument_u64(4) } else { fourth };
            thread.files[0].size = thread.files[0].current_size();
            (tag::ALLOCATE, mode, thread.argument_u64(2), size)
        }
        SYNC_RANGE => {
            let (size, how) =
                if compat { (thread.argument_u64(3), sixth) } else { (third, fourth) };
            if how & SYNC_FILE_RANGE_WRITE == 0 {
                return;
            }
            let flags = if how & SYNC_FILE_RANGE_WAIT_AFTER != 0 { flag::SYNC } else { 0 };
            (tag::WRITE_BACK, flags, thread.argument_u64(1), size)
        }
        FADVISE if compat => {
            (tag::ADVISE, sixth as u32, thread.argument_u64(1), thread.argument_u64(3))
        }
        FADVISE => (tag::ADVISE, fourth as u32, thread.argument_u64(1), third),
        FADVISE_SHORT => (tag::ADVISE, fifth as u32, thread.argument_u64(1), fourth),
        _ => (tag::ADVISE, WILLNEED, thread.argument_u64(1), if compat { fourth } else { third }),
    };

    let header = thread.header(tag, flags, thread.start_time);
    thread.files[0].emit(header, latency, offset, size);
}

#[inline(always)]
fn shares_data(thread: &Thread, size: u64) -> bool {
    let [source, target] = &thread.files;
    let last_byte = (target.start & !FROM_POSITION) + size - 1;
    files::was_cloned(source.inode, target.inode, last_byte, target.mode) != 0
}

#[inline(never)]
fn clone(thread: &mut Thread, size: u64, latency: u64) {
    let header = thread.header(tag::CLONE_FROM, 0, thread.start_time);
    let [source, target] = &mut thread.files;
    source.emit(header, latency, source.start & !FROM_POSITION, size);
    target.size = target.current_size();
    target.emit(
        RecordHeader { tag: tag::CLONE, time: header.time + latency, ..header },
        0,
        target.start & !FROM_POSITION,
        size,
    );
}

/// Whether the command of an `ioctl` is `FICLONE` or `FICLONERANGE`.
#[inline(always)]
fn is_clone(command: u64) -> bool {
    matches!(command as u32, FICLONE | FICLONERANGE)
}

/// Cancels the file's `O_APPEND` for one write. This flag never appears in a record.
const NEVER_APPENDS: u32 = 1 << 31;

/// Converts the `RWF_*` options of one write to record flags.
#[inline(always)]
pub fn write_flags(options: u64) -> u32 {
    let flag_if = |bits: u64, flag: u32| if options & bits != 0 { flag } else { 0 };
    flag_if(RWF_DURABLE, flag::SYNC)
        | flag_if(RWF_APPEND, flag::APPEND)
        | flag_if(RWF_NOAPPEND, NEVER_APPENDS)
}

#[inline(always)]
fn transfer(thread: &mut Thread, tag: u32, flags: u32, transferred: u64, latency: u64) {
    let file = &thread.files[0];
    if file.key == 0 {
        return;
    }

    let mut flags = flags | file.flags(tag);
    if flags & NEVER_APPENDS != 0 {
        flags &= !(NEVER_APPENDS | flag::APPEND);
    }

    let appends = flags & flag::APPEND != 0;
    let start = file.start & !FROM_POSITION;
    let end = match (file.start & FROM_POSITION != 0, appends) {
        _ if transferred == 0 => start,
        (true, _) => file.position(),
        (false, true) => file.current_size(),
        (false, false) => start + transferred,
    };

    // Another thread may have moved the position or the end of the file since the kernel used it.
    let offset = end.checked_sub(transferred).unwrap_or(start);
    if transferred > 0 && offset != if appends { file.size } else { start } {
        flags |= flag::GUESSED_OFFSET;
    }

    let header = thread.header(tag, flags, thread.start_time);
    thread.files[0].emit(header, latency, offset, transferred);
}
