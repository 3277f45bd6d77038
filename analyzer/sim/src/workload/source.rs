//! A trace as the user named it: its files, how to read them, and which events to keep.

use super::Filter;
use super::filter::Sieve;
use crate::base::{Error, Result, SharedListener, format_err, require};
use forecache_formats::{
    Batch, Catalog, Event, Extent, Header, Input, Kind, ReadOptions, Summary, Trace,
};
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, Default)]
pub struct Source {
    /// Merged by time.
    pub paths: Vec<PathBuf>,
    pub options: ReadOptions,
    pub filter: Filter,
    /// Is told of the progress of reading it and of replaying it, and of what it lacks.
    pub listener: SharedListener,
}

impl Source {
    pub fn name(&self) -> String {
        match &self.paths[..] {
            [first, rest @ ..] if !rest.is_empty() => {
                format!("{} and {} more", first.display(), rest.len())
            }
            paths => paths.first().map(|path| path.display().to_string()).unwrap_or_default(),
        }
    }

    /// One source for each trace among the files. The parts of one trace stay together.
    pub fn split(&self) -> Vec<Self> {
        let mut groups: Vec<(Option<String>, Self)> = Vec::new();
        for path in &self.paths {
            let family = family(path);
            match groups.iter_mut().find(|(known, _)| known.is_some() && *known == family) {
                Some((_, source)) => source.paths.push(path.clone()),
                None => groups.push((family, Self { paths: vec![path.clone()], ..self.clone() })),
            }
        }
        groups.into_iter().map(|(_, source)| source).collect()
    }

    /// Streams the events that pass the filter, with those that a replay of them needs.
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
    /// Whatever is wrong with it is left for the real reading to report.
    pub fn peek_extents(&self, mut each: impl FnMut(Extent, &Catalog)) {
        if !self.paths.iter().all(|path| path.is_file()) || self.options.columns.is_some() {
            return;
        }
        let _: Result<_> = forecache_formats::read(
            self.paths.iter().map(Input::path).collect(),
            &self.options,
            |batch: Batch| {
                require!(
                    batch.header.source == "collector",
                    Workload,
                    "only the collector records extents"
                );
                for event in batch.events {
                    if let Kind::Extent(extent) = event.kind {
                        each(extent, batch.catalog);
                    }
                }
                Ok(())
            },
        );
    }

    fn stream<E: From<Error> + From<forecache_formats::Error>>(
        &self,
        with_context: bool,
        mut each: impl FnMut(&[Event], &Catalog, &Header) -> Result<(), E>,
    ) -> Result<Trace, E> {
        let name = self.name();
        let length =
            self.paths.iter().map(|path| path.metadata().ok().map(|file| file.len())).sum();
        let (progress, mut shown) = (self.listener.begin("reading", length), 0);
        let (mut sieve, mut kept) = (Sieve::new(&self.filter, with_context), Vec::new());
        let inputs = self.paths.iter().map(Input::path).collect();
        let trace = forecache_formats::read(inputs, &self.options, |batch: Batch| {
            progress(
                batch.progress.0.saturating_sub(std::mem::replace(&mut shown, batch.progress.0)),
            );
            self.listener.check_interrupted()?;
            let mut batch = batch;
            if self.filter.is_timed() && batch.header.untimed {
                return Err(format_err!(
                    Setting,
                    "{name} has no times, so --start and --end do not apply"
                )
                .into());
            } else if !self.filter.is_empty() {
                kept.clear();
                kept.extend(
                    batch.events.iter().filter_map(|event| sieve.pass(event, batch.catalog)),
                );
                batch.events = &kept;
            }
            if batch.events.is_empty() {
                Ok(())
            } else {
                each(batch.events, batch.catalog, batch.header)
            }
        })?;
        drop(progress);
        if !self.filter.is_empty() && sieve.matched == 0 {
            self.listener.warn(&format!("no event of {name} passes the filters"));
        }
        warnings(&name, &trace.header, &trace.summary)
            .iter()
            .for_each(|warning| self.listener.warn(warning));
        Ok(trace)
    }
}

/// Whether a recording's header says that it has `feature`, which is `waits` or `cached_pages`.
pub fn was_recorded(header: &Header, feature: &str) -> bool {
    header.options.get(feature).is_some_and(|value| value == "true")
}

/// What a reader of any result from this trace should know.
pub fn warnings(name: &str, header: &Header, summary: &Summary) -> Vec<String> {
    let counts = [
        (summary.lost_events, "events were lost in recording, so every count is too low"),
        (summary.skipped_lines, "bad lines were skipped"),
    ];
    let counted = counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{name}: {count} {what}"));
    let unseen = header
        .unavailable
        .iter()
        .map(|(what, why)| format!("{name} was recorded without {what}: {why}"));
    // Release a958d80 stored this with an imported trace, and it no longer holds.
    let outdated = "so an open replay takes each second's requests as one burst";
    let stored = summary.warnings.iter().filter(|warning| !warning.contains(outdated));
    stored.cloned().chain(counted).chain(unseen).collect()
}

/// What the names of one trace's parts share: `x.blktrace.N`, `x.partN.trace.zst`, and for
/// `strace -ff`, `x.PID`.
fn family(path: &Path) -> Option<String> {
    let name = path.to_string_lossy();
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let rotated = name.rsplit_once(".part").and_then(|(stem, rest)| {
        let (number, extension) = rest.split_once('.').unwrap_or((rest, ""));
        is_number(number).then(|| format!("{stem}.part.{extension}"))
    });
    let plain = [".gz", ".zst", ".bz2", ".xz"].iter().find_map(|suffix| name.strip_suffix(suffix));
    let numbered = plain.unwrap_or(&name).rsplit_once('.').filter(|(_, number)| is_number(number));
    rotated.or(numbered.map(|(stem, _)| stem.to_owned()))
}
