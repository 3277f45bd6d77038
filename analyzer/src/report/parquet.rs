//! Writes data frames as Parquet, and reads them back. This uses the `parquet` crate directly,
//! because the Parquet support in polars would double the size of the binary.

use anyhow::{Context, Result, bail};
use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::record::{Field, Row};
use parquet::schema::types::Type;
use polars::prelude::{Column, DataFrame, DataType};
use serde_json::Value;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

/// Writes a Parquet file one row group at a time.
pub struct ParquetWriter<'a>(SerializedFileWriter<&'a mut (dyn Write + Send)>);

impl<'a> ParquetWriter<'a> {
    /// Starts a file with the same column names and types as `template`.
    pub fn new(out: &'a mut (dyn Write + Send), template: &DataFrame) -> Result<Self> {
        let fields = template.columns().iter().map(schema_field).collect::<Result<_>>()?;
        let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
        let compressed =
            WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
        Ok(Self(SerializedFileWriter::new(out, schema.into(), compressed.build().into())?))
    }

    pub fn write_row_group(&mut self, frame: &DataFrame) -> Result<()> {
        let mut group = self.0.next_row_group()?;
        for column in frame.columns() {
            let mut out = group.next_column()?.context("a row group has too many columns")?;
            match column.dtype() {
                DataType::Boolean => write_column::<BoolType>(&mut out, column.bool()?.iter()),
                DataType::Float64 => write_column::<DoubleType>(&mut out, column.f64()?.iter()),
                DataType::Int64 => write_column::<Int64Type>(&mut out, column.i64()?.iter()),
                DataType::UInt64 => {
                    let bits = column.u64()?.iter().map(|value| value.map(u64::cast_signed));
                    write_column::<Int64Type>(&mut out, bits)
                }
                _ => {
                    let texts = column.str()?.iter().map(|text| text.map(ByteArray::from));
                    write_column::<ByteArrayType>(&mut out, texts)
                }
            }?;
            out.close()?;
        }
        group.close()?;
        Ok(())
    }

    /// Adds an entry to the key-value metadata in the file's footer.
    pub fn add_metadata(&mut self, key: &str, value: String) {
        self.0.append_key_value_metadata(parquet::file::metadata::KeyValue::new(key.into(), value));
    }

    pub fn finish(self) -> Result<()> {
        self.0.close()?;
        Ok(())
    }
}

/// Reads every row of a Parquet file as a JSON object. Returns `None` if `path` is not a Parquet
/// file or does not have `required_column`.
pub fn read_parquet_rows(path: &Path, required_column: &str) -> Result<Option<Vec<Value>>> {
    let read = || {
        let reader = path.is_file().then(|| SerializedFileReader::try_from(path))?.ok()?;
        let columns = reader.metadata().file_metadata().schema().get_fields();
        if columns.iter().all(|column| column.name() != required_column) {
            return None;
        }
        Some(reader.into_iter().map(|row| row.map(row_to_json)).collect::<Result<Vec<_>, _>>())
    };

    let damaged = || format!("{} is damaged", path.display());
    forecache_formats::unless_it_panics(read)
        .with_context(damaged)?
        .transpose()
        .with_context(damaged)
}

fn row_to_json(row: Row) -> Value {
    let to_json = |field: &Field| match *field {
        Field::Bool(flag) => flag.into(),
        Field::Long(number) => number.into(),
        Field::ULong(number) => number.into(),
        Field::Double(number) => number.into(),
        Field::Str(ref text) => text.clone().into(),
        _ => Value::Null,
    };
    row.get_column_iter().map(|(name, field)| (name.clone(), to_json(field))).collect()
}

fn schema_field(column: &Column) -> Result<Arc<Type>> {
    let (physical, logical) = match column.dtype() {
        DataType::Boolean => (Physical::BOOLEAN, None),
        DataType::Float64 => (Physical::DOUBLE, None),
        DataType::Int64 => (Physical::INT64, None),
        DataType::UInt64 => (Physical::INT64, Some(LogicalType::integer(64, false))),
        DataType::String => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        other => {
            bail!("column {} has type {other}, which cannot be written to Parquet", column.name())
        }
    };
    let field = Type::primitive_type_builder(column.name(), physical);
    Ok(field.with_repetition(Repetition::OPTIONAL).with_logical_type(logical).build()?.into())
}

fn write_column<T: parquet::data_type::DataType>(
    out: &mut SerializedColumnWriter,
    values: impl Iterator<Item = Option<T::T>>,
) -> Result<()> {
    // Parquet stores only the non-null values, plus a definition level for each row: 0 for null.
    let mut present = Vec::new();
    let mut levels = Vec::new();
    for value in values {
        levels.push(i16::from(value.is_some()));
        present.extend(value);
    }
    out.typed::<T>().write_batch(&present, Some(&levels), None)?;
    Ok(())
}
