//! A command's standard output, in each of the formats of `--format`.

use super::atomic_write::write_atomically;
use super::escape::escape_controls;
use super::frame::Frame;
use super::table::{Column, Table, TextStyle};
use super::terminal_layout::{terminal_width, wrap};
use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

/// The value of `--format`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
    Markdown,
}

pub enum DocumentPart {
    Paragraph(String),
    /// A command for the user to copy, which is therefore never wrapped.
    Command(String),
    Table(Table),
}

/// The paragraphs and tables of the human-readable output.
///
/// The JSON and CSV outputs have their own content, which is passed to [`Document::print`].
#[derive(Default)]
pub struct Document {
    parts: Vec<DocumentPart>,
}

/// Adds the schema version to a JSON document.
#[derive(Serialize)]
struct Versioned<T> {
    schema: u32,
    #[serde(flatten)]
    fields: T,
}

impl Document {
    /// Adds a paragraph.
    pub fn text(&mut self, text: impl Into<String>) {
        self.parts.push(DocumentPart::Paragraph(text.into()));
    }

    /// Adds a command for the user to copy.
    pub fn command(&mut self, command: &str) {
        self.parts.push(DocumentPart::Command(command.into()));
    }

    /// Adds a table of `rows`, unless there are none.
    pub fn table(&mut self, rows: &[impl Serialize], columns: &[Column]) -> Result<()> {
        self.add(Table::new(rows, columns)?);
        Ok(())
    }

    /// Adds a table, unless it has no rows.
    pub fn add(&mut self, table: Table) {
        if !table.is_empty() {
            self.parts.push(DocumentPart::Table(table));
        }
    }

    pub fn parts(&self) -> &[DocumentPart] {
        &self.parts
    }

    /// Prints `json_fields`, `csv_rows` or the document itself, depending on `format`.
    pub fn print(
        &self,
        format: Format,
        json_fields: &impl Serialize,
        csv_rows: &[impl Serialize],
    ) -> Result<()> {
        let text = match format {
            Format::Json => {
                serde_json::to_string_pretty(&Versioned { schema: 1, fields: json_fields })? + "\n"
            }
            Format::Csv => Frame::from_rows(csv_rows)?.to_csv()?,
            Format::Table => self.render(TextStyle::Plain, terminal_width()),
            Format::Markdown => self.render(TextStyle::Markdown, None),
        };
        write_atomically("-".as_ref(), |out| Ok(out.write_all(text.as_bytes())?))
    }

    fn render(&self, style: TextStyle, max_width: Option<usize>) -> String {
        let parts = self.parts.iter().map(|part| match part {
            DocumentPart::Paragraph(text) => {
                wrap(&style.escape(text), max_width.unwrap_or(usize::MAX))
            }
            DocumentPart::Command(command) => format!("    {}", escape_controls(command)),
            DocumentPart::Table(table) => table.render(style, max_width),
        });
        parts.collect::<Vec<_>>().join("\n\n") + "\n"
    }
}

/// One row of the output of [`flatten`].
#[derive(Serialize)]
pub struct FlatField {
    field: String,
    value: String,
}

/// Lists every non-null value in a nested result, under names such as `devices.0.size`.
pub fn flatten(result: &impl Serialize) -> Result<Vec<FlatField>> {
    let mut rows = Vec::new();
    flatten_into("", &serde_json::to_value(result)?, &mut rows);
    Ok(rows)
}

fn flatten_into(name: &str, value: &Value, rows: &mut Vec<FlatField>) {
    let child_name = |key: &str| if name.is_empty() { key.into() } else { format!("{name}.{key}") };
    match value {
        Value::Object(fields) => {
            for (key, field) in fields {
                flatten_into(&child_name(key), field, rows);
            }
        }
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                flatten_into(&child_name(&index.to_string()), item, rows);
            }
        }
        Value::Null => {}
        Value::String(text) => rows.push(FlatField { field: name.into(), value: text.clone() }),
        other => rows.push(FlatField { field: name.into(), value: other.to_string() }),
    }
}
