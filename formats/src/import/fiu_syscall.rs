//! FIU's system call traces. They identify files by inode number, and have no pids or latencies.

use super::TextFormat;
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, Table};
use crate::{Bytes, Event, FileEvent, FileId, FileIdentity, FileOp, Kind, Nanos, Task};
use rustc_hash::FxHashMap;

pub const FORMAT: TextFormat = TextFormat {
    name: "fiu-syscall",
    units: "times in nanoseconds; offsets and sizes in bytes",
    start: |sample, _, _| Box::new(Table::new(FiuSyscall::default(), sample)),
};

const OPERATIONS: &[(&str, FileOp)] = &[
    ("READ", FileOp::Read),
    ("WRITE", FileOp::Write),
    ("OPEN", FileOp::Open),
    ("CLOSE", FileOp::Close),
    ("FSYNC", FileOp::Sync),
    ("FDATASYNC", FileOp::Sync),
];

#[derive(Default)]
struct FiuSyscall {
    /// Each inode's file id and most recently reported size.
    files: FxHashMap<u64, (FileId, Option<Bytes>)>,
}

impl RowParser for FiuSyscall {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &["seq", "ts", "op", "inode", "inode_size"], open_ended: true }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        row.integer(0, "a sequence number")?;
        let time = row.ticks(1, Nanos(1), "a time in nanoseconds")?;
        let op = row.choice(2, OPERATIONS)?;
        let inode = row.integer(3, "an inode number")?;
        let length = row.bytes(4, Bytes(1), "a file size")?;
        let amount = |column, what| {
            if op.transfers() { row.bytes(column, Bytes(1), what) } else { Ok(Bytes::ZERO) }
        };
        let offset = amount(5, "an offset in bytes")?;
        let mut size = amount(6, "a size in bytes")?;
        if op == FileOp::Read && length > Bytes::ZERO {
            size = size.min(length - offset);
        }

        let (file, stated) = self.files.entry(inode).or_insert_with(|| {
            let identity = FileIdentity { inode, ..FileIdentity::default() };
            (sink.catalog.add_file(identity, format!("inode {inode}").as_bytes()), None)
        });
        let event = |op, offset, size| {
            Event::new(time, Task::default(), Kind::File(FileEvent::new(op, *file, offset, size)))
        };
        if stated.replace(length) != Some(length) {
            sink.push(event(FileOp::Size, Bytes::ZERO, length))?;
        }

        if op.transfers() && size == Bytes::ZERO {
            Ok(())
        } else {
            sink.push(event(op, offset, size))
        }
    }

    fn finish(&mut self, sink: &mut Sink) {
        let warning = "the trace has no pids or durations, so a closed-loop replay has one thread whose think time \
                       includes the recorded waits; consider --replay open";
        sink.summary.warn(warning.into());
    }
}
