//! The calls that read, write or copy data, and how their file offsets are determined.

use super::context::{Call, CallResult};
use super::waits::ipc_transfer;
use crate::error::ParseError;
use crate::import::strace::args::{Args, FdArg};
use crate::import::strace::model::{FileType, OpenFile, Shared};
use crate::{Bytes, FileEvent, FileOp, Flags, Kind};

/// No file is this large on a system old enough for its strace to misprint offsets.
const IMPLAUSIBLE_OFFSET: Bytes = Bytes(1 << 44);

/// Where a transfer starts.
#[derive(Clone, Copy)]
enum StartOffset {
    /// At the current file position.
    Position,
    /// At an offset given as an argument.
    Explicit(Bytes),
    /// At an offset given as an argument, which the program's output may have corrupted in the log.
    Uncertain(Bytes),
    /// At an offset of which the log shows only the address.
    Hidden,
}

/// The argument indexes that describe the source or the target of a copy.
#[derive(Clone, Copy)]
struct CopySide {
    fd: usize,
    offset: Option<usize>,
}

/// The source and the target of a copy, or `None` for any other call.
fn copy_sides(name: &[u8]) -> Option<[CopySide; 2]> {
    let side = |fd, offset| CopySide { fd, offset };
    match name {
        b"sendfile" | b"sendfile64" => Some([side(1, Some(2)), side(0, None)]),
        b"copy_file_range" | b"splice" => Some([side(0, Some(1)), side(2, Some(3))]),
        _ => None,
    }
}

/// Looks up the descriptors of a transfer that has started, because another thread may close them
/// before it returns.
pub fn start_transfer(call: &mut Call) {
    let args = Args::split(&call.entry.args);
    let indexes =
        copy_sides(&call.entry.name).map_or(vec![0], |sides| sides.map(|side| side.fd).into());
    let fds = indexes.into_iter().filter_map(|index| args.descriptor(index).ok());
    call.thread.in_flight_fds = fds.map(|fd| (fd.number, call.fd_entry(&fd))).collect();
}

/// Applies a read, write or copy that succeeded.
pub fn apply(call: &mut Call, name: &[u8], args: &Args) -> CallResult {
    let Some([source, target]) = copy_sides(name) else { return read_or_write(call, name, args) };
    for (op, side) in [(FileOp::Read, source), (FileOp::Write, target)] {
        let start = match side.offset.filter(|&index| !args.is_null(index)) {
            None => StartOffset::Position,
            Some(index) if args.is_pointer(index) => StartOffset::Hidden,
            Some(index) => StartOffset::Explicit(args.bytes(index)?),
        };
        let fd = args.descriptor(side.fd)?;
        match file_to_transfer(call, &fd) {
            Some(open) if call.value > 0 => transfer(call, &open, op, start, Flags::COPY)?,
            Some(_) => {}
            None => ipc_transfer(call, &fd, op == FileOp::Write)?,
        }
    }
    Ok(())
}

fn read_or_write(call: &mut Call, name: &[u8], args: &Args) -> CallResult {
    let is_read = name.starts_with(b"read") || name.starts_with(b"pread");
    let op = if is_read { FileOp::Read } else { FileOp::Write };
    let fd = args.descriptor(0)?;
    let Some(open) = file_to_transfer(call, &fd) else { return ipc_transfer(call, &fd, !is_read) };

    if call.value == 0 {
        if name == b"read" && args.number(args.back(0)).is_ok_and(|requested| requested > 0) {
            let mut open = open.borrow_mut();
            open.eof_size = Some(open.inode.size.get());
        }
        return Ok(());
    }

    // The program's output can appear before the buffer of a read, so count a read's arguments from
    // the end. In a write it appears after the last argument. `-e raw` shows an offset as two halves.
    let has_flags = name.ends_with(b"v2");
    let is_raw = args.is_pointer(0);
    let offset_index = if is_read && !is_raw { args.back(usize::from(has_flags)) } else { 3 };
    let start = if name[0] == b'p' {
        offset_argument(call, args, offset_index, &open.borrow(), is_read)?
    } else {
        StartOffset::Position
    };

    let has = |flag| has_flags && args.has(offset_index + 1 + usize::from(is_raw), flag);
    let mut flags = Flags::empty();
    flags.set(Flags::APPEND, has("RWF_APPEND"));
    flags.set(Flags::SYNC, has("RWF_SYNC") || has("RWF_DSYNC"));
    transfer(call, &open, op, start, flags)
}

