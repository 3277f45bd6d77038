//! Reads an event table in Parquet.

use super::row::{EventRowParser, NAMES};
use super::{FORMAT, PARQUET, infer};
use crate::error::ParseError;
use crate::import::Detected;
use crate::import::binary::record_error;
use crate::input::{InputFile, seekable};
use crate::parser::{OpenedTrace, Parser};
use crate::sink::Sink;
use crate::text::{Row, RowParser, same_name};
use crate::{Error, Header, Summary};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;
use std::fs::File;

/// The key in the file's metadata that holds the trace's header and summary, as a JSON pair.
const METADATA_KEY: &str = "forecache";
/// The number of rows from which the header is inferred, if a data frame library has dropped the
/// metadata.
const SAMPLE_ROWS: usize = 1000;

fn guarded<T>(read: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T, ParseError> {
    let outcome = crate::unless_it_panics(read).ok_or("the Parquet file is damaged")?;
    outcome.map_err(|error| format!("the Parquet file is truncated or damaged: {error}").into())
}

pub fn open(file: InputFile) -> Result<Detected, Error> {
    let name = file.name.clone();
    let failed = |error: ParseError| Error::new(&name, error);
    let file = seekable(file).map_err(|error| failed(error.into()))?;
    let reader = guarded(|| SerializedFileReader::<File>::new(file)).map_err(failed)?;
    let metadata = reader.metadata().file_metadata();
    let columns: Vec<String> =
        metadata.schema().get_fields().iter().map(|field| field.name().to_owned()).collect();
    let index = |name: &str| columns.iter().position(|column| same_name(column.as_bytes(), name));
    let order = match NAMES.iter().map(|name| index(name).ok_or(name)).collect() {
        Ok(order) => order,
        Err(name) => {
            return Ok(Detected::Unknown(
                format!("this Parquet file has no column {name}, so it is not an exported trace")
                    .into(),
            ));
        }
    };
    let stored =
        metadata.key_value_metadata().into_iter().flatten().find(|pair| pair.key == METADATA_KEY);
    let stored = stored
        .and_then(|pair| serde_json::from_str::<(Header, Summary)>(pair.value.as_ref()?).ok());

    let rows = guarded(|| Ok(RowIter::from_file_into(Box::new(reader)))).map_err(failed)?;
    let mut table = ParquetReader {
        name: name.clone(),
        rows,
        order,
        events: EventRowParser::new(false),
        sampled: Vec::new(),
        number: 0,
        summary: None,
    };
    table.events.file_column = index("file");
    while table.sampled.len() < SAMPLE_ROWS
        && let Some(row) = table.read()?
    {
        table.sampled.push(row);
    }
    let (header, summary) = stored.unwrap_or_else(|| {
        let mut header = Header { units: Some(FORMAT.units.into()), ..Header::new(PARQUET) };
        let sample = std::iter::once(&columns).chain(&table.sampled);
        infer(
            &sample.map(|row| row.iter().map(String::as_bytes).collect()).collect::<Vec<_>>(),
            &mut header,
        );
        (header, Summary::default())
    });
    table.sampled.reverse();
    table.summary = Some(summary);
    let is_sorted = header.untimed || header.source != PARQUET;
    let parser = Box::new(table);
    Ok(Detected::Trace(Box::new(OpenedTrace { format: PARQUET, header, parser, is_sorted })))
}

struct ParquetReader {
    name: String,
    rows: RowIter<'static>,
    order: Vec<usize>,
    events: EventRowParser,
    /// The sampled rows that have not been parsed yet, in reverse order.
    sampled: Vec<Vec<String>>,
    number: u64,
    summary: Option<Summary>,
}

impl ParquetReader {
    fn read(&mut self) -> Result<Option<Vec<String>>, Error> {
        let row = guarded(|| self.rows.next().transpose())
            .map_err(|error| Error::new(&self.name, error))?;
        let text = |(_, field)| match field {
            Field::Null => String::new(),
            Field::Str(text) => text,
            // pandas converts an integer column with missing values to floats.
            Field::Double(number) if number.is_nan() => String::new(),
            Field::Double(number) => format!("{number:.1}"),
            other => other.to_string(),
        };
        Ok(row.map(|row| row.into_columns().into_iter().map(text).collect()))
    }
}

impl Parser for ParquetReader {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        while !sink.is_full() {
            let Some(texts) =
                self.sampled.pop().map_or_else(|| self.read(), |row| Ok(Some(row)))?
            else {
                self.summary.take().into_iter().for_each(|summary| sink.summary.merge(summary));
                return Ok(false);
            };
            self.number += 1;
            let line = texts.concat();
            let mut end = 0;
            let range = |text: &String| {
                end += text.len();
                end - text.len()..end
            };
            let fields: Vec<_> = texts.iter().map(range).collect();
            let read = self.events.row(&Row::new(line.as_bytes(), &fields, &self.order), sink);
            read.map_err(|error| record_error(&self.name, self.number, error.cause))?;
        }
        Ok(true)
    }
}
