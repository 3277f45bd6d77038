//! Typed results as a polars data frame, from which every tabular format is written.

use super::ParquetFile;
use anyhow::Result;
use polars::prelude::{AnyValue, Column, DataFrame};
use serde::Serialize;
use serde_json::Value;
use std::borrow::Cow;
use std::io::Write;

pub struct Frame(pub(super) DataFrame);

impl Frame {
    /// Each field that is not nested becomes a column, of the narrowest type that holds it.
    pub fn of(rows: &[impl Serialize]) -> Result<Self> {
        Self::from_fields(&rows.iter().map(serde_json::to_value).collect::<Result<Vec<_>, _>>()?)
    }

    fn from_fields(records: &[Value]) -> Result<Self> {
        let mut names: Vec<&str> = Vec::new();
        for (name, value) in records.iter().filter_map(Value::as_object).flatten() {
            if !value.is_object() && !value.is_array() && !names.contains(&name.as_str()) {
                names.push(name);
            }
        }
        let column = |name: &str| {
            let values = || records.iter().map(|record| record.get(name).unwrap_or(&Value::Null));
            let all =
                |fits: fn(&Value) -> bool| values().all(|value| value.is_null() || fits(value));
            match () {
                () if all(Value::is_f64) => {
                    Column::new(name.into(), values().map(Value::as_f64).collect::<Vec<_>>())
                }
                () if all(Value::is_i64) => {
                    Column::new(name.into(), values().map(Value::as_i64).collect::<Vec<_>>())
                }
                () if all(Value::is_u64) => {
                    Column::new(name.into(), values().map(Value::as_u64).collect::<Vec<_>>())
                }
                () if all(Value::is_number) => {
                    Column::new(name.into(), values().map(Value::as_f64).collect::<Vec<_>>())
                }
                () if all(Value::is_boolean) => {
                    Column::new(name.into(), values().map(Value::as_bool).collect::<Vec<_>>())
                }
                () => {
                    let text = |value: &Value| {
                        value.as_str().map_or_else(|| value.to_string(), String::from)
                    };
                    Column::new(
                        name.into(),
                        values()
                            .map(|value| (!value.is_null()).then(|| text(value)))
                            .collect::<Vec<_>>(),
                    )
                }
            }
        };
        Ok(Self(DataFrame::new(records.len(), names.into_iter().map(column).collect())?))
    }

    pub fn height(&self) -> usize {
        self.0.height()
    }

    /// Null where there is no such column.
    pub fn get(&self, name: &str, row: usize) -> Value {
        match self.0.column(name).and_then(|column| column.get(row)) {
            Ok(AnyValue::Float64(number)) => number.into(),
            Ok(AnyValue::Int64(number)) => number.into(),
            Ok(AnyValue::UInt64(number)) => number.into(),
            Ok(AnyValue::Boolean(flag)) => flag.into(),
            Ok(AnyValue::String(text)) => text.into(),
            _ => Value::Null,
        }
    }

    pub fn to_csv(&self) -> Result<String> {
        let names = self.0.get_column_names();
        let mut csv = csv::Writer::from_writer(Vec::new());
        if !names.is_empty() {
            csv.write_record(names.iter().map(|name| defuse(name).into_owned()))?;
        }
        for row in 0..self.height() {
            csv.write_record(names.iter().map(|name| match self.get(name, row) {
                Value::Null => String::new(),
                Value::String(text) => defuse(&text).into_owned(),
                other => other.to_string(),
            }))?;
        }
        Ok(String::from_utf8(csv.into_inner()?)?)
    }

    pub fn write_parquet(&self, out: &mut (dyn Write + Send)) -> Result<()> {
        let mut file = ParquetFile::new(out, &self.0)?;
        file.append(&self.0)?;
        file.finish()
    }
}

/// Text for a CSV cell: nothing that a terminal acts on, and nothing that a spreadsheet evaluates.
pub fn defuse(text: &str) -> Cow<'_, str> {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err();
    if !is_formula && text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()) {
        return text.into();
    }
    format!("{}{}", if is_formula { "'" } else { "" }, crate::report::console::harmless(text))
        .into()
}
