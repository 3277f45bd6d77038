//! Tests of the crate through its public API, on fixtures written for the project.

mod containers;
mod errors;
mod importers;
mod mutations;
mod native;
mod released_036c4bb;
mod saved_forms;
mod strace;

use forecache_formats::*;
use std::path::{Path, PathBuf};

const COLUMNS: &str =
    "time=when:ms,op=what,offset=sector:sectors,size=length,volume=lun,read=get,write=put";

fn fixtures_dir() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(fixtures_dir().join(name)).unwrap()
}

/// The options for reading a fixture. Only the generic CSV file needs any.
fn options_for(name: &str) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.columns = (name == "csv.csv").then(|| COLUMNS.parse().unwrap());
    options
}

fn read_inputs(parts: &[&[u8]], options: &ReadOptions) -> Result<(Vec<Event>, Trace), Error> {
    let inputs =
        parts.iter().map(|bytes| Input::stream("input", std::io::Cursor::new(bytes.to_vec())));
    let mut events = Vec::new();
    let trace = read(inputs.collect(), options, |batch: Batch| {
        events.extend_from_slice(batch.events);
        Ok::<(), Error>(())
    })?;
    Ok((events, trace))
}

fn import(bytes: &[u8]) -> (Vec<Event>, Trace) {
    read_inputs(&[bytes], &ReadOptions::default()).unwrap()
}

/// The time, `read` or `write`, the file or volume, the offset and the size.
type Transfer = (Nanos, &'static str, String, u64, u64);

fn transfers((events, trace): &(Vec<Event>, Trace)) -> Vec<Transfer> {
    let transfer = |event: &Event| {
        let (name, offset, size) = match event.kind {
            Kind::Block(request) => {
                (trace.catalog.device(request.device), request.offset, request.size)
            }
            Kind::File(call) if call.op.transfers() => {
                (trace.catalog.path(call.file), call.offset, call.size)
            }
            _ => return None,
        };
        Some((
            event.time,
            event.kind.name(),
            String::from_utf8_lossy(name).into(),
            offset.0,
            size.0,
        ))
    };
    events.iter().filter_map(transfer).collect()
}
