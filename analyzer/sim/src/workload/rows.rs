//! Flattens events into rows with fixed columns, for `dump`, the exports and Python.

use super::extent_map::ExtentMap;
use super::source::Source;
use crate::base::Error;
use forecache_formats::{
    BlockEvent, Bytes, Catalog, DeviceId, Event, Extent, FileId, FileOp, Flags, Kind, Nanos,
};
use std::borrow::Cow;
use std::collections::HashMap;
use std::str::Utf8Chunk;

/// The names of the columns.
pub const FIELDS: [&str; 16] = [
    "time_ns",
    "layer",
    "op",
    "pid",
    "tid",
    "comm",
    "path",
    "device",
    "offset",
    "size",
    "latency_ns",
    "queued_ns",
    "handle",
    "flags",
    "detail",
    "file",
];
/// The columns that hold text. The others hold integers.
pub const TEXTS: [&str; 8] = ["layer", "op", "comm", "path", "device", "flags", "detail", "file"];

pub enum Field<'a> {
    Absent,
    Number(u64),
    Text(Cow<'a, str>),
}

fn number(value: Option<u64>) -> Field<'static> {
    value.map_or(Field::Absent, Field::Number)
}

/// Bytes that are not UTF-8 are written as `\xNN`, so that different names stay different.
fn text(bytes: Option<&[u8]>) -> Field<'_> {
    let Some(bytes) = bytes else { return Field::Absent };
    let escape = |chunk: Utf8Chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii());
    let escaped = |_| bytes.utf8_chunks().map(escape).collect();
    Field::Text(std::str::from_utf8(bytes).map_or_else(escaped, Cow::Borrowed))
}

/// Finds the file that a block request is for. It keeps its own copy of the paths, because a request
/// can come before the point at which the trace names the file.
#[derive(Default)]
struct FileLocations {
    extents: ExtentMap,
    paths: HashMap<FileId, Box<[u8]>>,
}

impl FileLocations {
    fn add(&mut self, extent: Extent, catalog: &Catalog) {
        self.extents.add(extent);
        self.paths.entry(extent.file).or_insert_with(|| catalog.path(extent.file).into());
    }

    fn path_of(&self, request: &BlockEvent) -> Option<&[u8]> {
        let file = self.extents.at(request.device, request.offset)?;
        (request.size.0 > 0).then(|| &*self.paths[&file])
    }
}

/// A key that is the same for every name of one file, and different for every other file.
fn identity(file: FileId, catalog: &Catalog) -> String {
    let identity = catalog.identity(file);
    let device = identity.device.map(|device| String::from_utf8_lossy(catalog.device(device)));
    format!("{}/{}/{}", device.unwrap_or_default(), identity.inode, identity.generation)
}

/// The columns whose presence depends on the kind of event.
#[derive(Default)]
struct KindColumns<'a> {
    path: Option<&'a [u8]>,
    device: Option<DeviceId>,
    offset: Option<Bytes>,
    size: Option<Bytes>,
    queued: Option<Nanos>,
    handle: Option<u32>,
    flags: Flags,
    detail: Option<String>,
    file: Option<FileId>,
}

