//! Writes events as Parquet, one row group at a time so that memory use stays bounded.

use crate::report::ParquetWriter;
use anyhow::Result;
use forecache_formats::Layer;
use forecache_sim::unstable::{Source, rows, rows::FIELDS, rows::Field, rows::TEXTS};
use polars::prelude::{Column, DataFrame};
use std::io::Write;

const ROWS_PER_GROUP: usize = 1 << 16;

/// Buffered rows. Each field uses either its entry in `numbers` or its entry in `texts`.
#[derive(Default)]
struct RowGroup {
    numbers: [Vec<Option<i64>>; FIELDS.len()],
    texts: [Vec<Option<String>>; FIELDS.len()],
    rows: usize,
}

impl RowGroup {
    fn push(&mut self, fields: [Field; FIELDS.len()]) -> Result<()> {
        for (index, field) in fields.into_iter().enumerate() {
            match field {
                Field::Number(number) => self.numbers[index].push(Some(number.try_into()?)),
                Field::Text(text) => self.texts[index].push(Some(text.into_owned())),
                Field::Absent if TEXTS.contains(&FIELDS[index]) => self.texts[index].push(None),
                Field::Absent => self.numbers[index].push(None),
            }
        }
        self.rows += 1;
        Ok(())
    }

    /// Returns the buffered rows, and empties the buffer.
    fn take(&mut self) -> Result<DataFrame> {
        let Self { numbers, texts, rows } = std::mem::take(self);
        let columns = FIELDS.into_iter().zip(numbers).zip(texts).map(|((name, numbers), texts)| {
            if TEXTS.contains(&name) {
                Column::new(name.into(), texts)
            } else {
                Column::new(name.into(), numbers)
            }
        });
        Ok(DataFrame::new(rows, columns.collect())?)
    }
}

pub fn parquet(source: &Source, layer: Option<Layer>, out: &mut (dyn Write + Send)) -> Result<()> {
    let mut group = RowGroup::default();
    let mut writer = ParquetWriter::new(out, &group.take()?)?;
    let mut trace = rows::for_each::<anyhow::Error>(source, layer, |fields| {
        group.push(fields)?;
        if group.rows == ROWS_PER_GROUP {
            writer.write_row_group(&group.take()?)?;
        }
        Ok(())
    })?;
    if group.rows > 0 {
        writer.write_row_group(&group.take()?)?;
    }

    // Store the header and summary too, so that importing the file restores the original trace.
    // The output is a complete trace, even if the inputs were parts of a split recording.
    trace.header.recording = None;
    trace.header.part = 0;
    writer.add_metadata("forecache", serde_json::to_string(&(trace.header, trace.summary))?);
    writer.finish()
}
