//! Reads a hints file, which has one `time,process,path,offset,size` record on each line.

use super::ids::{Address, ThreadId};
use super::metadata::TraceMetadata;
use crate::base::{DenseMap, Pattern, Result, format_err, quantity, require};
use forecache_formats::{Bytes, Input, Nanos, read_named_rows};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;
use std::ops::Range;
use std::path::Path;

const COLUMNS: [&str; 5] = ["time", "process", "path", "offset", "size"];

/// A thread's hints, each with its time since the thread started.
pub(super) type Schedule = VecDeque<(Nanos, Range<Address>)>;

#[derive(Clone, Debug)]
pub struct HintLine {
    /// The file and line, for messages.
    origin: String,
    time: Nanos,
    process: String,
    path: String,
    offset: Bytes,
    /// Zero means up to the end of the file.
    size: Bytes,
}

impl HintLine {
    pub(super) fn load(path: &Path) -> Result<Vec<Self>> {
        let name = path.display();
        let mut lines = Vec::new();
        let each = |number, fields: &[String]| {
            let line = Self::parse(fields, format!("{name}, line {number}"));
            lines.push(line.map_err(|error| error.to_string())?);
            Ok(())
        };
        read_named_rows(Input::path(path), &COLUMNS, each)
            .map_err(|error| format_err!(SettingsFile, "{error}"))?;
        require!(!lines.is_empty(), SettingsFile, "{name} holds no hint");
        lines.sort_by_key(|line| line.time);
        Ok(lines)
    }

    fn parse(record: &[String], origin: String) -> Result<Self> {
        Pattern::parse(&record[1])?;
        Ok(Self {
            origin,
            time: quantity::duration(&record[0].replace(',', "."))?,
            process: record[1].to_owned(),
            path: record[2].to_owned(),
            offset: quantity::bytes(&record[3])?,
            size: quantity::bytes(&record[4])?,
        })
    }

    /// Assigns each hint to the first thread of every process that it names.
    pub(super) fn resolve(
        lines: &[Self],
        metadata: &TraceMetadata,
    ) -> Result<DenseMap<ThreadId, Schedule>> {
        let spaces: FxHashMap<_, _> =
            metadata.spaces.iter().map(|(id, space)| ((space.source, &*space.name), id)).collect();
        let mut seen = FxHashSet::default();
        let first_threads: Vec<_> =
            metadata.threads.iter().filter(|(_, thread)| seen.insert(thread.process)).collect();
        let mut matching: FxHashMap<&str, Vec<(ThreadId, usize)>> = FxHashMap::default();
        let mut schedules = DenseMap::<ThreadId, Schedule>::default();

        for line in lines {
            if !matching.contains_key(&*line.process) {
                let pattern = Pattern::parse(&line.process)?;
                let found = first_threads.iter().filter_map(|(id, thread)| {
                    let process = &metadata.processes[thread.process];
                    let matches = pattern.matches_process(&process.comm, process.pid);
                    matches.then_some((*id, process.source))
                });
                matching.insert(&line.process, found.collect());
            }

            let mut is_assigned = false;
            for &(thread, source) in &matching[&*line.process] {
                let Some(&space) = spaces.get(&(source, &*line.path)) else { continue };
                let first = Address::new(space, line.offset.0 / metadata.block_size.0);
                let to_the_end = line.size == Bytes::ZERO;
                let end =
                    if to_the_end { u64::MAX } else { metadata.blocks_in(line.offset + line.size) };
                schedules[thread].push_back((line.time, first..first.at(end)));
                is_assigned = true;
            }
            let Self { origin, process, path, .. } = line;
            require!(
                is_assigned,
                SettingsFile,
                "{origin}: the trace has no process {process:?} or no {path:?}"
            );
        }
        Ok(schedules)
    }
}
