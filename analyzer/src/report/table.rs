//! Frames as people read them.

use super::fitting::{Span, share_out, wrap};
use super::{Format, Frame};
use crate::report::console::harmless;
use anyhow::Result;
use comfy_table::{CellAlignment, presets};
use forecache_formats::Bytes;
use forecache_sim::base::quantity::{show_bytes, show_seconds};
use serde::Serialize;
use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Show {
    Text,
    Number,
    Percent,
    /// A ratio, such as `1.25x`.
    Times,
    Bytes,
    Seconds,
    Milliseconds,
}

#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub field: &'static str,
    pub heading: &'static str,
    pub show: Show,
}

pub const fn column(field: &'static str, heading: &'static str, show: Show) -> Column {
    Column { field, heading, show }
}

impl Show {
    pub fn value(self, value: &Value) -> String {
        match value {
            Value::Null => String::new(),
            Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
            Value::String(text) => text.clone(),
            _ if value.is_f64() || !matches!(self, Self::Text | Self::Number) => {
                self.number(value.as_f64().unwrap_or_default())
            }
            _ => value.to_string(),
        }
    }

    pub fn number(self, number: f64) -> String {
        match self {
            Self::Percent => format!("{:.2}%", number * 100.0),
            Self::Times => format!("{number:.2}x"),
            Self::Bytes => show_bytes(Bytes(number as u64)),
            Self::Seconds => show_seconds(number),
            Self::Milliseconds => show_seconds(number / 1e3),
            _ if number.fract() == 0.0 || number.abs() >= 1000.0 => format!("{number:.0}"),
            _ => format!("{number:.3}"),
        }
    }
}

pub fn escape(text: &str, format: Format) -> String {
    let text = harmless(text);
    if format != Format::Markdown {
        return text;
    }
    text.replace('|', "\\|").replace('<', "&lt;").replace('[', "\\[").replace('*', "\\*")
}

/// A frame, and those of its columns that are shown.
pub struct Table {
    frame: Frame,
    pub(super) columns: Vec<Column>,
    /// The fields that a narrow terminal goes without, the least needed first.
    spare: &'static [&'static str],
}

impl Table {
    /// Columns that hold nothing are left out.
    pub fn of(rows: &[impl Serialize], columns: &[Column]) -> Result<Self> {
        let frame = Frame::of(rows)?;
        let filled = |column: &Column| {
            (0..frame.height()).any(|row| !frame.get(column.field, row).is_null())
        };
        Ok(Self { columns: columns.iter().copied().filter(filled).collect(), frame, spare: &[] })
    }

    pub fn sparing(self, spare: &'static [&'static str]) -> Self {
        Self { spare, ..self }
    }

    pub fn is_empty(&self) -> bool {
        self.frame.height() == 0
    }

    /// The text of each cell, row by row.
    pub(super) fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = String>> {
        (0..self.frame.height()).map(move |row| {
            self.columns
                .iter()
                .map(move |column| column.show.value(&self.frame.get(column.field, row)))
        })
    }

    /// What does not fit in `width` is left out if it can be spared, and else goes on in a further table.
    pub(super) fn draw(&self, format: Format, width: Option<usize>) -> String {
        let rows: Vec<Vec<String>> =
            self.rows().map(|row| row.map(|cell| escape(&cell, format)).collect()).collect();
        let span = |(place, column): (usize, &Column)| {
            Span::of(column.heading, rows.iter().map(|row| &*row[place]), column.show == Show::Text)
        };
        let spans: Vec<Span> = self.columns.iter().enumerate().map(span).collect();
        let fit = |places: &[usize]| {
            share_out(
                &places.iter().map(|&place| spans[place]).collect::<Vec<_>>(),
                width.unwrap_or(usize::MAX),
            )
        };
        let mut places: Vec<usize> = (0..self.columns.len()).collect();
        for field in self.spare {
            if fit(&places).is_none() {
                places.retain(|&place| self.columns[place].field != *field);
            }
        }
        let mut parts = Vec::new();
        loop {
            let count = (2..=places.len()).rfind(|&count| fit(&places[..count]).is_some());
            let count = count.unwrap_or(2).min(places.len());
            let widths =
                fit(&places[..count]).unwrap_or(vec![width.unwrap_or_default() / 2; count]);
            parts.push(self.draw_part(&rows, &places[..count], &widths, format));
            if count == places.len() {
                return parts.join("\n\n");
            }
            places.drain(1..count);
        }
    }

    fn draw_part(
        &self,
        rows: &[Vec<String>],
        places: &[usize],
        widths: &[usize],
        format: Format,
    ) -> String {
        let mut table = comfy_table::Table::new();
        table.load_preset(if format == Format::Markdown {
            presets::ASCII_MARKDOWN
        } else {
            presets::NOTHING
        });
        let parts = || places.iter().copied().zip(widths.iter().copied());
        table.set_header(parts().map(|(place, width)| wrap(self.columns[place].heading, width)));
        table.add_rows(
            rows.iter().map(|row| parts().map(|(place, width)| wrap(&row[place], width))),
        );
        for (drawn, &place) in table.column_iter_mut().zip(places) {
            let is_text = self.columns[place].show == Show::Text;
            drawn.set_cell_alignment(if is_text {
                CellAlignment::Left
            } else {
                CellAlignment::Right
            });
            if format == Format::Table {
                drawn.set_padding((0, 2));
            }
        }
        table.trim_fmt()
    }
}

impl Frame {
    /// Turns a frame of one row on its side: a line for each of the columns that holds something.
    pub fn listed(&self, heading: &'static str, columns: &[Column]) -> Result<Table> {
        #[derive(Serialize)]
        struct Line {
            name: &'static str,
            value: String,
        }
        let lines = columns.iter().map(|column| Line {
            name: column.heading,
            value: column.show.value(&self.get(column.field, 0)),
        });
        let lines: Vec<Line> = lines.filter(|line| !line.value.is_empty()).collect();
        Table::of(
            &lines,
            &[column("name", heading, Show::Text), column("value", "value", Show::Number)],
        )
    }
}
