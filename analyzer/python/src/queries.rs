//! The functions that take no policy: `predict`, `stats` and `events`.

use crate::call::{Call, Keywords, Reply, options};
use forecache_sim::Result;
use forecache_sim::unstable::{
    Plan, Prediction, Stats, StatsCollector, StatusListener, Study, rows::FIELDS, rows::Field,
    rows::TEXTS, rows::for_each,
};
use pyo3::prelude::*;
use serde_json::json;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

#[pyfunction]
pub fn predict(py: Python, paths: Vec<PathBuf>, keywords: Keywords) -> PyResult<Reply> {
    let call = Call::default();
    let options = options("predict", &keywords)?;
    let source = call.source(paths, &options)?;

    let prediction = call.detached(py, || Prediction::of(&source, &options))?;
    prediction.notes.iter().for_each(|note| call.warn(note));
    call.reply(&prediction.rows())
}

#[pyfunction]
pub fn stats(py: Python, paths: Vec<PathBuf>, keywords: Keywords) -> PyResult<Reply> {
    let call = Call::default();
    let options = options("stats", &keywords)?;
    let source = call.source(paths, &options)?;

    let tables = call.detached(py, || {
        let plan = Plan::untimed_by_default(&options)?;
        let mut collector = StatsCollector::new(options.block_size);
        let study = Study::load_with_stats(&[source], &plan, Some(&mut collector))?;
        let stats = Stats::new(&study.workload, collector)?;
        Ok(json!({
            "trace": [stats.summary()], "pattern": stats.matrix(),
            "process": stats.busiest_processes(), "file": stats.busiest_files(),
        }))
    })?;
    call.reply(&tables)
}

/// Writes the events to the file `into` as CSV without a header, because polars loads that much
/// faster than Python objects. Only text is quoted, so that an empty name differs from a missing
/// one. The reply lists the columns, and whether each holds text.
#[pyfunction]
pub fn events(
    py: Python,
    paths: Vec<PathBuf>,
    keywords: Keywords,
    into: PathBuf,
) -> PyResult<Reply> {
    let call = Call::default();
    let options = options("dump", &keywords)?;
    let source = call.source(paths, &options)?;

    call.detached(py, || {
        let mut out = BufWriter::new(std::fs::File::create(into)?);
        for_each(&source, options.layer, |fields| -> Result<()> {
            for (index, field) in fields.iter().enumerate() {
                match field {
                    Field::Absent => {}
                    Field::Number(number) => write!(out, "{number}")?,
                    Field::Text(text) => write!(out, "\"{}\"", text.replace('"', "\"\""))?,
                }
                out.write_all(if index + 1 < FIELDS.len() { b"," } else { b"\n" })?;
            }
            Ok(())
        })?;
        Ok(out.flush()?)
    })?;
    call.reply(&FIELDS.map(|name| (name, TEXTS.contains(&name))))
}
