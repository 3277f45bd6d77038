//! Results as tables, JSON, CSV, Parquet and HTML.

mod chart;
pub mod console;
mod figure;
mod frame;
mod html;
mod parquet;
mod table;
mod whole_file;

pub use figure::{Axis, Figure, Mark};
pub use frame::{Frame, defuse};
pub use html::Page;
pub use parquet::ParquetFile;
pub use table::{Column, Show, column};
pub use whole_file::write_whole;

use anyhow::Result;
use std::io::Write;

/// One row of results, by field name.
pub type Record = serde_json::Map<String, serde_json::Value>;

macro_rules! record {
    ($fields:tt) => {
        match serde_json::json!($fields) {
            serde_json::Value::Object(fields) => fields,
            _ => unreachable!("braces make an object"),
        }
    };
}
pub(crate) use record;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
    Markdown,
}

enum Part {
    Text(String),
    Table(Frame, Vec<Column>),
}

/// What a command has to say, in every format.
#[derive(Default)]
pub struct Document {
    json: Record,
    /// The one table that CSV holds.
    rows: Vec<Record>,
    parts: Vec<Part>,
}

impl Document {
    pub fn new(fields: Record, rows: Vec<Record>) -> Self {
        let mut document = Self::default();
        document.set(fields, rows);
        document
    }

    /// Sets what programs get: the fields of the JSON, and the rows of the CSV.
    pub fn set(&mut self, fields: Record, rows: Vec<Record>) {
        (self.json, self.rows) = (record!({ "schema": 1 }), rows);
        self.json.extend(fields);
    }

    pub fn text(&mut self, text: impl Into<String>) {
        self.parts.push(Part::Text(text.into()));
    }

    /// Columns that hold nothing are left out.
    pub fn table(&mut self, records: &[Record], columns: &[Column]) -> Result<()> {
        if !records.is_empty() {
            self.parts.push(Part::Table(Frame::new(records)?, columns.to_vec()));
        }
        Ok(())
    }

    pub fn write(&self, format: Format, out: &mut dyn Write) -> Result<()> {
        match format {
            Format::Json => writeln!(out, "{}", serde_json::to_string_pretty(&self.json)?)?,
            Format::Csv => Frame::new(&self.rows)?.write_csv(out)?,
            Format::Table | Format::Markdown => {
                let shown = self.parts.iter().map(|part| match part {
                    Part::Text(text) => table::escape(text, format),
                    Part::Table(frame, columns) => table::draw(frame, columns, format),
                });
                writeln!(out, "{}", shown.collect::<Vec<_>>().join("\n\n"))?;
            }
        }
        Ok(())
    }

    pub fn print(&self, format: Format) -> Result<()> {
        write_whole("-".as_ref(), |out| self.write(format, out))
    }
}

/// Every scalar of a record as a `field` and a `value`, nested ones under dotted names.
pub fn flatten(record: &Record) -> Vec<Record> {
    fn walk(name: &str, value: &serde_json::Value, rows: &mut Vec<Record>) {
        use serde_json::Value;
        match value {
            Value::Object(fields) => {
                fields.iter().for_each(|(key, value)| walk(&format!("{name}.{key}"), value, rows))
            }
            Value::Array(items) => (0..)
                .zip(items)
                .for_each(|(key, value)| walk(&format!("{name}.{key}"), value, rows)),
            Value::Null => {}
            Value::String(text) => rows.push(record!({ "field": name, "value": text })),
            other => rows.push(record!({ "field": name, "value": other.to_string() })),
        }
    }
    let mut rows = Vec::new();
    record.iter().for_each(|(name, value)| walk(name, value, &mut rows));
    rows
}
