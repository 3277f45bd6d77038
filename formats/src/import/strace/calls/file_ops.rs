//! The calls on an open file that transfer no data: seeks, allocation, reflinks, writeback and hints.

use super::context::{Call, CallResult};
use crate::import::strace::args::{Args, FdArg};
use crate::import::strace::model::OpenFile;
use crate::{Advice, Bytes, FileEvent, FileOp, Flags, Kind, limits};

/// `position` is the resulting position, if the log shows it. `whence` is an argument index.
pub fn seek(call: &mut Call, args: &Args, position: Option<u64>, whence: usize) -> CallResult {
    let Some(open) = call.regular_file(&args.descriptor(0)?) else { return Ok(()) };
    let mut open = open.borrow_mut();
    let distance = args.number(1)?;
    let from_end = args.has(whence, "SEEK_END");
    let (start, is_known) = match args.has(whence, "SEEK_CUR") {
        true => (open.position, open.position_is_known),
        false if from_end => (open.inode.size.get(), open.inode.size_is_known.get()),
        false => (Bytes::ZERO, args.has(whence, "SEEK_SET")),
    };

    open.position = Bytes(position.unwrap_or(start.0.saturating_add_signed(distance)));
    open.position_is_known = is_known || position.is_some();
    open.eof_size = None;

    // The result of a seek from the end reveals the file's size.
    let Some(position) = position.filter(|_| from_end) else { return Ok(()) };
    let size = Bytes(position.saturating_add_signed(distance.saturating_neg()));
    call.emit_for_file(&open, FileOp::Size, Bytes::ZERO, size)
}

pub fn fallocate(call: &mut Call, args: &Args) -> CallResult {
    let Some(open) = call.regular_file(&args.descriptor(0)?) else { return Ok(()) };
    let open = open.borrow();
    let offset = args.bytes(2)?;
    let length = args.bytes(3)?;
    let has = |mode| args.has(1, &format!("FALLOC_FL_{mode}"));
    let old_size = open.inode.size.get();

    // Collapsing or inserting a range moves all of the data after it.
    let (op, affected, new_size) = if has("COLLAPSE_RANGE") {
        (FileOp::Punch, old_size - offset, old_size - length)
    } else if has("INSERT_RANGE") {
        (FileOp::Punch, old_size - offset, old_size + length)
    } else {
        let removes_data = has("PUNCH_HOLE") || has("ZERO_RANGE");
        let op = if removes_data { FileOp::Punch } else { FileOp::Allocate };
        (op, length, if has("KEEP_SIZE") { old_size } else { old_size.max(offset + length) })
    };
    call.emit_for_file(&open, op, offset, affected)?;
    resize(call, &open, new_size)
}

/// Handles the `FICLONE` ioctl.
pub fn reflink(call: &mut Call, target: &FdArg, source: &FdArg) -> CallResult {
    let target = call.regular_file(target);
    let source = call.regular_file(source);
    let Some((target, source)) = target.zip(source) else { return Ok(()) };
    let target = target.borrow();
    let source = source.borrow();

    let size = source.inode.size.get();
    call.emit_for_file(&source, FileOp::CloneFrom, Bytes::ZERO, size)?;
    call.emit_for_file(&target, FileOp::Clone, Bytes::ZERO, size)?;

    let both_known = target.inode.size_is_known.get() && source.inode.size_is_known.get();
    target.inode.size_is_known.set(both_known);
    resize(call, &target, size.max(target.inode.size.get()))
}

/// Updates a file's size or its lower bound. An event is emitted only if an exact size changed.
fn resize(call: &mut Call, open: &OpenFile, size: Bytes) -> CallResult {
    if open.inode.size.replace(size) == size || !open.inode.size_is_known.get() {
        return Ok(());
    }
    call.emit_for_file(open, FileOp::Size, Bytes::ZERO, size)
}

pub fn sync_file_range(call: &mut Call, args: &Args) -> CallResult {
    let Some(open) = call.regular_file(&args.descriptor(0)?) else { return Ok(()) };
    let waits = args.has(3, "SYNC_FILE_RANGE_WAIT_AFTER");
    let flags = if waits { Flags::SYNC } else { Flags::empty() };
    let event = call.file_event(&open.borrow(), FileOp::WriteBack, args.bytes(1)?, args.bytes(2)?);
    call.emit(Kind::File(FileEvent { flags, ..event }))
}

/// Handles `posix_fadvise`, and `readahead`, which is treated as `POSIX_FADV_WILLNEED`.
pub fn advise(call: &mut Call, args: &Args) -> CallResult {
    let is_arm = call.entry.is_call("arm_fadvise64_64");
    let offset_index = if is_arm { 2 } else { 1 };
    let advice_index = if is_arm { 1 } else { 3 };

    let is_given = |advice: &&Advice| {
        args.has(advice_index, &format!("POSIX_FADV_{}", advice.name().to_uppercase()))
    };
    let advice = Advice::ALL.iter().find(is_given).filter(|_| !call.entry.is_call("readahead"));
    let advice = advice.copied().unwrap_or(Advice::WillNeed);

    // A length beyond the largest possible offset means the rest of the file, as 0 does.
    let offset = args.bytes(offset_index)?;
    let length = Bytes(args.number(offset_index + 1)? as u64);
    let size = if offset + length < limits::OFFSET { length } else { Bytes::ZERO };
    call.emit_for_fd(&args.descriptor(0)?, FileOp::Advise(advice), offset, size)
}
