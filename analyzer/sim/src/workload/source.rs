//! A trace as the user specified it: its files, how to read them, and which events to keep.

use super::filter::{Filter, FilterMatcher};
use crate::base::{Error, Result, SharedListener, format_err, require};
use forecache_formats::{
    Batch, Catalog, Event, Extent, Header, Input, Kind, ReadOptions, Summary, Trace,
};
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, Default)]
pub struct Source {
    /// The trace's files. Their events are merged by time.
    pub paths: Vec<PathBuf>,
    pub options: ReadOptions,
    pub filter: Filter,
    /// Receives the progress of reading and replaying the trace, and warnings about it.
    pub listener: SharedListener,
}

impl Source {
    pub fn name(&self) -> String {
        match &self.paths[..] {
            [] => String::new(),
            [only] => only.display().to_string(),
            [first, rest @ ..] => format!("{} and {} more", first.display(), rest.len()),
        }
    }

    /// Makes one source for each trace among the files. The parts of one trace stay together.
    pub fn split(&self) -> Vec<Self> {
        let mut groups: Vec<(Option<String>, Self)> = Vec::new();
        for path in &self.paths {
            let name = shared_name(path);
            match groups.iter_mut().find(|(known, _)| known.is_some() && *known == name) {
                Some((_, source)) => source.paths.push(path.clone()),
                None => groups.push((name, Self { paths: vec![path.clone()], ..self.clone() })),
            }
        }
        groups.into_iter().map(|(_, source)| source).collect()
    }

    /// Streams the events that pass the filter, and the other events that a replay of them needs.
    pub fn read<E: From<Error> + From<forecache_formats::Error>>(
        &self,
        each: impl FnMut(&[Event], &Catalog, &Header) -> Result<(), E>,
    ) -> Result<Trace, E> {
        self.stream(true, each)
    }

    /// Streams only the events that pass the filter.
    pub fn read_matching<E: From<Error> + From<forecache_formats::Error>>(
        &self,
        each: impl FnMut(&[Event], &Catalog, &Header) -> Result<(), E>,
    ) -> Result<Trace, E> {
        self.stream(false, each)
    }

    /// Reads a recording's extents ahead of its events, if it is in files that can be read twice.
    /// Errors are ignored here, because the main pass will report them.
    pub fn peek_extents(&self, mut each: impl FnMut(Extent, &Catalog)) {
        if !self.paths.iter().all(|path| path.is_file()) || self.options.columns.is_some() {
            return;
        }

        let inputs = self.paths.iter().map(Input::path).collect();
        let _: Result<_> = forecache_formats::read(inputs, &self.options, |batch: Batch| {
            let is_recording = batch.header.source == "collector";
            require!(is_recording, Workload, "only the collector records extents");
            for event in batch.events {
                if let Kind::Extent(extent) = event.kind {
                    each(extent, batch.catalog);
                }
            }
            Ok(())
        });
    }

    fn stream<E: From<Error> + From<forecache_formats::Error>>(
        &self,
        with_context: bool,
        mut each: impl FnMut(&[Event], &Catalog, &Header) -> Result<(), E>,
    ) -> Result<Trace, E> {
        let name = self.name();
        let length =
            self.paths.iter().map(|path| path.metadata().ok().map(|file| file.len())).sum();
        let progress = self.listener.begin("reading", length);
        let mut bytes_reported = 0;
        let mut matcher = FilterMatcher::new(self.filter.clone(), with_context);
        let mut kept = Vec::new();

        let inputs = self.paths.iter().map(Input::path).collect();
        let trace = forecache_formats::read(inputs, &self.options, |batch: Batch| {
            let Batch { mut events, catalog, header, .. } = batch;
            progress(batch.progress.0.saturating_sub(bytes_reported));
            bytes_reported = batch.progress.0;
            self.listener.check_interrupted()?;
            if self.filter.is_timed() && header.untimed {
                let error =
                    format_err!(Setting, "{name} has no times, so --start and --end do not apply");
                return Err(error.into());
            }

            if !self.filter.is_empty() {
                kept.clear();
                kept.extend(events.iter().filter_map(|event| matcher.apply(event, catalog)));
                events = &kept;
            }
            if events.is_empty() { Ok(()) } else { each(events, catalog, header) }
        })?;
        drop(progress);

        if !self.filter.is_empty() && matcher.matched == 0 {
            self.listener.warn(&format!("no event of {name} passes the filters"));
        }
        for warning in warnings(&name, &trace.header, &trace.summary) {
            self.listener.warn(&warning);
        }
        Ok(trace)
    }
}

/// Whether a recording's header says that it has `feature`, which is `waits` or `cached_pages`.
pub fn was_recorded(header: &Header, feature: &str) -> bool {
    header.options.get(feature).is_some_and(|value| value == "true")
}

/// The warnings that apply to every result from this trace.
pub fn warnings(name: &str, header: &Header, summary: &Summary) -> Vec<String> {
    let counts = [
        (summary.lost_events, "events were lost in recording, so every count is too low"),
        (summary.skipped_lines, "bad lines were skipped"),
    ];
    let counted = counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{name}: {count} {what}"));
    let unrecorded = header
        .unavailable
        .iter()
        .map(|(what, why)| format!("{name} was recorded without {what}: {why}"));

    // Release a958d80 stored this warning in imported traces, but it is no longer true.
    let outdated = "so an open replay takes each second's requests as one burst";
    let stored = summary.warnings.iter().filter(|warning| !warning.contains(outdated));
    stored.cloned().chain(counted).chain(unrecorded).collect()
}

/// The part of a file name that all the files of one trace share, if the name has a known form:
/// `x.blktrace.N`, `x.partN.trace.zst`, or `x.PID` from `strace -ff`.
fn shared_name(path: &Path) -> Option<String> {
    let name = path.to_string_lossy();
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let rotated = name.rsplit_once(".part").and_then(|(stem, rest)| {
        let (number, extension) = rest.split_once('.').unwrap_or((rest, ""));
        is_number(number).then(|| format!("{stem}.part.{extension}"))
    });
    let uncompressed =
        [".gz", ".zst", ".bz2", ".xz"].iter().find_map(|suffix| name.strip_suffix(suffix));
    let numbered =
        uncompressed.unwrap_or(&name).rsplit_once('.').filter(|(_, number)| is_number(number));
    rotated.or(numbered.map(|(stem, _)| stem.to_owned()))
}
