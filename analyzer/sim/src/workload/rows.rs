//! Events as flat rows.

use super::{ExtentMap, Source};
use crate::base::Error;
use forecache_formats::{Catalog, Event, Extent, FileEvent, FileId, FileOp, Flags, Kind};
use std::borrow::Cow;
use std::collections::HashMap;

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
/// The fields that hold text. The others hold whole numbers.
pub const TEXTS: [&str; 8] = ["layer", "op", "comm", "path", "device", "flags", "detail", "file"];

pub enum Field<'a> {
    Absent,
    Number(u64),
    Text(Cow<'a, str>),
}

fn number(value: Option<u64>) -> Field<'static> {
    value.map_or(Field::Absent, Field::Number)
}

/// Bytes that are not UTF-8 are written as `\xNN`, so that two names never become one.
fn text(bytes: Option<&[u8]>) -> Field<'_> {
    let Some(bytes) = bytes else { return Field::Absent };
    Field::Text(std::str::from_utf8(bytes).map_or_else(
        |_| {
            bytes
                .utf8_chunks()
                .map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii()))
                .collect()
        },
        Cow::Borrowed,
    ))
}

/// A request may come before the trace has named the file that lies there, so paths are kept too.
#[derive(Default)]
struct Places {
    owners: ExtentMap,
    paths: HashMap<FileId, Box<[u8]>>,
}

impl Places {
    fn add(&mut self, extent: Extent, catalog: &Catalog) {
        self.owners.add(extent);
        self.paths.entry(extent.file).or_insert_with(|| catalog.path(extent.file).into());
    }
}

/// The same for every name of one file, and for no other file.
fn identity(file: FileId, catalog: &Catalog) -> String {
    let identity = catalog.identity(file);
    let device = identity.device.map(|device| String::from_utf8_lossy(catalog.device(device)));
    format!("{}/{}/{}", device.unwrap_or_default(), identity.inode, identity.generation)
}

fn row<'a>(event: &Event, catalog: &'a Catalog, places: &'a Places) -> [Field<'a>; FIELDS.len()] {
    let (mut file, mut device, mut range, mut flags) = (None, None, None, Flags::empty());
    let (mut queued, mut handle, mut detail, mut passed) = (None, None, None, None);
    match event.kind {
        Kind::File(call) => {
            (file, range, flags) =
                (Some(catalog.path(call.file)), Some((call.offset, call.size)), call.flags);
            handle = Some(call.handle.into()).filter(|&handle| handle != 0);
            if let FileOp::Advise(advice) = call.op {
                detail = Some(advice.name().to_owned());
            }
        }
        Kind::Block(request) => {
            (file, device, flags) = (
                places
                    .owners
                    .at(request.device, request.offset)
                    .filter(|_| request.size.0 > 0)
                    .map(|file| &*places.paths[&file]),
                Some(request.device),
                request.flags,
            );
            (range, queued) =
                (Some((request.offset, request.size)), event.latency.map(|_| request.queued.0));
        }
        Kind::Extent(extent) => {
            (file, device, range) = (
                Some(catalog.path(extent.file)),
                Some(extent.device),
                Some((extent.offset, extent.size)),
            );
            detail = Some(format!("device_offset={}", extent.device_offset.0));
        }
        Kind::SyncAll { device: named } => device = named,
        Kind::Fork { pid, tid } => detail = Some(format!("pid={pid} tid={tid}")),
        Kind::Wait { pid } => detail = Some(format!("pid={pid}")),
        Kind::Load(load) => {
            let [one, five, fifteen] = load.hundredths.map(|load| f64::from(load) / 100.0);
            detail =
                Some(format!("load1={one} load5={five} load15={fifteen} users={}", load.users));
        }
        Kind::Lost { count } => detail = Some(format!("count={count}")),
        Kind::Pause(pause) => {
            let kinds =
                pause.flags.iter_names().map(|(name, _)| format!(" {}", name.to_lowercase()));
            let waker =
                if pause.waker == 0 { String::new() } else { format!(" waker={}", pause.waker) };
            detail =
                Some(format!("cause={}{waker}{}", pause.cause.name(), kinds.collect::<String>()));
            queued = Some(pause.queued.0);
        }
        Kind::Send(passage) | Kind::Receive(passage) => {
            let kind = if passage.is_socket { "socket" } else { "pipe" };
            detail = Some(format!("{kind}={} capacity={}", passage.channel, passage.capacity.0));
            passed = Some(passage.size.0);
        }
        _ => {}
    }
    let names =
        || flags.iter_names().map(|(name, _)| name.to_lowercase()).collect::<Vec<_>>().join(" ");
    let owned = |text: Option<String>| text.map_or(Field::Absent, |text| Field::Text(text.into()));
    [
        Field::Number(event.time.0),
        text(event.kind.layer().map(|layer| layer.name().as_bytes())),
        Field::Text(event.kind.name().into()),
        Field::Number(event.task.pid.into()),
        Field::Number(event.task.tid.into()),
        text(Some(catalog.name(event.task.comm))),
        text(file),
        text(device.map(|device| catalog.device(device))),
        number(range.map(|(offset, _)| offset.0)),
        number(range.map(|(_, size)| size.0).or(passed)),
        number(event.latency.map(|latency| latency.0)),
        number(queued),
        number(handle),
        owned((!flags.is_empty()).then(names)),
        owned(detail),
        owned(match event.kind {
            Kind::File(FileEvent { file, .. }) | Kind::Extent(Extent { file, .. }) => {
                Some(identity(file, catalog))
            }
            _ => None,
        }),
    ]
}

pub fn for_each<E: From<Error> + From<forecache_formats::Error>>(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    mut each: impl FnMut([Field; FIELDS.len()]) -> Result<(), E>,
) -> Result<forecache_formats::Trace, E> {
    let mut places = Places::default();
    // A file's extents may be known only after its blocks were written, so they are read first.
    source.peek_extents(|extent, catalog| places.add(extent, catalog));
    source.read_matching(|events, catalog, _| {
        for event in events {
            if let Kind::Extent(extent) = event.kind {
                places.add(extent, catalog);
            }
            if layer.is_none() || event.kind.layer() == layer {
                each(row(event, catalog, &places))?;
            }
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use forecache_formats::{BlockEvent, BlockOp, Bytes, FileIdentity, Nanos, Task};

    #[test]
    fn a_request_may_come_before_its_file_is_named() {
        let (mut early, mut places) = (Catalog::default(), Places::default());
        let (device, size) = (early.add_device(b"sda"), Bytes(4096));
        let mut late = early.clone();
        let file = late.add_file(FileIdentity::default(), b"/later");
        places.add(Extent { file, offset: Bytes::ZERO, size, device, device_offset: size }, &late);
        let request = Kind::Block(BlockEvent::new(BlockOp::Write, device, size, size));
        let fields = row(&Event::new(Nanos::ZERO, Task::default(), request), &early, &places);
        assert!(matches!(&fields[6], Field::Text(path) if path == "/later"));
    }
}