fn kind_columns<'a>(event: &Event, files: &'a FileLocations) -> KindColumns<'a> {
    let mut row = KindColumns::default();
    match event.kind {
        Kind::File(call) => {
            row.file = Some(call.file);
            row.offset = Some(call.offset);
            row.size = Some(call.size);
            row.flags = call.flags;
            row.handle = Some(call.handle).filter(|&handle| handle != 0);
            if let FileOp::Advise(advice) = call.op {
                row.detail = Some(advice.name().to_owned());
            }
        }
        Kind::Block(request) => {
            row.path = files.path_of(&request);
            row.device = Some(request.device);
            row.offset = Some(request.offset);
            row.size = Some(request.size);
            row.flags = request.flags;
            row.queued = event.latency.map(|_| request.queued);
        }
        Kind::Extent(extent) => {
            row.file = Some(extent.file);
            row.device = Some(extent.device);
            row.offset = Some(extent.offset);
            row.size = Some(extent.size);
            row.detail = Some(format!("device_offset={}", extent.device_offset.0));
        }
        Kind::SyncAll { device } => row.device = device,
        Kind::Fork { pid, tid } => row.detail = Some(format!("pid={pid} tid={tid}")),
        Kind::Wait { pid } => row.detail = Some(format!("pid={pid}")),
        Kind::Load(load) => {
            let [one, five, fifteen] = load.hundredths.map(|load| f64::from(load) / 100.0);
            row.detail =
                Some(format!("load1={one} load5={five} load15={fifteen} users={}", load.users));
        }
        Kind::Lost { count } => row.detail = Some(format!("count={count}")),
        Kind::Pause(pause) => {
            let mut words = vec![format!("cause={}", pause.cause.name())];
            words.extend((pause.waker != 0).then(|| format!("waker={}", pause.waker)));
            words.extend(pause.flags.iter_names().map(|(name, _)| name.to_lowercase()));
            row.detail = Some(words.join(" "));
            row.queued = Some(pause.queued);
        }
        Kind::Send(transfer) | Kind::Receive(transfer) => {
            let kind = if transfer.is_socket { "socket" } else { "pipe" };
            row.detail =
                Some(format!("{kind}={} capacity={}", transfer.channel, transfer.capacity.0));
            row.size = Some(transfer.size);
        }
        _ => {}
    }
    row
}

fn row<'a>(
    event: &Event,
    catalog: &'a Catalog,
    files: &'a FileLocations,
) -> [Field<'a>; FIELDS.len()] {
    let row = kind_columns(event, files);
    let flags: Vec<_> = row.flags.iter_names().map(|(name, _)| name.to_lowercase()).collect();
    let owned = |text: Option<String>| text.map_or(Field::Absent, |text| Field::Text(text.into()));
    [
        Field::Number(event.time.0),
        text(event.kind.layer().map(|layer| layer.name().as_bytes())),
        Field::Text(event.kind.name().into()),
        Field::Number(event.task.pid.into()),
        Field::Number(event.task.tid.into()),
        text(Some(catalog.name(event.task.comm))),
        text(row.file.map(|file| catalog.path(file)).or(row.path)),
        text(row.device.map(|device| catalog.device(device))),
        number(row.offset.map(|offset| offset.0)),
        number(row.size.map(|size| size.0)),
        number(event.latency.map(|latency| latency.0)),
        number(row.queued.map(|queued| queued.0)),
        number(row.handle.map(u64::from)),
        owned((!row.flags.is_empty()).then(|| flags.join(" "))),
        owned(row.detail),
        owned(row.file.map(|file| identity(file, catalog))),
    ]
}

/// Calls `each` with the row of every event that passes the filter and, if given, is at `layer`.
pub fn for_each<E: From<Error> + From<forecache_formats::Error>>(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    mut each: impl FnMut([Field; FIELDS.len()]) -> Result<(), E>,
) -> Result<forecache_formats::Trace, E> {
    let mut files = FileLocations::default();
    // A file's extents may be known only after its blocks were written, so they are read first.
    source.peek_extents(|extent, catalog| files.add(extent, catalog));
    source.read_matching(|events, catalog, _| {
        for event in events {
            if let Kind::Extent(extent) = event.kind {
                files.add(extent, catalog);
            }
            if layer.is_none() || event.kind.layer() == layer {
                each(row(event, catalog, &files))?;
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use forecache_formats::{BlockOp, FileIdentity, Task};

    #[test]
    fn a_request_may_come_before_its_file_is_named() {
        let mut early = Catalog::default();
        let mut files = FileLocations::default();
        let device = early.add_device(b"sda");
        let size = Bytes(4096);
        let mut late = early.clone();
        let file = late.add_file(FileIdentity::default(), b"/later");
        files.add(Extent { file, offset: Bytes::ZERO, size, device, device_offset: size }, &late);
        let request = Kind::Block(BlockEvent::new(BlockOp::Write, device, size, size));
        let fields = row(&Event::new(Nanos::ZERO, Task::default(), request), &early, &files);
        assert!(matches!(&fields[6], Field::Text(path) if path == "/later"));
    }
}
