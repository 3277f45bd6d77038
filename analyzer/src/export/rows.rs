//! Events as flat rows, and those as JSON lines and CSV.

use crate::report::defuse;
use anyhow::Result;
use forecache_formats::{Catalog, Event, FileOp, Flags, Kind};
use forecache_sim::workload::{Owners, Source};
use std::borrow::Cow;
use std::io::Write;

pub const FIELDS: [&str; 15] = [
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
];
/// The fields that hold text. The others hold whole numbers.
pub const TEXTS: [&str; 7] = ["layer", "op", "comm", "path", "device", "flags", "detail"];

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

fn row<'a>(event: &Event, catalog: &'a Catalog, owners: &Owners) -> [Field<'a>; FIELDS.len()] {
    let (mut file, mut device, mut range, mut flags) = (None, None, None, Flags::empty());
    let (mut queued, mut handle, mut detail) = (None, None, None);
    match event.kind {
        Kind::File(call) => {
            (file, range, flags) = (Some(call.file), Some((call.offset, call.size)), call.flags);
            handle = Some(call.handle.into()).filter(|&handle| handle != 0);
            if let FileOp::Advise(advice) = call.op {
                detail = Some(advice.name().to_owned());
            }
        }
        Kind::Block(request) => {
            (file, device, flags) = (
                owners.at(request.device, request.offset).filter(|_| request.size.0 > 0),
                Some(request.device),
                request.flags,
            );
            (range, queued) =
                (Some((request.offset, request.size)), event.latency.map(|_| request.queued.0));
        }
        Kind::Extent(extent) => {
            (file, device, range) =
                (Some(extent.file), Some(extent.device), Some((extent.offset, extent.size)));
            detail = Some(format!("device_offset={}", extent.device_offset.0));
        }
        Kind::Fork { pid, tid } => detail = Some(format!("pid={pid} tid={tid}")),
        Kind::Wait { pid } => detail = Some(format!("pid={pid}")),
        Kind::Load(load) => {
            let [one, five, fifteen] = load.hundredths.map(|load| f64::from(load) / 100.0);
            detail =
                Some(format!("load1={one} load5={five} load15={fifteen} users={}", load.users));
        }
        Kind::Lost { count } => detail = Some(format!("count={count}")),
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
        text(file.map(|file| catalog.path(file))),
        text(device.map(|device| catalog.device(device))),
        number(range.map(|(offset, _)| offset.0)),
        number(range.map(|(_, size)| size.0)),
        number(event.latency.map(|latency| latency.0)),
        number(queued),
        number(handle),
        owned((!flags.is_empty()).then(names)),
        owned(detail),
    ]
}

pub fn for_each(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    mut each: impl FnMut([Field; FIELDS.len()]) -> Result<()>,
) -> Result<()> {
    let mut owners = Owners::default();
    // A file's extents may be known only after its blocks were written, so they are read first.
    source.peek_extents(|extent| owners.add(extent));
    source.read_exactly(|events, catalog, _| {
        for event in events {
            if let Kind::Extent(extent) = event.kind {
                owners.add(extent);
            }
            if layer.is_none() || event.kind.layer() == layer {
                each(row(event, catalog, &owners))?;
            }
        }
        anyhow::Ok(())
    })?;
    Ok(())
}

pub fn json_lines(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    out: &mut dyn Write,
) -> Result<()> {
    const ALWAYS: [&str; 4] = ["layer", "offset", "size", "latency_ns"];
    let mut line = Vec::new();
    for_each(source, layer, |fields| {
        line.clear();
        line.extend(b"{\"schema\":1");
        for (name, field) in FIELDS.iter().zip(fields) {
            match field {
                Field::Absent if ALWAYS.contains(name) => write!(line, ",\"{name}\":null")?,
                Field::Absent => {}
                Field::Number(number) => write!(line, ",\"{name}\":{number}")?,
                Field::Text(text) => {
                    write!(line, ",\"{name}\":")?;
                    serde_json::to_writer(&mut line, &text)?;
                }
            }
        }
        line.extend(b"}\n");
        Ok(out.write_all(&line)?)
    })
}

pub fn csv(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    out: &mut dyn Write,
) -> Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    let mut heading = Some(FIELDS);
    for_each(source, layer, |fields| {
        heading.take().map(|names| csv.write_record(names)).transpose()?;
        for field in fields {
            match field {
                Field::Absent => csv.write_field("")?,
                Field::Number(number) => csv.write_field(number.to_string())?,
                Field::Text(text) => csv.write_field(&*defuse(&text))?,
            }
        }
        Ok(csv.write_record(None::<&[u8]>)?)
    })?;
    heading.map(|names| csv.write_record(names)).transpose()?;
    Ok(csv.flush()?)
}
