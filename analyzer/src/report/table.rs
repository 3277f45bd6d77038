//! Frames as people read them.

use super::{Format, Frame};
use crate::base::quantity::{show_bytes, show_seconds};
use crate::report::console::harmless;
use comfy_table::{CellAlignment, Table, presets};
use forecache_formats::Bytes;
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

pub fn draw(frame: &Frame, columns: &[Column], format: Format) -> String {
    let rows = 0..frame.height();
    let filled = |column: &&Column| rows.clone().any(|row| !frame.get(column.field, row).is_null());
    let columns: Vec<&Column> = columns.iter().filter(filled).collect();
    let mut table = Table::new();
    table.load_preset(if format == Format::Markdown {
        presets::ASCII_MARKDOWN
    } else {
        presets::NOTHING
    });
    table.set_header(columns.iter().map(|column| column.heading));
    for row in rows.clone() {
        table.add_row(
            columns
                .iter()
                .map(|column| escape(&column.show.value(&frame.get(column.field, row)), format)),
        );
    }
    for (drawn, column) in table.column_iter_mut().zip(&columns) {
        drawn.set_cell_alignment(if column.show == Show::Text {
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
