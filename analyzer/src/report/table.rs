//! Tables for people to read, in a terminal, in Markdown or in the HTML report.

use super::escape::{escape_controls, escape_markdown};
use super::frame::Frame;
use super::terminal_layout::{ColumnWidths, fit_columns, wrap};
use super::unit::Unit;
use anyhow::Result;
use comfy_table::{CellAlignment, presets};
use serde::Serialize;

/// The text in a row's last cell that marks it as the best. The HTML report highlights such rows.
pub const BEST_ROW_NOTE: &str = "best";

/// Describes how one field of the rows is displayed.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    /// The field's name in the serialized row.
    pub field: &'static str,
    pub heading: &'static str,
    pub unit: Unit,
}

pub const fn column(field: &'static str, heading: &'static str, unit: Unit) -> Column {
    Column { field, heading, unit }
}

/// The syntax in which text and tables are printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TextStyle {
    Plain,
    Markdown,
}

impl TextStyle {
    pub fn escape(self, text: &str) -> String {
        match self {
            Self::Plain => escape_controls(text),
            Self::Markdown => escape_markdown(text),
        }
    }
}

/// Rows of data, and the columns to display.
pub struct Table {
    frame: Frame,
    columns: Vec<Column>,
    /// The fields that may be dropped to fit a narrow terminal, least important first.
    optional_fields: &'static [&'static str],
}

impl Table {
    /// Omits columns that are null in every row.
    pub fn new(rows: &[impl Serialize], columns: &[Column]) -> Result<Self> {
        let frame = Frame::from_rows(rows)?;
        let has_values = |column: &Column| {
            (0..frame.height()).any(|row| !frame.get(column.field, row).is_null())
        };
        let columns = columns.iter().copied().filter(has_values).collect();
        Ok(Self { frame, columns, optional_fields: &[] })
    }

    /// Lists the non-null fields of a single record as name and value, one on each line.
    pub fn transposed(
        record: &impl Serialize,
        heading: &'static str,
        columns: &[Column],
    ) -> Result<Self> {
        #[derive(Serialize)]
        struct NamedValue {
            name: &'static str,
            value: String,
        }

        let frame = Frame::from_rows(&[record])?;
        let rows = columns.iter().map(|column| NamedValue {
            name: column.heading,
            value: column.unit.format_value(&frame.get(column.field, 0)),
        });
        let rows: Vec<NamedValue> = rows.filter(|row| !row.value.is_empty()).collect();
        Self::new(
            &rows,
            &[column("name", heading, Unit::Text), column("value", "value", Unit::Number)],
        )
    }

    pub fn with_optional_fields(self, optional_fields: &'static [&'static str]) -> Self {
        Self { optional_fields, ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.frame.height() == 0
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Returns the formatted, unescaped text of each cell, row by row.
    pub fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = String>> {
        (0..self.frame.height()).map(move |row| {
            self.columns
                .iter()
                .map(move |column| column.unit.format_value(&self.frame.get(column.field, row)))
        })
    }

    /// If the table is wider than `max_width`, its optional columns are dropped. If it is still too
    /// wide, it is split into several tables, each of which repeats the first column.
    pub fn render(&self, style: TextStyle, max_width: Option<usize>) -> String {
        let rows: Vec<Vec<String>> =
            self.rows().map(|row| row.map(|cell| style.escape(&cell)).collect()).collect();
        let measure = |(index, column): (usize, &Column)| {
            let cells = rows.iter().map(|row| &*row[index]);
            ColumnWidths::measure(column.heading, cells, column.unit == Unit::Text)
        };
        let measured: Vec<ColumnWidths> = self.columns.iter().enumerate().map(measure).collect();
        let fit = |indices: &[usize]| {
            let columns: Vec<ColumnWidths> = indices.iter().map(|&index| measured[index]).collect();
            fit_columns(&columns, max_width.unwrap_or(usize::MAX))
        };

        let mut indices: Vec<usize> = (0..self.columns.len()).collect();
        for field in self.optional_fields {
            if fit(&indices).is_none() {
                indices.retain(|&index| self.columns[index].field != *field);
            }
        }

        let mut tables = Vec::new();
        loop {
            let count = (2..=indices.len()).rfind(|&count| fit(&indices[..count]).is_some());
            let count = count.unwrap_or(2).min(indices.len());
            let widths =
                fit(&indices[..count]).unwrap_or(vec![max_width.unwrap_or_default() / 2; count]);
            tables.push(self.render_columns(&rows, &indices[..count], &widths, style));
            if count == indices.len() {
                return tables.join("\n\n");
            }
            indices.drain(1..count);
        }
    }

    fn render_columns(
        &self,
        rows: &[Vec<String>],
        indices: &[usize],
        widths: &[usize],
        style: TextStyle,
    ) -> String {
        let mut table = comfy_table::Table::new();
        table.load_preset(match style {
            TextStyle::Plain => presets::NOTHING,
            TextStyle::Markdown => presets::ASCII_MARKDOWN,
        });

        let columns = || indices.iter().copied().zip(widths.iter().copied());
        table.set_header(columns().map(|(index, width)| wrap(self.columns[index].heading, width)));
        table.add_rows(
            rows.iter().map(|row| columns().map(|(index, width)| wrap(&row[index], width))),
        );

        for (column, &index) in table.column_iter_mut().zip(indices) {
            column.set_cell_alignment(match self.columns[index].unit {
                Unit::Text => CellAlignment::Left,
                _ => CellAlignment::Right,
            });
            if style == TextStyle::Plain {
                column.set_padding((0, 2));
            }
        }
        table.trim_fmt()
    }
}
