//! Writes events as text, one on each line, in JSON Lines or CSV.

use crate::report::escape_csv_cell;
use anyhow::Result;
use forecache_formats::Layer;
use forecache_sim::unstable::{Source, rows::FIELDS, rows::Field, rows::for_each};
use std::io::Write;

/// These fields appear in every JSON line. Any other field is omitted when it has no value.
const NULL_IF_ABSENT: [&str; 4] = ["layer", "offset", "size", "latency_ns"];

pub fn json_lines(source: &Source, layer: Option<Layer>, out: &mut dyn Write) -> Result<()> {
    let mut line = Vec::new();
    for_each(source, layer, |fields| {
        line.clear();
        line.extend(b"{\"schema\":1");
        for (name, field) in FIELDS.iter().zip(fields) {
            match field {
                Field::Absent if NULL_IF_ABSENT.contains(name) => write!(line, ",\"{name}\":null")?,
                Field::Absent => {}
                Field::Number(number) => write!(line, ",\"{name}\":{number}")?,
                Field::Text(text) => {
                    write!(line, ",\"{name}\":")?;
                    serde_json::to_writer(&mut line, &text)?;
                }
            }
        }
        line.extend(b"}\n");
        anyhow::Ok(out.write_all(&line)?)
    })?;
    Ok(())
}

pub fn csv(source: &Source, layer: Option<Layer>, out: &mut dyn Write) -> Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    // The header is written lazily, so that nothing is printed if the trace cannot be opened.
    let mut pending_header = Some(FIELDS);
    for_each(source, layer, |fields| {
        pending_header.take().map(|names| csv.write_record(names)).transpose()?;
        for field in fields {
            match field {
                Field::Absent => csv.write_field("")?,
                Field::Number(number) => csv.write_field(number.to_string())?,
                Field::Text(text) => csv.write_field(&*escape_csv_cell(&text))?,
            }
        }
        anyhow::Ok(csv.write_record(None::<&[u8]>)?)
    })?;

    pending_header.map(|names| csv.write_record(names)).transpose()?;
    Ok(csv.flush()?)
}
