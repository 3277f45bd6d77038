//! Any table of block requests, with the columns and units that the user gives in `--columns`.

use super::{NOMINAL_BLOCK, rwbs};
use crate::error::ParseError;
use crate::sink::Sink;
use crate::text::{ColumnSpec, LineParser, Row, RowParser, Table, same_name};
use crate::{BlockEvent, BlockOp, Bytes, Event, Flags, Header, Kind, Nanos, Task};
use std::str::FromStr;

pub const NAME: &str = "csv";

const FIELDS: [&str; 8] = ["time", "latency", "offset", "size", "op", "volume", "pid", "process"];
const TIME: usize = 0;
const LATENCY: usize = 1;
const OFFSET: usize = 2;
const SIZE: usize = 3;
const OP: usize = 4;
const VOLUME: usize = 5;
const PID: usize = 6;
const PROCESS: usize = 7;

const TIME_UNITS: &[(&str, u64)] =
    &[("ns", 1), ("100ns", 100), ("us", 1_000), ("ms", 1_000_000), ("s", 1_000_000_000)];
const SIZE_UNITS: &[(&str, u64)] =
    &[("bytes", 1), ("sectors", 512), ("KiB", 1024), ("4KiB", 4096), ("blocks", NOMINAL_BLOCK.0)];

/// For each operation, the `--columns` key that sets its values in the `op` column, and the default
/// values.
const OPERATIONS: [(&str, BlockOp, &str); 4] = [
    ("read", BlockOp::Read, "R|Read"),
    ("write", BlockOp::Write, "W|Write"),
    ("discard", BlockOp::Discard, "Discard|Trim"),
    ("flush", BlockOp::Flush, "Flush"),
];

/// The column and unit that the user gave for one field.
#[derive(Clone, Debug)]
struct MappedColumn {
    name: String,
    /// The column's index. A column given by number has it from the start, and one given by name
    /// gets it from the header.
    index: Option<usize>,
    unit_name: &'static str,
    /// The size of the unit, in nanoseconds or bytes.
    unit: u64,
}

/// Maps a table's columns to the fields of a request. It is parsed from text such as
/// `time=ts:us,op=type,offset=3:sectors,size=len,read=0,write=1`. docs/formats.md lists the fields.
#[derive(Clone, Debug)]
pub struct ColumnMap {
    fields: [Option<MappedColumn>; FIELDS.len()],
    operations: Vec<(String, BlockOp)>,
    /// Whether `op` may contain the kernel's RWBS letters. That is allowed unless the user has
    /// listed its values.
    accepts_rwbs: bool,
}

impl FromStr for ColumnMap {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut fields = <[Option<MappedColumn>; 8]>::default();
        let mut values = [None; OPERATIONS.len()];
        for part in text.split(',') {
            let (key, value) =
                part.split_once('=').ok_or_else(|| format!("{part:?} is not field=column"))?;
            let operation = OPERATIONS.iter().position(|(name, ..)| *name == key.trim());
            match (operation, FIELDS.iter().position(|field| *field == key.trim())) {
                (Some(operation), _) => values[operation] = Some(value),
                (_, Some(field)) => fields[field] = Some(MappedColumn::parse(field, value.trim())?),
                _ => {
                    let known = FIELDS.into_iter().chain(OPERATIONS.map(|(name, ..)| name));
                    return Err(format!(
                        "{key:?} is not one of {}",
                        known.collect::<Vec<_>>().join(", ")
                    ));
                }
            }
        }

        let accepts_rwbs = values.iter().all(Option::is_none);
        if !accepts_rwbs && fields[OP].is_none() {
            return Err("values are given for op, but no column is op".into());
        }

        let operations = OPERATIONS.iter().zip(values).flat_map(|(&(_, op, default), words)| {
            words.unwrap_or(default).split('|').map(move |word| (word.trim().to_owned(), op))
        });
        let map = Self { fields, operations: operations.collect(), accepts_rwbs };
        match (&map.fields[OFFSET], &map.fields[SIZE]) {
            (None, _) => Err("an offset column is required".into()),
            (_, None) if !map.counts_blocks() => {
                Err("a size column is required, unless offset is in blocks".into())
            }
            (_, Some(size)) if map.counts_blocks() != (size.unit_name == "blocks") => {
                Err("offset and size must both be in blocks, or neither".into())
            }
            _ => Ok(map),
        }
    }
}

impl MappedColumn {
    fn parse(field: usize, text: &str) -> Result<Self, String> {
        let (units, default) = match field {
            TIME | LATENCY => (TIME_UNITS, ""),
            OFFSET | SIZE => (SIZE_UNITS, "bytes"),
            _ => (&[("", 1)][..], ""),
        };
        let (name, unit) =
            text.rsplit_once(':').filter(|_| field <= SIZE).unwrap_or((text, default));
        let (unit_name, unit) =
            *units.iter().find(|(known, _)| known.eq_ignore_ascii_case(unit)).ok_or_else(|| {
                let names: Vec<&str> = units.iter().map(|(name, _)| *name).collect();
                format!("{} needs a unit after a colon: one of {}", FIELDS[field], names.join(", "))
            })?;

        let index = name
            .parse::<usize>()
            .ok()
            .map(|number| number.checked_sub(1).ok_or("column numbers start at 1"));
        Ok(Self { name: name.to_owned(), index: index.transpose()?, unit_name, unit })
    }
}

