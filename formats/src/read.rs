//! Reads any number of inputs as one trace.

use crate::import::{self, blktrace, strace};
use crate::input::{InputFile, for_each_file};
use crate::parser::OpenedTrace;
use crate::siblings;
use crate::sink::Sink;
use crate::sort::Sorter;
use crate::{Bytes, Catalog, ColumnMap, Error, Event, Header, Input, Nanos, Summary};
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// The formats that Forecache writes itself. Their times are not shifted to start at the first
/// event.
const OWN_FORMATS: [&str; 2] = [import::NATIVE, import::PARQUET];

/// Options for reading traces in other tools' formats.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// One of [`format_names`](crate::format_names). If it is `None`, the format is detected.
    pub format: Option<String>,
    /// Count invalid lines and continue, instead of stopping at the first one.
    pub skip_bad: bool,
    /// Reads the input as the `csv` format, with these columns.
    pub columns: Option<ColumnMap>,
    /// The time unit of a `disksim` trace, which the file itself does not state.
    pub time_unit: Option<Nanos>,
    /// Skips sorting for a single file, and fails at the first event that is out of order.
    #[doc(hidden)]
    pub trusts_order: bool,
}

impl ReadOptions {
    /// The format that the user chose, either by name or by giving columns.
    pub(crate) fn requested_format(&self) -> Option<&str> {
        self.format.as_deref().or(self.columns.as_ref().map(|_| import::csv::NAME))
    }
}

/// A batch of consecutive events, with the catalog and header needed to interpret them.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Batch<'a> {
    /// The next events. This is empty while the input is being sorted, and the batch then only
    /// reports `progress`.
    pub events: &'a [Event],
    /// Every name used so far.
    pub catalog: &'a Catalog,
    /// The trace's header. It no longer changes once a batch has contained events.
    pub header: &'a Header,
    /// How much of the input has been read, before decompression.
    pub progress: Bytes,
}

/// The metadata of a trace that has been read to its end.
#[derive(Debug)]
#[non_exhaustive]
pub struct Trace {
    /// The format that was detected or given.
    pub format: &'static str,
    /// Where the trace came from.
    pub header: Header,
    /// Every name in it.
    pub catalog: Catalog,
    /// What is missing from it or was corrected.
    pub summary: Summary,
}

/// Reads `inputs`, merges their events by time, and passes them to `each` in batches.
///
/// A trace in another tool's format is sorted first if it has timestamps, using temporary files if
/// it is large. A single native file is read in the order in which it was written.
pub fn read<E: From<Error>>(
    inputs: Vec<Input>,
    options: &ReadOptions,
    mut each: impl FnMut(Batch) -> Result<(), E>,
) -> Result<Trace, E> {
    let name = inputs.first().map_or("the trace", Input::name).to_owned();
    let progress = Arc::new(AtomicU64::new(0));
    let mut merger = Merger {
        name,
        options,
        is_single_file: inputs.len() == 1,
        progress: progress.clone(),
        each: &mut each,
        sink: Sink::default(),
        first: None,
        sorter: None,
        strace_logs: Vec::new(),
        blktrace_logs: Vec::new(),
        zero: None,
        has_events: false,
        recorded_parts: BTreeSet::new(),
    };

    let files: Vec<PathBuf> = inputs.iter().filter_map(Input::file).map(PathBuf::from).collect();
    for input in inputs {
        for_each_file(input, &progress, &mut |file| merger.add(file))?;
    }

    let mut trace = merger.finish()?;
    if [blktrace::NAME, strace::NAME].contains(&trace.format) {
        siblings::missing_files_warning(&files)
            .into_iter()
            .for_each(|warning| trace.summary.warn(warning));
    }
    Ok(trace)
}

/// Detects the format of the first trace in an input. Returns `None` if the input contains no
/// trace.
pub fn detect(input: Input) -> Option<&'static str> {
    /// Stops the search, and carries the format if one was found.
    struct StopSearch(Option<&'static str>);
    impl From<Error> for StopSearch {
        fn from(_: Error) -> Self {
            Self(None)
        }
    }

    let searched = for_each_file(input, &Arc::default(), &mut |file| {
        // A native file counts as a trace even if it is truncated or has a newer version.
        if crate::native::is_native(&file.sample) {
            return Err(StopSearch(Some(import::NATIVE)));
        }
        Err(StopSearch(Some(match import::open(file, &ReadOptions::default())? {
            import::Detected::Trace(opened) => opened.format,
            import::Detected::Strace(_) => strace::NAME,
            import::Detected::Blktrace(_) => blktrace::NAME,
            import::Detected::Empty | import::Detected::Unknown(_) => return Ok(()),
        })))
    });
    searched.err()?.0
}

