//! Google's Thesios traces of the file accesses on one storage server (Phothilimthana et al. 2024).

use super::TextFormat;
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, Row, RowParser, Table};
use crate::{Bytes, Event, FileEvent, FileId, FileIdentity, FileOp, Flags, Kind, Nanos, Task};
use std::hash::{DefaultHasher, Hasher};

pub const FORMAT: TextFormat = TextFormat {
    name: "thesios",
    units: "times in seconds; offsets and sizes in bytes",
    start: |sample, header, _| {
        header.origin = Some(Nanos::ZERO);
        Box::new(Table::new(Thesios, sample))
    },
};

struct Thesios;

/// Adds a file whose identity is a hash of its name, so that the same name is the same file in
/// every shard.
pub fn file_named(name: &[u8], generation: u64, sink: &mut Sink) -> FileId {
    let mut hasher = DefaultHasher::new();
    hasher.write(name);
    sink.catalog.add_file(FileIdentity { device: None, inode: hasher.finish(), generation }, name)
}

impl RowParser for Thesios {
    fn columns(&self) -> ColumnSpec {
        let names = &[
            "filename",
            "file_offset",
            "op_type",
            "request_io_size_bytes",
            "start_time",
            "simulated_latency",
            "application",
        ];
        ColumnSpec { names, open_ended: true }
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        if !row.has_header() {
            return Err(format!(
                "no header above this line names {}",
                self.columns().names.join(", ")
            )
            .into());
        }

        let offset = row.bytes(1, Bytes(1), "an offset in bytes")?;
        let op = row.choice(2, &[("READ", FileOp::Read), ("WRITE", FileOp::Write)])?;
        let size = row.bytes(3, Bytes(1), "a size in bytes")?;
        let time = row.duration(4, Nanos::SECOND, "a time in seconds")?;
        let latency = (!row.text(5).is_empty())
            .then(|| row.duration(5, Nanos::SECOND, "a latency in seconds"))
            .transpose()?;

        // An application's requests come from many concurrent clients. They are imported as
        // asynchronous calls of one process.
        let comm = sink.catalog.add_name(row.text(6));
        let task = Task { pid: comm.0, tid: comm.0, comm };
        let call = FileEvent {
            flags: Flags::ASYNC,
            ..FileEvent::new(op, file_named(row.text(0), 0, sink), offset, size)
        };
        sink.push(Event::new(time, task, Kind::File(call)).lasting(latency))
    }

    fn finish(&mut self, sink: &mut Sink) {
        let warning = "the requests came from many clients, but a closed-loop replay treats each application as one client; \
                       consider --replay open";
        sink.summary.warn(warning.into());
    }
}
