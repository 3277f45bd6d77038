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

use crate::error::Fault;
use crate::input::Part;
use crate::sink::Sink;
use crate::text::{Lines, Text};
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
const LEAD: Nanos = Nanos(86_400 * Nanos::SECOND.0);
/// The Unix epoch, measured from the Windows epoch of 1601.
const UNIX_EPOCH: Nanos = Nanos(11_644_473_600 * Nanos::SECOND.0);
const TICK: Nanos = Nanos(100);
/// A parser returns after this many lines even if they held no event, so that progress can be
/// reported.
const LINES_AT_ONCE: usize = 1 << 16;
const WHOLE_SECONDS: &str = "times are whole seconds, so bursts within a second cannot be seen";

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

pub trait Parser {
    /// Adds events until the sink is full. Returns false at the end of the input.
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error>;

    /// The requests that the last `fill` left in columns instead of adding them as events. It does
    /// that only if the sink accepts columns.
    fn alike(&self) -> Option<crate::Alike<'_>> {
        None
    }
}

pub trait LineParser {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault>;

    /// Called at the end of the file.
    fn finish(&mut self, _sink: &mut Sink) -> Result<(), Fault> {
        Ok(())
    }

    /// Whether the lines so far prove that the file is in this format, even if they held no event.
    fn is_certain(&self) -> bool {
        false
    }

    /// Given lines that have just been parsed, returns a reason to believe that they are in another
    /// format.
    fn doubt(&self, _sample: &[&[u8]]) -> Option<String> {
        None
    }
}

/// Creates a parser from the file's first lines, and fills in the header. The header's origin is
/// the Unix time of the source's time zero.
type Start = fn(&[&[u8]], &mut Header, &ReadOptions) -> Box<dyn LineParser>;

pub struct TextFormat {
    name: &'static str,
    units: &'static str,
    start: Start,
}

/// A file whose format is known and whose events are ready to be read.
pub struct Opened {
    pub format: &'static str,
    pub header: Header,
    pub parser: Box<dyn Parser>,
    /// The events are already in time order, so the file needs no sorting if it is the only input.
    pub ordered: bool,
}

/// What a file turned out to contain. strace and blktrace logs are opened later, together with the
/// other files of their capture.
pub enum Found {
    Trace(Box<Opened>),
    Strace(Box<strace::Log>),
    Blktrace(Box<blktrace::Log>),
    Empty,
    Unknown(Fault),
}

/// Detects a file's format, unless `options` names one, and opens the file.
pub fn open(part: Part, options: &ReadOptions) -> Result<Found, Error> {
    let given = options.given();
    if let Some(name) = given.filter(|name| !format_names().contains(name)) {
        let known = format_names().join(", ");
        return Err(Error::new(&part.name, format!("{name:?} is no format; choose from {known}")));
    }
    if native::is_native(&part.sample) {
        if let Some(other) = given.filter(|name| *name != NATIVE) {
            return Err(Error::new(&part.name, format!("this is a native trace, not {other}")));
        }
        let (reader, header) = native::Reader::open(&part.name.clone(), part.into_stream())?;
        return Ok(Found::Trace(Box::new(Opened {
            format: NATIVE,
            header,
            parser: Box::new(reader),
            ordered: true,
        })));
    }
    if given == Some(NATIVE) {
        return Ok(Found::Unknown("not a native Forecache trace".into()));
    }
    let is =
        |name, fits: bool| !part.sample.is_empty() && given.map_or(fits, |given| given == name);
    if is(PARQUET, part.sample.starts_with(b"PAR1")) {
        return events::open_parquet(part);
    }
    if given.is_none() && part.sample.starts_with(b"DSv1") {
        return Ok(Found::Unknown(unrecognised("it is a DataSeries file, as Re-Animator writes")));
    }
    if is(blktrace::NAME, blktrace::fits(&part.sample)) {
        return Ok(Found::Blktrace(Box::new(blktrace::Log::new(part))));
    }
    match BINARY_FORMATS
        .iter()
        .filter(|format| is(format.name, (format.fits)(&part.sample)))
        .collect::<Vec<_>>()[..]
    {
        [] => {}
        [format] => return Ok(Found::Trace(Box::new(format.open(part, options.skip_bad)))),
        ref several => return Err(ambiguous(&part.name, several.iter().map(|format| format.name))),
    }
    if given.is_none() && !Text::fits(&part.sample) {
        return Ok(Found::Unknown(unrecognised("it is not text")));
    }
    open_text(Text::decode(part)?, options)
}

fn open_text(text: Text, options: &ReadOptions) -> Result<Found, Error> {
    let sample = text.sample();
    if sample.is_empty() {
        return Ok(Found::Empty);
    }
    let name = match options.given() {
        Some(name) => name,
        None => match detect::best_fits(&sample) {
            Ok(fits) if fits.len() == 1 => fits[0],
            Ok(several) => return Err(ambiguous(text.name(), several.into_iter())),
            Err(fault) => return Ok(Found::Unknown(fault)),
        },
    };
    if options.time_unit.is_some() && name != disksim::FORMAT.name {
        return Err(Error::new(
            text.name(),
            format!("--time-unit is for disksim, and this is {name}"),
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
        None => return Ok(Found::Strace(Box::new(strace::Log::new(text, options.skip_bad)))),
    };
    let parser = Box::new(ByLine { lines: text.lines(options.skip_bad), parser });
    Ok(Found::Trace(Box::new(Opened { format, ordered: header.untimed, header, parser })))
}

/// Adapts a [`LineParser`] to a [`Parser`].
struct ByLine {
    lines: Lines,
    parser: Box<dyn LineParser>,
}

impl Parser for ByLine {
    fn fill(&mut self, sink: &mut Sink) -> Result<bool, Error> {
        for _ in 0..LINES_AT_ONCE {
            if sink.is_full() {
                break;
            } else if !self.lines.advance(sink)? {
                self.parser.finish(sink).map_err(|fault| Error::new(self.lines.name(), fault))?;
                return Ok(false);
            }
            let line = self.lines.line();
            if !line.is_empty()
                && let Err(fault) = self.parser.line(line, sink)
            {
                self.lines.reject(fault, sink)?;
            }
        }
        Ok(true)
    }
}