/// Parses the offset of a `pread` or `pwrite`. A negative offset means the file position.
fn offset_argument(
    call: &mut Call,
    args: &Args,
    index: usize,
    open: &OpenFile,
    is_read: bool,
) -> Result<StartOffset, ParseError> {
    let Ok(offset) = u64::try_from(args.number(index)?).map(Bytes) else {
        return Ok(StartOffset::Position);
    };

    // 32-bit ARM inserts padding before a 64-bit argument. Old builds of strace mistook the padding
    // for the low half, and so printed the offset shifted left by 32 bits.
    let is_past_the_end =
        is_read && open.inode.size_is_known.get() && offset >= open.inode.size.get();
    let has_old_name = matches!(&call.entry.name[..], b"pread" | b"pwrite");
    let is_shifted = match has_old_name {
        true => is_past_the_end || offset >= IMPLAUSIBLE_OFFSET || call.files.has_shifted_offsets,
        false => is_past_the_end && offset.0 as u32 == 0,
    };
    if is_shifted && offset.0 >> 32 > 0 {
        call.files.has_shifted_offsets = true;
        call.gaps.shifted_offsets += 1;
        return Ok(StartOffset::Explicit(Bytes(offset.0 >> 32)));
    }

    let is_uncertain = call.entry.may_contain_output && !is_read;
    Ok(if is_uncertain { StartOffset::Uncertain(offset) } else { StartOffset::Explicit(offset) })
}

/// The regular file behind a descriptor. Transfers on unknown descriptors and on block devices are
/// counted as gaps.
fn file_to_transfer(call: &mut Call, fd: &FdArg) -> Option<Shared<OpenFile>> {
    let moved_data = u64::from(call.value > 0);
    let Some(entry) = call.fd_entry(fd) else {
        call.gaps.unknown_descriptors += moved_data;
        return None;
    };

    let open = entry.open_file?;
    let inode = open.borrow().inode.clone();
    match inode.file_type.get() {
        // A directory cannot be read or written, so the path must now name a regular file.
        FileType::Directory => inode.file_type.set(FileType::Regular),
        FileType::BlockDevice => call.gaps.block_device_transfers += moved_data,
        FileType::Regular | FileType::Other => {}
    }
    inode.is_regular().then_some(open)
}

/// Determines the offset, updates the file's position and size, and emits the event.
fn transfer(
    call: &mut Call,
    open: &Shared<OpenFile>,
    op: FileOp,
    start: StartOffset,
    mut flags: Flags,
) -> CallResult {
    let mut open = open.borrow_mut();
    let size = Bytes(call.value);

    // If a read returns data after end of file although the file has not grown, then the log is
    // missing a seek or a new open.
    if matches!(start, StartOffset::Position)
        && open.eof_size.take() == Some(open.inode.size.get())
        && op == FileOp::Read
    {
        open.position_is_known = false;
        if !call.files.logs_close_calls {
            open.position = Bytes::ZERO;
        }
    }

    let (offset, is_known) = match start {
        // On Linux, append mode overrides even the offset of a pwrite.
        _ if op == FileOp::Write && (open.flags | flags).contains(Flags::APPEND) => {
            (open.inode.size.get(), open.inode.size_is_known.get())
        }
        StartOffset::Explicit(offset) => (offset, true),
        StartOffset::Uncertain(offset) => (offset, false),
        StartOffset::Hidden => (open.copied_to, false),
        StartOffset::Position => (open.position, open.position_is_known),
    };

    match start {
        StartOffset::Position => {
            open.position = offset + size;
            open.position_is_known = is_known;
        }
        StartOffset::Hidden => open.copied_to = offset + size,
        StartOffset::Explicit(_) | StartOffset::Uncertain(_) => {}
    }
    if is_known || op == FileOp::Write {
        open.inode.size.set(open.inode.size.get().max(offset + size));
    }

    flags.set(Flags::GUESSED_OFFSET, !is_known);
    call.gaps.guessed_offsets += u64::from(!is_known);
    let event = call.file_event(&open, op, offset, size);
    call.emit(Kind::File(FileEvent { flags: event.flags | flags, ..event }))
}
