//! What can be asked of a trace without naming a policy.

use crate::job::{Answer, Given, Job, options, raise};
use forecache_sim::base::StatusListener;
use forecache_sim::base::quantity::{self, Size};
use forecache_sim::disk::Model;
use forecache_sim::replay::Initial;
use forecache_sim::stats::{Stats, Watcher};
use forecache_sim::study::choices::{count, one_of, switch};
use forecache_sim::study::{Changes, Study};
use forecache_sim::workload::rows::{FIELDS, Field, TEXTS, for_each};
use forecache_sim::{Error, Result};
use pyo3::prelude::*;
use serde_json::json;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

/// Returns false if no change has that name.
fn change(changes: &mut Changes, name: &str, text: &str) -> Result<bool> {
    match name {
        "disk" => changes.disk = Some(Model::load(text)?),
        "cache-size" => changes.cache_size = Some(Size::parse(text)?),
        "read-ahead" => changes.read_ahead = Some(quantity::bytes(text)?),
        "initial" => changes.initial = Some(one_of(text, Initial::NAMES)?),
        "cpus" => changes.cpus = Some(count(text)?),
        "preload" => changes.preload = switch(text)?,
        _ => return Ok(false),
    }
    Ok(true)
}

#[pyfunction]
pub fn predict(py: Python, paths: Vec<PathBuf>, given: Given) -> PyResult<Answer> {
    let (job, mut changes, mut others) = (Job::default(), Changes::default(), Given::new());
    for (name, text) in given {
        let named = |error: Error| raise(Error::new(error.kind(), format!("{name}: {error}")));
        if !change(&mut changes, &name, &text).map_err(named)? {
            others.push((name, text));
        }
    }
    let source = job.source(paths, &options(&others, Some(&[]))?)?;
    let prediction = job.detached(py, || Study::as_recorded(&source)?.predict(&changes))?;
    prediction.notes.iter().for_each(|note| job.warn(note));
    job.answer(&prediction.rows())
}

#[pyfunction]
pub fn stats(py: Python, paths: Vec<PathBuf>, given: Given) -> PyResult<Answer> {
    let (job, mut options) = (Job::default(), options(&given, Some(&["block-size", "layer"]))?);
    options.simulation.disk = Some("none".into());
    let source = job.source(paths, &options)?;
    let tables = job.detached(py, || {
        let plan = options.simulation.plan()?;
        let mut watcher = Watcher::new(plan.options.block_size);
        let study = Study::load_watching(&[source], &plan, |events, catalog, header| {
            watcher.watch(events, catalog, header)
        })?;
        let stats = Stats::new(&study.workload, watcher)?;
        Ok(json!({
            "trace": [stats.summary()], "pattern": stats.matrix(),
            "process": stats.busiest_processes(), "file": stats.busiest_files(),
        }))
    })?;
    job.answer(&tables)
}

/// Writes CSV without a heading, which polars loads far faster than it takes Python's objects. Only text
/// is quoted, so that an empty name is not an absent one. The answer names the columns, and which are text.
#[pyfunction]
pub fn events(py: Python, paths: Vec<PathBuf>, given: Given, into: PathBuf) -> PyResult<Answer> {
    let (job, options) = (Job::default(), options(&given, Some(&["layer"]))?);
    let source = job.source(paths, &options)?;
    job.detached(py, || {
        let mut out = BufWriter::new(std::fs::File::create(into)?);
        for_each(&source, options.simulation.layer, |fields| -> Result<()> {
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
    job.answer(&FIELDS.map(|name| (name, TEXTS.contains(&name))))
}
