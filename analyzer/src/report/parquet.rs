//! Writes frames as Parquet, and reads them back. What polars has for that would double the size of the binary.

use anyhow::{Context, Result, bail};
use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::record::Field;
use parquet::schema::types::Type;
use polars::prelude::{Column, DataFrame, DataType};
use serde_json::Value;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

/// A Parquet file that takes one row group at a time.
pub struct ParquetFile<'a>(SerializedFileWriter<&'a mut (dyn Write + Send)>);

impl<'a> ParquetFile<'a> {
    /// Starts a file with the columns of `like`.
    pub fn new(out: &'a mut (dyn Write + Send), like: &DataFrame) -> Result<Self> {
        let fields = like.columns().iter().map(field).collect::<Result<_>>()?;
        let schema = Type::group_type_builder("schema").with_fields(fields).build()?;
        let compressed =
            WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
        Ok(Self(SerializedFileWriter::new(out, schema.into(), compressed.build().into())?))
    }

    pub fn append(&mut self, frame: &DataFrame) -> Result<()> {
        let mut group = self.0.next_row_group()?;
        for column in frame.columns() {
            let mut out = group.next_column()?.context("a row group has too many columns")?;
            match column.dtype() {
                DataType::Boolean => put::<BoolType>(&mut out, column.bool()?.iter()),
                DataType::Float64 => put::<DoubleType>(&mut out, column.f64()?.iter()),
                DataType::Int64 => put::<Int64Type>(&mut out, column.i64()?.iter()),
                DataType::UInt64 => {
                    let bits = column.u64()?.iter().map(|value| value.map(u64::cast_signed));
                    put::<Int64Type>(&mut out, bits)
                }
                _ => {
                    let texts = column.str()?.iter().map(|text| text.map(ByteArray::from));
                    put::<ByteArrayType>(&mut out, texts)
                }
            }?;
            out.close()?;
        }
        group.close()?;
        Ok(())
    }

    pub fn annotate(&mut self, key: &str, value: String) {
        self.0.append_key_value_metadata(parquet::file::metadata::KeyValue::new(key.into(), value));
    }

    pub fn finish(self) -> Result<()> {
        self.0.close()?;
        Ok(())
    }
}

/// The rows of a Parquet file that has the column `key`. Any other file gives `None`.
pub fn read_rows(path: &Path, key: &str) -> Result<Option<Vec<Value>>> {
    let value = |field: &Field| match *field {
        Field::Bool(flag) => flag.into(),
        Field::Long(number) => number.into(),
        Field::ULong(number) => number.into(),
        Field::Double(number) => number.into(),
        Field::Str(ref text) => text.clone().into(),
        _ => Value::Null,
    };
    let read = || {
        let file = Some(path)
            .filter(|path| path.is_file())
            .and_then(|path| SerializedFileReader::try_from(path).ok());
        let has_key = |file: &SerializedFileReader<_>| {
            file.metadata()
                .file_metadata()
                .schema()
                .get_fields()
                .iter()
                .any(|field| field.name() == key)
        };
        let rows = file.filter(has_key)?.into_iter();
        let record = |row: parquet::record::Row| {
            row.get_column_iter().map(|(name, field)| (name.clone(), value(field))).collect()
        };
        Some(rows.map(|row| row.map(record)).collect::<Result<Vec<Value>, _>>())
    };
    let damaged = || format!("{} is damaged", path.display());
    forecache_formats::unless_it_panics(read)
        .with_context(damaged)?
        .transpose()
        .with_context(damaged)
}

fn field(column: &Column) -> Result<Arc<Type>> {
    let (physical, logical) = match column.dtype() {
        DataType::Boolean => (Physical::BOOLEAN, None),
        DataType::Float64 => (Physical::DOUBLE, None),
        DataType::Int64 => (Physical::INT64, None),
        DataType::UInt64 => (Physical::INT64, Some(LogicalType::integer(64, false))),
        DataType::String => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        other => bail!("{} is a column of {other}, which cannot be written", column.name()),
    };
    let field = Type::primitive_type_builder(column.name(), physical);
    Ok(field.with_repetition(Repetition::OPTIONAL).with_logical_type(logical).build()?.into())
}

fn put<T: parquet::data_type::DataType>(
    out: &mut SerializedColumnWriter,
    values: impl Iterator<Item = Option<T::T>>,
) -> Result<()> {
    let (mut present, mut levels) = (Vec::new(), Vec::new());
    for value in values {
        levels.push(i16::from(value.is_some()));
        present.extend(value);
    }
    out.typed::<T>().write_batch(&present, Some(&levels), None)?;
    Ok(())
}
