//! Applies system calls to the model of the kernel, and emits their events.
//!
//! This module dispatches by name. Each submodule handles one family of calls.

mod context;
mod descriptors;
mod file_ops;
mod paths;
mod transfers;
mod waits;

pub use context::Call;
pub use transfers::start_transfer;

use super::args::{self, Args, WORKING_DIRECTORY};
use super::constants::contains_word;
use super::entry::{is_copy, is_read_or_write};
use super::model::{FdEntry, may_be_file};
use crate::{Bytes, FileOp, Kind};
use context::CallResult;

/// Applies a call that succeeded.
pub fn apply(call: &mut Call) -> CallResult {
    let name = call.entry.name.as_slice();
    let args = &Args::split(&call.entry.args);
    match name {
        _ if is_read_or_write(name) || is_copy(name) => transfers::apply(call, name, args),

        b"open" => descriptors::open(call, &WORKING_DIRECTORY, args.path(0)?, args.text(1)),
        b"creat" => descriptors::open(call, &WORKING_DIRECTORY, args.path(0)?, b"O_CREAT|O_TRUNC"),
        b"openat" => descriptors::open(call, &args.descriptor(0)?, args.path(1)?, args.text(2)),
        b"openat2" => {
            let flags = args::field(args.text(2), "flags=").unwrap_or_default();
            descriptors::open(call, &args.descriptor(0)?, args.path(1)?, flags)
        }
        b"close" => descriptors::close(call, &args.descriptor(0)?),
        b"close_range" => descriptors::close_range(call, args),
        b"dup" | b"dup2" | b"dup3" => {
            descriptors::dup(call, &args.descriptor(0)?, args.has(2, "O_CLOEXEC"))
        }
        b"fcntl" | b"fcntl64" | b"ioctl" => descriptors::fcntl_or_ioctl(call, args),
        b"socket" | b"accept" | b"accept4" | b"eventfd" | b"eventfd2" | b"signalfd4"
        | b"timerfd_create" | b"inotify_init" | b"inotify_init1" | b"memfd_create"
        | b"epoll_create" | b"epoll_create1" | b"pidfd_open" => {
            call.install_fd(call.value as i64, FdEntry::default());
            Ok(())
        }

        b"lseek" => file_ops::seek(call, args, Some(call.value), 2),
        b"_llseek" if args.is_pointer(2) => file_ops::seek(call, args, None, 3),
        b"_llseek" => file_ops::seek(call, args, Some(args.number(2)? as u64), 3),
        b"fallocate" => file_ops::fallocate(call, args),
        b"sync_file_range" if args.has(3, "SYNC_FILE_RANGE_WRITE") => {
            file_ops::sync_file_range(call, args)
        }
        b"sync" | b"syncfs" => call.emit(Kind::SyncAll { device: None }),
        b"fsync" | b"fdatasync" => {
            call.emit_for_fd(&args.descriptor(0)?, FileOp::Sync, Bytes::ZERO, Bytes::ZERO)
        }
        b"ftruncate" | b"ftruncate64" => {
            call.emit_for_fd(&args.descriptor(0)?, FileOp::Truncate, Bytes::ZERO, args.bytes(1)?)
        }
        b"readahead" | b"fadvise64" | b"fadvise64_64" | b"arm_fadvise64_64" => {
            file_ops::advise(call, args)
        }

        b"mmap" | b"mmap2" | b"old_mmap" => {
            let file = args.descriptor(4).ok().and_then(|fd| call.regular_file(&fd));
            call.gaps.mapped_files += u64::from(file.is_some());
            Ok(())
        }
        b"io_submit" | b"io_uring_enter" => {
            call.gaps.async_submissions += 1;
            Ok(())
        }

        b"pipe" | b"pipe2" | b"socketpair" => {
            waits::create_pair(call, args, name == b"socketpair");
            Ok(())
        }
        b"send" | b"sendto" | b"sendmsg" => waits::ipc_transfer(call, &args.descriptor(0)?, true),
        b"recv" | b"recvfrom" | b"recvmsg"
            if !contains_word(&call.entry.args, "MSG_PEEK")
                && !args.has(if name == b"recvmsg" { 2 } else { 3 }, "MSG_PEEK") =>
        {
            waits::ipc_transfer(call, &args.descriptor(0)?, false)
        }
        b"nanosleep" | b"clock_nanosleep" | b"clock_nanosleep_time64" => waits::sleep(call),
        b"futex" | b"futex_time64" => waits::futex(call, args),

        _ => paths::apply(call, name, args),
    }
}

/// Handles a call that failed or has no result, which may still reveal something.
pub fn apply_failed(call: &mut Call) {
    let name = call.entry.name.as_slice();
    let args = Args::split(&call.entry.args);
    let is_positioned = is_read_or_write(name) && name[0] == b'p';
    let seeks = matches!(name, b"lseek" | b"_llseek") || is_positioned;
    let has_no_result = matches!(&call.entry.result[..], b"?" | b"? <unavailable>");

    if seeks && contains_word(&call.entry.result, "ESPIPE") {
        descriptors::mark_as_special(call, &args);
    } else if (is_read_or_write(name) || is_copy(name)) && has_no_result {
        let entry = args.descriptor(0).ok().and_then(|fd| call.fd_entry(&fd));
        call.gaps.missing_results += u64::from(may_be_file(entry.as_ref()));
    }
}
