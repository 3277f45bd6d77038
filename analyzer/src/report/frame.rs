//! Rows of results as a polars data frame, from which every tabular format is written.

use super::escape::escape_csv_cell;
use super::parquet::ParquetWriter;
use anyhow::Result;
use polars::prelude::{AnyValue, Column, DataFrame};
use serde::Serialize;
use serde_json::Value;
use std::io::Write;

pub struct Frame(DataFrame);

impl From<DataFrame> for Frame {
    fn from(data: DataFrame) -> Self {
        Self(data)
    }
}

impl Frame {
    /// Makes a column of each field of the serialized rows, except for nested objects and arrays.
    pub fn from_rows(rows: &[impl Serialize]) -> Result<Self> {
        Self::from_json(&rows.iter().map(serde_json::to_value).collect::<Result<Vec<_>, _>>()?)
    }

    fn from_json(rows: &[Value]) -> Result<Self> {
        let mut names: Vec<&str> = Vec::new();
        for (name, value) in rows.iter().filter_map(Value::as_object).flatten() {
            if !value.is_object() && !value.is_array() && !names.contains(&name.as_str()) {
                names.push(name);
            }
        }

        let columns = names.into_iter().map(|name| typed_column(rows, name)).collect();
        Ok(Self(DataFrame::new(rows.len(), columns)?))
    }

    pub fn data(&self) -> &DataFrame {
        &self.0
    }

    /// The number of rows.
    pub fn height(&self) -> usize {
        self.0.height()
    }

    /// Returns null if there is no such column or row.
    pub fn get(&self, column: &str, row: usize) -> Value {
        match self.0.column(column).and_then(|column| column.get(row)) {
            Ok(AnyValue::Float64(number)) => number.into(),
            Ok(AnyValue::Int64(number)) => number.into(),
            Ok(AnyValue::UInt64(number)) => number.into(),
            Ok(AnyValue::Boolean(flag)) => flag.into(),
            Ok(AnyValue::String(text)) => text.into(),
            _ => Value::Null,
        }
    }

    /// Returns the first row's value in a text column.
    pub fn first_text(&self, column: &str) -> Result<Option<String>> {
        Ok(self.0.column(column)?.str()?.get(0).map(String::from))
    }

    /// Counts the rows in which a boolean column is true.
    pub fn count(&self, column: &str) -> Result<usize> {
        Ok(self.0.column(column)?.bool()?.num_trues())
    }

    pub fn to_csv(&self) -> Result<String> {
        let names = self.0.get_column_names();
        let mut csv = csv::Writer::from_writer(Vec::new());
        if !names.is_empty() {
            csv.write_record(names.iter().map(|name| escape_csv_cell(name).into_owned()))?;
        }
        for row in 0..self.height() {
            csv.write_record(names.iter().map(|name| match self.get(name, row) {
                Value::Null => String::new(),
                Value::String(text) => escape_csv_cell(&text).into_owned(),
                other => other.to_string(),
            }))?;
        }
        Ok(String::from_utf8(csv.into_inner()?)?)
    }

    pub fn write_parquet(&self, out: &mut (dyn Write + Send)) -> Result<()> {
        let mut writer = ParquetWriter::new(out, &self.0)?;
        writer.write_row_group(&self.0)?;
        writer.finish()
    }
}

/// Collects one field of every row into a column of the narrowest type that holds all its values.
fn typed_column(rows: &[Value], name: &str) -> Column {
    let values = || rows.iter().map(|row| row.get(name).unwrap_or(&Value::Null));
    let all = |has_type: fn(&Value) -> bool| values().all(|v| v.is_null() || has_type(v));

    if all(Value::is_f64) {
        Column::new(name.into(), values().map(Value::as_f64).collect::<Vec<_>>())
    } else if all(Value::is_i64) {
        Column::new(name.into(), values().map(Value::as_i64).collect::<Vec<_>>())
    } else if all(Value::is_u64) {
        Column::new(name.into(), values().map(Value::as_u64).collect::<Vec<_>>())
    } else if all(Value::is_number) {
        Column::new(name.into(), values().map(Value::as_f64).collect::<Vec<_>>())
    } else if all(Value::is_boolean) {
        Column::new(name.into(), values().map(Value::as_bool).collect::<Vec<_>>())
    } else {
        let as_text = |value: &Value| match value {
            Value::Null => None,
            Value::String(text) => Some(text.clone()),
            other => Some(other.to_string()),
        };
        Column::new(name.into(), values().map(as_text).collect::<Vec<_>>())
    }
}
