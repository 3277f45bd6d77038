//! What a command has to say, in every format.

use super::fitting::{terminal_width, wrap};
use super::{Column, Frame, Table, table, write_whole};
use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
    Markdown,
}

pub(super) enum Part {
    Text(String),
    /// To be pasted, so it is never wrapped.
    Command(String),
    Table(Table),
}

/// Gathers the text and the tables that people get. Programs get what [`Document::print`] is given.
#[derive(Default)]
pub struct Document {
    pub(super) parts: Vec<Part>,
}

#[derive(Serialize)]
struct Versioned<T> {
    schema: u32,
    #[serde(flatten)]
    fields: T,
}

impl Document {
    pub fn text(&mut self, text: impl Into<String>) {
        self.parts.push(Part::Text(text.into()));
    }

    pub fn command(&mut self, command: &str) {
        self.parts.push(Part::Command(command.into()));
    }

    pub fn table(&mut self, rows: &[impl Serialize], columns: &[Column]) -> Result<()> {
        self.add(Table::of(rows, columns)?);
        Ok(())
    }

    /// A table with no rows is left out.
    pub fn add(&mut self, table: Table) {
        self.parts.extend((!table.is_empty()).then_some(Part::Table(table)));
    }

    /// JSON holds `fields`, and CSV holds `rows`.
    pub fn print(
        &self,
        format: Format,
        fields: &impl Serialize,
        rows: &[impl Serialize],
    ) -> Result<()> {
        let text = match format {
            Format::Json => serde_json::to_string_pretty(&Versioned { schema: 1, fields })? + "\n",
            Format::Csv => Frame::of(rows)?.to_csv()?,
            Format::Table | Format::Markdown => self.draw(format) + "\n",
        };
        write_whole("-".as_ref(), |out| Ok(out.write_all(text.as_bytes())?))
    }

    fn draw(&self, format: Format) -> String {
        let width = terminal_width().filter(|_| format == Format::Table);
        let shown = self.parts.iter().map(|part| match part {
            Part::Text(text) => wrap(&table::escape(text, format), width.unwrap_or(usize::MAX)),
            Part::Command(command) => format!("    {}", table::escape(command, Format::Table)),
            Part::Table(table) => table.draw(format, width),
        });
        shown.collect::<Vec<_>>().join("\n\n")
    }
}

#[derive(Serialize)]
pub struct Scalar {
    field: String,
    value: String,
}

/// Lists every scalar of a result, nested ones under dotted names.
pub fn flatten(result: &impl Serialize) -> Result<Vec<Scalar>> {
    fn walk(field: &str, value: &Value, rows: &mut Vec<Scalar>) {
        let inner =
            |key: &str| if field.is_empty() { key.into() } else { format!("{field}.{key}") };
        match value {
            Value::Object(fields) => {
                fields.iter().for_each(|(key, value)| walk(&inner(key), value, rows))
            }
            Value::Array(items) => items
                .iter()
                .enumerate()
                .for_each(|(key, value)| walk(&inner(&key.to_string()), value, rows)),
            Value::Null => {}
            Value::String(text) => rows.push(Scalar { field: field.into(), value: text.clone() }),
            other => rows.push(Scalar { field: field.into(), value: other.to_string() }),
        }
    }
    let mut rows = Vec::new();
    walk("", &serde_json::to_value(result)?, &mut rows);
    Ok(rows)
}
