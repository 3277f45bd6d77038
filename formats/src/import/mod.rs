//! The list of input formats, and the code that chooses one from a file's content.

mod alibaba;
mod arc;
mod binary;
mod biosnoop;
mod blk_join;
mod blkparse;
pub mod blktrace;
pub mod csv;
mod detect;
mod disksim;
mod etw;
mod events;
mod fio;
mod fiu;
mod fiu_syscall;
mod lirs;
mod msr;
mod oracle_general;
mod rwbs;
mod spc;
pub mod strace;
mod systor;
mod tencent;
mod thesios;
mod tracepoints;
mod vscsi;

use crate::error::ParseError;
use crate::input::InputFile;
use crate::parser::{LINES_PER_FILL, OpenedTrace, Parser};
use crate::sink::Sink;
use crate::text::{LineParser, Lines, Text};
use crate::{BlockOp, Bytes, Error, Header, Nanos, ReadOptions, native};
use binary::BinaryFormat;
use detect::{ambiguous, unrecognised};
pub use events::PARQUET;

pub const NATIVE: &str = "native";

/// Every format with one record per line.
const TEXT_FORMATS: &[TextFormat] = &[
    msr::FORMAT,
    spc::FORMAT,
    fiu::FORMAT,
    systor::FORMAT,
    tencent::FORMAT,
    alibaba::FORMAT,
    etw::FORMAT,
    blkparse::FORMAT,
    arc::FORMAT,
    lirs::FORMAT,
    fiu_syscall::FORMAT,
    disksim::FORMAT,
    tracepoints::FORMAT,
    biosnoop::FORMAT,
    fio::FORMAT,
    thesios::FORMAT,
    events::FORMAT,
];

/// Every format with fixed-size binary records.
const BINARY_FORMATS: &[BinaryFormat] = &[vscsi::FORMAT, oracle_general::FORMAT];

const READ_OR_WRITE: &[(&str, BlockOp)] = &[("R", BlockOp::Read), ("W", BlockOp::Write)];
/// The size with which one block is stored, for formats that give cache block numbers.
const NOMINAL_BLOCK: Bytes = Bytes(4096);
/// Added to the times of formats that log completions, so that a request that started before the
/// trace did still has a positive start time.
const TIME_MARGIN: Nanos = Nanos(86_400 * Nanos::SECOND.0);
/// The Unix epoch, measured from the Windows epoch of 1601.
const UNIX_EPOCH: Nanos = Nanos(11_644_473_600 * Nanos::SECOND.0);
const WINDOWS_TICK: Nanos = Nanos(100);

const WHOLE_SECONDS_WARNING: &str =
    "times are whole seconds, so bursts within a second cannot be seen";

/// The names that [`ReadOptions::format`] accepts.
pub fn format_names() -> Vec<&'static str> {
    let text = TEXT_FORMATS.iter().map(|format| format.name);
    let binary = BINARY_FORMATS.iter().map(|format| format.name);
    [NATIVE, strace::NAME]
        .into_iter()
        .chain(text)
        .chain([blktrace::NAME])
        .chain(binary)
        .chain([PARQUET, csv::NAME])
        .collect()
}

/// Creates a parser from the file's first lines, and fills in the header. The header's origin is
/// the Unix time of the source's time zero.
type StartParser = fn(&[&[u8]], &mut Header, &ReadOptions) -> Box<dyn LineParser>;

pub struct TextFormat {
    name: &'static str,
    units: &'static str,
    start: StartParser,
}

/// What a file turned out to contain. strace and blktrace logs are opened later, together with the
/// other files of their capture.
pub enum Detected {
    Trace(Box<OpenedTrace>),
    Strace(Box<strace::StraceLog>),
    Blktrace(Box<blktrace::BlktraceLog>),
    Empty,
    Unknown(ParseError),
}

