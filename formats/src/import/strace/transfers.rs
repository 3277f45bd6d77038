//! Reads, writes and copies, and their offsets.

use super::args::{Args, FdArg};
use super::calls::{Call, Done, bytes};
use super::files::{FileType, OpenFile, Shared};
use crate::error::ParseError;
use crate::{Bytes, FileEvent, FileOp, Flags};

/// No file of a system with so old an strace is as long.
const ABSURD_OFFSET: Bytes = Bytes(1 << 44);

/// Where a transfer starts.
#[derive(Clone, Copy)]
enum Start {
    Position,
    At(Bytes),
    /// The number may not be what the program gave.
    Perhaps(Bytes),
    /// Only the address of the offset is shown.
    Hidden,
}

/// A descriptor's place among the arguments, and that of the pointer to its offset.
type Side = (usize, Option<usize>);

/// The source and the target of a copy.
fn sides(name: &[u8]) -> Option<[Side; 2]> {
    match name {
        b"sendfile" | b"sendfile64" => Some([(1, Some(2)), (0, None)]),
        b"copy_file_range" | b"splice" => Some([(0, Some(1)), (2, Some(3))]),
        _ => None,
    }
}

impl Call<'_> {
    /// Finds the files of a transfer that has begun. Another thread may close them before it ends.
    pub(super) fn bind(mut self) {
        let args = Args::split(&self.entry.args);
        let places =
            sides(&self.entry.name).map_or(vec![0], |sides| sides.map(|(place, _)| place).into());
        let descriptors = places.into_iter().filter_map(|place| args.descriptor(place).ok());
        self.thread.in_flight_fds =
            descriptors.map(|descriptor| (descriptor.number, self.slot(&descriptor))).collect();
    }

    pub(super) fn transfer_call(&mut self, name: &[u8], args: &Args) -> Done {
        let Some([source, target]) = sides(name) else { return self.read_or_write(name, args) };
        for (op, (descriptor, offset)) in [(FileOp::Read, source), (FileOp::Write, target)] {
            let start = match offset.filter(|&index| !args.is_null(index)) {
                None => Start::Position,
                Some(index) if args.is_pointer(index) => Start::Hidden,
                Some(index) => Start::At(bytes(args, index)?),
            };
            let descriptor = args.descriptor(descriptor)?;
            match self.file_to_transfer(&descriptor) {
                Some(open) if self.value > 0 => self.transfer(&open, op, start, Flags::COPY)?,
                Some(_) => {}
                None => self.pass(&descriptor, op == FileOp::Write)?,
            }
        }
        Ok(())
    }

    fn read_or_write(&mut self, name: &[u8], args: &Args) -> Done {
        let reads = name.starts_with(b"read") || name.starts_with(b"pread");
        let op = if reads { FileOp::Read } else { FileOp::Write };
        let descriptor = args.descriptor(0)?;
        let Some(open) = self.file_to_transfer(&descriptor) else {
            return self.pass(&descriptor, !reads);
        };
        if self.value == 0 {
            if name == b"read" && args.number(args.back(0)).is_ok_and(|wanted| wanted > 0) {
                let mut open = open.borrow_mut();
                open.eof_size = Some(open.inode.size.get());
            }
            return Ok(());
        }
        // Output breaks in before the buffer of a read, and after the last argument of a write.
        // `-e raw` shows an offset as two halves.
        let has_flags = name.ends_with(b"v2");
        let is_raw = args.is_pointer(0);
        let place = if reads && !is_raw { args.back(usize::from(has_flags)) } else { 3 };
        let start = if name[0] == b'p' {
            self.stated_start(args, place, &open.borrow(), reads)?
        } else {
            Start::Position
        };
        let has = |flag| has_flags && args.has(place + 1 + usize::from(is_raw), flag);
        let mut flags = Flags::empty();
        flags.set(Flags::APPEND, has("RWF_APPEND"));
        flags.set(Flags::SYNC, has("RWF_SYNC") || has("RWF_DSYNC"));
        self.transfer(&open, op, start, flags)
    }

    fn stated_start(
        &mut self,
        args: &Args,
        place: usize,
        open: &OpenFile,
        reads: bool,
    ) -> Result<Start, ParseError> {
        let Ok(offset) = u64::try_from(args.number(place)?).map(Bytes) else {
            return Ok(Start::Position);
        };
        // 32-bit ARM pads before a 64-bit argument, and old builds took the padding for its low half.
        let is_past_the_end =
            reads && open.inode.size_is_known.get() && offset >= open.inode.size.get();
        let has_old_name = matches!(&self.entry.name[..], b"pread" | b"pwrite");
        let is_shifted = match has_old_name {
            true => is_past_the_end || offset >= ABSURD_OFFSET || self.files.has_shifted_offsets,
            false => is_past_the_end && offset.0 as u32 == 0,
        };
        if is_shifted && offset.0 >> 32 > 0 {
            self.files.has_shifted_offsets = true;
            self.gaps.shifted_offsets += 1;
            return Ok(Start::At(Bytes(offset.0 >> 32)));
        }
        Ok(if self.entry.may_contain_output && !reads {
            Start::Perhaps(offset)
        } else {
            Start::At(offset)
        })
    }

    fn file_to_transfer(&mut self, descriptor: &FdArg) -> Option<Shared<OpenFile>> {
        let slot = self.slot(descriptor);
        let moved = u64::from(self.value > 0);
        self.gaps.descriptors += if slot.is_none() { moved } else { 0 };
        let open = slot?.description?;
        let inode = open.borrow().inode.clone();
        match inode.file_type.get() {
            // A directory cannot be read or written, so the name has come to mean a file.
            FileType::Directory => inode.file_type.set(FileType::Regular),
            FileType::BlockDevice => self.gaps.devices += moved,
            FileType::Regular | FileType::Other => {}
        }
        inode.is_regular().then_some(open)
    }

    fn transfer(
        &mut self,
        open: &Shared<OpenFile>,
        op: FileOp,
        start: Start,
        mut flags: Flags,
    ) -> Done {
        let mut open = open.borrow_mut();
        let size = Bytes(self.value);
        // Data after the end of a file that has not grown: a seek or a new open was not logged.
        if matches!(start, Start::Position)
            && open.eof_size.take() == Some(open.inode.size.get())
            && op == FileOp::Read
        {
            open.position_is_known = false;
            if !self.files.logs_close_calls {
                open.position = Bytes::ZERO;
            }
        }
        let (offset, known) = match start {
            // On Linux, append mode overrides even the offset of a pwrite.
            _ if op == FileOp::Write && (open.flags | flags).contains(Flags::APPEND) => {
                (open.inode.size.get(), open.inode.size_is_known.get())
            }
            Start::At(offset) => (offset, true),
            Start::Perhaps(offset) => (offset, false),
            Start::Hidden => (open.copied_to, false),
            Start::Position => (open.position, open.position_is_known),
        };
        match start {
            Start::Position => {
                open.position = offset + size;
                open.position_is_known = known;
            }
            Start::Hidden => open.copied_to = offset + size,
            Start::At(_) | Start::Perhaps(_) => {}
        }
        if known || op == FileOp::Write {
            open.inode.size.set(open.inode.size.get().max(offset + size));
        }
        flags.set(Flags::GUESSED_OFFSET, !known);
        self.gaps.offsets += u64::from(!known);
        let event = self.event_on(&open, op, offset, size);
        self.emit(FileEvent { flags: event.flags | flags, ..event })
    }
}
