//! Events as JSON lines and as CSV.

use crate::report::defuse;
use anyhow::Result;
use forecache_sim::workload::Source;
use forecache_sim::workload::rows::{FIELDS, Field, for_each};
use std::io::Write;

pub fn json_lines(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    out: &mut dyn Write,
) -> Result<()> {
    const ALWAYS: [&str; 4] = ["layer", "offset", "size", "latency_ns"];
    let mut line = Vec::new();
    for_each(source, layer, |fields| {
        line.clear();
        line.extend(b"{\"schema\":1");
        for (name, field) in FIELDS.iter().zip(fields) {
            match field {
                Field::Absent if ALWAYS.contains(name) => write!(line, ",\"{name}\":null")?,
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

pub fn csv(
    source: &Source,
    layer: Option<forecache_formats::Layer>,
    out: &mut dyn Write,
) -> Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    let mut heading = Some(FIELDS);
    for_each(source, layer, |fields| {
        heading.take().map(|names| csv.write_record(names)).transpose()?;
        for field in fields {
            match field {
                Field::Absent => csv.write_field("")?,
                Field::Number(number) => csv.write_field(number.to_string())?,
                Field::Text(text) => csv.write_field(&*defuse(&text))?,
            }
        }
        anyhow::Ok(csv.write_record(None::<&[u8]>)?)
    })?;
    heading.map(|names| csv.write_record(names)).transpose()?;
    Ok(csv.flush()?)
}