/// Detects a file's format, unless `options` names one, and opens the file.
pub fn open(file: InputFile, options: &ReadOptions) -> Result<Detected, Error> {
    let requested_format = options.requested_format();
    if let Some(name) = requested_format.filter(|name| !format_names().contains(name)) {
        let known = format_names().join(", ");
        return Err(Error::new(
            &file.name,
            format!("{name:?} is not a known format; choose from {known}"),
        ));
    }

    if native::is_native(&file.sample) {
        if let Some(other) = requested_format.filter(|name| *name != NATIVE) {
            return Err(Error::new(&file.name, format!("this is a native trace, not {other}")));
        }
        let (reader, header) = native::Reader::open(&file.name.clone(), file.into_stream())?;
        return Ok(Detected::Trace(Box::new(OpenedTrace {
            format: NATIVE,
            header,
            parser: Box::new(reader),
            is_sorted: true,
        })));
    }
    if requested_format == Some(NATIVE) {
        return Ok(Detected::Unknown("not a native Forecache trace".into()));
    }

    let is = |name, fits: bool| {
        !file.sample.is_empty() && requested_format.map_or(fits, |requested| requested == name)
    };
    if is(PARQUET, file.sample.starts_with(b"PAR1")) {
        return events::open_parquet(file);
    }

    if requested_format.is_none() && file.sample.starts_with(b"DSv1") {
        return Ok(Detected::Unknown(unrecognised(
            "it is a DataSeries file, as Re-Animator writes",
        )));
    }
    if is(blktrace::NAME, blktrace::fits(&file.sample)) {
        return Ok(Detected::Blktrace(Box::new(blktrace::BlktraceLog::new(file))));
    }

    match BINARY_FORMATS
        .iter()
        .filter(|format| is(format.name, (format.fits)(&file.sample)))
        .collect::<Vec<_>>()[..]
    {
        [] => {}
        [format] => return Ok(Detected::Trace(Box::new(format.open(file, options.skip_bad)))),
        ref several => return Err(ambiguous(&file.name, several.iter().map(|format| format.name))),
    }
    if requested_format.is_none() && !Text::fits(&file.sample) {
        return Ok(Detected::Unknown(unrecognised("it is not text")));
    }
    open_text(Text::decode(file)?, options)
}

fn open_text(text: Text, options: &ReadOptions) -> Result<Detected, Error> {
    let sample = text.sample();
    if sample.is_empty() {
        return Ok(Detected::Empty);
    }

    let name = match options.requested_format() {
        Some(name) => name,
        None => match detect::best_fits(&sample) {
            Ok(fits) if fits.len() == 1 => fits[0],
            Ok(several) => return Err(ambiguous(text.name(), several.into_iter())),
            Err(error) => return Ok(Detected::Unknown(error)),
        },
    };

    if options.time_unit.is_some() && name != disksim::FORMAT.name {
        return Err(Error::new(
            text.name(),
            format!("--time-unit applies only to disksim traces, but this is {name}"),
        ));
    }

    let (format, header, parser) = match TEXT_FORMATS.iter().find(|format| format.name == name) {
        Some(format) => {
            let mut header =
                Header { units: Some(format.units.into()), ..Header::new(format.name) };
            let parser = (format.start)(&sample, &mut header, options);
            (format.name, header, parser)
        }
        None if name == csv::NAME => {
            let columns = options.columns.as_ref();
            let columns =
                columns.ok_or_else(|| Error::new(text.name(), "--from csv needs --columns"))?;
            (csv::NAME, columns.header(), columns.start(&sample))
        }
        None => {
            return Ok(Detected::Strace(Box::new(strace::StraceLog::new(text, options.skip_bad))));
        }
    };
    let parser = Box::new(LineReader { lines: text.lines(options.skip_bad), parser });
    Ok(Detected::Trace(Box::new(OpenedTrace { format, is_sorted: header.untimed, header, parser })))
}

/// Adapts a [`LineParser`] to a [`Parser`].
struct LineReader {
    lines: Lines,
    parser: Box<dyn LineParser>,
}

impl Parser for LineReader {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        for _ in 0..LINES_PER_FILL {
            if sink.is_full() {
                break;
            } else if !self.lines.advance(sink)? {
                self.parser.finish(sink).map_err(|error| Error::new(self.lines.name(), error))?;
                return Ok(false);
            }
            let line = self.lines.line();
            if !line.is_empty()
                && let Err(error) = self.parser.line(line, sink)
            {
                self.lines.reject(error, sink)?;
            }
        }
        Ok(true)
    }
}