/// Combines the files of all inputs into one stream of batches.
struct Merger<'a, E> {
    name: String,
    options: &'a ReadOptions,
    /// There is exactly one input, and it is not an archive.
    is_single_file: bool,
    progress: Arc<AtomicU64>,
    each: &'a mut dyn FnMut(Batch) -> Result<(), E>,
    sink: Sink,
    /// The format and header of the first file. The headers of later files are merged into it.
    first: Option<(&'static str, Header)>,
    sorter: Option<Sorter>,
    /// These are read together at the end, because their processes share descriptors.
    strace_logs: Vec<strace::StraceLog>,
    /// These are read together at the end, because a request may complete on another CPU.
    blktrace_logs: Vec<blktrace::BlktraceLog>,
    /// The source's time that becomes time zero. It is set when the first event is known.
    zero: Option<Nanos>,
    has_events: bool,
    recorded_parts: BTreeSet<(String, u32)>,
}

impl<E: From<Error>> Merger<'_, E> {
    fn add(&mut self, file: InputFile) -> Result<(), E> {
        let name = file.name.clone();
        let in_archive = file.in_archive;
        self.is_single_file &= !in_archive;
        match import::open(file, self.options)? {
            import::Detected::Trace(opened) => self.read_file(&name, *opened),
            import::Detected::Strace(log) => {
                self.strace_logs.push(*log);
                Ok(())
            }
            import::Detected::Blktrace(log) => {
                self.blktrace_logs.push(*log);
                Ok(())
            }
            // Archives often include notes, and `strace -ff` leaves empty files for threads that
            // made no calls.
            import::Detected::Empty if !self.is_single_file => {
                self.sink.summary.warn(format!("{name} is empty"));
                Ok(())
            }
            import::Detected::Unknown(_) if in_archive => {
                self.sink.summary.warn(format!("{name} is not a trace and was skipped"));
                Ok(())
            }
            import::Detected::Empty => Err(Error::new(&name, "the file is empty").into()),
            import::Detected::Unknown(error) => Err(Error::new(&name, error).into()),
        }
    }

    /// Checks that a file can be merged with the earlier ones, and merges its header into theirs.
    fn merge_header(
        &mut self,
        name: &str,
        format: &'static str,
        header: &Header,
        is_sorted: bool,
    ) -> Result<(), Error> {
        if let Some(recording) = &header.recording
            && !self.recorded_parts.insert((recording.clone(), header.part))
        {
            return Err(Error::new(name, "this part of the recording was given twice"));
        }

        let Some((first_format, first)) = &mut self.first else {
            let is_sorted = header.untimed || (self.is_single_file && is_sorted);
            self.sorter = (!is_sorted).then(Sorter::default);
            self.first = Some((format, header.clone()));
            return Ok(());
        };
        let clock =
            |header: &Header| (header.untimed, header.origin.is_some(), header.nominal_block);

        if *first_format != format || clock(first) != clock(header) {
            let cause = format!(
                "cannot be merged with {}: the formats ({format}, {first_format}) or clocks differ",
                self.name
            );
            return Err(Error::new(name, cause));
        }

        first.origin = first.origin.min(header.origin);
        for device in &header.devices {
            if first.devices.iter().all(|known| known.name != device.name) {
                first.devices.push(device.clone());
            }
        }
        Ok(())
    }

    /// Reads one file to its end, passing its events to the sorter or straight to the caller.
    fn read_file(&mut self, name: &str, opened: OpenedTrace) -> Result<(), E> {
        let OpenedTrace { format, header, mut parser, is_sorted } = opened;
        self.merge_header(name, format, &header, is_sorted)?;
        let mut latest = Nanos::ZERO;
        let mut more = true;
        self.sink.latest_timestamp = None;

        while more {
            more = parser.fill(&mut self.sink)?;
            self.sink.check_catalog().map_err(|error| Error::new(name, error))?;
            if self.options.trusts_order && self.is_single_file && self.sorter.is_some() {
                for event in &mut self.sink.events {
                    event.time += header.origin.unwrap_or_default();
                    if std::mem::replace(&mut latest, event.time) > event.time {
                        return Err(Error::new(name, "its events are not in time order").into());
                    }
                }
                self.rebase();
            } else if let Some(sorter) = &mut self.sorter {
                for event in &mut self.sink.events {
                    event.time += header.origin.unwrap_or_default();
                    self.sink.summary.out_of_order +=
                        u64::from(event.time < latest && self.sink.latest_timestamp.is_none());
                    latest = latest.max(event.time);
                }
                sorter.extend(&self.sink.events).map_err(|error| sort_error(name, error))?;
                self.sink.events.clear();
            } else if !OWN_FORMATS.contains(&format) {
                self.rebase();
            }
            self.deliver()?;
        }
        Ok(())
    }

    fn deliver(&mut self) -> Result<(), E> {
        let (_, header) = self.first.as_ref().expect("events follow a header");
        self.has_events |= !self.sink.events.is_empty();
        let progress = Bytes(self.progress.load(Ordering::Relaxed));
        (self.each)(Batch {
            events: &self.sink.events,
            catalog: &self.sink.catalog,
            header,
            progress,
        })?;
        self.sink.events.clear();
        Ok(())
    }

    fn deliver_sorted(&mut self, sorter: Sorter) -> Result<(), E> {
        let name = self.name.clone();
        let mut sorted = sorter.finish().map_err(|error| sort_error(&name, error))?;
        while let events @ [_, ..] = sorted.next().map_err(|error| sort_error(&name, error))? {
            self.sink.events.extend_from_slice(events);
            if self.sink.is_full() {
                self.rebase();
                self.deliver()?;
            }
        }
        self.rebase();
        self.deliver()
    }

    /// Shifts the times of the pending events so that they are relative to the trace's time zero.
    fn rebase(&mut self) {
        let Some(first) = self.sink.events.first() else { return };
        let zero = match self.zero {
            Some(zero) => zero,
            None => self.choose_time_zero(first.time),
        };
        self.zero = Some(zero);
        if zero != Nanos::ZERO {
            self.sink.events.iter_mut().for_each(|event| event.time = event.time - zero);
        }
    }

    /// Chooses time zero. A trace in another tool's format starts at its first event, while
    /// Forecache's own formats keep the zero that they were written with.
    fn choose_time_zero(&mut self, earliest: Nanos) -> Nanos {
        let (format, header) = self.first.as_mut().expect("events follow a header");
        if OWN_FORMATS.contains(format) {
            return header.origin.unwrap_or_default();
        }
        header.origin = header.origin.map(|_| earliest);
        earliest
    }

    fn finish(mut self) -> Result<Trace, E> {
        if !self.strace_logs.is_empty() {
            let opened = strace::open(std::mem::take(&mut self.strace_logs));
            self.read_file(&self.name.clone(), opened)?;
        }
        if !self.blktrace_logs.is_empty() {
            let opened = blktrace::open(std::mem::take(&mut self.blktrace_logs));
            self.read_file(&self.name.clone(), opened)?;
        }
        if let Some(sorter) = self.sorter.take() {
            self.deliver_sorted(sorter)?;
        }

        let (format, header) =
            self.first.ok_or_else(|| Error::new(&self.name, "contains no trace"))?;
        let mut summary = self.sink.summary;
        if !self.has_events {
            summary.warn(format!("{} contains no events", self.name));
        }

        let highest = self.recorded_parts.iter().map(|(_, part)| *part as usize).max();
        if let Some(missing @ 1..) =
            highest.map(|h| (h + 1).saturating_sub(self.recorded_parts.len()))
        {
            summary
                .warn(format!("{missing} earlier parts of this rotated recording were not given"));
        }
        Ok(Trace { format, header, catalog: self.sink.catalog, summary })
    }
}

fn sort_error(name: &str, error: std::io::Error) -> Error {
    Error::new(
        name,
        format!(
            "cannot sort by time in a temporary file: {error}; set TMPDIR to another directory"
        ),
    )
}
