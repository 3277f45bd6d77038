//! The event tables that `analyzer export` writes, in CSV and in Parquet.

#[cfg(feature = "parquet")]
mod parquet;
mod row;

use super::{Detected, TextFormat};
use crate::input::InputFile;
use crate::text::{Table, fields};
use crate::{Error, Header};
use row::EventRowParser;

pub const PARQUET: &str = "parquet";

pub const FORMAT: TextFormat = TextFormat {
    name: "events",
    units: "times in nanoseconds; offsets and sizes in bytes",
    start: |sample, header, _| {
        let delimiter = sample.iter().find_map(|line| {
            let is_header = |delimiter: &u8| {
                fields::split_line(line, Some(*delimiter))
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case(b"time_ns"))
            };
            b",;\t|".iter().copied().find(is_header)
        });
        let rows: Vec<_> = sample
            .iter()
            .filter(|_| delimiter.is_some())
            .map(|line| fields::split_line(line, delimiter))
            .collect();
        infer(&rows, header);
        Box::new(Table::with_delimiter(delimiter.or(Some(b',')), EventRowParser::new(true)))
    },
};

/// Infers header fields from the first rows, because the table does not store the trace's header.
fn infer(rows: &[Vec<&[u8]>], header: &mut Header) {
    let column = |name: &str| {
        let is_name = |field: &&[u8]| field.eq_ignore_ascii_case(name.as_bytes());
        let top = rows.iter().position(|row| row.iter().any(is_name)).unwrap_or(rows.len());
        let index = rows.get(top).and_then(|row| row.iter().position(is_name));
        rows.iter().skip(top + 1).filter_map(move |row| row.get(index?).copied())
    };
    header.untimed = column("time_ns").count() > 1 && column("time_ns").all(|time| time == b"0");

    // Only the collector records run-queue time, so its presence means that waits were recorded.
    let has_waits =
        column("op").zip(column("queued_ns")).any(|(op, queued)| op == b"pause" && queued != b"0");
    for (name, has) in
        [("waits", has_waits), ("cached_pages", column("op").any(|op| op == b"cached"))]
    {
        header.options.extend(has.then(|| (name.into(), "true".into())));
    }
}

#[cfg(feature = "parquet")]
pub fn open_parquet(file: InputFile) -> Result<Detected, Error> {
    parquet::open(file)
}

#[cfg(not(feature = "parquet"))]
pub fn open_parquet(file: InputFile) -> Result<Detected, Error> {
    Err(Error::new(&file.name, "reading it requires the parquet feature of forecache-formats"))
}