impl ColumnMap {
    fn counts_blocks(&self) -> bool {
        self.fields[OFFSET].as_ref().is_some_and(|offset| offset.unit_name == "blocks")
    }

    pub(super) fn header(&self) -> Header {
        let units =
            FIELDS.iter().zip(&self.fields).take(OP).filter_map(|(name, field)| {
                Some(format!("{name} in {}", field.as_ref()?.unit_name))
            });
        Header {
            units: Some(units.collect::<Vec<_>>().join("; ")),
            untimed: self.fields[TIME].is_none(),
            nominal_block: self.counts_blocks().then_some(NOMINAL_BLOCK),
            ..Header::new(NAME)
        }
    }

    pub(super) fn start(&self, sample: &[&[u8]]) -> Box<dyn LineParser> {
        Box::new(Table::new(Csv { map: self.clone(), best_match: 0, missing_name: None }, sample))
    }
}

/// Parses rows according to a [`ColumnMap`].
struct Csv {
    map: ColumnMap,
    /// The largest number of requested column names that any one heading contained.
    best_match: usize,
    /// A name that this heading lacked, for the error message.
    missing_name: Option<String>,
}

impl RowParser for Csv {
    fn columns(&self) -> ColumnSpec {
        ColumnSpec { names: &[], open_ended: true }
    }

    fn heading(&mut self, heading: &Row) -> bool {
        let index = |field: &MappedColumn| {
            (0..heading.width()).find(|&column| same_name(heading.text(column), &field.name))
        };
        let unresolved = self.map.fields.iter_mut().flatten().filter(|field| field.index.is_none());

        // A title may contain one of the names too, so a header must contain all of them.
        let indexes: Option<Vec<_>> =
            unresolved.map(|field| Some((index(field)?, field))).collect();
        let indexes = indexes.unwrap_or_default();
        let found = !indexes.is_empty();
        indexes.into_iter().for_each(|(index, field)| field.index = Some(index));

        if !found {
            let named = self.map.fields.iter().flatten().filter(|field| field.index.is_none());
            let (present, absent): (Vec<_>, Vec<_>) =
                named.partition(|field| index(field).is_some());
            if present.len() > self.best_match {
                self.best_match = present.len();
                self.missing_name = absent.first().map(|field| field.name.clone());
            }
        }
        found
    }

    fn awaits_header(&self) -> bool {
        self.map.fields.iter().flatten().any(|field| field.index.is_none())
    }

    fn row(&mut self, row: &Row, sink: &mut Sink) -> Result<(), ParseError> {
        let mut columns = [None; FIELDS.len()];
        for (column, MappedColumn { name, index, unit, .. }) in columns
            .iter_mut()
            .zip(&self.map.fields)
            .filter_map(|(column, field)| Some((column, field.as_ref()?)))
        {
            *column = Some((
                index.ok_or_else(|| {
                    format!(
                        "no header names a column {:?}",
                        self.missing_name.as_ref().unwrap_or(name)
                    )
                })?,
                *unit,
            ));
        }

        let duration = |(index, unit)| row.duration(index, Nanos(unit), "a time");
        let bytes = |(index, unit)| row.bytes(index, Bytes(unit), "a whole number");
        let time = columns[TIME].map_or(Ok(Nanos::ZERO), duration)?;
        let latency = columns[LATENCY]
            .filter(|(index, _)| !row.text(*index).is_empty())
            .map(duration)
            .transpose()?;
        let offset = columns[OFFSET].map_or(Ok(Bytes::ZERO), bytes)?;
        let size = columns[SIZE].map_or(Ok(NOMINAL_BLOCK), bytes)?;
        let operation = |(index, _)| {
            let letters = || rwbs::operation(row.text(index)).filter(|_| self.map.accepts_rwbs);
            let named = row.choice(index, &self.map.operations).map(|op| (op, Flags::empty()));
            named.or_else(|error| letters().ok_or(error))
        };

        let (op, flags) = columns[OP].map_or(Ok((BlockOp::Read, Flags::empty())), operation)?;
        let pid = columns[PID].map_or(Ok(0), |(index, _)| row.pid(index))?;
        let text = |field: usize| columns[field].map(|(index, _)| row.text(index));
        let device = sink.catalog.add_device(text(VOLUME).unwrap_or(b"0"));
        let task =
            Task { pid, tid: pid, comm: sink.catalog.add_name(text(PROCESS).unwrap_or_default()) };
        let request = BlockEvent { flags, ..BlockEvent::new(op, device, offset, size) };
        sink.push(Event::new(time, task, Kind::Block(request)).lasting(latency))
    }
}
