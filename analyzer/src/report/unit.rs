//! Formats the values in tables and charts.

use forecache_formats::Bytes;
use forecache_sim::unstable::{show_bytes, show_seconds};
use serde_json::Value;

/// The unit of a table column or chart axis, which decides how its values are displayed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    /// Left-aligned in tables. Every other unit is right-aligned.
    Text,
    Number,
    /// A fraction from 0 to 1, displayed as a percentage.
    Percent,
    /// Displayed as `1.25x`.
    Ratio,
    Bytes,
    Seconds,
    Milliseconds,
}

impl Unit {
    /// Formats a table cell. A null is empty.
    pub fn format_value(self, value: &Value) -> String {
        match value {
            Value::Null => String::new(),
            Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
            Value::String(text) => text.clone(),
            _ if value.is_f64() || !matches!(self, Self::Text | Self::Number) => {
                self.format(value.as_f64().unwrap_or_default())
            }
            // A large integer would lose digits as an `f64`.
            _ => value.to_string(),
        }
    }

    pub fn format(self, number: f64) -> String {
        match self {
            Self::Percent => format!("{:.2}%", number * 100.0),
            Self::Ratio => format!("{number:.2}x"),
            Self::Bytes => show_bytes(Bytes(number as u64)),
            Self::Seconds => show_seconds(number),
            Self::Milliseconds => show_seconds(number / 1e3),
            _ if number.fract() == 0.0 || number.abs() >= 1000.0 => format!("{number:.0}"),
            _ => format!("{number:.3}"),
        }
    }
}
